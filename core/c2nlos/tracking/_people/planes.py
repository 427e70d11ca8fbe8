"""Find the floor and the back wall in the empty room's light.

A plane's light begins abruptly, at the range of its nearest point. A wall that faces the scanned
one gives a step at the same range in every view. The floor gives a kink, at a range that follows
the height of the spot.
"""

import math
from typing import NamedTuple

import numpy as np

from c2nlos._room.cells import CELL_M, CellGrid
from c2nlos._util.arrays import Floats32

_STEP_CELLS = 3
_LEAST_SIGMAS = 5.0
_NEAREST_M = 1.5
_FLOOR_DEPTHS_M = np.arange(0.6, 2.0, 0.02)  # Below the scan's centre.
_KINK_CELLS = 5
_FLOOR_PEAK_M = 0.17  # A matt floor's light peaks about this far beyond its kink.
_FLOOR_SIGMAS = 6.0


class Floor(NamedTuple):
    """The floor's y, and its standard error."""

    y_m: float
    sigma_m: float


class BackWall(NamedTuple):
    """The wall's range, and its photons per revolution, view and m² at normal incidence."""

    range_m: float
    photons_m2: float


def find_back_wall(
    grid: CellGrid, room: Floats32, is_open: Floats32, revolutions: float
) -> BackWall | None:
    """Return the clearest step in the room's light that every part of the scan sees."""
    parts = np.array([part.mean(axis=0) for part in np.array_split(room, min(len(room), 4))])
    if parts.shape[1] < 4 * _STEP_CELLS:
        return None
    means = np.lib.stride_tricks.sliding_window_view(parts, _STEP_CELLS, axis=1).mean(axis=2)
    before, after = means[:, : -_STEP_CELLS - 1], means[:, _STEP_CELLS + 1 :]
    middles = np.arange(before.shape[1]) + _STEP_CELLS  # The cell that the step falls in.
    photons = min(revolutions, 1e6) * _STEP_CELLS * len(room) / len(parts)
    sigmas = ((after - 1.25 * before) * np.sqrt(photons / (np.abs(after + before) + 1e-9))).min(
        axis=0
    )
    is_seen = is_open.min(axis=0) > 0
    sigmas *= is_seen[middles - _STEP_CELLS] & (grid.ranges_m[middles] > _NEAREST_M)
    best = int(sigmas.argmax())
    if not sigmas[best] > _LEAST_SIGMAS:
        return None
    low, high = float(before[:, best].mean()), float(after[:, best].mean())
    cell = middles[best]
    lit = float(
        ((parts[:, cell - 1 : cell + 2].mean(axis=0) - low) / (high - low)).clip(0, 1).sum()
    )
    range_m = grid.start_m + (cell + 2 - lit) * CELL_M
    # A matt plane's light falls as the seventh power of range beyond the step.
    step = (high - low) * (1 + 2.5 * CELL_M / range_m) ** 7
    return BackWall(range_m, step / (2 * math.pi * range_m * CELL_M))


def find_floor_m(
    grid: CellGrid, room: Floats32, is_open: Floats32, revolutions: float
) -> float | None:
    """Return the y of the floor, if its kink is clear in the low views, on the left and the right.

    The ceiling and the side walls give kinks too, but each crosses the floor's in only a few views.
    """
    floors_m, (laser_m, detector_m) = grid.centre_m[1] - _FLOOR_DEPTHS_M, grid.table.spots_m
    # The shortest path by way of the floor leads to the mirror image of the detector's spot.
    across_m = np.hypot(*(laser_m - detector_m)[:, ::2].T)[:, None]
    ranges_m = np.hypot(across_m, (laser_m + detector_m)[:, 1:2] - 2 * floors_m) / 2
    middles = np.rint((ranges_m + grid.delay_m - grid.start_m) / CELL_M - 0.5).astype(np.intp)
    offsets = np.arange(-_KINK_CELLS, _KINK_CELLS + 1)
    cells = middles[..., None] + offsets
    views = np.arange(grid.views)[:, None, None]
    light, is_seen = (values[views, cells.clip(0, grid.shape[1] - 1)] for values in (room, is_open))
    is_seen = (is_seen * (cells >= 0) * (cells < grid.shape[1])).min(axis=2)
    kink = np.maximum(offsets, 0) * np.exp(-offsets * CELL_M / _FLOOR_PEAK_M)
    kink -= np.polyval(np.polyfit(offsets, kink, 1), offsets)  # A level or a slope then gives 0.
    # The kink of a matt floor falls as the fifth power of its range.
    weights = is_seen * ranges_m**-5 / (light.mean(axis=2) + 0.02 * room.mean() + 1e-9)
    x_m, y_m = (grid.table.midpoints_m[:, :2] - grid.centre_m).T
    groups = np.array_split(
        np.argsort(np.arctan2(x_m, -y_m))[grid.views // 6 : grid.views - grid.views // 6], 3
    )
    if not all(map(len, groups)):
        return None
    scores, information = weights * (light @ kink), weights * ranges_m**-5 * (kink @ kink)
    sigmas = np.array(
        [scores[g].sum(axis=0) / np.sqrt(information[g].sum(axis=0) + 1e-30) for g in groups]
    )
    sigmas *= math.sqrt(min(revolutions, 1e6))
    clear = np.median(sigmas, axis=0)  # A gate may hide one group.
    return float(floors_m[clear.argmax()]) if clear.max() > _FLOOR_SIGMAS else None
