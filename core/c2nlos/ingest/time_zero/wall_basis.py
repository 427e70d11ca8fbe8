"""The shapes that the wall's return can take over a revolution.

The first three are a constant and the spot's x and y, which describe any flat wall seen from far
off. Round a circle the rest are higher harmonics. Round a loop they are powers of x and y, and the
two shapes that a lag of the mirrors adds.
"""

import functools

import numpy as np

from c2nlos.model.frame import SECTORS
from c2nlos.model.scan_pattern import ScanPattern

TERMS = 17
NODES = 1024
SLICES = 24
_POWERS = [(degree - k, k) for degree in (2, 3, 4) for k in range(degree + 1)]
# Three slices fix a plane's return. The closer sets serve where part of the scan is dark.
TRIPLES = np.array(
    [[s, s + 8, s + 16] for s in range(8)] + [[s, s + 5, s + 10] for s in range(SLICES)]
) % np.int64(SLICES)


class WallBasis:
    """Tables of the shapes as [place, TERMS + 1]. The last column, for the drift, is 0.

    `decay` is how much smaller than the fourth shape each one from there on is expected to be.
    """

    def __init__(self, pattern: ScanPattern | None, lag_rad: float) -> None:
        turns = np.linspace(0, 1, NODES + 1)
        self.nodes = np.zeros((NODES + 1, TERMS + 1))
        self.nodes[:, 0] = 1
        if pattern is None:
            phases = 2 * np.pi * np.outer(turns, np.arange(1, TERMS // 2 + 1))
            self.nodes[:, 1:TERMS:2], self.nodes[:, 2:TERMS:2] = np.cos(phases), np.sin(phases)
            self.decay = np.repeat(0.4 ** np.arange(TERMS // 2 - 1), 2)
        else:
            x, y = self.nodes[:, 1:3].T[:] = pattern.basis(2 * np.pi * turns - lag_rad)[:, 1:].T
            lagged = [np.gradient(side, 2 * np.pi * turns) for side in (x, y)]
            shapes = np.column_stack([*lagged, *(x**i * y**j for i, j in _POWERS)])
            plane = self.nodes[:, :3]
            self.nodes[:, 3:TERMS] = shapes - plane @ np.linalg.lstsq(plane, shapes)[0]
            self.decay = np.array([1.0, 1.0, *(3 * 0.2 ** (i + j - 2) for i, j in _POWERS)])
        self.sectors = np.ascontiguousarray(self.nodes[NODES // SECTORS // 2 :: NODES // SECTORS])
        self.moments = np.hstack([self.sectors[:, :5], self.sectors[:, :5] ** 2])  # Low orders.
        middles = (np.arange(SLICES) + 0.5) / SLICES
        self.slices = np.column_stack([np.interp(middles, turns, a) for a in self.nodes.T[:3]])
        self.solvers = np.linalg.pinv(self.slices[TRIPLES], rcond=0.02)


@functools.lru_cache(maxsize=4)
def wall_basis(pattern: ScanPattern | None = None, lag_rad: float = 0.0) -> WallBasis:
    """Return the basis for a pattern. Every circle has the same one."""
    if pattern is not None and not pattern.points_m:
        return wall_basis()
    return WallBasis(pattern, lag_rad)
