"""The compiled heart of the search: add up the votes along each cell's curve."""

import numpy as np
from numpy.typing import NDArray

from c2nlos._util.arrays import Floats, Floats32, Ints
from c2nlos._util.jit import compiled_in_place
from c2nlos.localize.photons import ARCS, VOTE_ANGLES

LANES = 64
ARC_ROWS = VOTE_ANGLES // ARCS
_ROW_LIMIT = 65535 // VOTE_ANGLES
_SPARSE = 8  # With this many bins to a photon, it is quicker to go through the photons.
_ONE = np.uint64(1)
# Row n keeps lanes 0 to n. A comparison in its place would stop the loop from being vectorised.
_MASKS = np.tri(LANES, dtype=np.uint16) * np.uint16(65535)


Sums = NDArray[np.uint16]


def workspace(shells: Floats) -> tuple[Floats32, Sums, Sums, Sums]:
    """Return the arrays that `best_cells` works in, from `binned` to `earlier`."""
    columns, slopes = shells[:, 2], 2 * shells[:, 3] + 1
    # A spare row either side lets slanted sums run over the ends, into columns never read.
    size = int(columns.max()) * (VOTE_ANGLES + 2) + LANES
    lines = int((ARCS * slopes * columns).max()) + LANES
    binned, windows = np.zeros(size, np.float32), np.zeros(size, np.uint16)
    return binned, windows, np.zeros(lines, np.uint16), np.zeros(LANES, np.uint16)


@compiled_in_place
def best_cells(
    range_m: Floats32,
    row: Ints,
    layers: Floats32,
    chosen: Ints,
    shells: Floats,
    firsts: Ints,
    cells: NDArray[np.uint32],
    heights: Floats32,
    best: Floats,
    binned: Floats32,
    windows: Sums,
    lines: Sums,
    earlier: Sums,
    places: NDArray[np.uint32],
    weights: Floats32,
) -> None:
    """Fill `best[shell]`, for those `chosen`, with the highest sum of votes, its cell and its lane.

    `layers` holds each layer's vote for each photon. A shell is v at column 0, the step of v,
    columns, steepest slope, the range at which its bins have their nominal length, and its layer.
    Its cells begin at `firsts[shell]`. A cell is its first lane, how many follow, then where that
    lane is among the sums of each arc. With more than `ARCS` of those, each row is one.
    `places` and `weights` are scratch, with one entry for each photon.
    """
    arcs = cells.shape[1] - 2
    for shell in chosen:
        origin, per_bin = np.float32(shells[shell, 0]), np.float32(1 / shells[shell, 1])
        columns, steepest = np.int64(shells[shell, 2]), np.int64(shells[shell, 3])
        per_middle, votes = np.float32(1 / shells[shell, 4]), layers[np.int64(shells[shell, 5])]
        # This loop has no branch, and so takes eight photons at a time. One outside weighs nothing.
        end = np.float32(columns - 1)
        for i in range(len(row)):
            column = (range_m[i] * range_m[i] - origin) * per_bin
            is_inside = (column >= 0) & (column < end)
            aside = np.int32(column) if is_inside else np.int32(i & 31)
            places[i] = (np.int32(row[i]) + 1) * np.int32(columns) + aside + 1
            # Bins are longer at near ranges, and a vote in a longer bin says less. This is close
            # to log(1 + s * x) for the vote log(1 + x).
            shorter = min(range_m[i] * per_middle, np.float32(1.5))
            longer = shorter * (np.float32(1) + np.float32(0.55) * votes[i])
            weight = votes[i] * longer / (longer + np.float32(1) - shorter)
            weights[i] = weight if is_inside else np.float32(0)
        largest = np.float32(1e-3)
        for i in range(len(row)):
            binned[places[i]] += weights[i]
            largest = max(largest, binned[places[i]])
        scale = min(np.float32(256), np.float32(_ROW_LIMIT / 2) / largest)
        size = (VOTE_ANGLES + 2) * columns
        if _SPARSE * len(row) < size:
            for j in range(size):
                windows[j] = 0
            for at in places:
                before, here, after = binned[at - _ONE], binned[at], binned[at + _ONE]
                windows[at - _ONE] = np.int32((before + here) * scale + np.float32(0.5))
                windows[at] = np.int32((here + after) * scale + np.float32(0.5))
            for at in places:
                binned[at] = 0
        else:
            for j in range(size):
                windows[j] = np.int32((binned[j] + binned[j + 1]) * scale + np.float32(0.5))
            for j in range(size):
                binned[j] = 0

        slopes = 2 * steepest + 1
        sums = lines[0:] if arcs == ARCS else windows[columns:]
        for line in range(ARCS * slopes if arcs == ARCS else 0):
            arc, slope = line // slopes, line % slopes - steepest
            middle = (arc * ARC_ROWS + 1) * columns
            for j in range(columns):
                value = np.uint16(0)
                for k in range(ARC_ROWS):
                    # The slope is in quarters of a bin a row, and the shift is rounded.
                    shift = (slope * (2 * k + 1 - ARC_ROWS) + 4) >> 3
                    value = np.uint16(value + windows[np.uint64(middle + k * columns + shift + j)])
                sums[np.uint64(line * columns + j)] = value

        first, last = firsts[shell], firsts[shell + 1]
        own, tops = cells[first:last], heights[first:last]
        for cell in range(len(own) if arcs == ARCS else 0):
            high = np.uint16(0)
            for j in range(LANES):
                value = np.uint16(0)
                for k in range(ARCS):
                    value = np.uint16(value + sums[np.uint64(own[cell, 2 + k]) + np.uint64(j)])
                high = max(high, np.uint16(value & _MASKS[own[cell, 1], j]))
            tops[cell] = high
        for cell in range(0 if arcs == ARCS else len(own)):  # Too many rows to add up at once.
            for group in range(2, 2 + arcs, ARCS):
                high, kept = np.uint16(0), np.uint16(0 if group == 2 else 65535)
                for j in range(LANES):
                    value = np.uint16(earlier[j] & kept)
                    for k in range(ARCS):
                        at = np.uint64(own[cell, np.uint64(group + k)]) + np.uint64(j)
                        value = np.uint16(value + sums[at])
                    earlier[j] = value
                    high = max(high, np.uint16(value & _MASKS[own[cell, 1], j]))
                tops[cell] = high
        top, top_cell = np.float32(0), 0
        for cell in range(len(own)):
            if tops[cell] > top:
                top, top_cell = tops[cell], cell
            tops[cell] /= scale
        for j in range(own[top_cell, 1] + 1):
            height = 0
            for k in range(arcs):
                height += sums[own[top_cell, 2 + k] + j]
            if height == top:
                best[shell, 0], best[shell, 2] = top / scale, own[top_cell, 0] + j
        best[shell, 1] = top_cell
