"""The linear operators of the 3D problem, on volumes of [y, x, squared depth]."""

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from c2nlos.arrays import Floats, Floats32
from c2nlos.jit import compiled

_COLUMNS_AT_ONCE = 8


class Cone:
    """The light cone's convolution, sampled at the spots: the paper's `M H`.

    In squared range, a spot sees the sum of the volume's columns, each delayed by its squared
    distance along the wall. So only those sums are made, and not the whole convolution.
    Both axes have bins of `bin_m2`, and the volume's begins `lead` bins after the histograms'.
    """

    def __init__(
        self,
        spots_m: Floats,
        x_m: Floats,
        y_m: Floats,
        bin_m2: float,
        depths: int,
        bins: int,
        lead: int = 0,
    ) -> None:
        self.volume_shape, self.rows_shape = (len(y_m), len(x_m), depths), (len(spots_m), bins)
        squares = (y_m[:, None, None] - spots_m[:, 1]) ** 2 + (x_m[:, None] - spots_m[:, 0]) ** 2
        delays = np.rint(squares.reshape(-1, len(spots_m)) / bin_m2) + lead
        self._delays = np.clip(delays, -depths, bins).astype(np.int32)

    def forward(self, volume: Floats32) -> Floats32:
        """Return the histograms [spot, squared range] that a volume gives."""
        rows = np.zeros(self.rows_shape, np.float32)
        columns = np.ascontiguousarray(volume, np.float32).reshape(len(self._delays), -1)
        _delay_and_sum(columns, rows, self._delays, False)
        return rows

    def adjoint(self, rows: Floats32) -> Floats32:
        """Backproject histograms into a volume."""
        columns = np.zeros((len(self._delays), self.volume_shape[2]), np.float32)
        _delay_and_sum(columns, np.ascontiguousarray(rows, np.float32), self._delays, True)
        return columns.reshape(self.volume_shape)


@compiled
def _delay_and_sum(
    columns: Floats32, rows: Floats32, delays: NDArray[np.int32], backwards: bool
) -> None:
    depths, bins = columns.shape[1], rows.shape[1]
    # A few columns and one histogram fit the fastest cache together.
    for first in range(0, len(columns), _COLUMNS_AT_ONCE):
        for row in range(len(rows)):
            for column in range(first, min(first + _COLUMNS_AT_ONCE, len(columns))):
                delay = delays[column, row]
                skip = max(-delay, 0)
                count = np.uint32(max(min(depths, bins - delay) - skip, 0))
                depth, bin_ = np.uint32(skip), np.uint32(skip + delay)
                if backwards:
                    for k in range(count):
                        columns[column, depth + k] += rows[row, bin_ + k]
                else:
                    for k in range(count):
                        rows[row, bin_ + k] += columns[column, depth + k]


class Filter:
    """A filter along each histogram, given by its transfer function at `rfftfreq(2 * bins)`."""

    def __init__(self, transfer: NDArray[np.inexact]) -> None:
        self._transfer = transfer.astype(np.complex64)

    def forward(self, rows: Floats32) -> Floats32:
        """Convolve."""
        return self._apply(rows, self._transfer)

    def adjoint(self, rows: Floats32) -> Floats32:
        """Correlate."""
        return self._apply(rows, self._transfer.conj())

    @staticmethod
    def _apply(rows: Floats32, transfer: NDArray[np.complex64]) -> Floats32:
        bins = rows.shape[1]
        return np.asarray(scipy.fft.irfft(scipy.fft.rfft(rows, 2 * bins) * transfer)[:, :bins])


def difference(volume: Floats32, axis: int) -> Floats32:
    """Return each voxel's step to its next neighbour along an axis: one fewer than the voxels."""
    ahead, behind = _neighbours(axis)
    return volume[ahead] - volume[behind]


def add_difference_adjoint(steps: Floats32, axis: int, volume: Floats32) -> None:
    """Add the transpose of `difference`, applied to `steps`, to `volume`."""
    ahead, behind = _neighbours(axis)
    volume[ahead] += steps
    volume[behind] -= steps


def _neighbours(axis: int) -> tuple[tuple[slice, ...], tuple[slice, ...]]:
    before = (slice(None),) * axis
    return (*before, slice(1, None)), (*before, slice(None, -1))
