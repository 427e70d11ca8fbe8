"""Follow the delay's drift, and notice a knock, by the room's still light.

A rig that sees no wall still sees furniture. In each arc of the scan, peaks of light that keep
their range are *marks*. A drift moves them all slowly and alike, a knock moves them all at once,
and an object that leaves moves only its own.
"""

import math
from collections import deque

import numpy as np

from c2nlos._util.arrays import Floats
from c2nlos.ingest import advice
from c2nlos.ingest.time_zero.source import Contradiction, Ranged
from c2nlos.model.frame import SECTORS
from c2nlos.model.rig_errors import cost_m
from c2nlos.rig.geometry import lag_rad
from c2nlos.settings import Settings

_ARCS, _CELL_M, _CELLS = 32, 0.01, 800
_ARC_M = _CELL_M * _CELLS  # The arcs lie end to end, so one number places a peak.
_BLOCK_S = 0.45
_LEARNING_BLOCKS, _RECENT_BLOCKS = 6, 3
_MOST_MARKS, _LEAST_MOVED = 300, 2
_MOST_PHOTONS = 3000  # Of a revolution.
_U = np.arange(-8, 9) / 2  # In widths of 2 cm.
_HAT = (1 - _U**2) * np.exp(-(_U**2) / 2)
_HAT -= _HAT.mean()  # Even light gives no peak.
_HAT_SLOPE = np.gradient(_HAT)
_SURE = 5.0  # Standard deviations.
_STILL_M = 0.0005
_APART_M = 0.4  # Marks this far apart in range belong to different objects.
_FARTHEST_SHIFT_M = 0.3
_DRIFT_M_S = 0.0003  # 2 ps a second. Nothing faster is followed, as it may be real motion.
_LEAST_COST_M = 0.005
_PATIENCE_S = 60.0
_USUAL_DRIFT_M_S, _USUAL_DRIFT_M = 2.5e-5, 0.015  # 100 ps, in ten minutes.


