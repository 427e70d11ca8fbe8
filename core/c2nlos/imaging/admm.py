"""The paper's linearized ADMM: a volume from one circle, kept non-negative, sparse and smooth."""

import math
from typing import Protocol

import numpy as np

from c2nlos.arrays import Floats32
from c2nlos.imaging.cone import add_difference_adjoint, difference


class Operator(Protocol):
    """A linear map and its transpose."""

    def forward(self, values: Floats32, /) -> Floats32:
        """Apply the map."""

    def adjoint(self, values: Floats32, /) -> Floats32:
        """Apply its transpose."""


class Chain:
    """Two operators in turn, scaled."""

    def __init__(self, first: Operator, second: Operator, scale: float = 1.0) -> None:
        self.first, self.second, self.scale = first, second, scale

    def forward(self, values: Floats32) -> Floats32:
        """Apply the first and then the second."""
        return self.second.forward(self.first.forward(values)) * np.float32(self.scale)

    def adjoint(self, values: Floats32) -> Floats32:
        """Apply their transposes, the second's first."""
        return self.first.adjoint(self.second.adjoint(values * np.float32(self.scale)))


def operator_norm(operator: Operator, shape: tuple[int, ...], steps: int = 12) -> float:
    """Estimate the largest singular value by power iteration, erring on the high side."""
    vector = np.random.default_rng(0).random(shape, np.float32) - np.float32(0.45)
    for _ in range(steps):
        vector = operator.adjoint(operator.forward(vector / np.float32(np.linalg.norm(vector))))
    return 1.1 * math.sqrt(np.linalg.norm(vector))


class Admm:
    """Minimize `|A v - data|^2 / 2 + sparsity |v|_1 + variation TV(v)` over `v >= 0`.

    `A` must have a norm of at most 1. The data term and each axis of the total variation are split
    off as in the paper. Non-negativity and sparsity are the proximal step of the linearized update
    itself, which has the same minimum and saves two copies of the volume.
    """

    def __init__(
        self,
        operator: Operator,
        data: Floats32,
        shape: tuple[int, int, int],
        sparsity: float,
        variation: float,
    ) -> None:
        self._operator, self._data = operator, data
        self.volume = np.zeros(shape, np.float32)
        self._dual = np.zeros_like(data)
        self._edge_duals = [difference(self.volume, axis) for axis in range(3)]
        # The differences get a smaller penalty than the data, so that they barely slow the step.
        self._rate = np.float32(1 / (1 + 12 * _EDGE_SHARE))
        self._shrink = np.float32(sparsity / PENALTY)
        self._edge_limit = np.float32(variation / (PENALTY * _EDGE_SHARE))

    def step(self) -> None:
        """Update the split variables, their scaled duals and then the volume."""
        # With z the proximal point of C v + u, the new dual is C v + u - z, and the volume
        # descends along C^T (C v - z + u), which is C^T of twice the new dual less the old.
        dual = (self._operator.forward(self.volume) + self._dual - self._data) / (1 + PENALTY)
        slope = self._operator.adjoint(2 * dual - self._dual)
        self._dual = dual
        for axis, old in enumerate(self._edge_duals):
            new = difference(self.volume, axis)
            new += old
            self._edge_duals[axis] = np.clip(new, -self._edge_limit, self._edge_limit, out=new)
            old -= new
            old -= new
            old *= np.float32(-_EDGE_SHARE)
            add_difference_adjoint(old, axis, slope)
        slope += self._shrink
        slope *= self._rate
        self.volume -= slope
        np.maximum(self.volume, 0, out=self.volume)


PENALTY = 0.02
_EDGE_SHARE = 0.02
