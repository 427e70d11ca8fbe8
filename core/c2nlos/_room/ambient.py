"""The smooth background, learned from the photons that no object explains.

It is a level part (ambient light, dark counts, afterpulses) plus a part that falls with range (the
wall's tail), each with its own brightness around the circle and in each detector.
"""

import math
from typing import Literal

import numpy as np

from c2nlos._util.arrays import Floats, Floats32, Ints
from c2nlos._util.jit import compiled
from c2nlos._util.renamed import old_name_of
from c2nlos.localize.photons import ARCS, RANGE, VOTE_ANGLES, Photons

Profile = Literal["falling", "floored", "even"]

_BINS = 112  # They are even in the root of range, and so finest where the wall's tail is steep.
_ARC_PHOTONS = 40.0  # An arc is as bright as the rest until this many photons say otherwise.
_PLATEAU_M = 1.2  # Nothing that stays raised for this long is an object.
_USUAL = 0.4  # The quantile of such a stretch that is taken for its level.
_CAP_BINS = 4
_STRETCHES = 12  # The even level is the median of this many stretches of range.


def _profile(counts: Floats, area: Floats, plateau: int, profile: Floats) -> None:
    """Write the density by range that falls steadily, or stays raised for `plateau` bins."""
    # Light that clearly rises above what came before it is an object's, not the wall's.
    seen, exposed = (np.convolve(values, np.ones(_CAP_BINS), "valid") for values in (counts, area))
    most = (seen + 3 * np.sqrt(seen) + 5) / exposed
    caps = np.minimum.accumulate(1.1 * most + 3 * np.sqrt(most * _CAP_BINS / exposed))
    capped = np.minimum(counts, area * np.append(np.full(_CAP_BINS, np.inf), caps[:-1]))
    # This is isotonic regression by pooling adjacent violators. SciPy's would be slow to load.
    blocks: list[tuple[float, float, int]] = []
    for total, weight in zip(capped.tolist(), area.tolist(), strict=True):
        length = 1
        while blocks and total * blocks[-1][1] > blocks[-1][0] * weight:
            before = blocks.pop()
            total, weight, length = total + before[0], weight + before[1], length + before[2]
        blocks.append((total, weight, length))
    profile[:] = np.repeat([total / weight for total, weight, _ in blocks], [b[2] for b in blocks])
    if plateau < _BINS // 2:
        np.maximum(profile, _plateaus(counts / area, plateau), out=profile)


def _even_level(counts: Floats, area: Floats) -> float:
    """Return the median density of equally exposed stretches, of which objects raise only a few."""
    stretch = ((area.cumsum() - area / 2) * (_STRETCHES / area.sum())).astype(np.intp)
    seen, exposed = np.bincount(stretch, counts), np.bincount(stretch, area)
    return float(np.median(seen[exposed > 0] / exposed[exposed > 0]))


