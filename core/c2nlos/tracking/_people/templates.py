"""The light that a body returns, and the light that its shadow takes away, as tables.

In one view, a body's light depends on little more than its shape and on its distance from the
spot, seen from above. So it is worked out once for each shape, height of spot and distance, and
the filter then only looks it up. The shadow on the back wall is tabulated in the same way.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from c2nlos._as_built.body import BODY, PERSON_M
from c2nlos._room.cells import CELL_M, CellGrid
from c2nlos._util.arrays import Floats, Floats32, Ints
from c2nlos._util.jit import compiled

# A shape is a height above the floor and a facing. The lowest height is that of somebody who lies,
# and the next ones serve both for children and for adults who sit or crouch.
HEIGHTS_M = np.array([0.3, 0.95, 1.15, 1.35, 1.55, 1.72, 1.9])
FACINGS_RAD = np.radians([10.0, 45.0, 80.0])  # From facing the spot to side-on.
# A shadow's shape is how many times larger than the body it is.
MAGNIFICATIONS = np.array([1.3, 1.9, 2.9])
SHADOW_WIDTH_M = 0.36  # The width of an adult's outline, on average over its height.

CELLS = 48  # A template has this many cells,
LEAD = 16  # of which this many are nearer than the distance that it is for.

_ROW_M = 0.05  # Views whose spots are at the same height, to within this, share their templates.
_SLICE_M = 0.12
_SHAPE_BLUR_M = 0.025  # Bodies differ from the usual one by this much in depth.
_SIDEWAYS_BLUR_M = 0.035  # Seen from the side, they also differ by where their arms hang.
_WALKING_M_S = 0.8  # Limbs swing as they do at this speed.
_LEG_SHARE = 0.8  # Trousers are darker than shirts, on the whole.
_HEAD_SHARE = 0.35  # A head is round, and hair is dark.
_CEILING_M = 2.6
_UNIT = 80.0  # With this, a brightness of 1 gives about one photon a revolution from 2 m.


class Table(NamedTuple):
    """`light[shape, row, k, j]` is the photons in cell `j + k - LEAD` of a view that uses `row`.

    They are for a distance of `first_m + j * CELL_M`, straight out from the wall.
    """

    light: Floats32
    rows: Ints  # [view]
    first_m: float


class Templates:
    """The tables `bodies` and `shadows`, for one scan and one floor."""

    def __init__(self, grid: CellGrid, floor_m: float) -> None:
        self._grid = grid
        _, rows = np.unique(np.rint(grid.table.midpoints_m[:, 1] / _ROW_M), return_inverse=True)
        self._spots_y_m = np.bincount(rows, grid.table.midpoints_m[:, 1]) / np.bincount(rows)
        size = len(self._spots_y_m), CELLS, grid.shape[1]
        self.bodies, self.shadows = (
            Table(np.zeros((shapes, *size), np.float32), rows, grid.start_m + CELL_M / 2)
            for shapes in (len(HEIGHTS_M) * len(FACINGS_RAD), len(MAGNIFICATIONS))
        )
        self.floor_m = floor_m
        self.wall_m = math.inf
        for shape in range(len(self.bodies.light)):
            self.build_body(shape)

    def build_body(self, shape: int) -> None:
        """Work out one shape's templates, for the present floor."""
        grid, (height, facing) = self._grid, divmod(shape, len(FACINGS_RAD))
        blobs = _blobs(HEIGHTS_M[height], FACINGS_RAD[facing])
        blobs[:, _AREA] *= _UNIT / grid.views
        blobs[:, _BLUR] = np.sqrt(blobs[:, _BLUR] ** 2 + _SHAPE_BLUR_M**2 + grid.blur_m**2)
        spots_m = self._spots_y_m - self.floor_m
        _add_blobs(
            blobs, spots_m, self.bodies.first_m, grid.delay_m, CELL_M, self.bodies.light[shape]
        )

    def build_shadows(self, wall_m: float) -> None:
        """Work out the shadows on a wall that returns one photon for each square metre."""
        self.wall_m = wall_m
        for magnification, out in zip(MAGNIFICATIONS, self.shadows.light, strict=True):
            spots_m = self._spots_y_m - self.floor_m
            tops_m = shadow_top_m(PERSON_M[1], spots_m, magnification)
            width_m = SHADOW_WIDTH_M * magnification
            _add_shadows(width_m, spots_m, tops_m, wall_m, self.shadows.first_m, CELL_M, out)


def shadow_top_m(height_m: Any, spot_m: Any, magnification: Any) -> NDArray[Any]:
    """Return how far up the back wall a shadow reaches. All heights are above the floor."""
    top_m = spot_m + (0.93 * height_m - spot_m) * magnification  # The head is narrow.
    return np.asarray(np.minimum(np.maximum(top_m, 0.1), _CEILING_M))


