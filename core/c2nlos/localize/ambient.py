"""The smooth background, learned from the photons that no object explains.

It is a level part (ambient light, dark counts, afterpulses) plus a part that falls with range (the
wall's tail), each with its own brightness around the circle.
"""

import math

import numpy as np
from scipy.ndimage import grey_opening
from scipy.optimize import isotonic_regression

from c2nlos.arrays import Floats, Floats32, Ints
from c2nlos.localize.photons import ARCS, RANGE, ROWS, Photons

_BINS = 112  # Even in the root of range, so finest where the wall's tail is steep.
_ARC_PHOTONS = 40.0  # An arc is as bright as the rest until this many photons say otherwise.
_PLATEAU_M = 1.2  # Nothing that stays raised for this long is an object.


class Ambient:
    """Density of background photons per turn, metre and revolution, between two ranges."""

    def __init__(self, near_m: float, far_m: float, least_per_m: float = 2.0) -> None:
        self._least_per_m = least_per_m
        self.near_m, self.far_m = near_m, far_m
        self._origin = math.sqrt(near_m)
        self._per_bin = _BINS / (math.sqrt(far_m) - self._origin) * (1 - 1e-5)
        self._edges_m = (self._origin + np.arange(_BINS + 1) / self._per_bin) ** 2
        self._widths_m = np.diff(self._edges_m)
        self._plateau = max(3, round(_PLATEAU_M / (far_m - near_m) * _BINS))
        self._counts = np.zeros(ARCS * _BINS)
        self._density = np.zeros((ARCS, _BINS))
        self._expected = np.zeros(ARCS)
        self.exposure = 0.0
        self.typical = least_per_m

    def cells(self, photons: Photons) -> Ints:
        """Return the cell of each photon. All must lie between `near_m` and `far_m`."""
        column = ((np.sqrt(photons.table[RANGE]) - self._origin) * self._per_bin).astype(np.int64)
        cells: Ints = photons.row // (ROWS // ARCS) * _BINS + column
        return cells

    def density(self, cells: Ints) -> Floats:
        """Return the density in these cells, as of the last `refresh`."""
        return self._density.take(cells)

    def gains(self, photons: Photons, unexplained: Floats) -> Floats:
        """Return how much brighter than usual the background is in this frame, at each photon.

        Lamps flicker at about the scan rate, so it is judged arc by arc.
        """
        arc = photons.row // (ROWS // ARCS)
        seen = np.bincount(arc, unexplained, ARCS)
        expected = self._expected * photons.exposure
        whole = (seen.sum() + _ARC_PHOTONS) / (expected.sum() + _ARC_PHOTONS)
        gains: Floats = whole * (seen + 2 * _ARC_PHOTONS) / (whole * expected + 2 * _ARC_PHOTONS)
        return gains.take(arc)

    def learn(self, photons: Photons, cells: Ints, share: Floats | None = None) -> None:
        """Count photons, each by the `share` of it that is background."""
        self._counts += np.bincount(cells, share, ARCS * _BINS)
        self.exposure += photons.exposure

    def fade(self, kept: float) -> None:
        """Forget all but a share of what has been counted."""
        self._counts *= kept
        self.exposure *= kept

    def refresh(self, ends_m: Floats32) -> None:
        """Fit the model to the counts. `ends_m[ARCS]` is where each arc's window closes."""
        counts = self._counts.reshape(ARCS, _BINS)
        open_m = np.minimum(np.maximum(ends_m[:, None] - self._edges_m[:-1], 0), self._widths_m)
        area = (open_m + 1e-3 * self._widths_m) * (self.exposure / ARCS)
        column_area = area.sum(axis=0)
        raw = counts.sum(axis=0) / column_area
        # A falling profile takes in all of the wall's tail, and little of any object.
        profile = isotonic_regression(raw, weights=column_area, increasing=False).x
        if self._plateau < _BINS // 2:
            profile = np.maximum(profile, grey_opening(raw, self._plateau))
        profile = np.maximum(profile, self._least_per_m)
        middle = np.searchsorted(np.cumsum(column_area), 0.5 * column_area.sum())
        self.typical = float(profile[middle])
        level = np.minimum(profile, 1.5 * self.typical)
        parts = np.stack([level, profile - level])
        expected = area @ parts.T
        gains = np.ones((ARCS, 2))
        for _ in range(2):
            seen = gains * ((counts / (gains @ parts)) @ parts.T)
            gains = (seen + _ARC_PHOTONS) / (expected + _ARC_PHOTONS)
            gains = np.maximum(gains, 0.02)
        self._density = gains @ parts
        self._expected = (gains * expected).sum(axis=1) / self.exposure
