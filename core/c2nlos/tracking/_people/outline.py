"""What a person's light says about their shape, beyond the tabulated bodies."""

import math

import numpy as np
import scipy.fft

from c2nlos._room.cells import CELL_M
from c2nlos._util.arrays import Floats, Floats32, Ints
from c2nlos._util.jit import compiled

_REACH_M = 0.14  # Limbs become rarer by a factor of e over this distance from the body's light.
_OFFSETS = np.arange(-24, 26)  # The cells that limbs can reach, counted from the body's axis.
# How much of a body's light limbs may add to one of those cells, or take from it.
_LIMB_SHARES = 0.015 + 0.04 * np.exp(-np.square((_OFFSETS * CELL_M + 0.05) / 0.2))
# Half the distance between two people side by side, and between the halves of one person.
HALF_GAPS_M, _ONE_PERSON_M = np.array([0.33, 0.5]), 0.15


def within_reach(light: Floats32) -> Floats32:
    """Return the envelope of a body's light, which fades with range as its limbs become rarer."""
    out = light.copy()
    _spread(out, np.float32(math.exp(-CELL_M / _REACH_M)))
    return out


@compiled
def _spread(light: Floats32, kept: np.float32) -> None:
    views, cells = light.shape
    for cell in range(1, cells):
        for view in range(views):
            light[view, cell] = max(light[view, cell], kept * light[view, cell - 1])
    for cell in range(cells - 2, -1, -1):
        for view in range(views):
            light[view, cell] = max(light[view, cell], kept * light[view, cell + 1])


def _window(axis_cells: Floats32, cells: int) -> tuple[tuple[Ints, Ints], Floats32]:
    """Return the index of the cells about the axis in each view, and 1 for those that exist."""
    columns = np.rint(axis_cells).astype(np.intp)[:, None] + _OFFSETS
    exists = ((columns >= 0) & (columns < cells)).astype(np.float32)
    return (np.arange(len(columns))[:, None], columns % cells), exists


def limb_light(
    light: Floats32, axis_cells: Floats32, residual: Floats32, weights: Floats32
) -> Floats32:
    """Return the part of the residual that is this person's limbs, by [view, cell].

    A limb keeps its distance from the body's axis in every view, and anybody at another bearing
    does not. So the residual is lined up on the axis, and averaged over the views by ridge
    regression.
    """
    at, exists = _window(axis_cells, light.shape[1])
    totals = light.sum(axis=1, keepdims=True) * exists
    weighted = totals * weights[at]
    shares = (weighted * residual[at]).sum(axis=0) / (
        (weighted * totals).sum(axis=0) + _LIMB_SHARES**-2
    )
    out = np.zeros_like(light)
    out[at] = totals * shares
    return out


def pair_nats(
    bodies: Floats32,
    axis_cells: Floats32,
    range_per_arc: Floats,
    light: Floats32,
    weights: Floats32,
) -> Floats:
    """Return the log-likelihood ratio of two people against one, for each of `HALF_GAPS_M`.

    Two people side by side part in the views at the sides of the scan, and coincide at its top and
    bottom. `range_per_arc[view]` is how a step along the arc changes the range. `bodies[facing]` is
    the light of one body, and `light` is what was measured. Each fit is free to shift, tilt and
    blur the body in ways that one person could.
    """
    at, exists = _window(axis_cells, light.shape[1])
    turn = (2 * np.pi * np.fft.rfftfreq(len(_OFFSETS))).astype(np.float32)
    half_gaps_m, cells_per_m = np.append(_ONE_PERSON_M, HALF_GAPS_M), range_per_arc / CELL_M
    parted = np.cos(
        half_gaps_m[:, None, None, None] * cells_per_m[:, None] * turn, dtype=np.float32
    )
    pair = scipy.fft.irfft(scipy.fft.rfft(bodies[:, *at]) * parted)
    before, after = np.roll(pair, 1, axis=-1), np.roll(pair, -1, axis=-1)
    slope, root = after - before, np.sqrt(weights[at]) * exists
    columns = (
        np.stack(
            [pair, slope, after + before, slope * cells_per_m[:, None].astype(np.float32)], axis=2
        )
        * root
    )
    columns = columns.reshape(*columns.shape[:3], -1)
    scores = columns @ (light[at] * root).ravel()
    information = (columns @ columns.swapaxes(-1, -2)).astype(float)
    information += (1e-5 * information[..., :1, :1] + 1e-30) * np.eye(4)
    nats = (scores * np.linalg.solve(information, scores[..., None])[..., 0]).sum(axis=-1).max(
        axis=1
    ) / 2
    return np.asarray(nats[1:] - nats[0])
