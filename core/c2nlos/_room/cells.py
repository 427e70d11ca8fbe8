"""Count a revolution's photons in cells of view and range.

A view is an equal part of one detector's revolution, or one wall point of a histogram sequence. A
person's light is so spread out that cells lose nothing, and their cost does not grow with the
photons.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from c2nlos._room.background import BIN_M, Background
from c2nlos._room.span import range_span_m
from c2nlos._util.arrays import Floats, Floats32
from c2nlos._util.jit import compiled
from c2nlos._util.units import FWHM_PER_SIGMA
from c2nlos.model.frame import Frame
from c2nlos.model.scan_pattern import ScanPattern
from c2nlos.settings.search import Search

CELL_M = 6 * BIN_M
MOST_CELLS = 800  # That is 19 m, which is beyond any search volume.
_VIEWS = (24, 36, 60, 120)  # Each divides the rows of a background.
_LONGEST_VIEW_M = 0.16
_MOST_POINTS = 64
_NEAREST_M = 0.3
_BEHIND_M = 0.4  # The legs of a person at the far end of the volume are this much farther still.
_EDGE_M = 0.04  # A gate's edge is placed a little differently in each run.


def _angles(pattern: ScanPattern) -> int:
    """Return into how many views each detector's revolution is cut."""
    if pattern.array is not None:
        return min(len(pattern.array), _MOST_POINTS)
    length_m = np.linalg.norm(np.diff(pattern.sampled(360)[0], axis=0), axis=1).sum()
    choices: tuple[int, ...] = _VIEWS
    if pattern.detectors > 1 and pattern.aim == "fixed":
        # Only one end of the light's path moves, so half the views blur no more than a confocal
        # rig's do. That saves the time which the further detectors take.
        length_m, choices = length_m / 2, (_VIEWS[0] // 2, *_VIEWS)
    return next((n for n in choices if length_m / n < _LONGEST_VIEW_M), _VIEWS[-1])


class CellGrid:
    """`spots_m[view]` is the laser's x and y, then the detector's. Cell 0 begins at `start_m`."""

    def __init__(self, search: Search, frame: Frame) -> None:
        pattern = frame.pattern
        self.detectors, angles = pattern.detectors, _angles(pattern)
        self.views = angles * self.detectors
        turns = (np.arange(16 * angles) + 0.5) / (16 * angles)
        table = pattern.views_at(2 * np.pi * turns + frame.start_angle_rad).averaged(self.views)
        # A detector that is left out at present is taken to be as bright as the others.
        stated = np.array(frame.brightness or [1.0] * self.detectors)
        stated = np.where(stated > 0, stated / stated[stated > 0].mean(), 1.0)
        self.gains: Floats = np.repeat(stated, angles)  # How bright each view's detector is.
        self.table = table  # The mean spots of each view.
        self.spots_m: Floats = np.hstack([spots_m[:, :2] for spots_m in table.spots_m])
        self.period_s = frame.period_s
        self.centre_m: list[float] = pattern.centre_m.tolist()
        self._first = math.ceil(max(_NEAREST_M, frame.near_m) / CELL_M)
        self.start_m = self._first * CELL_M
        far_m = min(range_span_m(search, pattern)[1] + _BEHIND_M, float(frame.far_m.max()))
        self.shape = (self.views, min(max(int((far_m - self.start_m) / CELL_M), 8), MOST_CELLS))
        response = frame.response
        self.delay_m = float(response.shares @ np.minimum(response.offsets_m, 0.1))
        self.blur_m = response.fwhm_m / FWHM_PER_SIGMA

    @property
    def ranges_m(self) -> Floats:
        """Centre of each cell."""
        return self.start_m + CELL_M * (np.arange(self.shape[1], dtype=np.float64) + 0.5)

    def count(self, frame: Frame) -> Floats32:
        """Return a frame's photons by [view, cell]."""
        counts = np.zeros(self.shape, np.float32)
        _count(frame.place, frame.range_m, self.start_m, 1 / CELL_M, counts)
        return counts

    def in_use(self, frame: Frame) -> NDArray[np.bool_]:
        """Return [view, 1]: whether each view's detector is in use."""
        return np.repeat(frame.in_use, self.views // self.detectors)[:, None]

    def is_open(self, frame: Frame) -> NDArray[np.bool_]:
        """Return which cells lie wholly inside the gate and the tagger's window."""
        opens_m, ends_m = (
            np.repeat(by_sector, self.views).reshape(self.views, -1)
            for by_sector in (frame.opens_m, frame.far_m)
        )
        margin_m = CELL_M / 2 + (_EDGE_M if frame.pattern.array is None else 0.0)
        ranges_m = self.ranges_m
        is_late = ranges_m > opens_m.max(axis=1)[:, None] + margin_m
        return np.asarray(is_late & (ranges_m < ends_m.min(axis=1)[:, None] - margin_m))

    def in_own_cells(self, values: NDArray[Any], start_m: float) -> NDArray[Any]:
        """Take values whose last axis is cells from `start_m`. Cells that they lack get 0."""
        cells = np.arange(self.shape[1]) + round((self.start_m - start_m) / CELL_M)
        is_known = (cells >= 0) & (cells < values.shape[-1])
        return np.asarray(values.take(cells, axis=-1, mode="clip") * is_known)

    def captured(self, background: Background) -> Floats32:
        """Return a capture's photons in one revolution, by [view, cell]."""
        size, (views, cells) = round(CELL_M / BIN_M), self.shape
        counts = background.counts[:, self._first * size :][:, : cells * size]
        counts = np.pad(counts, ((0, 0), (0, cells * size - counts.shape[1])))
        below = np.cumsum(counts.reshape(len(counts), cells, size).sum(axis=2), axis=0, dtype=float)
        edges = np.linspace(0, len(counts), views + 1)
        rows = np.arange(len(counts) + 1)
        sums = np.diff([np.interp(edges, rows, np.append(0, column)) for column in below.T]).T
        return np.ascontiguousarray(sums / background.revolutions, np.float32)


def neighbours(values: Floats32) -> Floats32:
    """Return the mean of each cell's two neighbours in range, which has none of its own noise."""
    out = values.copy()
    np.add(values[:, :-2], values[:, 2:], out=out[:, 1:-1])
    out[:, 1:-1] *= np.float32(0.5)
    return out


@compiled
def _count(
    place: Floats32, range_m: Floats32, start_m: float, per_m: float, counts: Floats32
) -> None:
    views, cells = counts.shape
    for i in range(len(place)):
        cell = (range_m[i] - start_m) * per_m
        if 0 <= cell < cells:
            counts[min(int(place[i] * views), views - 1), int(cell)] += 1
