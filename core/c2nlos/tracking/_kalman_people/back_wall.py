"""The shadow that a person casts on the wall behind them.

A wall that faces the scanned one returns a sharp step of light, at the same range in every view.
A shadow takes a known part of that light away, and moves faster than the person does. For somebody
faint it says as much about their position as their own light.
"""

import math
from typing import NamedTuple

import numpy as np

from c2nlos._room.cells import CELL_M
from c2nlos._util.arrays import Floats, Floats32
from c2nlos._util.jit import compiled
from c2nlos.tracking._kalman_people.body import USUAL_BODY, BodyModel

_COLUMNS, _ROWS = 4, 12
_CEILING_M = 2.6
_DIFFERENCE_M = 0.15


class _Caster(NamedTuple):
    """A body's outline, as an upright rectangle."""

    z_m: float
    floor_m: float
    height_m: float
    width_m: float


@compiled
def _cast(
    x_m: float,
    caster: _Caster,
    spots: Floats,
    wall_m: float,
    start_m: float,
    cell_m: float,
    light: float,
    out: Floats32,
) -> None:
    """Add the light that the shadow takes from each cell of one view, by sampling the shadow."""
    scale = wall_m / caster.z_m
    width_m = caster.width_m * scale * math.hypot(x_m - spots[0], caster.z_m) / caster.z_m
    # The body blocks both the laser's light and the detector's view. On a confocal rig these are
    # one shadow, and otherwise two, which may overlap.
    apart_m = abs(spots[2] - spots[0]) * (scale - 1)
    ends = 1 if apart_m < 0.01 else 2
    light *= (1 + min(apart_m / width_m, 1.0)) / ends
    for end in range(0, 2 * ends, 2):
        middle_m = spots[end] + (x_m - spots[end]) * scale
        top_m = spots[end + 1] + (caster.floor_m + 0.93 * caster.height_m - spots[end + 1]) * scale
        height_m = max(min(top_m - caster.floor_m, _CEILING_M), 0.0)
        each = light * width_m * height_m / (_COLUMNS * _ROWS) * wall_m**8
        for column in range(_COLUMNS):
            x = middle_m + width_m * ((column + 0.5) / _COLUMNS - 0.5) - (spots[0] + spots[2]) / 2
            for row in range(_ROWS):
                up = (row + (column + 0.5) / _COLUMNS) / _ROWS
                y = caster.floor_m + height_m * up - (spots[1] + spots[3]) / 2
                squared = wall_m * wall_m + x * x + y * y
                place = (math.sqrt(squared) - start_m) / cell_m - 0.5
                if 0 <= place < len(out) - 1:
                    cell, lost = int(place), each / (squared * squared) ** 2
                    out[cell] += lost * (cell + 1 - place)
                    out[cell + 1] += lost * (place - cell)


@compiled
def _smoothed(values: Floats32, cell: int) -> float:
    """Return a shadow's mean over three cells, except at the wall's step, which must stay sharp."""
    if cell < 3 or cell >= len(values) - 1:
        return float(values[cell])
    return float(values[cell - 1] + values[cell] + values[cell + 1]) / 3


def wall_shadow(
    pose: Floats,
    spots_m: Floats,
    gains: Floats,
    wall_m: float,
    start_m: float,
    out: Floats32,
    model: BodyModel = USUAL_BODY,
) -> None:
    """Fill `out[0]` with the photons lost by [view, cell], and `out[1]` with their derivative by x.

    `gains[view]` is the wall's photons for each square metre.
    """
    out[:] = 0
    x_m, z_m, height_m, *_, floor_m = pose.tolist()
    if z_m <= wall_m - 0.1:
        caster = _Caster(z_m, floor_m, height_m, model.shadow_width_m)
        _wall_shadow(x_m, caster, spots_m, gains, wall_m, start_m, CELL_M, out)


@compiled
def _wall_shadow(
    x_m: float,
    caster: _Caster,
    spots_m: Floats,
    gains: Floats,
    wall_m: float,
    start_m: float,
    cell_m: float,
    out: Floats32,
) -> None:
    first = max(int((wall_m - start_m) / cell_m) - 1, 0)
    cells, begin_m = out.shape[2] - first, start_m + first * cell_m
    sides = np.empty((2, max(cells, 0)), np.float32)
    for view in range(len(spots_m)):
        # The finite difference is wide, so that it holds over the error of a faint track, and so
        # that the shadow's few samples do not show in it.
        sides[:] = 0
        for side in range(2):
            moved_m = x_m + (2 * side - 1) * _DIFFERENCE_M
            _cast(moved_m, caster, spots_m[view], wall_m, begin_m, cell_m, gains[view], sides[side])
        for cell in range(cells):
            left, right = _smoothed(sides[0], cell), _smoothed(sides[1], cell)
            out[0, view, first + cell] = (left + right) / 2
            out[1, view, first + cell] = (right - left) / (2 * _DIFFERENCE_M)
