"""A person as lines in three dimensions: standing, sitting or lying.

The posture and the height are measured. The limbs, and the direction that the body faces or lies
in, are not: every figure is spread out along x, where the view from the front shows it best.
"""

import math
from typing import NamedTuple

import numpy as np

from c2nlos._util.arrays import Floats
from c2nlos.model.track import Track, Vector

_HEAD_RADIUS_M = 0.11
_TURN = np.linspace(0, 2 * np.pi, 17)


class _Pose(NamedTuple):
    """An adult's joints in metres, from the floor under the middle of the trunk.

    The limbs are those of one side. Those of the other are multiplied by `mirror`.
    """

    head: Vector
    neck: Vector
    hips: Vector
    arm: tuple[Vector, ...]
    leg: tuple[Vector, ...]
    mirror: Vector = (1, 1, -1)

    def lines_m(self) -> list[Floats]:
        """Return the head, the spine and the four limbs, each as points [n, 3]."""
        ring_m = _HEAD_RADIUS_M * np.column_stack([np.cos(_TURN), np.sin(_TURN), 0 * _TURN])
        lines = [ring_m + self.head, np.array([self.neck, self.hips])]
        for limb in np.array([self.neck, *self.arm]), np.array([self.hips, *self.leg]):
            lines += [limb, limb * self.mirror]
        return lines


_POSES = {
    "standing": _Pose(
        head=(0, 1.64, 0),
        neck=(0, 1.53, 0),
        hips=(0, 0.92, 0),
        arm=((0.19, 1.44, 0), (0.26, 1.13, 0), (0.27, 0.84, 0)),
        leg=((0.11, 0.5, 0), (0.14, 0, 0)),
        mirror=(-1, 1, 1),
    ),
    "sitting": _Pose(
        head=(0, 1.19, 0),
        neck=(0, 1.08, 0),
        hips=(0, 0.47, 0),
        arm=((0, 0.99, 0.19), (0.12, 0.72, 0.22), (0.36, 0.58, 0.14)),
        leg=((0.44, 0.49, 0.12), (0.44, 0, 0.12), (0.6, 0, 0.12)),
    ),
    "lying": _Pose(
        head=(-0.42, 0.19, 0),
        neck=(-0.31, 0.17, 0),
        hips=(0.31, 0.13, 0),
        arm=((-0.22, 0.14, 0.19), (0.06, 0, 0.26), (0.35, 0, 0.27)),
        leg=((0.72, 0.24, 0.11), (1.2, 0, 0.14), (1.26, 0.15, 0.14)),
    ),
}
_LINES_M = {posture: pose.lines_m() for posture, pose in _POSES.items()}


def stick_figure_m(track: Track, floor_m: float | None) -> list[Floats]:
    """Return lines through points [n, 3]. There are none for a track without a known posture.

    The figure stands on `floor_m`. If that is None, its trunk is at the track's position.
    """
    if track.posture not in _POSES:
        return []
    pose = _POSES[track.posture]
    scale = math.sqrt(12) * track.extent_m / (pose.head[1] + _HEAD_RADIUS_M)
    x_m, y_m, z_m = track.position_m
    if floor_m is None:
        floor_m = y_m - scale * (pose.neck[1] + pose.hips[1]) / 2
    # The height of somebody who is lying says nothing about their length.
    scales = (1, scale, 1) if track.posture == "lying" else scale
    return [line_m * scales + (x_m, floor_m, z_m) for line_m in _LINES_M[track.posture]]
