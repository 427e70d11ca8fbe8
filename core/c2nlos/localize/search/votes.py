"""The Hough transform, factored so that its cost does not depend on the number of photons.

With v = range², a point draws v = offset - 2R(x cos φ + y sin φ). Over a sixteenth of the circle
that is nearly a straight line, so the photons are first summed along a few slopes in each arc. A
cell (x, y) then adds one shifted row from each arc, for 64 offsets at once. A fixed step in range
is a growing step in v, so the volume is cut into shells, each with its own steps.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from c2nlos._util.arrays import Floats, Floats32, Ints
from c2nlos._util.jit import compiled
from c2nlos.localize.photons import ARCS, DELAY, RANGE, VOTE_ANGLES, Photons
from c2nlos.settings.search import Search

_LANES = 64
_ARC_ROWS = VOTE_ANGLES // ARCS
_CELL_BINS = 1.2  # Neighbouring cells' curves differ by about this many bins.
_SHELL_RATIO = 1.9
_MAX_CELLS = 12_000
_WIDE = 4.0  # Bins of the search for extended objects, over those of the search for points.
_ROW_LIMIT = 65535 // VOTE_ANGLES
_STEP = np.repeat(np.array([0, 65535], np.uint16), _LANES)  # Slices of it mask lanes.


@dataclass(frozen=True)
class Peak:
    """The best cell of one shell."""

    score: float  # Roughly a log-likelihood ratio.
    position_m: tuple[float, float, float]
    width_m: float
    photons: float


@compiled
def _best_cells(
    range_m: Floats32,
    row: Ints,
    votes: Floats32,
    shells: Floats,
    cells: NDArray[np.uint32],
    heights: Floats32,
    best: Floats,
) -> None:
    """Fill `best[shell]` with the highest sum of votes, its cell and its lane.

    A shell is v at column 0, the step of v, columns, steepest slope, first cell, last cell, and
    the range at which its bins have their nominal length. A cell is where each arc's row starts
    among the sums, then its first and last lane.
    """
    for shell in range(len(shells)):
        origin, per_bin = np.float32(shells[shell, 0]), np.float32(1 / shells[shell, 1])
        per_middle = np.float32(1 / shells[shell, 6])
        columns, steepest = int(shells[shell, 2]), int(shells[shell, 3])
        # A spare row either side lets slanted sums run over the ends, into columns never read.
        binned = np.zeros((VOTE_ANGLES + 2) * columns + 1, np.float32)
        largest = np.float32(1e-3)
        for i in range(len(row)):
            column = (range_m[i] * range_m[i] - origin) * per_bin
            if 0 <= column < columns - 1:
                at = np.uint64((row[i] + 1) * columns + int(column) + 1)
                # Bins are longer at near ranges, and a vote in a longer bin says less. This is
                # close to log(1 + s * x) for the vote log(1 + x).
                shorter = min(range_m[i] * per_middle, np.float32(1.5))
                fading = (np.float32(1) - shorter) / (np.float32(1) + np.float32(0.55) * votes[i])
                binned[at] += votes[i] * shorter / (shorter + fading)
                largest = max(largest, binned[at])
        scale = np.float32(min(256.0, float(_ROW_LIMIT / (2 * largest))))
        windows = np.empty((VOTE_ANGLES + 2) * columns, np.uint16)
        for j in range(len(windows)):
            windows[j] = np.int32((binned[j] + binned[j + 1]) * scale + np.float32(0.5))

        slopes = 2 * steepest + 1
        sums = np.empty(ARCS * slopes * columns, np.uint16)
        for line in range(ARCS * slopes):
            arc, slope = line // slopes, line % slopes - steepest
            middle = (arc * _ARC_ROWS + 1) * columns
            for j in range(columns):
                value = np.uint16(0)
                for k in range(_ARC_ROWS):
                    # The slope is in quarters of a bin a row, and the shift is rounded.
                    shift = (slope * (2 * k + 1 - _ARC_ROWS) + 4) >> 3
                    value = np.uint16(value + windows[np.uint64(middle + k * columns + shift + j)])
                sums[np.uint64(line * columns + j)] = value

        top, top_cell = np.uint16(0), int(shells[shell, 4])
        for cell in range(int(shells[shell, 4]), int(shells[shell, 5])):
            first, last = _LANES - cells[cell, ARCS], _LANES - 1 - cells[cell, ARCS + 1]
            high = np.uint16(0)
            for j in range(_LANES):
                value = np.uint16(0)
                for k in range(ARCS):
                    value = np.uint16(value + sums[np.uint64(cells[cell, k]) + np.uint64(j)])
                inside = _STEP[np.uint64(first + j)] & ~_STEP[np.uint64(last + j)]
                high = max(high, np.uint16(value & inside))
            heights[cell] = high / scale
            if high > top:
                top, top_cell = high, cell
        for j in range(cells[top_cell, ARCS], cells[top_cell, ARCS + 1] + 1):
            height = 0
            for k in range(ARCS):
                height += sums[cells[top_cell, k] + j]
            if height == top:
                best[shell, 0], best[shell, 1], best[shell, 2] = top / scale, top_cell, j


class _Layer:
    """The cells of the whole volume at one width of bin."""

    def __init__(self, search: Search, radius_m: float, bin_m: float) -> None:
        self.bin_m, self._radius_m = bin_m, radius_m
        shells, cells, places = [], [], []
        self._lane_zero_m2: list[float] = []
        count = 0
        for low_m, high_m in _shell_edges(search, radius_m, bin_m):
            step_m2 = (high_m + low_m) * bin_m
            xy, lanes = _shell_cells(search, radius_m, low_m**2, high_m**2, step_m2)
            if not len(xy):
                continue
            swing = xy * (2 * radius_m / step_m2)
            margin = math.ceil(1.06 * np.hypot(*swing.T).max()) + 3
            columns = -(-(2 * margin + _LANES) // _LANES) * _LANES
            middle = (np.arange(ARCS) + 0.5) * (2 * np.pi / ARCS)
            shift = -swing @ [np.cos(middle), np.sin(middle)] * np.sinc(1 / ARCS)
            slope = swing @ [np.sin(middle), -np.cos(middle)] * (2 * np.pi / VOTE_ANGLES)
            steps = np.rint(4 * slope)
            steepest = np.abs(steps).max()
            line = np.arange(ARCS) * (2 * steepest + 1) + steps + steepest
            cells.append(np.hstack([line * columns + margin + np.rint(shift), lanes]))
            places.append(xy)
            origin_m2 = low_m**2 - margin * step_m2
            last, middle_m = count + len(xy), (low_m + high_m) / 2
            shells.append([origin_m2, step_m2, columns, steepest, count, last, middle_m])
            self._lane_zero_m2.append(low_m**2)
            count = last
        self._shells = np.array(shells, np.float64)
        self._cells = np.concatenate(cells).astype(np.uint32)
        self.places_m = np.concatenate(places)
        self.first_cells = self._shells[:, 4].astype(np.intp)
        self.heights = np.zeros(count, np.float32)
        self._best = np.zeros((len(shells), 3))
        self.trials = float((self._cells[:, -1] - self._cells[:, -2] + 1).sum())

    def peaks(
        self,
        photons: Photons,
        range_m: Floats32,
        rarity: Floats32,
        ambient_median: float,
        floor: float,
    ) -> list[Peak]:
        """Return each shell's best cell, if it scores over `floor`."""
        window_m = 2 * self.bin_m
        # Votes are log-likelihood ratios for an object that is just bright enough to be found.
        faint = 9 + math.sqrt(24 * ambient_median * window_m)
        votes = np.log(1 + np.float32(faint / window_m) * rarity)
        _best_cells(
            range_m, photons.row, votes, self._shells, self._cells, self.heights, self._best
        )
        peaks = []
        for shell, (height, cell, lane) in enumerate(self._best.tolist()):
            if height - faint > floor:
                x, y = self.places_m[int(cell)].tolist()
                offset_m2 = self._lane_zero_m2[shell] + lane * self._shells[shell, 1]
                z = math.sqrt(max(offset_m2 - x * x - y * y - self._radius_m**2, 0.0025))
                count = max(
                    faint,
                    height / math.log1p(faint / window_m / ambient_median)
                    - ambient_median * window_m,
                )
                peaks.append(
                    Peak(height - faint, (x, y, z), 0.5 * self.bin_m, count / photons.exposure)
                )
        return peaks


