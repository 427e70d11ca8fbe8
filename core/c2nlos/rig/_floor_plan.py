"""The room from above, as shapes and captions that the viewer and the animations both paint.

Every point is (x, z) in metres. The wall lies along z = 0, at the top of the picture.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from c2nlos._util import palette
from c2nlos._util.arrays import Floats
from c2nlos._util.wording import one_line
from c2nlos.model._events import ZoneState
from c2nlos.model.scan_pattern import ScanPattern
from c2nlos.rig.geometry import scanner_position
from c2nlos.settings._zones import Zone
from c2nlos.settings.rig import Corner, Wall
from c2nlos.settings.search import Search

PERSON_RADIUS_M = 0.2
PERSON_FRONT_M = 0.12  # From a person's axis to the side that reflects the light.

SHADOW, SHADOW_OPACITY = "#8fa2e8", 0.12
_CLEARANCE_M = 0.1  # A sketched corner keeps this far from the beam and from the search volume.
_RIG_M = 0.11  # Half the side of the square that stands for the rig.


@dataclass(frozen=True, eq=False)
class Shape:
    """A line through `points_m`, or the area inside them if it has no width."""

    points_m: ArrayLike
    colour: str
    width_px: int = 0
    opacity: float = 1.0


@dataclass(frozen=True)
class Caption:
    """Plain text that starts `offset_px` right of and below a point, or ends there if left."""

    at_m: tuple[float, float]
    text: str
    colour: str
    offset_px: tuple[float, float]


@dataclass(frozen=True)
class FloorPlan:
    """What stands still in the room: the wall, the rig, and the corner between it and the scene."""

    search: Search
    pattern: ScanPattern
    wall: Wall
    corner: Corner

    @property
    def rig_m(self) -> Floats:
        """Where the mirrors stand."""
        return scanner_position(self.wall)[::2]

    @property
    def scan_m(self) -> Floats:
        """The left and the right end of the scan on the wall."""
        across_m = self.pattern.sampled(120)[0][:, 0]
        return np.array([(across_m.min(), 0), (across_m.max(), 0)])

    @property
    def corner_m(self) -> Floats:
        """The partition that the settings state, or else a sketch of one that the beam clears."""
        if self.corner.points_m:
            return np.array(self.corner.points_m)
        (rig_x, rig_z), is_right = self.rig_m, int(self.rig_m[0] > 0)
        outwards = 1 if is_right else -1
        x_m = self.search.x_m[is_right] + outwards * _CLEARANCE_M
        if outwards * (rig_x - x_m) > 2 * _RIG_M:
            far_x = self.scan_m[1 - is_right, 0]
            beam_z = rig_z * np.clip((x_m - far_x) / (rig_x - far_x), 0, 1)
            end_z = max(self.search.z_m[1], rig_z + 3 * _RIG_M)
            return np.array([(x_m, beam_z + _CLEARANCE_M), (x_m, end_z)])
        # No straight partition can hide a volume that the rig stands in, so it gets a booth.
        return self._about_rig([(-2, 3), (-2, -2), (2, -2), (2, 3)])

    @property
    def bounds_m(self) -> Floats:
        """[2, 2]: the low and high x and z of a box that holds everything."""
        volume_m = np.transpose([self.search.x_m, self.search.z_m])
        near_rig_m = self.rig_m + 3 * _RIG_M * np.array([[-1], [1]])
        points_m = np.vstack([volume_m, self.scan_m, self.corner_m, near_rig_m])
        return np.column_stack([points_m.min(axis=0).clip(max=(np.inf, 0)), points_m.max(axis=0)])

    def hidden_m(self) -> Floats:
        """Outline the floor that cannot be seen from the rig, by casting rays past every vertex."""
        (left, right), (near, far) = self.bounds_m
        box = np.array([(left, near), (right, near), (right, far), (left, far), (left, near)])
        rig = complex(*self.rig_m)
        walls, corner = (points @ (1, 1j) - rig for points in (box, self.corner_m))
        angles = np.angle(np.concatenate([walls, corner]))[:, None] + np.array([-1e-6, 1e-6])
        rays = np.exp(1j * np.sort(angles.ravel()))
        rays = np.append(rays, rays[0])
        to_walls = _reach(rays, walls)
        to_corner = np.minimum(_reach(rays, corner), to_walls)
        outline = rig + np.concatenate([rays * to_walls, (rays * to_corner)[::-1]])
        return np.column_stack([outline.real, outline.imag])

    def drawing(self) -> list[Shape | Caption]:
        """Return the plan's parts, those at the back first."""
        (left, right), (_, far) = self.bounds_m
        (rig_x, rig_z), corner_m = self.rig_m, self.corner_m
        inwards = -1 if rig_x > 0 else 1
        # The corner's caption goes beside it, clear of the caption at the far edge.
        label_x = corner_m[:, 0].max() if rig_x > 0 else corner_m[:, 0].min()
        label_z = (corner_m[:, 1].max() + corner_m[:, 1].mean()) / 2
        rig = "rig (place assumed)" if self.wall == Wall() else "rig"
        corner = "corner" if self.corner.points_m else "corner (sketch)"
        far_side_m = left if rig_x > 0 else right
        return [
            Shape(self.hidden_m(), SHADOW, opacity=SHADOW_OPACITY),
            Shape([self.rig_m, *self.scan_m], palette.LASER, opacity=0.25),
            Shape([(left, 0), (right, 0)], palette.MUTED, 3),
            Shape(self.scan_m, palette.LASER, 3),
            Shape(corner_m, palette.TEXT, 3, 1.0 if self.corner.points_m else 0.45),
            Shape(self._about_rig([(-1, -1), (-1, 1), (1, 1), (1, -1)]), palette.LASER),
            Caption((left, 0), "wall", palette.MUTED, (2, -10)),
            Caption((rig_x, rig_z + 2 * _RIG_M), rig, palette.LASER, (0, 9)),
            Caption((label_x, label_z), corner, palette.MUTED, (-8 * inwards, -4)),
            Caption((far_side_m, far), "hidden from the rig", SHADOW, (-5 * inwards, -9)),
        ]

    def _about_rig(self, steps: Iterable[tuple[int, int]]) -> Floats:
        """Place points that are given in steps of `_RIG_M` sideways and towards the scan."""
        ahead = self.scan_m.mean(axis=0) - self.rig_m
        ahead *= _RIG_M / np.hypot(*ahead)
        return np.asarray(self.rig_m + np.array(steps) @ [(-ahead[1], ahead[0]), ahead])


