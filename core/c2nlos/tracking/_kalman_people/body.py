"""The light of an upright matt body on a floor.

The body is a column with an elliptical cross-section, wider across the shoulders than from front to
back, and narrower at the head and the feet. Swinging limbs blur its light in range.
"""

import math
from typing import NamedTuple

import numpy as np

from c2nlos._room.cells import CELL_M
from c2nlos._util.arrays import Floats, Floats32
from c2nlos._util.jit import compiled

# A pose is the axis's x and z, the body's height, how much its limbs blur it (1 is usual), the
# cosine and sine of twice its heading from +x (both 0 for a round body), and the floor's y.
X, Z, HEIGHT, BLUR, HEADING_COS, HEADING_SIN, FLOOR = range(7)
POSE_SIZE = 7


class BodyModel(NamedTuple):
    """The shape that every body is taken to have. What differs between people is in the pose."""

    usual_height_m: float = 1.7
    chest_share: float = 0.7  # The position that is reported is on the axis, this far up.
    radius_m: float = 0.175  # The cross-section's semi-axes are this, plus and minus the next.
    elongation_m: float = 0.05
    limb_blur_m: float = 0.028  # The standard deviation in range that swinging limbs add.
    sideways_blur_m: float = 0.06  # What is added to that for a body that is seen from the side.
    shadow_width_m: float = 0.34  # The width of its outline, on average over its height.


USUAL_BODY = BodyModel()
USUAL_HEIGHT_M, CHEST = USUAL_BODY.usual_height_m, USUAL_BODY.chest_share

_SLICES, _FACETS = 18, 20  # The body is cut into level slices, and each outline into facets.
_UP = (np.arange(_SLICES) + 0.5) / _SLICES
_WIDTHS = np.interp(_UP, [0, 0.45, 0.55, 0.8, 0.87, 1], [0.5, 0.75, 1, 1, 0.45, 0.4])
_AROUND = np.array([wave(2 * np.pi * np.arange(_FACETS) / _FACETS) for wave in (np.cos, np.sin)])
_REACH = 16  # The light of one slice reaches this many cells either side of its nearest surface.
_BODY_CELLS = 72  # The light of a whole body lies within this many cells.
_STEP = 0.004  # The step of the finite differences that give the derivatives.
_UNIT = 220.0  # With this, a brightness of 1 gives about one photon from 2 m.


@compiled
def _cross_section(
    model: BodyModel, pose: Floats, spots: Floats, blur_m: float, cell_m: float, out: Floats32
) -> None:
    """Fill `out[2 * _REACH + 1]` with the light of one level slice, by range.

    `a` and `b` are the unit vectors from the body to the laser's spot and to the detector's.
    """
    out_m = math.hypot(pose[X] - spots[0], pose[Z])
    back_m = math.hypot(pose[X] - spots[2], pose[Z])
    ax, az = (spots[0] - pose[X]) / out_m, -pose[Z] / out_m
    bx, bz = (spots[2] - pose[X]) / back_m, -pose[Z] / back_m
    # This matrix turns a unit circle into the outline. It is shortest along the heading.
    xx = model.radius_m - model.elongation_m * pose[HEADING_COS]
    zz = model.radius_m + model.elongation_m * pose[HEADING_COS]
    xz = -model.elongation_m * pose[HEADING_SIN]
    # Seen from the side, an arm, the trunk and the head are at different ranges.
    ahead = pose[HEADING_COS] * (ax * bx - az * bz) + pose[HEADING_SIN] * (ax * bz + az * bx)
    limbs_m2 = (
        model.limb_blur_m**2 + model.sideways_blur_m**2 * min(max(0.5 - 0.5 * ahead, 0.0), 1.0) ** 2
    )
    # The blur is a triweight kernel, which is like a Gaussian but needs no exponential.
    half = min(3 * math.sqrt(limbs_m2 * pose[BLUR] ** 2 + blur_m**2) / cell_m, _REACH - 2.0)
    per_cell = np.float32(1 / half)
    out[:] = 0
    for k in range(_FACETS):
        c, s = _AROUND[0, k], _AROUND[1, k]
        nx, nz = zz * c - xz * s, xx * s - xz * c  # The normal, as long as the facet is wide.
        lit, seen = nx * ax + nz * az, nx * bx + nz * bz
        if lit > 0 and seen > 0:
            nearer_m = ((xx * c + xz * s) * (ax + bx) + (xz * c + zz * s) * (az + bz)) / 2
            light = np.float32(lit * seen / math.sqrt(nx * nx + nz * nz) * az * bz / half)
            middle = np.float32(_REACH - (nearer_m - model.radius_m) / cell_m)
            for cell in range(len(out)):
                u = (np.float32(cell) - middle) * per_cell
                inside = max(np.float32(1) - u * u, np.float32(0))
                out[cell] += light * inside * inside * inside