def _shell_edges(search: Search, radius_m: float, bin_m: float) -> list[tuple[float, float]]:
    """Cut the volume's span of the offset's root into shells."""
    spans = (search.x_m, search.y_m, search.z_m)
    low_m = math.hypot(radius_m, *(max(low, -high, 0.0) for low, high in spans))
    end_m = math.hypot(radius_m, *(max(-low, high) for low, high in spans))
    edges = []
    while low_m < end_m:
        high_m = min(low_m + (_LANES - 1) * bin_m, max(low_m * _SHELL_RATIO, low_m + bin_m), end_m)
        edges.append((low_m, high_m))
        low_m = high_m
    return edges


def _spacing_m(radius_m: float, high_m: float, step_m2: float) -> float:
    # Near shells would hold most of the cells, and near objects are bright.
    return _CELL_BINS * (1 + radius_m / high_m) * step_m2 / (2 * radius_m)


def _shell_cells(
    search: Search, radius_m: float, low_m2: float, high_m2: float, step_m2: float
) -> tuple[Floats, Floats]:
    """Return x and y of a shell's cells, and the first and last lane of each inside the volume."""
    spacing_m = _spacing_m(radius_m, math.sqrt(high_m2), step_m2)
    axes = []
    for low, high in (search.x_m, search.y_m):
        count = math.ceil((high - low) / spacing_m)
        axis = low + (np.arange(count) + 0.5) * (high - low) / count
        axes.append(axis[axis**2 < high_m2 + step_m2])
    xy = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
    base_m2 = (xy**2).sum(axis=1, keepdims=True) + radius_m**2
    lanes = np.rint((base_m2 + np.square(search.z_m) - low_m2) / step_m2)
    lanes[:, 0] = np.maximum(lanes[:, 0], 0)
    lanes[:, 1] = np.minimum(lanes[:, 1], round((high_m2 - low_m2) / step_m2))
    inside = lanes[:, 0] <= lanes[:, 1]
    return xy[inside], lanes[inside]