# A blob is a small piece of a body: its height above the floor, the area that it shows, how far
# in front of the axis it is, how much that varies, and 1 if it is an upright surface.
_Y, _AREA, _FRONT, _BLUR, _UPRIGHT = range(5)


def _blobs(height_m: float, facing_rad: float) -> Floats:
    """Cut the usual body, scaled to this height and turned from the spot, into blobs."""
    cos, sin = math.cos(facing_rad), math.sin(facing_rad)
    if height_m == HEIGHTS_M[0]:  # Facing is then the angle at which they lie across the view.
        along_m = np.linspace(-0.2, 0.2, 8) * sin
        return np.array([[0.16, 0.05 - 0.02 * sin, 0.05 + at, 0.08, 0.0] for at in along_m])
    tall, blobs = height_m / PERSON_M[1], []
    wide = tall**0.8  # Children are stockier than adults, and those who sit are far more so.
    for part in BODY:
        seen_m = math.hypot(part.width_m * cos, part.depth_m * sin)
        # The light of a matt cylinder comes, on average, from 0.85 of its radius.
        front_m = 0.85 * math.hypot(part.depth_m * cos, part.width_m * sin) / 2 + part.x_m * sin
        is_leg, is_head = part.y_m < part.height_m, part is BODY[0]
        shown = (_LEG_SHARE if is_leg else 1.0) * (
            1 - sin**2 * (part.x_m < 0) * (0.5 if is_leg else 1)
        )
        slices = math.ceil(part.height_m / _SLICE_M)
        for down in (np.arange(slices) + 0.5) / slices:
            y_m = part.y_m + part.height_m * (0.5 - down)
            area_m2 = shown * seen_m * part.height_m / slices * (_HEAD_SHARE if is_head else 1.0)
            swing_m = abs(part.swing_s) * _WALKING_M_S * down * cos
            blur_m = math.hypot(swing_m, 0.2 * front_m, _SIDEWAYS_BLUR_M * sin)
            blobs.append([y_m * tall, area_m2 * tall * wide, front_m * wide, blur_m, not is_head])
    return np.array(blobs, float)


@compiled
def _add_blobs(
    blobs: Floats, spots_m: Floats, first_m: float, delay_m: float, cell_m: float, out: Floats32
) -> None:
    """Fill `out[row, k, j]`. `spots_m[row]` is the spot's height above the floor."""
    out[:] = 0
    nodes = out.shape[2]
    middle, light = np.empty(nodes, np.float32), np.empty(nodes, np.float32)
    for row in range(len(spots_m)):
        for blob in blobs:
            # The blur is a triweight kernel, which is like a Gaussian but needs no exponential.
            per_cell = np.float32(cell_m / (3 * blob[_BLUR]))
            for j in range(nodes):
                level_m = max(first_m + j * cell_m - blob[_FRONT], 0.1)
                squared_m2 = level_m**2 + (blob[_Y] - spots_m[row]) ** 2
                cos2 = level_m**2 / squared_m2
                tilt = 1 + blob[_UPRIGHT] * (cos2 - 1)
                light[j] = blob[_AREA] * cos2 * tilt / squared_m2**2 * per_cell * 35 / 32
                middle[j] = (math.sqrt(squared_m2) + delay_m - first_m) / cell_m - j + LEAD
            for k in range(CELLS):
                into = out[row, k]
                for j in range(nodes):
                    u = (np.float32(k) - middle[j]) * per_cell
                    inside = max(np.float32(1) - u * u, np.float32(0))
                    into[j] += light[j] * inside * inside * inside


@compiled
def _add_shadows(
    width_m: float,
    spots_m: Floats,
    tops_m: Floats,
    wall_m: float,
    first_m: float,
    cell_m: float,
    out: Floats32,
) -> None:
    """Fill `out[row, k, j]` by sampling upright rectangles that stand on the floor."""
    out[:] = 0
    nearest = max(int((wall_m - first_m) / cell_m), 0)
    for row in range(len(spots_m)):
        for j in range(nearest, min(nearest + 40, out.shape[2])):
            distance_m = max(first_m + j * cell_m, wall_m)
            aside_m, wide_m = math.sqrt(distance_m**2 - wall_m**2), width_m * distance_m / wall_m
            for sample in range(144):
                x_m = aside_m + wide_m * ((sample * 0.618034) % 1 - 0.5)
                y_m = tops_m[row] * (sample + 0.5) / 144 - spots_m[row]
                squared_m2 = wall_m**2 + x_m**2 + y_m**2
                lost = wide_m * tops_m[row] / 144 * (wall_m**2 / squared_m2) ** 4
                place = (math.sqrt(squared_m2) - first_m) / cell_m - j + LEAD
                if 0 <= place < CELLS - 1:
                    k = int(place)
                    out[row, k, j] -= lost * (k + 1 - place)
                    out[row, k + 1, j] -= lost * (place - k)