def zone_drawing(zones: Iterable[Zone], states: Iterable[ZoneState]) -> Iterator[Shape | Caption]:
    """Outline and name each zone, and light up those that have somebody in them."""
    occupied = {state.name for state in states if state.inside}
    for zone in zones:
        (left, right), (near, far), is_lit = zone.x_m, zone.z_m, zone.name in occupied
        outline_m = [(left, near), (right, near), (right, far), (left, far), (left, near)]
        yield Shape(outline_m, palette.ZONE, opacity=0.35 if is_lit else 0.08)
        yield Shape(outline_m, palette.ZONE, 2 if is_lit else 1)
        yield Caption((left, near), one_line(zone.name), palette.ZONE, (1, -9))


def _reach(rays: np.ndarray, polyline: np.ndarray) -> Floats:
    """Return how far each ray from 0 goes before it meets a polyline. Points are complex."""
    reach = np.full(len(rays), np.inf)
    for start, end in pairwise(polyline):
        # Turned so that the ray is the positive real axis, a segment that it meets changes sign.
        a, b = start / rays, end / rays
        with np.errstate(divide="ignore", invalid="ignore"):
            crossing = (a.real * b.imag - b.real * a.imag) / (b.imag - a.imag)
        is_met = (a.imag * b.imag <= 0) & (crossing > 0)
        reach[is_met] = np.minimum(reach, crossing)[is_met]
    return reach
