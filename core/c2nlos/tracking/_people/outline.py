"""What a person's light says about their shape, beyond the tabulated bodies."""

import numpy as np

from c2nlos._room.cells import CELL_M
from c2nlos._util.arrays import Floats, Floats32, Ints

_OFFSETS = np.arange(-24, 26)  # The cells that limbs can reach, counted from the body's axis.
# How much of a body's light limbs may add to one of those cells, or take from it.
LIMB = 1.0
_LIMB_SHARES = 0.015 + 0.04 * np.exp(-np.square((_OFFSETS * CELL_M + 0.05) / 0.2))
HALF_GAPS_M = np.array([0.14, 0.33, 0.5])  # The first is as wide as one person's shoulders.


def _window(axis_cells: Floats, cells: int) -> tuple[tuple[Ints, Ints], Floats32]:
    """Return the index of the cells about the axis in each view, and 1 for those that exist."""
    columns = np.rint(axis_cells).astype(np.intp)[:, None] + _OFFSETS
    exists = ((columns >= 0) & (columns < cells)).astype(np.float32)
    return (np.arange(len(columns))[:, None], columns % cells), exists


def limb_light(light: Floats32, axis_cells: Floats, residual: Floats32, weights: Floats32) -> Floats32:
    """Return the part of the residual that is this person's limbs, by [view, cell].

    A limb keeps its distance from the body's axis in every view, and anybody at another bearing
    does not. So the residual is lined up on the axis, and averaged over the views by ridge
    regression.
    """
    at, exists = _window(axis_cells, light.shape[1])
    totals = light.sum(axis=1, keepdims=True) * exists
    weighted = totals * weights[at]
    shares = (weighted * residual[at]).sum(axis=0) / ((weighted * totals).sum(axis=0) + (LIMB * _LIMB_SHARES)**-2)
    out = np.zeros_like(light)
    out[at] = totals * shares
    return out


def pair_nats(light: Floats32, axis_cells: Floats, cells_per_m: Floats, residual: Floats32, weights: Floats32) -> Floats:
    """Return how well two people side by side fit this person's light, at each of `HALF_GAPS_M`.

    Their light parts in the views at the sides of the scan, and coincides at its top and bottom.
    `cells_per_m[view]` is how a step along the arc changes the range. Each fit is free to shift,
    tilt and blur the body in ways that one person could.
    """
    at, exists = _window(axis_cells, light.shape[1])
    turn = 2 * np.pi * np.fft.rfftfreq(len(_OFFSETS))
    parted = np.cos(HALF_GAPS_M[:, None, None] * cells_per_m[:, None] * turn)
    spectra = np.fft.rfft(light[at]) * parted
    pair, slope, curve = np.fft.irfft([spectra, 1j * turn * spectra, turn**2 * spectra]).astype(np.float32)
    root = np.sqrt(weights[at]) * exists
    columns = np.stack([pair, slope, curve, slope * cells_per_m[:, None]], axis=1) * root
    columns = columns.reshape(len(HALF_GAPS_M), 4, -1)
    scores = columns @ ((light + residual)[at] * root).ravel()
    information = columns @ columns.transpose(0, 2, 1) + 1e-6 * np.eye(4)
    return np.asarray((scores * np.linalg.solve(information, scores[..., None])[..., 0]).sum(axis=1) / 2)
