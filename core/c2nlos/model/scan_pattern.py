"""Where on the wall the laser shines and the detector looks, at each angle of a revolution.

On a circle the angle is the spot's own. On any other pattern it is the phase: 2 pi for each
revolution, and 0 at the first point. In an array, which does not scan, it only numbers the views.

With several detectors, a view is one detector at one angle. Every table of views holds the whole
revolution of the first detector, then that of the second, and so on.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from c2nlos._util.arrays import Floats, Floats32
from c2nlos._util.renamed import Target, around_call
from c2nlos.errors import InputError
from c2nlos.model._view_table import ViewTable

Point = tuple[float, float]
Aim = Literal["confocal", "offset", "fixed"]

MAX_POINTS = 2048
MAX_DETECTORS = 64
LEAST_BREADTH_M = 0.01  # RMS distance of the spots from the line through them.
_NODES = 4096
_TABLE_NODES = 1024  # A chord then strays from a circle by 5 millionths of its radius.
_FINE_VIEWS = 512
_SAME_M = 0.002


def as_points(values: ArrayLike) -> tuple[Point, ...]:
    """Return rows of x and y in the form that a pattern keeps."""
    return tuple((x, y) for x, y in np.reshape(values, (-1, 2)).astype(float).tolist())


def breadth_m(points_m: ArrayLike) -> float:
    """Return the RMS distance of points [n, 2] from the straight line that fits them best."""
    centred = np.asarray(points_m, float) - np.mean(np.asarray(points_m, float), axis=0)
    return math.sqrt(max(np.linalg.eigvalsh(centred.T @ centred / len(centred))[0], 0.0))


@dataclass(frozen=True)
class ScanPattern:
    """A circle of `radius_m`, a loop through `points_m` at even steps of time, or an `array`.

    An array is any table of views that are all seen at once, as by a SPAD array. It should be in
    its `compact_order`. `points_m` and `detector_points_m` then repeat the x and y of its spots.
    Giving those two instead makes an array on a flat wall.

    `each_at_m` is the `at_m` of each of several detectors. `at_m` then repeats the first.
    """

    radius_m: float = 0.5  # For points it is worked out: their RMS distance from their mean.
    points_m: tuple[Point, ...] = ()
    aim: Aim = "confocal"
    at_m: Point = (0.0, 0.0)
    detector_points_m: tuple[Point, ...] = ()
    array: ViewTable | None = field(default=None, repr=False)
    each_at_m: tuple[Point, ...] = ()
    _samples: dict[tuple[int, float], ViewTable] = field(
        default_factory=dict, init=False, compare=False, repr=False
    )

    def __post_init__(self) -> None:
        if self.each_at_m:
            object.__setattr__(self, "at_m", self.each_at_m[0])
            object.__setattr__(self, "each_at_m", self.each_at_m * (len(self.each_at_m) > 1))
        if self.array is not None:
            object.__setattr__(self, "points_m", as_points(self.array.laser_m[:, :2]))
            object.__setattr__(self, "detector_points_m", as_points(self.array.detector_m[:, :2]))
        elif self.detector_points_m:
            object.__setattr__(self, "array", _on_flat_wall(self.points_m, self.detector_points_m))
        if self.points_m:
            radius_m = math.sqrt(np.var(self.points_m, axis=0).sum())
            object.__setattr__(self, "radius_m", round(radius_m, 4))

    def with_radius(self, radius_m: float) -> "ScanPattern":
        """Return a circle of this radius with the same detector. Points are left as they are."""
        is_same = self.points_m or radius_m == self.radius_m
        return self if is_same else replace(self, radius_m=radius_m)

    @property
    def detectors(self) -> int:
        """How many detectors watch the scan. An array counts as one."""
        return len(self.each_at_m) or 1

    def of_detectors(self, indices: Sequence[int]) -> "ScanPattern":
        """Return the same scan with only these detectors, counted from 0."""
        if not self.each_at_m:
            return self
        return replace(self, each_at_m=tuple(self.each_at_m[k] for k in indices))

    @cached_property
    def each(self) -> tuple["ScanPattern", ...]:
        """The pattern of each detector by itself."""
        return tuple(self.of_detectors([k]) for k in range(self.detectors))

    @cached_property
    def is_confocal(self) -> bool:
        """Whether the detector always looks at the laser's spot."""
        return self.aim == "confocal" if self.array is None else self.array.is_confocal

    @cached_property
    def is_range_only(self) -> bool:
        """Whether it is an array whose views all look at one place, and so tell no direction."""
        return self.array is not None and self.array.mean_aperture_m < LEAST_BREADTH_M / 2

    @property
    def is_confocal_circle(self) -> bool:
        """Whether it is the paper's pattern, on which a point draws a sinusoid."""
        return not self.points_m and self.aim == "confocal" and not self.each_at_m

    def __str__(self) -> str:
        if self.array is not None:
            return f"{len(self.array)} points seen at once"
        scan = f"a loop of {len(self.points_m)} points"
        scan = scan if self.points_m else f"a circle of radius {self.radius_m:g} m"
        if self.each_at_m:
            return f"{scan} with {self.detectors} {self.aim} detectors"
        at = f"({self.at_m[0]:g}, {self.at_m[1]:g}) m"
        detector = {"offset": f"offset by {at}", "fixed": f"fixed at {at}"}
        return f"{scan} with the detector {detector[self.aim]}" if self.aim in detector else scan

    def require_confocal_circle(self, method: str, instead: str) -> None:
        """Refuse a method that works on no other pattern."""
        if not self.is_confocal_circle:
            raise InputError(
                f"{method} needs a confocal circle, and this is {self}. Use {instead}."
            )

    def matches(self, other: "ScanPattern") -> bool:
        """Whether the spots of the two are so close that their measurements can be mixed."""
        if self.detectors != other.detectors:
            return False
        apart_m = np.abs(np.subtract(self.views(256).spots_m, other.views(256).spots_m)).max()
        return bool(apart_m <= _SAME_M * 2 * self.radius_m)

    def is_same_array(self, other: "ScanPattern | None") -> bool:
        """Whether the two can be one array at two moments, as when a sensor is held in the hand."""
        if self.array is None or other is None or other.array is None:
            return False
        return len(self.array) == len(other.array)

    @cached_property
    def all_views(self) -> ViewTable:
        """An array's views, or a scan's at steps so fine that they stand for the whole of it."""
        return self.views(_FINE_VIEWS, 0.5) if self.array is None else self.array

    def views_at(self, angle_rad: ArrayLike) -> ViewTable:
        """Return every detector's view at each of these angles."""
        angle_rad = np.asarray(angle_rad, np.float64)
        if self.each_at_m:
            return ViewTable.joined([own.views_at(angle_rad) for own in self.each])
        if self.array is not None:
            return self.array.take(_view_numbers(angle_rad, len(self.array)))
        rows = self.rows_m(angle_rad)
        return _on_flat_wall(rows[:2].T, rows[-2:].T)

    def views(self, count: int, offset: float = 0.0) -> ViewTable:
        """Return every detector's views at `count` even steps, from `offset` steps past 0."""
        if (count, offset) not in self._samples:
            angles = (np.arange(count) + offset) * (2 * np.pi / count)
            self._samples[count, offset] = self.views_at(angles)
        return self._samples[count, offset]

    def spots_m(self, angle_rad: ArrayLike) -> tuple[Floats, Floats]:
        """Return the laser's and the first detector's spots [n, 3] of `views_at`."""
        return self.each[0].views_at(angle_rad).spots_m

    def sampled(self, count: int, offset: float = 0.0) -> tuple[Floats, Floats]:
        """Return the laser's and the first detector's spots [count, 3] of `views`."""
        return self.each[0].views(count, offset).spots_m

    def rows_m(
        self, angle_rad: Floats | Floats32, detector: NDArray[np.uint8] | None = None
    ) -> Any:
        """Return the spots at these angles in as few rows as possible, for work on each photon.

        The laser's x and y come first, and its z unless the wall is flat. The detector's follow,
        unless the pattern is confocal. The rows have the precision of `angle_rad`. `detector` says
        which detector goes with each angle, and is otherwise the first.
        """
        if self.array is not None:
            spots, axes = 1 if self.is_confocal else 2, 2 if self.array.is_flat else 3
            by_view = np.vstack([spots_m.T[:axes] for spots_m in self.array.spots_m[:spots]])
            view = _view_numbers(angle_rad, len(self.array))
            return by_view.take(view, axis=1).astype(angle_rad.dtype)
        rows: Any = np.empty((2 if self.is_confocal else 4, len(angle_rad)), angle_rad.dtype)
        if self.points_m:
            place = angle_rad * (_NODES / (2 * np.pi))
            below = np.floor(place)
            ends_m = self._nodes_m.take(below.astype(np.intp) & (_NODES - 1), axis=1)
            rows[:2] = ends_m[:2] + (place - below) * ends_m[2:]
        else:
            np.cos(angle_rad, out=rows[0])
            np.sin(angle_rad, out=rows[1])
            rows[:2] *= self.radius_m
        if not self.is_confocal:
            rows[2], rows[3] = (
                self.at_m if detector is None else np.array(self.each_at_m)[detector].T
            )
            if self.aim == "offset":
                rows[2:] += rows[:2]
        return rows

    @cached_property
    def table_m(self) -> Floats32:
        """[node, 2, row]: `rows_m` at even steps of angle, and its change until the next."""
        if self.each_at_m:
            return np.concatenate([own.table_m for own in self.each])
        count = (
            _TABLE_NODES * (4 if self.points_m else 1) if self.array is None else len(self.array)
        )
        rows_m = self.rows_m(np.arange(count) * (2 * np.pi / count)).T
        steps_m = (np.roll(rows_m, -1, axis=0) - rows_m) * (self.array is None)
        return np.ascontiguousarray(np.stack([rows_m, steps_m], axis=1), np.float32)

    @cached_property
    def _nodes_m(self) -> Floats:
        """Rows of a loop's x and y, then of the step to the next node."""
        nodes_m = _periodic_spline(np.array(self.points_m), _NODES).T
        return np.vstack([nodes_m, np.roll(nodes_m, -1, axis=1) - nodes_m])

    @cached_property
    def centre_m(self) -> Floats:
        """Mean x and y of the midpoint between the two spots."""
        return self.all_views.centre_m[:2]

    @property
    def aperture_m(self) -> Floats:
        """As `ViewTable.aperture_m`."""
        return self.all_views.aperture_m

    @property
    def mean_aperture_m(self) -> float:
        """RMS distance of the midpoints from their centre."""
        return self.all_views.mean_aperture_m

    def basis(self, angle_rad: Floats) -> Floats:
        """Return [n, 3]: 1, and the midpoint with its centre and aperture taken out.

        On a circle that is 1, cosine and sine. The columns are orthogonal over a revolution.
        """
        midpoints_m = self.views_at(angle_rad).midpoints_m[:, :2] - self.centre_m
        return np.column_stack(
            [np.ones(len(midpoints_m)), midpoints_m @ np.linalg.inv(self.aperture_m)]
        )

    def as_keys(self) -> dict[str, Any]:
        """Return the plain values that messages and files hold."""
        keys: dict[str, Any] = {"radius_m": self.radius_m}
        if self.points_m:
            keys["points_m"] = [list(point) for point in self.points_m]
        if self.aim != "confocal":
            keys |= {"aim": self.aim, "at_m": list(self.at_m)}
        if self.each_at_m:
            keys["each_at_m"] = [list(point) for point in self.each_at_m]
        return keys

    @classmethod
    def from_keys(cls, keys: Mapping[str, Any]) -> "ScanPattern":
        """Undo `as_keys`, ignoring other keys. Raises `ValueError` if they make no pattern."""
        points_m, (at_m,) = as_points(keys.get("points_m", ())), as_points(keys.get("at_m", (0, 0)))
        aim, each_at_m = keys.get("aim", "confocal"), as_points(keys.get("each_at_m", ()))
        is_sound = np.isfinite([*points_m, at_m, *each_at_m]).all() and len(points_m) <= MAX_POINTS
        is_sound = is_sound and len(each_at_m) <= MAX_DETECTORS
        if not is_sound or aim not in ("confocal", "offset", "fixed"):
            raise ValueError("not a scan pattern")
        return cls(float(keys["radius_m"]), points_m, aim, at_m, each_at_m=each_at_m)


