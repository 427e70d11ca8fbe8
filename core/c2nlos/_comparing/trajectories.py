"""Positions over time: the tracks or the truth, as they were read."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from c2nlos._util.arrays import Floats

_GAP_STEPS = 2.5  # One missing sample is bridged, and two are a gap.
_ROUNDING_S = 2e-6  # Files round their times, so the same instant may differ by this much.


@dataclass(frozen=True)
class Trajectory:
    """One object's positions, at times that rise."""

    time_s: Floats
    position_m: Floats  # [sample, 3]

    @cached_property
    def step_s(self) -> float:
        """The usual time from one sample to the next."""
        return float(np.median(np.diff(self.time_s))) if len(self.time_s) > 1 else 0.0

    def at(self, time_s: Floats) -> Floats:
        """Interpolate linearly. The position is NaN in a gap, and beyond either end."""
        padded_s = np.r_[-np.inf, self.time_s, np.inf]
        after = np.searchsorted(padded_s, time_s)
        since_s, until_s = time_s - padded_s[after - 1], padded_s[after] - time_s
        is_known = since_s + until_s < _GAP_STEPS * self.step_s
        is_known |= np.minimum(since_s, until_s) < _ROUNDING_S
        each_m = [np.interp(time_s, self.time_s, part_m) for part_m in self.position_m.T]
        return np.where(is_known[:, None], np.column_stack(each_m), np.nan)


@dataclass(frozen=True)
class Rows:
    """A table with one row for each object at each time, in order of time."""

    time_s: Floats
    number: NDArray[np.intp]  # [row] The place of the row's object in `names`.
    names: list[str]
    position_m: Floats  # [row, 3]
    extra: dict[str, Floats] = field(default_factory=dict)  # Further columns of our own tracks.
    is_complete: bool = False  # It lists every object that there is, as the simulator does.

    @cached_property
    def trajectories(self) -> list[Trajectory]:
        """Each object's own rows, in the order of `names`."""
        masks = (self.number == number for number in range(len(self.names)))
        return [Trajectory(self.time_s[own], self.position_m[own]) for own in masks]

    def at(self, time_s: Floats) -> Floats:
        """Return [time, object, 3], with NaN where an object's position is not known."""
        each_m = [trajectory.at(time_s) for trajectory in self.trajectories]
        return np.stack(each_m, axis=1) if each_m else np.empty((len(time_s), 0, 3))
