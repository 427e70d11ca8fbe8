"""What a body does to the light at greater ranges: it adds an echo, and shades the room."""

import math

import numpy as np

from c2nlos._room.cells import CELL_M, neighbours
from c2nlos._util.arrays import Floats32
from c2nlos._util.jit import compiled

_SHADE_MEMORY_S, _USUAL_SHADE, _SHADE_SIGMA = 2.0, 0.5, 2.0
SM = 25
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


class ShadeDepth:
    """How deep people's shadows are at each range, which depends on what stands behind them.

    It is a recursive least-squares estimate with exponential forgetting and a Gaussian prior. It
    keeps two `sums`: the information times the estimate, and the information.
    """

    def __init__(self, cells: int) -> None:
        self.sums: Floats32 = np.zeros((2, cells), np.float32)
        self.depth: Floats32 = np.zeros(cells, np.float32)

    def learn(self, shade: Floats32, residual: Floats32, weights: Floats32, step_s: float) -> None:
        """Take in a revolution, in which shadows of depth 1 would take away the light `shade`."""
        weighted = shade * weights
        information = np.einsum("vc,vc->c", weighted, shade)
        self.sums *= np.float32(math.exp(-step_s / _SHADE_MEMORY_S))
        self.sums[0] += information * self.depth - np.einsum("vc,vc->c", weighted, residual)
        self.sums[1] += information
        self._solve()

    def restore(self, sums: Floats32) -> None:
        """Carry on from earlier sums."""
        self.sums[:] = sums
        self._solve()

    def _solve(self) -> None:
        numerator, denominator = (np.convolve(each, np.hanning(SM).astype('f4'), 'same') for each in self.sums)
        prior = _SHADE_SIGMA**-2
        depth = (numerator + np.float32(_USUAL_SHADE * prior)) / (denominator + np.float32(prior))
        self.depth = depth.clip(0, 8)