CIRCLE = ScanPattern()


def _on_flat_wall(laser_m: ArrayLike, detector_m: ArrayLike) -> ViewTable:
    """Return the views whose spots have these x and y, and z = 0."""
    spots_m = np.zeros((2, np.shape(laser_m)[0], 3))
    spots_m[0, :, :2], spots_m[1, :, :2] = laser_m, detector_m
    return ViewTable(*spots_m)


def _view_numbers(angle_rad: Floats | Floats32, count: int) -> NDArray[np.intp]:
    """Return which of an array's `count` views each angle stands for."""
    return np.asarray(np.floor(angle_rad * (count / (2 * np.pi)) + 1e-4).astype(np.intp) % count)


def _periodic_spline(points: Floats, count: int) -> Floats:
    """Return `count` even samples of the closed cubic spline through points [n, 2]."""
    size = len(points)
    gain = (2 + np.cos(2 * np.pi * np.fft.rfftfreq(size))) / 3
    control = np.fft.irfft(np.fft.rfft(points, axis=0) / gain[:, None], size, axis=0)
    whole, t = np.divmod(np.arange(count) * size, count)
    t = t / count
    weights = ((1 - t) ** 3, 3 * t**3 - 6 * t**2 + 4, 1 + 3 * (t + t**2 - t**3), t**3)
    parts = [w[:, None] / 6 * control[(whole + k) % size] for k, w in enumerate(weights, -1)]
    return np.asarray(np.sum(parts, axis=0))


def or_radius(target: Target) -> Target:
    """Let `pattern` be given as the `radius_m` of a confocal circle, as in commit 771675b."""

    def wrap(function: Any) -> Any:
        place = function.__code__.co_varnames.index("pattern")

        def call(*arguments: Any, **named: Any) -> Any:
            if len(arguments) > place and not isinstance(arguments[place], ScanPattern):
                circle = ScanPattern(arguments[place])
                arguments = (*arguments[:place], circle, *arguments[place + 1 :])
            if "radius_m" in named:
                named["pattern"] = ScanPattern(named.pop("radius_m"))
            return function(*arguments, **named)

        return call

    return around_call(target, wrap)