def find_peaks(counts: Floats, opens_m: Floats, far_m: Floats) -> tuple[Floats, Floats]:
    """Return the place and the error of each peak in counts [arc, cell], clear of the ends."""
    flat = counts.ravel()
    height = np.convolve(flat, _HAT, "same")
    tops = np.flatnonzero((height[1:-1] > height[:-2]) & (height[1:-1] >= height[2:])) + 1
    arc, range_m = tops // _CELLS, tops % _CELLS * _CELL_M
    margin_m = (len(_HAT) // 2 + 2) * _CELL_M
    is_inside = range_m < np.minimum(far_m, _ARC_M)[arc] - margin_m
    tops = tops[is_inside & (range_m > opens_m[arc] + margin_m)]
    around = flat[tops[:, None] + np.arange(len(_HAT)) - len(_HAT) // 2]
    is_sure = height[tops] > _SURE * np.sqrt(around @ _HAT**2 + 1)
    before, top, after = (height[tops[is_sure] + step] for step in (-1, 0, 1))
    bend = 2 * top - before - after
    places = tops[is_sure] + (after - before) / (2 * bend)
    return places * _CELL_M, np.sqrt(around[is_sure] @ _HAT_SLOPE**2) / bend * _CELL_M


def _shifts_m(marks_m: Floats, peaks_m: Floats) -> Floats:
    """Return the way from each mark to the nearest peak."""
    padded_m = np.r_[-1e3, peaks_m, 1e3]
    after = np.searchsorted(padded_m, marks_m)
    early_m, late_m = padded_m[after - 1] - marks_m, padded_m[after] - marks_m
    return np.asarray(np.where(late_m < -early_m, late_m, early_m))


class StillLight:
    """`drift_m` is what to add to time zero, counted from the start of the stream."""

    def __init__(self, settings: Settings) -> None:
        self.drift_m = 0.0
        self.contradiction: Contradiction | None = None
        self._unfollowed_s = 0.0
        self.reconfigure(settings)

    def reconfigure(self, settings: Settings) -> None:
        """Learn the marks anew, as another pattern sees them at other ranges."""
        turns = (np.arange(_ARCS) + 0.5) / _ARCS
        self._spots_m = settings.pattern.spots_m(2 * np.pi * turns - lag_rad(settings))
        self._marks_m = self._errors_m = self._same_object = np.zeros(0)
        self._blocks: deque[Floats] = deque(maxlen=_LEARNING_BLOCKS)
        self._stale_blocks = 0
        self.restart()

    def restart(self) -> None:
        """Begin a new block."""
        self._cells: list[np.ndarray] = []
        self._began_s: float | None = None

    @property
    def error_m(self) -> float:
        """How far the delay may have drifted unseen."""
        return min(_USUAL_DRIFT_M_S * self._unfollowed_s, _USUAL_DRIFT_M) * bool(self.warnings())

    def warnings(self) -> list[str]:
        """Say so if there has long been too little to go by."""
        is_blind = self._unfollowed_s > _PATIENCE_S and not self.contradiction
        return [advice.NO_STILL_LIGHT] if is_blind else []

    def add(self, ranged: Ranged, time_s: float) -> None:
        """Take one revolution, whose ranges allow for `drift_m`."""
        stride = len(ranged.turn) // _MOST_PHOTONS + 1
        cell = np.minimum(ranged.range_m[::stride] * np.float32(1 / _CELL_M), _CELLS - 1)
        arc = (ranged.turn[::stride] * np.float32(_ARCS)).astype(np.int32)
        self._cells.append(arc * _CELLS + cell.astype(np.int32))
        self._began_s = time_s if self._began_s is None else self._began_s
        if (block_s := time_s - self._began_s) < _BLOCK_S:
            return
        counts = np.bincount(np.concatenate(self._cells), minlength=_ARCS * _CELLS)
        opens_m = np.full(SECTORS, ranged.near_m) if ranged.gate_m is None else ranged.gate_m
        spans_m = opens_m.reshape(_ARCS, -1).max(1), ranged.far_m.reshape(_ARCS, -1).min(1)
        self.restart()
        self.review(*find_peaks(counts.astype(np.float64), *spans_m), block_s)

    def review(self, peaks_m: Floats, errors_m: Floats, block_s: float) -> None:
        """Hold one block's peaks against the marks."""
        self._blocks.append(peaks_m)
        self._unfollowed_s += block_s
        self._stale_blocks += 1
        if len(self._marks_m):
            self._compare(block_s)
        # After a knock the old marks are kept, to tell if the rig is put back.
        if self._stale_blocks >= _LEARNING_BLOCKS and not self.contradiction:
            self._learn(peaks_m, errors_m)

    def _learn(self, peaks_m: Floats, errors_m: Floats) -> None:
        shifts_m = np.array([_shifts_m(peaks_m, block) for block in self._blocks])
        middle_m = shifts_m.mean(axis=0)
        still = np.flatnonzero(np.abs(shifts_m - middle_m).max(axis=0) < _allowed_m(errors_m))
        still = np.sort(still[np.argsort(errors_m[still])[:_MOST_MARKS]])
        # Old marks outlast a dark spell, so that a knock during a pause is still noticed.
        if _is_enough(marks_m := (peaks_m + middle_m)[still]):
            self._marks_m, self._errors_m, self._stale_blocks = marks_m, errors_m[still], 0
            arcs, ranges_m = np.divmod(marks_m, _ARC_M)
            steps = np.abs((arcs - arcs[:, None] + _ARCS / 2) % _ARCS - _ARCS / 2)
            is_near = np.abs(ranges_m - ranges_m[:, None]) < 0.05 * (steps + 1)
            self._same_object = (is_near & (steps <= _ARCS // 8)).astype(np.float64)

    def _compare(self, block_s: float) -> None:
        """Follow the marks that stay. After a knock most are at new ranges, which they keep."""
        marks_m, recent = self._marks_m, list(self._blocks)[-_RECENT_BLOCKS:]
        each_m = np.array([_shifts_m(marks_m, block) for block in recent])
        shifts_m = each_m.mean(axis=0)
        is_steady = np.abs(each_m - shifts_m).max(axis=0) < _allowed_m(self._errors_m)
        is_steady &= np.abs(shifts_m) < _FARTHEST_SHIFT_M
        # One mark is too noisy to show a small knock, so each is averaged with its neighbours.
        weights = is_steady / self._errors_m**2
        total = self._same_object @ weights + 1e-9
        smooth_m = self._same_object @ (weights * shifts_m) / total
        noise_m = np.sqrt((1 / _RECENT_BLOCKS + 1 / _LEARNING_BLOCKS) / total)
        has_moved = is_steady & (np.abs(smooth_m) > _allowed_m(noise_m))
        # Round the scan a knock's shift changes sign, so marks near moved ones count as moved.
        has_moved = is_steady & (self._same_object @ has_moved >= _LEAST_MOVED)
        stays = is_steady & ~has_moved
        if has_moved.sum() > stays.sum() and _is_enough(marks_m[has_moved]):
            self.contradiction = self.contradiction or self._knock(each_m[-1], is_steady)
        elif _is_enough(marks_m[stays]) and stays.sum() > 3 * has_moved.sum():
            self.contradiction = None
        if not self.contradiction and _is_enough(marks_m[stays]):
            most_m = _DRIFT_M_S * block_s
            self.drift_m += float(np.clip(np.median(shifts_m[stays]) / 4, -most_m, most_m))
            self._unfollowed_s = 0.0
            self._stale_blocks *= bool(stays.mean() < 0.6)

    def _knock(self, shifts_m: Floats, is_steady: np.ndarray) -> Contradiction | None:
        arcs, shifts_m = (self._marks_m[is_steady] // _ARC_M).astype(np.intp), shifts_m[is_steady]
        laser_m, detector_m = (spots_m[arcs] for spots_m in self._spots_m)
        lost_m = cost_m(laser_m, detector_m, range_errors_m=shifts_m)
        text = advice.room_moved(math.sqrt(np.mean(shifts_m**2)), lost_m)
        return Contradiction(lost_m, text, has_lasted=True) if lost_m >= _LEAST_COST_M else None


def _allowed_m(errors_m: Floats) -> Floats:
    return np.asarray(np.hypot(3 * errors_m, _STILL_M))


def _is_enough(marks_m: Floats) -> bool:
    """Tell whether two objects show in an eighth of the arcs. One alone may really be moving."""
    arcs, ranges_m = np.divmod(marks_m, _ARC_M)
    first = np.searchsorted(arcs, arcs)
    return len(np.unique(arcs[ranges_m - ranges_m[first] > _APART_M])) >= _ARCS // 8
