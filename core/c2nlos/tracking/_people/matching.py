"""Compare the tabulated light of many guesses with the counts, by a whitened matched filter.

The noise in a view has two parts. Photon noise is independent from cell to cell. Shadows and
further bounces add an unknown light that changes slowly with range, which is modelled as a
first-order Gauss-Markov process. A Kalman filter along the range whitens their sum. For a
template `a`, the residual `r` and the noise's covariance C, the matched filter gives

    score  a' C^-1 r        information  a' C^-1 a        leak  the most score that errors can fake

All three are sums over the views, and each view's term depends only on a shape and a distance.
So the terms are worked out once, and a guess costs one look-up in each view.
"""

import math
from typing import NamedTuple

import numpy as np

from c2nlos._room.cells import CELL_M
from c2nlos._util.arrays import Floats32, Ints
from c2nlos._util.jit import compiled
from c2nlos.tracking._people.templates import CELLS, LEAD, Table

# The light that changes slowly with range has a correlation length of half a metre.
_KEPT = math.exp(-CELL_M / 0.5)
# What `whiten` gives for each cell.
# They lie in one row at fixed offsets, since the compiler can then use vector instructions.
_STRIDE = 848  # At least `MOST_CELLS + CELLS`.
_SMOOTH, _GAIN, _WEIGHT, _RESIDUAL, _ERROR = (np.uint64(part * _STRIDE) for part in range(5))
_INFORMATION, _LEAK, _MEAN = (np.uint64(part * _STRIDE) for part in range(1, 4))


class Placed(NamedTuple):
    """Where some guesses lie in a `Table`."""

    shapes: Ints  # [guess]
    nodes: Floats32  # [view, guess] The distance, as an index into the table's last axis.
    gains: Floats32  # [view, guess] The factor on the table's light.


def whiten(
    residual: Floats32, variance: Floats32, smooth: Floats32, error: Floats32, is_open: Floats32
) -> Floats32:
    """Prepare counts by [view, cell] for `match`.

    `variance` is that of each cell's own noise, `smooth` is the standard deviation of the slowly
    changing light, and `error` is the size of errors that might have any shape.
    """
    out = np.zeros((len(residual), 5 * _STRIDE), np.float32)
    _whiten(residual, variance, smooth, error, is_open, _KEPT, LEAD, out)
    return out


@compiled
def _whiten(
    residual: Floats32,
    variance: Floats32,
    smooth: Floats32,
    error: Floats32,
    is_open: Floats32,
    kept: float,
    lead: int,
    out: Floats32,
) -> None:
    views, cells = residual.shape
    means, variances = np.zeros(views), np.ones(views)
    for cell in range(cells):
        for view in range(views):  # The views' recursions overlap in the processor in this order.
            size, at = smooth[view, cell], np.uint64(cell + lead)
            weight = is_open[view, cell] / (size * size * variances[view] + variance[view, cell])
            gain = variances[view] * size * weight
            innovation = residual[view, cell] - size * means[view]
            means[view] = kept * (means[view] + gain * innovation)
            variances[view] = kept * kept * (variances[view] * (1 - gain * size) - 1) + 1
            out[view, at + _SMOOTH], out[view, at + _GAIN], out[view, at + _WEIGHT] = (
                size,
                gain,
                weight,
            )
            out[view, at + _RESIDUAL] = innovation * weight
            out[view, at + _ERROR] = error[view, cell] * weight


def match(table: Table, placed: Placed, whitened: Floats32) -> Floats32:
    """Return [3, guess]: the score, the information and the leak."""
    out = np.zeros((3, len(placed.shapes)), np.float32)
    _match(table.light, table.rows, *placed, whitened, np.float32(_KEPT), out)
    return out


def render(table: Table, placed: Placed, which: Ints, brightness: Floats32) -> Floats32:
    """Return the mean light of the guesses `which`, by [view, cell], at `brightness[guess]`."""
    out = np.zeros((len(table.rows), table.light.shape[3] + CELLS), np.float32)
    _render(table.light, table.rows, *placed, which, brightness, out)
    return out[:, LEAD : LEAD - CELLS].copy()


@compiled
def _spans(shapes: Ints, nodes: Floats32, count: int, lows: Ints, sizes: Ints) -> None:
    """Find the first node that each shape needs in one view, and how many, in whole vectors."""
    lows[:], sizes[:] = count, -count
    for guess in range(len(shapes)):
        its, node = np.uint64(shapes[guess]), np.int64(nodes[guess])
        lows[its], sizes[its] = min(lows[its], node), max(sizes[its], node)
    for shape in range(len(lows)):
        sizes[shape] = min(max((sizes[shape] - lows[shape] + 9) // 8 * 8, 0), count)
        lows[shape] = min(lows[shape], count - sizes[shape])


@compiled
def _match(
    light: Floats32,
    rows: Ints,
    shapes: Ints,
    nodes: Floats32,
    gains: Floats32,
    whitened: Floats32,
    kept: np.float32,
    out: Floats32,
) -> None:
    lows, sizes = np.empty((2, len(light)), np.int64)
    sums = np.empty((len(light), 4 * _STRIDE), np.float32)
    for view in range(len(rows)):
        _spans(shapes, nodes[view], light.shape[3], lows, sizes)
        cells = whitened[view]
        for shape in range(len(light)):
            own, low, size = sums[shape], np.uint64(lows[shape]), np.uint64(sizes[shape])
            for j in range(size):
                own[j] = own[j + _INFORMATION] = own[j + _LEAK] = own[j + _MEAN] = 0
            for k in range(np.uint64(light.shape[2] if size else 0)):
                template = light[shape, rows[view], k]
                for j in range(size):
                    at = low + k + j
                    innovation = template[low + j] - cells[at + _SMOOTH] * own[j + _MEAN]
                    own[j + _MEAN] = kept * (own[j + _MEAN] + cells[at + _GAIN] * innovation)
                    own[j] += innovation * cells[at + _RESIDUAL]
                    own[j + _INFORMATION] += innovation * innovation * cells[at + _WEIGHT]
                    own[j + _LEAK] += abs(innovation) * cells[at + _ERROR]
        for guess in range(len(shapes)):
            its, node = np.uint64(shapes[guess]), np.int64(nodes[view, guess])
            gain, late = gains[view, guess], nodes[view, guess] - np.float32(node)
            early, near = np.float32(1) - late, np.uint64(node - lows[its])
            far = near + np.uint64(1)
            out[0, guess] += gain * (early * sums[its, near] + late * sums[its, far])
            information = early * sums[its, near + _INFORMATION]
            out[1, guess] += gain * gain * (information + late * sums[its, far + _INFORMATION])
            out[2, guess] += gain * sums[its, near + _LEAK]


@compiled
def _render(
    light: Floats32,
    rows: Ints,
    shapes: Ints,
    nodes: Floats32,
    gains: Floats32,
    which: Ints,
    brightness: Floats32,
    out: Floats32,
) -> None:
    for view in range(len(rows)):
        for guess in which:
            template, node = light[shapes[guess], rows[view]], np.uint64(nodes[view, guess])
            both = gains[view, guess] * brightness[guess] / np.float32(len(which))
            late = both * (nodes[view, guess] - np.float32(node))
            early, then = both - late, node + np.uint64(1)
            for k in range(np.uint64(len(template))):
                out[view, node + k] += early * template[k, node]
                out[view, then + k] += late * template[k, then]
