"""Where each particle's body and shadow lie, as each view sees them."""

import math

import numpy as np

from c2nlos._as_built.body import PERSON_M
from c2nlos._room.cells import CELL_M, CellGrid
from c2nlos._util.arrays import Floats, Floats32, Ints
from c2nlos._util.jit import compiled
from c2nlos.tracking._people.cloud import HEADING_X, HEADING_Z, HEIGHT, X, Z
from c2nlos.tracking._people.matching import Placed
from c2nlos.tracking._people.templates import (
    FACINGS_RAD,
    HEIGHTS_M,
    MAGNIFICATIONS,
    SHADOW_WIDTH_M,
    Templates,
    shadow_top_m,
)

# A body is deeper from the side than from the front by twice this, so its nearest point moves as it
# turns. Sleeves and swinging arms put that point nearer still, when it is seen from the side.
_ELONGATION_M, _SLEEVE_M = 0.04, 0.015
_RANGE_JITTER_M = 0.02  # Limbs move the light to and fro by this much, in all views alike.
_TABULATED_SIN2 = np.square(np.sin(FACINGS_RAD), dtype=np.float32)
_TWIST_RAD = 0.3  # Shoulders twist this far from the heading.
_FACING_EDGES = np.sin((FACINGS_RAD[1:] + FACINGS_RAD[:-1]) / 2).astype(np.float32)
_SHADOW_EDGES = np.sqrt(MAGNIFICATIONS[1:] * MAGNIFICATIONS[:-1]).astype(np.float32)
_HEIGHTS_M = HEIGHTS_M.astype(np.float32)
# For each height, the half-turned child or adult that stands for it in a rough search.
_ROUGH_SHAPES = np.where(HEIGHTS_M < 1.45, 2, 5) * len(FACINGS_RAD) + 1


class Sight:
    """The geometry of one scan."""

    def __init__(self, grid: CellGrid, templates: Templates) -> None:
        self._templates, self._centre_m = templates, grid.centre_m
        self._spots_m = np.hstack(grid.table.spots_m).astype(np.float32)
        # This turns a distance into a node of the tables: its origin, its scale and its last value.
        self._axis = np.array(
            [templates.bodies.first_m, 1 / CELL_M, grid.shape[1] - 1.01], np.float32
        )

    def bodies(
        self,
        particles: Floats32,
        gains: Floats,
        blockers: Floats32,
        rng: np.random.Generator,
        is_rough: bool = False,
    ) -> Placed:
        """Place the bodies. `gains[view]` is how bright each view is.

        `blockers[person]` is the x and z of somebody else, the share of light that they stop, and
        the half width over which they do. A search that `is_rough` uses two shapes, to save time.
        """
        if is_rough:
            x, z, shapes = (
                particles[X],
                particles[Z],
                _ROUGH_SHAPES[particles[HEIGHT].astype(np.intp)],
            )
        else:
            x, z, shapes = self._turned(particles, rng)
        jitters_m = _RANGE_JITTER_M * rng.standard_normal(len(x), np.float32)
        nodes, seen = np.empty((2, len(gains), len(x)), np.float32)
        _look(
            x,
            z,
            jitters_m,
            self._spots_m,
            gains.astype(np.float32),
            blockers,
            self._axis,
            nodes,
            seen,
        )
        return Placed(shapes, nodes, seen)

    def _turned(
        self, particles: Floats32, rng: np.random.Generator
    ) -> tuple[Floats32, Floats32, Ints]:
        """Return the x, the z and the shape of the tabulated body that looks like each particle."""
        x, z, heights = particles[X], particles[Z], particles[HEIGHT].astype(np.intp)
        twist_rad = _TWIST_RAD * rng.standard_normal(len(x), np.float32)
        bearing = np.arctan2(x - self._centre_m[0], z) + twist_rad
        sin, cos = np.sin(bearing), np.cos(bearing)
        # These are the parts of the heading that lie across the line of sight and along it.
        across = sin * particles[HEADING_Z] - cos * particles[HEADING_X]
        along = cos * particles[HEADING_Z] + sin * particles[HEADING_X]
        facings = np.searchsorted(_FACING_EDGES, np.abs(across))
        size = _HEIGHTS_M[heights] * (heights > 0) / PERSON_M[1]
        aside_m = -4 * _ELONGATION_M * size * across * along
        nearer_m = size * (
            2 * _ELONGATION_M * (across**2 - _TABULATED_SIN2[facings]) + _SLEEVE_M * across**2
        )
        shapes = heights * len(FACINGS_RAD) + facings
        return x + aside_m * cos - nearer_m * sin, z - aside_m * sin - nearer_m * cos, shapes

    def shadows(self, particles: Floats32, bodies: Placed) -> Placed:
        """Place the shadows of the same particles on the back wall."""
        wall_m, z = self._templates.wall_m, particles[Z]
        spot_m = self._centre_m[1] - self._templates.floor_m
        # All take the cloud's mean height, or furniture in a shadow's way would shorten a person.
        height_m = float(_HEIGHTS_M[particles[HEIGHT].astype(np.intp)].mean())
        magnification = wall_m / np.maximum(z, 0.3)
        shapes = np.searchsorted(_SHADOW_EDGES, magnification)
        tabulated = MAGNIFICATIONS * shadow_top_m(PERSON_M[1], spot_m, MAGNIFICATIONS)
        size = magnification * shadow_top_m(height_m, spot_m, magnification) * (z < wall_m - 0.1)
        size *= math.sqrt(height_m / PERSON_M[1]) / tabulated.astype(np.float32)[shapes]
        nodes, seen = np.empty((2, *bodies.gains.shape), np.float32)
        lengths_m = np.float32(wall_m), np.float32(SHADOW_WIDTH_M)
        _cast(
            particles[X], z, size, self._spots_m, *lengths_m, bodies.gains, self._axis, nodes, seen
        )
        return Placed(shapes, nodes, seen)


