"""What a body does to the light at greater ranges: it adds an echo, and shades the room."""

import math

import numpy as np

from c2nlos._room.cells import CELL_M
from c2nlos._util.arrays import Floats32
from c2nlos._util.jit import compiled

_LATE_FADE_M = 0.8  # Light that bounces once more fades over this much range.


def add_indirect(
    direct: Floats32,
    room: Floats32,
    cover: float,
    late: Floats32,
    shade: Floats32,
) -> None:
    """Add a body's other effects, each at a strength of 1, given its direct light.

    `late` is as much light again, delayed by a further bounce. `shade` is the share `cover` of
    the room's light from behind it.
    """
    _add_indirect(direct, room, cover, np.float32(1 - CELL_M / _LATE_FADE_M), late, shade)


@compiled
def _add_indirect(
    direct: Floats32,
    room: Floats32,
    cover: float,
    kept: np.float32,
    late: Floats32,
    shade: Floats32,
) -> None:
    for view in range(len(direct)):
        total = np.float32(1e-12)
        for cell in range(direct.shape[1]):
            total += direct[view, cell]
        echo = passed = np.float32(0)
        per_photon = np.float32(cover) / total
        for cell in range(direct.shape[1]):
            late[view, cell] += echo * (1 - kept)
            shade[view, cell] += room[view, cell] * passed * per_photon
            echo = echo * kept + direct[view, cell]
            passed += direct[view, cell]


def cover_of(x_m: float, z_m: float) -> float:
    """Return the share of a spot's light that a body stops, at x and z from the spot."""
    squared_m2 = x_m * x_m + z_m * z_m
    return 0.55 * z_m / math.sqrt(squared_m2) / (math.pi * (squared_m2 + 0.4))
