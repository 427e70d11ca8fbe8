"""Bring a capture's histograms to one range axis, and take a circle or a coarser grid from them."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from c2nlos._util.arrays import Floats, Floats32, Ints
from c2nlos._util.units import FWHM_PER_SIGMA
from c2nlos._util.wording import named
from c2nlos.captures._limits import MAX_GRID_SIDE, MAX_OTHER_VALUES
from c2nlos.captures.capture import Capture, Grid
from c2nlos.errors import InputError
from c2nlos.model.response import Response
from c2nlos.model.scan_pattern import ScanPattern, as_points
from c2nlos.model.sinogram import Sinogram

ANGLES_FROM_GRID = 360
_BEFORE_WALL_M = 0.05  # Enough for the rising edge of the wall's return.
_RESPONSE_M = 0.25


class Sampler:
    """Reads the histograms of a complete capture, each shifted by whole bins to a common axis."""

    def __init__(self, capture: Capture, span_m: tuple[float, float], bin_m: float) -> None:
        self.capture, self.span_m, self.bin_m = capture, span_m, bin_m
        *spots, bins = capture.values.shape
        first_m = np.broadcast_to(np.asarray(capture.edge_m) + bin_m / 2, spots)
        # Keep the phase of the first point, so that a capture with one time zero is not moved.
        phase_m = float(first_m.flat[0])
        offsets: Ints = np.rint((first_m - phase_m) / bin_m).astype(np.int64)
        first = max(int(offsets.min()), math.ceil((-_BEFORE_WALL_M - phase_m) / bin_m))
        if capture.wraps:
            first = math.ceil((-_BEFORE_WALL_M - phase_m) / bin_m)
        # The short windows of a table's points may follow the object, and so lie far apart.
        most = max(2 * bins, MAX_OTHER_VALUES // spots[0] if capture.scan == "table" else 0)
        self.bins = bins if capture.wraps else min(int(offsets.max()) + bins - first, most)
        self.start_m = phase_m + first * bin_m
        self._skip = first - offsets
        if self.start_m + self.bins * bin_m <= 2 * bin_m or self.bins < 4:
            raise InputError(
                f"All its bins lie before the wall. Check {named('zero_bin')} and "
                f"{named('bin_ps')}."
            )

    def histograms(self, *spot: Any) -> Floats32:
        """Return [point, range] for the points that the index `spot` lists."""
        rows = self.capture.values[spot]
        bins = rows.shape[1]
        out = np.zeros((len(rows), self.bins), np.float32)
        for row, target, skip in zip(rows, out, self._skip[spot].tolist(), strict=True):
            if self.capture.wraps:
                target[:] = np.roll(row, -skip)
            elif (low := max(-skip, 0)) < (high := min(self.bins, bins - skip)):
                target[low:high] = row[low + skip : high + skip]
        return out

    def sinogram(self, radius_m: float, is_counts: bool) -> Sinogram:
        """Return the live views of a table, or the circle, interpolated where need be."""
        capture, pattern = self.capture, self.capture.pattern
        if pattern.array is not None:
            live = np.setdiff1d(np.arange(len(capture.values)), list(capture.faults))
            values, pattern = self.histograms(live), ScanPattern(array=pattern.array.take(live))
            radius_m = pattern.radius_m
        else:
            values = self._ring(radius_m) if capture.is_grid else self._evenly_spaced()
        if any(capture.centre_m):  # A pattern's circle is round the origin, so this is a loop.
            circle_m = ScanPattern(radius_m).sampled(len(values))[0][:, :2]
            pattern = replace(pattern, points_m=as_points(circle_m + capture.centre_m))
        response = capture.response or wall_response(values, self.start_m, self.bin_m)
        return Sinogram(values, radius_m, self.bin_m, self.start_m, response, is_counts, pattern)

    def _evenly_spaced(self) -> Floats32:
        values, angles = self.histograms(slice(None)), self.capture.angles_rad
        rows = len(values)
        wanted = np.linspace(0, 2 * np.pi, rows, endpoint=False)
        if angles is None or np.abs(angles - wanted).max() < 1e-3:
            return values
        around = np.concatenate([[angles[-1] - 2 * np.pi], angles, [angles[0] + 2 * np.pi]])
        place = np.interp(wanted, around, np.arange(-1.0, rows + 1))
        below = np.floor(place).astype(int)
        share = (place - below).astype(np.float32)[:, None]
        return np.asarray(values[below % rows] * (1 - share) + values[(below + 1) % rows] * share)

    def _ring(self, radius_m: float) -> Floats32:
        angles = np.linspace(0, 2 * np.pi, ANGLES_FROM_GRID, endpoint=False)
        sides = []
        for along, span_m, count in zip(
            (np.cos(angles), np.sin(angles)), self.span_m, self.capture.values.shape, strict=False
        ):
            place = (radius_m * along / span_m + 0.5) * (count - 1)
            below = np.clip(np.floor(place).astype(int), 0, count - 2)
            share = np.clip(place - below, 0, 1).astype(np.float32)[:, None]
            sides.append(((below, 1 - share), (below + 1, share)))
        return np.asarray(
            sum(self.histograms(i, j) * u * w for i, u in sides[0] for j, w in sides[1])
        )

    def grid(self, is_counts: bool) -> Grid:
        """Return all the points, summed in blocks if there are more than `MAX_GRID_SIDE` a side."""
        (x_m, across), (y_m, up) = map(_blocks, self.span_m, self.capture.values.shape)
        values = np.zeros((len(y_m), len(x_m), self.bins), np.float32)
        for column, members in enumerate(across):
            for i in members:
                histograms = self.histograms(i, up.ravel())
                values[:, column] += histograms.reshape(*up.shape, -1).sum(axis=1)
        pattern = self.capture.pattern
        response = self.capture.response or wall_response(
            values[::4, ::4].reshape(-1, self.bins), self.start_m, self.bin_m
        )
        fixed_m = pattern.at_m if pattern.aim == "fixed" else None
        x_m, y_m = x_m + self.capture.centre_m[0], y_m + self.capture.centre_m[1]
        return Grid(values, x_m, y_m, self.bin_m, self.start_m, is_counts, response, fixed_m)


def _blocks(span_m: float, count: int) -> tuple[Floats, Ints]:
    """Group the points of one side. Return each group's centre and its members."""
    size = math.ceil(count / MAX_GRID_SIDE)
    members = (count % size // 2 + np.arange(count - count % size)).reshape(-1, size)
    return np.linspace(-span_m / 2, span_m / 2, count)[members].mean(axis=1), members


def wall_response(values: NDArray[Any], start_m: float, bin_m: float) -> Response | None:
    """Read the instrument's response off the wall's own return, if the histograms show it."""
    profile = values.mean(axis=0, dtype=np.float64)
    profile = profile - np.percentile(profile[int(profile.argmax()) :], 20)
    peak = int(profile.argmax())
    falling = np.maximum(profile[peak : peak + math.ceil(_RESPONSE_M / bin_m) + 1], 0)
    at_wall = abs(start_m + peak * bin_m) < 0.02 + bin_m
    if not at_wall or not falling[-1] < 0.05 * falling[0]:
        return None
    # Nothing but an object near the wall makes a tail rise again.
    falling = np.minimum.accumulate(falling)
    half = np.interp(-falling[0] / 2, -falling, np.arange(len(falling)))
    sigma = 2 * half / FWHM_PER_SIGMA
    lead = math.ceil(3.5 * sigma)
    if peak >= lead:
        rising = np.maximum(profile[peak - lead : peak], 0)
    else:  # The capture starts at the peak, so assume a leading edge as steep as the fall.
        rising = falling[0] * np.exp(-0.5 * (np.arange(-lead, 0) / sigma) ** 2)
    shares = np.concatenate([rising, falling])
    return Response(shares / shares.sum(), -lead * bin_m, bin_m)
