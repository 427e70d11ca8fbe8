"""Slow corrections to the model of people's light, which are too many to be filter states.

Each is a recursive least-squares estimate with exponential forgetting and a Gaussian prior. It
keeps two `sums`: the information times the estimate, and the information.
"""

import math

import numpy as np

from c2nlos._util.arrays import Floats, Floats32

_VIEW_MEMORY_S, _VIEW_SIGMA = 5.0, 0.15
_SHADE_MEMORY_S, _USUAL_SHADE, _SHADE_SIGMA = 2.0, 0.5, 2.0
# The depth is pooled over this many cells, or its own noise could look like a person.
_SHADE_KERNEL = np.hanning(15).astype(np.float32)


class ViewGains:
    """How bright people are in each view, which depends on the wall's paint and its slant."""

    def __init__(self, views: int) -> None:
        self.sums: Floats = np.zeros((2, views))
        self.gains: Floats = np.ones(views)

    @property
    def unevenness(self) -> float:
        """The RMS difference in gain between neighbouring views, which is small on a scan."""
        return float(np.sqrt(np.square(np.diff(self.gains)).mean()))

    def learn(self, light: Floats32, residual: Floats32, weights: Floats32, step_s: float) -> None:
        """Take in a revolution, in which people were taken to give `light` by [view, cell]."""
        at_unit_gain = light / self.gains.astype(np.float32)[:, None]
        weighted = at_unit_gain * weights
        information = np.einsum("vc,vc->v", weighted, at_unit_gain)
        self.sums *= math.exp(-step_s / _VIEW_MEMORY_S)
        self.sums[0] += np.einsum("vc,vc->v", weighted, residual) + information * self.gains
        self.sums[1] += information
        self._solve()

    def restore(self, sums: Floats) -> None:
        """Carry on from earlier sums."""
        self.sums[:] = sums
        self._solve()

    def _solve(self) -> None:
        numerator, denominator = self.sums + _VIEW_SIGMA**-2
        gains = np.maximum(numerator / denominator, 0.1)
        self.gains = gains / gains.mean()  # Their mean belongs to each person's brightness.


class ShadeDepth:
    """How deep people's shadows are at each range, which depends on what stands behind them."""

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
        numerator, denominator = (np.convolve(each, _SHADE_KERNEL)[7:-7] for each in self.sums)
        prior = _SHADE_SIGMA**-2
        depth = (numerator + np.float32(_USUAL_SHADE * prior)) / (denominator + np.float32(prior))
        self.depth = depth.clip(0, 8)