def _plateaus(density: Floats, plateau: int) -> Floats:
    """Return the highest level of any stretch of `plateau` bins that each bin lies in."""
    firsts = np.arange(_BINS - plateau // 2)
    bins = firsts[:, None] + np.arange(plateau)
    ordered = np.sort(np.append(density, np.full(plateau, np.inf))[bins])
    usual = np.ceil(_USUAL * np.minimum(plateau, _BINS - firsts)).astype(np.intp) - 1
    levels = np.zeros((len(firsts), _BINS + plateau))
    # A stretch's lowest value keeps a step sharp. Its `_USUAL` quantile is used for its middle,
    # since dead time leaves a dip behind a bright object.
    levels[firsts[:, None], bins] = ordered[:, :1]
    levels[firsts, firsts + plateau // 2] = ordered[firsts, usual]
    return np.asarray(levels.max(axis=0)[:_BINS])


@compiled
def _cells(range_m: Floats32, arc: Ints, origin: float, per_bin: float, cells: Ints) -> None:
    for i in range(len(arc)):
        column = np.int64((math.sqrt(range_m[i]) - origin) * per_bin)
        cells[i] = arc[i] * _BINS + column


@compiled
def _rescale(
    arc: Ints, expected: Floats, exposure: float, smooth: Floats, total: Floats, gains: Floats
) -> float:
    """Scale the background to its share of the photons in each arc, and return the overall gain.

    Each arc's gain has a gamma prior round the overall gain, worth `2 * _ARC_PHOTONS` photons.
    """
    seen = usual = _ARC_PHOTONS
    for i in range(len(arc)):
        gains[arc[i]] += smooth[i] / total[i]
    for k in range(len(gains)):
        seen, usual = seen + gains[k], usual + expected[k] * exposure
    whole = seen / usual
    for k in range(len(gains)):
        usual = expected[k] * exposure + 2 * _ARC_PHOTONS / whole
        gains[k] = (gains[k] + 2 * _ARC_PHOTONS) / usual
    for i in range(len(arc)):
        scaled = smooth[i] * gains[arc[i]]
        total[i] = max(total[i] - smooth[i], 0.0) + scaled
        smooth[i] = scaled
    return whole


def _arcs(photons: Photons) -> Ints:
    return photons.row // (VOTE_ANGLES // ARCS)


class Ambient:
    """Density of background photons per turn, metre and revolution, between two ranges.

    `profile` says how it may vary with range. "falling" is for scans, whose dead time can lower it
    anywhere. "floored" never falls below the even level, and "even" is that level alone.
    """

    def __init__(
        self,
        near_m: float,
        far_m: float,
        least_per_m: float = 2.0,
        detectors: int = 1,
        profile: Profile = "falling",
    ) -> None:
        self.profile = profile
        self._arcs = arcs = ARCS * detectors
        self._least_per_m = least_per_m
        self.near_m, self.far_m = near_m, far_m
        self._origin = math.sqrt(near_m)
        self._per_bin = _BINS / (math.sqrt(far_m) - self._origin) * (1 - 1e-5)
        self._edges_m = (self._origin + np.arange(_BINS + 1) / self._per_bin) ** 2
        self._widths_m = np.diff(self._edges_m)
        self._plateau = max(3, round(_PLATEAU_M / (far_m - near_m) * _BINS))
        self._counts = np.zeros(arcs * _BINS)
        self._density = np.zeros((arcs, _BINS))
        self._expected = np.zeros(arcs)
        self._exposure = 0.0
        self.median = least_per_m

    def cells(self, photons: Photons) -> Ints:
        """Return the cell of each photon. All must lie between `near_m` and `far_m`."""
        cells = np.empty_like(photons.row)
        _cells(photons.table[RANGE], _arcs(photons), self._origin, self._per_bin, cells)
        return cells

    def density(self, cells: Ints) -> Floats:
        """Return the density in these cells, as of the last `refresh`."""
        return self._density.take(cells)

    def rescale(self, photons: Photons, smooth: Floats, total: Floats) -> float:
        """Scale `smooth`, within `total`, to one frame. Returns how much brighter than usual it is.

        Lamps flicker at about the scan rate, so it is judged arc by arc.
        """
        exposure = float(photons.exposure)
        return _rescale(
            _arcs(photons), self._expected, exposure, smooth, total, np.zeros(self._arcs)
        )

    def learn(self, photons: Photons, cells: Ints, share: Floats | None = None) -> None:
        """Count photons, each by the `share` of it that is background."""
        self._counts += np.bincount(cells, share, self._arcs * _BINS)
        self._exposure += photons.exposure

    def fade(self, kept: float) -> None:
        """Forget all but a share of what has been counted."""
        self._counts *= kept
        self._exposure *= kept

    def refresh(self, ends_m: Floats32, starts_m: Floats32 | None = None) -> None:
        """Fit the model to the counts, given the ranges between which the detector is open.

        Each is at even steps of angle, as many to every arc.
        """
        counts = self._counts.reshape(self._arcs, _BINS)
        open_m = self._nearer_m(ends_m)
        if starts_m is not None:
            open_m = np.maximum(open_m - self._nearer_m(starts_m), 0)
        area = (open_m + 1e-3 * self._widths_m) * (self._exposure / self._arcs)
        column_area = area.sum(axis=0)
        parts = np.zeros((2, _BINS))
        level, tail = parts
        column_counts = counts.sum(axis=0)
        if self.profile != "even":
            _profile(column_counts, column_area, self._plateau, tail)
        if self.profile != "falling":
            np.maximum(tail, _even_level(column_counts, column_area), out=tail)
        np.maximum(tail, self._least_per_m, out=tail)
        # Light that the profile leaves to objects must not brighten the arcs either.
        counts = counts / np.maximum(column_counts / (tail * column_area), 1)
        covered = column_area.cumsum()
        self.median = float(tail[covered.searchsorted(0.5 * covered[-1])])
        np.minimum(tail, 1.5 * self.median, out=level)
        tail -= level
        expected = area @ parts.T
        gains = np.ones((self._arcs, 2))
        for _ in range(2):
            seen = gains * ((counts / (gains @ parts)) @ parts.T)
            gains = np.maximum((seen + _ARC_PHOTONS) / (expected + _ARC_PHOTONS), 0.02)
        self._density = gains @ parts
        self._expected = (gains * expected).sum(axis=1) / self._exposure

    def _nearer_m(self, ranges_m: Floats32) -> Floats:
        """Return how much of each cell lies nearer than these ranges."""
        parts_m = np.minimum(np.maximum(ranges_m[:, None] - self._edges_m[:-1], 0), self._widths_m)
        return np.asarray(parts_m.reshape(self._arcs, -1, _BINS).mean(axis=1))

    typical = old_name_of("median")
