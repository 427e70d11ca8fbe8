"""Put a file's list of views in order: as a circle or a grid if they form one, else as a table."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from c2nlos._util.arrays import Floats, Ints
from c2nlos.captures._limits import require_size
from c2nlos.captures.capture import Capture
from c2nlos.captures.points import FLAT_M, Pattern, regular_pattern, wall_axes
from c2nlos.errors import InputError
from c2nlos.model._view_table import ViewTable
from c2nlos.model.scan_pattern import LEAST_BREADTH_M, ScanPattern

PLUS_Z = np.array([0.0, 0.0, 1.0])
_SAME_SPOT_M = 0.005
_WIDEST_M = 10.0
# A wall is taken to be given in our coordinates if it is this near to z = 0, and turned no more.
_NEAR_WALL_M, _MOST_TURN_RAD = 0.5, math.radians(45)


class Arrangement:
    """The order and the scan of the views that a file lists.

    A circle or a grid is moved to the origin. With `in_our_frame` it stays where it is, and spots
    count as a circle or a grid only if they are confocal and lie on it closely.
    """

    def __init__(
        self, views: ViewTable, towards_scene: Floats = PLUS_Z, in_our_frame: bool = False
    ) -> None:
        if not len(views):
            raise InputError("It lists no wall points. Save the spots of each histogram with it.")
        self._order: Ints
        self._scan: dict[str, Any]  # Fields of a `Capture`.
        if not self._as_regular(views, towards_scene, in_our_frame):
            self._as_table(views, towards_scene)

    def capture(
        self,
        layout: str,
        variable: str,
        shape: tuple[int, ...],
        read: Callable[[], NDArray[Any]],
        edge_m: Floats | float | None,
    ) -> Capture:
        """Return the capture whose histograms `read` gives, with this `shape` and time last.

        `edge_m` is the range at which bin 0 begins, for each view in the file's order or for all.
        """
        *spots, bins = shape
        if math.prod(spots) != self._order.size:
            raise InputError(
                f"`{variable}` has {math.prod(spots)} wall points, and the file gives positions "
                f"for {self._order.size}."
            )
        require_size(variable, (*self._order.shape, bins))
        values = read()[np.unravel_index(self._order, spots)]
        if isinstance(edge_m, np.ndarray):
            edge_m = edge_m.ravel()[self._order]
        return Capture(layout, variable, values, edge_m=edge_m, **self._scan)

    def _as_regular(self, views: ViewTable, towards_scene: Floats, in_our_frame: bool) -> bool:
        """Try the views as a confocal circle or grid, or as a grid with a fixed spot."""
        # Which end is the laser and which the detector changes no path.
        other_m, scanned_m = sorted(views.spots_m, key=lambda spots_m: _extent_m(spots_m) > 0)
        if (found := regular_pattern(scanned_m, towards_scene)) is None:
            return False
        middle_m, is_grid = scanned_m.mean(axis=0), found.angles_rad is None
        is_confocal = np.abs(scanned_m - other_m).max() <= _SAME_SPOT_M
        self._order = found.order
        self._scan = {"span_m": found.span_m, "angles_rad": found.angles_rad}
        if in_our_frame:
            self._scan["centre_m"] = tuple(middle_m[:2].round(5).tolist()) if is_grid else (0, 0)
            return is_confocal and _needs_no_move(found, scanned_m)
        if is_confocal:
            return True
        x_m, y_m, z_m = (wall_axes(scanned_m, towards_scene) @ (other_m[0] - middle_m)).tolist()
        self._scan["pattern"] = ScanPattern(aim="fixed", at_m=(x_m, y_m))
        return is_grid and _extent_m(other_m) == 0 and abs(z_m) <= FLAT_M

    def _as_table(self, views: ViewTable, towards_scene: Floats) -> None:
        # Sorting first makes the result independent of the order in the file.
        order = np.lexsort(np.hstack(views.spots_m).T)
        views, notes = _in_wall_frame(views.take(order), towards_scene)
        compact = views.compact_order()
        self._order = order[compact]
        width_m, height_m = np.ptp(np.vstack(views.spots_m)[:, :2], axis=0).tolist()
        pattern = ScanPattern(array=views.take(compact))
        self._scan = {"span_m": (width_m, height_m), "pattern": pattern, "notes": notes}


def _extent_m(spots_m: Floats) -> float:
    return float(np.ptp(spots_m, axis=0).max())


def _needs_no_move(found: Pattern, spots_m: Floats) -> bool:
    """Whether the spots lie closely on a grid in the plane z = 0, or a circle round its origin."""
    if found.angles_rad is None:
        sides = zip(found.span_m, found.order.shape, strict=True)
        axes_m = (np.linspace(-span_m / 2, span_m / 2, count) for span_m, count in sides)
        ideal_m = np.stack(np.meshgrid(*axes_m, indexing="ij"), -1) + spots_m[:, :2].mean(axis=0)
    else:
        ideal_m = np.stack([np.cos(found.angles_rad), np.sin(found.angles_rad)], -1)
        ideal_m *= found.span_m[0] / 2
    across_m = np.abs(spots_m[found.order, :2] - ideal_m).max()
    return bool(max(across_m, np.abs(spots_m[:, 2]).max()) <= _SAME_SPOT_M / 2)


def _in_wall_frame(views: ViewTable, towards_scene: Floats) -> tuple[ViewTable, tuple[str, ...]]:
    """Keep the file's coordinates if its wall is near z = 0. If not, move the views and say so."""
    scanned_m = views.scanned_m
    if (extent_m := _extent_m(np.vstack(views.spots_m))) > _WIDEST_M:
        raise InputError(
            f"Its spots lie up to {extent_m:g} apart, and the limit is {_WIDEST_M:g} m. Save their "
            "positions in metres."
        )
    middle_m = scanned_m.mean(axis=0)
    # Spots on one line do not show which way their wall faces.
    is_line = np.linalg.eigvalsh(np.cov(scanned_m.T, bias=True))[1] < LEAST_BREADTH_M**2
    axes = np.eye(3) if is_line else wall_axes(scanned_m, towards_scene)
    if abs(middle_m[2]) <= _NEAR_WALL_M and axes[2, 2] >= math.cos(_MOST_TURN_RAD):
        return views, ()
    note = (
        "Its wall is not the plane z = 0 with the scene at z > 0. So results are measured from the "
        "middle of its spots, at ({:z.3f}, {:z.3f}, {:z.3f}) m in the file, with z along "
        "({:z.2f}, {:z.2f}, {:z.2f}).".format(*middle_m, *axes[2])
    )
    return ViewTable(*((spots_m - middle_m) @ axes.T for spots_m in views.spots_m)), (note,)
