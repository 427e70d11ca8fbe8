"""Histograms from several wall points at many moments, as SPAD arrays and lidars deliver them."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from c2nlos._util.arrays import Floats
from c2nlos.model._view_table import ViewTable
from c2nlos.model.scan_pattern import LEAST_BREADTH_M, ScanPattern, breadth_m

RANGE_ONLY = (
    "It has one wall point, which gives range only. Each object is reported straight out from that "
    "point, at its range, and `sx_m` and `sy_m` say that it could be anywhere at that distance. A "
    "position takes three or more points that are not on one line."
)


class Histograms(Protocol):
    """Values by [frame, point, bin]: an array, or a file that is read one frame after another."""

    def __iter__(self) -> Iterator[NDArray[Any]]: ...


@dataclass(frozen=True, eq=False)
class HistogramSequence:
    """Ranges are half the path from the laser's spot to the detector's."""

    counts: Histograms  # Photons, or intensities in any unit.
    laser_m: Floats  # [point, 3], or [frame, point, 3] if the spots move.
    detector_m: Floats  # The same.
    bin_m: float
    start_m: Floats  # [point] Range at which bin 0 begins.
    time_s: Floats  # [frame] The middle of each exposure.
    valid: NDArray[np.bool_]  # [point, bin] Where something was measured.
    background: Floats | None  # [point, bin] One frame of the empty room.

    @property
    def views(self) -> ViewTable:
        """One view for each point, as it is in the first frame."""
        return self.views_in(0)

    @property
    def is_moving(self) -> bool:
        """Whether each frame has wall points of its own, as with a sensor held in the hand."""
        return self.laser_m.ndim == 3 or self.detector_m.ndim == 3

    def views_in(self, frame: int) -> ViewTable:
        """Return the view of each point in this frame."""
        spots_m = self.laser_m, self.detector_m
        return ViewTable(*(own_m[frame] if own_m.ndim == 3 else own_m for own_m in spots_m))

    @property
    def live_points(self) -> NDArray[np.intp]:
        """The points that measured anything."""
        return np.flatnonzero(self.valid.any(axis=1))


def is_whole(values: NDArray[Any]) -> bool:
    """Whether the values could be counts of photons."""
    is_integer = values.dtype.kind != "f" or all((part == np.rint(part)).all() for part in values)
    return bool(is_integer and values.min() >= 0)


def why_no_position(sequence: HistogramSequence) -> str | None:
    """Say why these wall points cannot fix a position, if they cannot."""
    pattern = ScanPattern(array=sequence.views.take(sequence.live_points))
    return RANGE_ONLY if pattern.is_range_only else why_ambiguous(pattern)


def why_ambiguous(pattern: ScanPattern) -> str | None:
    """Say so if the views lie on a line, and so give more than a range but less than a position."""
    midpoints_m = pattern.all_views.midpoints_m[:, :2]
    if pattern.is_range_only or breadth_m(midpoints_m) >= LEAST_BREADTH_M / 2:
        return None
    return (
        "Its wall points lie on one line, which cannot fix a position: an object could be "
        "anywhere on a ring around that line. Add points off the line."
    )