@compiled
def _add_view(
    model: BodyModel,
    pose: Floats,
    spots: Floats,
    start_m: float,
    cell_m: float,
    scale: float,
    section: Floats32,
    out: Floats32,
) -> None:
    """Add up the slices of one view in `out`, whose first cell begins at `start_m`."""
    out_m = math.hypot(pose[X] - spots[0], pose[Z]) - model.radius_m
    back_m = math.hypot(pose[X] - spots[2], pose[Z]) - model.radius_m
    a2, b2 = max(out_m, 0.1) ** 2, max(back_m, 0.1) ** 2
    for k in range(_SLICES):
        y = pose[FLOOR] + pose[HEIGHT] * _UP[k]
        a, b = a2 + (y - spots[1]) ** 2, b2 + (y - spots[3]) ** 2
        # A narrower part is farther from the wall.
        range_m = (math.sqrt(a) + math.sqrt(b)) / 2 + (1 - _WIDTHS[k]) * 0.1
        place = (range_m - start_m) / cell_m - 0.5 - _REACH
        # This holds both inverse squares, and the four cosines in the upright plane.
        light = scale * _WIDTHS[k] * a2 * b2 / (a * b) ** 2
        first = math.floor(place)
        late = np.float32(light * (place - first))
        early = np.float32(light) - late
        for cell in range(max(1, -first), min(len(section), len(out) - first)):
            at = np.uint64(cell)
            out[np.uint64(first + cell)] += early * section[at] + late * section[at - np.uint64(1)]


def body_light(
    pose: Floats,
    spots_m: Floats,
    gains: Floats,
    start_m: float,
    blur_m: float,
    out: Floats32,
    model: BodyModel = USUAL_BODY,
) -> None:
    """Fill `out[0]` with the photons by [view, cell], and `out[1:]` with derivatives by the pose.

    `gains[view]` is the body's brightness in each view, and `blur_m` is the standard deviation of
    the instrument's response.
    """
    _body_light(model, pose, spots_m, gains, start_m, CELL_M, blur_m, out)


@compiled
def _body_light(
    model: BodyModel,
    pose: Floats,
    spots_m: Floats,
    gains: Floats,
    start_m: float,
    cell_m: float,
    blur_m: float,
    out: Floats32,
) -> None:
    out[:] = 0
    moved, cells = pose.copy(), out.shape[2]
    sections = np.empty((2, 2 * _REACH + 1), np.float32)
    for view in range(len(spots_m)):
        spots, unit = spots_m[view], gains[view] * _UNIT / (_SLICES * _FACETS * len(spots_m))
        axis_m = math.hypot(pose[X] - spots[0], pose[Z]) + math.hypot(pose[X] - spots[2], pose[Z])
        first = min(max(int((axis_m / 2 - model.radius_m - start_m) / cell_m) - _REACH, 0), cells)
        last, begin_m = min(first + _BODY_CELLS, cells), start_m + first * cell_m
        _cross_section(model, pose, spots, blur_m, cell_m, sections[0])
        light = out[0, view, first:last]
        _add_view(model, pose, spots, begin_m, cell_m, unit * pose[HEIGHT], sections[0], light)
        for row in range(1, len(out)):
            moved[row - 1] += _STEP
            is_reshaped = row - 1 != HEIGHT and row - 1 != FLOOR
            if is_reshaped:
                _cross_section(model, moved, spots, blur_m, cell_m, sections[1])
            part = out[row, view, first:last]
            _add_view(
                model,
                moved,
                spots,
                begin_m,
                cell_m,
                unit * moved[HEIGHT],
                sections[int(is_reshaped)],
                part,
            )
            moved[row - 1] = pose[row - 1]
            for cell in range(last - first):
                part[cell] = (part[cell] - light[cell]) * np.float32(1 / _STEP)


@compiled
def hide(pose: Floats, other: Floats, spots_m: Floats, gains: Floats) -> None:
    """Dim `gains` in the views where the body at `other` stands in the way of that at `pose`."""
    for view in range(len(spots_m)):
        hidden = 0.0
        for end in (0, 2):
            x, z = pose[X] - spots_m[view, end], pose[Z]
            length_m = math.hypot(x, z)
            along_m = ((other[X] - spots_m[view, end]) * x + other[Z] * z) / length_m
            aside_m = ((other[X] - spots_m[view, end]) * z - other[Z] * x) / length_m
            in_front = min(max((length_m - along_m) / 0.4, 0.0), 1.0)
            hidden = max(hidden, 0.85 * in_front * math.exp(-((aside_m / 0.22) ** 2)))
        gains[view] *= 1 - hidden