class Voter:
    """Searches a volume for points and for extended objects."""

    def __init__(self, search: Search, radius_m: float, fwhm_m: float) -> None:
        # Finer bins than this would need more rows than there are.
        bin_m = max(1.2 * fwhm_m, 0.024 * radius_m, 0.008)
        while _cell_estimate(search, radius_m, bin_m) > _MAX_CELLS:
            bin_m *= 1.1
        self._layers = [_Layer(search, radius_m, width) for width in (bin_m, _WIDE * bin_m)]
        self.window_m = 2 * bin_m
        # Curves that the response can tell apart: more than the cells, when those are coarse.
        self.trials = max(30.0, self._layers[0].trials * (bin_m / fwhm_m) ** 3)

    def peaks(
        self,
        photons: Photons,
        density: Floats,
        ambient_median: float,
        floor: float,
        speed_m_s: float = 0.0,
    ) -> list[Peak]:
        """Return peaks that score over `floor`, best first.

        `density` is the light already explained at each photon, and `ambient_median` the usual
        ambient light, both per turn and metre. `speed_m_s` is the rate at which range grows.
        """
        rarity = np.reciprocal(density, dtype=np.float32)
        range_m = photons.table[RANGE]
        if speed_m_s:
            range_m = range_m - np.float32(speed_m_s) * photons.table[DELAY]
        peaks = [
            peak
            for layer in self._layers
            for peak in layer.peaks(photons, range_m, rarity, ambient_median, floor)
        ]
        return sorted(peaks, key=lambda peak: -peak.score)

    def last_votes(self) -> list[tuple[Floats, Floats32]]:
        """Return, for each shell of the last search for points, its cells' x, y and best votes."""
        layer = self._layers[0]
        cuts = layer.first_cells[1:]
        return list(zip(np.split(layer.places_m, cuts), np.split(layer.heights, cuts), strict=True))


def _cell_estimate(search: Search, radius_m: float, bin_m: float) -> float:
    cells = 0.0
    for low_m, high_m in _shell_edges(search, radius_m, bin_m):
        spacing_m = _spacing_m(radius_m, high_m, (high_m + low_m) * bin_m)
        sides_m = (min(high - low, 1.8 * high_m) for low, high in (search.x_m, search.y_m))
        cells += 200 + math.prod(side / spacing_m + 1 for side in sides_m)
    return cells
