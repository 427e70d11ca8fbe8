"""Work out whether a list of wall points is a circle or a grid, and put them in order."""

from dataclasses import dataclass

import numpy as np

from c2nlos._util.arrays import Floats, Ints
from c2nlos.errors import InputError

FLAT_M = 0.02
_ROUND = 0.03  # Of the radius.
_WIDEST_GAP_RAD = np.radians(46)


@dataclass(frozen=True, eq=False)
class Pattern:
    """`order` indexes the points as [angle] or [x, y]. A grid has no `angles_rad`."""

    order: Ints
    span_m: tuple[float, float]
    angles_rad: Floats | None


def wall_axes(points_m: Floats, towards_scene: Floats) -> Floats:
    """Return the wall's x, y and z as rows, from points [N, 3] on it.

    The wall's y is the file's y, or its z where the wall faces along y. Its x then makes the axes
    right-handed with depth along `towards_scene`.
    """
    normal = np.linalg.svd(points_m - points_m.mean(axis=0), full_matrices=False)[2][2]
    normal *= -1 if normal @ towards_scene < 0 else 1
    right = np.cross(np.eye(3)[2 if abs(normal[1]) > 0.9 else 1], normal)
    right /= np.linalg.norm(right)
    return np.stack([right, np.cross(normal, right), normal])


def find_pattern(points_m: Floats, towards_scene: Floats) -> Pattern:
    """Recognise points [N, 3] on a flat wall, in any order, as a circle or a regular grid."""
    if pattern := regular_pattern(points_m, towards_scene):
        return pattern
    raise InputError(
        "Its wall points form neither a whole circle nor a regular grid along x and y, on a wall "
        f"that is flat to {FLAT_M} m."
    )


def regular_pattern(points_m: Floats, towards_scene: Floats) -> Pattern | None:
    """As `find_pattern`, but return None for any other points."""
    if len(points_m) < 8:
        return None
    x, y, z = wall_axes(points_m, towards_scene) @ (points_m - points_m.mean(axis=0)).T
    return None if np.abs(z).max() > FLAT_M else _as_circle(x, y) or _as_grid(x, y)


def _as_circle(x: Floats, y: Floats) -> Pattern | None:
    design = np.column_stack([2 * x, 2 * y, np.ones_like(x)])
    centre_x, centre_y, _ = np.linalg.lstsq(design, x**2 + y**2)[0]
    radii = np.hypot(x - centre_x, y - centre_y)
    # The nudge keeps a first point that rounding put just below angle 0 at the front.
    angles = (np.arctan2(y - centre_y, x - centre_x) + 1e-4) % (2 * np.pi) - 1e-4
    order = np.argsort(angles)
    gaps = np.diff(angles[order], append=angles.min() + 2 * np.pi)
    radius_m = float(radii.mean())
    if np.abs(radii - radius_m).max() >= _ROUND * radius_m or gaps.max() > _WIDEST_GAP_RAD:
        return None
    diameter_m = 2 * round(radius_m, 5)
    return Pattern(order, (diameter_m, diameter_m), angles[order])


def _as_grid(x: Floats, y: Floats) -> Pattern | None:
    columns, rows = _lattice(x), _lattice(y)
    if columns is None or rows is None:
        return None
    (i, width_m), (j, height_m) = columns, rows
    if (i.max() + 1) * (j.max() + 1) != len(x):
        return None
    order = np.full((i.max() + 1, j.max() + 1), -1)
    order[i, j] = np.arange(len(x))
    return Pattern(order, (width_m, height_m), None) if order.min() >= 0 else None


def _lattice(values: Floats) -> tuple[Ints, float] | None:
    """Number the evenly spaced lines that the values lie on, and give their whole span."""
    ascending = np.sort(values)
    gaps = np.diff(ascending)
    breaks = ascending[1:][gaps > gaps.max() / 3]
    if len(breaks) < 2:
        return None
    index = np.searchsorted(breaks, values, side="right")
    pitch, first = np.polyfit(index, values, 1)
    if np.abs(first + pitch * index - values).max() > 0.35 * pitch:
        return None
    return index, round(float(pitch) * len(breaks), 5)