@compiled
def _look(
    x: Floats32,
    z: Floats32,
    jitters_m: Floats32,
    spots_m: Floats32,
    gains: Floats32,
    blockers: Floats32,
    axis: Floats32,
    nodes: Floats32,
    seen: Floats32,
) -> None:
    zero, half, one, least_m = np.float32(0), np.float32(0.5), np.float32(1), np.float32(0.05)
    first_m, per_m, last = axis[0], axis[1], axis[2]
    for view in range(len(spots_m)):
        x1, z1, x2, z2 = spots_m[view, 0], spots_m[view, 2], spots_m[view, 3], spots_m[view, 5]
        gain, apart_m2 = gains[view], (spots_m[view, 1] - spots_m[view, 4]) ** 2 / np.float32(8)
        for i in range(len(x)):
            ax, az, bx, bz = x[i] - x1, max(z[i] - z1, least_m), x[i] - x2, max(z[i] - z2, least_m)
            out_m, back_m = math.sqrt(ax * ax + az * az), math.sqrt(bx * bx + bz * bz)
            mean_m, per_m2 = half * (out_m + back_m), one / (out_m * back_m)
            # The table has both spots at their mean height, which shortens the path a little.
            node = (mean_m + apart_m2 / mean_m + jitters_m[i] - first_m) * per_m
            nodes[view, i] = min(max(node, zero), last)
            # These are the cosines at the wall, and the part of the body that is both lit and seen.
            phase = half + half * (ax * bx + az * bz) * per_m2
            seen[view, i] = gain * az * bz * per_m2 * phase * mean_m * mean_m * per_m2
        for other in range(len(blockers)):
            other_x, other_z = blockers[other, 0], blockers[other, 1]
            stopped, width_m = blockers[other, 2], blockers[other, 3]
            slant = math.sqrt(other_z**2 + (other_x - half * (x1 + x2)) ** 2) / other_z
            per_width = one / (width_m * slant)
            for i in range(len(x)):
                nearer = other_z / max(z[i], least_m)
                aside_m = min(
                    abs(x1 + (x[i] - x1) * nearer - other_x),
                    abs(x2 + (x[i] - x2) * nearer - other_x),
                )
                inside = max(one - aside_m * per_width * aside_m * per_width, zero)
                behind = min(max((z[i] - other_z) * slant * np.float32(2.5), zero), one)
                seen[view, i] *= one - stopped * behind * inside * inside


@compiled
def _cast(
    x: Floats32,
    z: Floats32,
    size: Floats32,
    spots_m: Floats32,
    wall_m: np.float32,
    width_m: np.float32,
    body_gains: Floats32,
    axis: Floats32,
    nodes: Floats32,
    seen: Floats32,
) -> None:
    zero, one = np.float32(0), np.float32(1)
    first_m, per_m, last = axis[0], axis[1], axis[2]
    for view in range(len(spots_m)):
        middle_m = np.float32(0.5) * (spots_m[view, 0] + spots_m[view, 3])
        apart = abs(spots_m[view, 0] - spots_m[view, 3]) / (width_m * wall_m)
        for i in range(len(x)):
            slope = (x[i] - middle_m) / max(z[i], np.float32(0.05))
            node = (wall_m * math.sqrt(one + slope * slope) - first_m) * per_m
            nodes[view, i] = min(max(node, zero), last)
            # A body blocks both the laser's light and the detector's view. On a confocal rig these
            # are one shadow, and otherwise two, which may overlap.
            shadows = one + min(apart * (wall_m - z[i]), one)
            # The body's gain holds the view's and what others hide, but its cosines do not apply.
            seen[view, i] = size[i] * shadows * body_gains[view, i] * (one + slope * slope)
