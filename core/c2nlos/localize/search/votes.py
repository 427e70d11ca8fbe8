"""The Hough transform, factored so that its cost does not depend on the number of photons.

With v = range², a point draws v = offset - 2R(x cos φ + y sin φ). Over a sixteenth of the circle
that is nearly a straight line, so the photons are first summed along a few slopes in each arc. A
cell (x, y) then adds one shifted row from each arc, for 64 offsets at once. A fixed step in range
is a growing step in v, so the volume is cut into shells, each with its own steps.

The same holds with any loop in place of (R cos φ, R sin φ); see `cells`.
"""

import math
from collections.abc import Container
from dataclasses import dataclass

import numpy as np

from c2nlos._util.arrays import Floats, Floats32
from c2nlos.localize.photons import DELAY, RANGE, Photons, X
from c2nlos.localize.search.cells import CellPlan
from c2nlos.localize.search.vote_sums import ARC_ROWS, LANES, best_cells
from c2nlos.model.scan_pattern import ScanPattern
from c2nlos.settings.search import Search

_WIDE = 4.0  # Bins of the search for extended objects, over those of the search for points.


@dataclass(frozen=True)
class Peak:
    """The best cell of one shell."""

    score: float  # Roughly a log-likelihood ratio.
    position_m: tuple[float, float, float]
    width_m: float
    photons: float
    shell: int = 0  # Its number among those of every layer.


class _Layer:
    """The cells of the whole volume at one width of bin."""

    def __init__(self, plan: CellPlan, bin_m: float, first_shell: int = 0) -> None:
        self.bin_m, self._plan, self._centre_m = bin_m, plan, plan.pattern.centre_m.tolist()
        shells, cells, places = [], [], []
        self._lane_zero_m2: list[float] = []
        count = 0
        for low_m, high_m in plan.shell_edges(bin_m):
            step_m2 = (high_m + low_m) * bin_m
            xy, lanes = plan.shell_cells(low_m, high_m, step_m2)
            if not len(xy):
                continue
            shift = plan.curves_m2(xy, low_m**2 + lanes.mean(axis=1) * step_m2) / step_m2
            steps = np.rint(xy @ plan.slopes_m.T * (-8 / step_m2))  # Quarters of a bin a row.
            steepest = np.abs(steps).max()
            margin = math.ceil((np.abs(shift) + np.abs(steps) * ARC_ROWS / 8).max()) + 3
            columns = -(-(2 * margin + LANES) // LANES) * LANES
            line = np.arange(plan.arcs) * (2 * steepest + 1) + steps + steepest
            cells.append(np.hstack([lanes, line * columns + margin + np.rint(shift)]))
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
        self.numbers = range(first_shell, first_shell + len(shells))
        self.trials = float((self._cells[:, 1] - self._cells[:, 0] + 1).sum())

    def peaks(
        self,
        photons: Photons,
        range_m: Floats32,
        rarity: Floats32,
        ambient_median: float,
        floor: float,
        only: Container[int] | None,
    ) -> list[Peak]:
        """Return each shell's best cell, if it scores over `floor`."""
        shells = [k for k, number in enumerate(self.numbers) if only is None or number in only]
        if not shells:
            return []
        window_m = 2 * self.bin_m
        # Votes are log-likelihood ratios for an object that is just bright enough to be found.
        faint = 9 + math.sqrt(24 * ambient_median * window_m)
        votes = np.log(1 + np.float32(faint / window_m) * rarity)
        best, rows = np.zeros((len(shells), 3)), self._shells.take(shells, axis=0)
        best_cells(range_m, photons.row, votes, rows, self._cells, self.heights, best)
        peaks = []
        for shell, (height, cell, lane) in zip(shells, best.tolist(), strict=True):
            if height - faint > floor:
                x, y = self.places_m[int(cell)].tolist()
                offset_m2 = self._lane_zero_m2[shell] + lane * self._shells.item(shell, 1)
                z = math.sqrt(max(offset_m2 - x * x - y * y - self._plan.radius_m**2, 0.0025))
                x, y = x + self._centre_m[0], y + self._centre_m[1]
                count = max(
                    faint,
                    height / math.log1p(faint / window_m / ambient_median)
                    - ambient_median * window_m,
                )
                size = 0.5 * self.bin_m, count / photons.exposure
                peaks.append(Peak(height - faint, (x, y, z), *size, self.numbers[shell]))
        return peaks


class Voter:
    """Searches a volume for points and for extended objects."""

    def __init__(self, search: Search, pattern: ScanPattern, fwhm_m: float) -> None:
        self._plan = CellPlan(search, pattern, fwhm_m)
        bin_m = self._plan.bin_m
        fine = _Layer(self._plan, bin_m)
        self._layers = [fine, _Layer(self._plan, _WIDE * bin_m, fine.numbers.stop)]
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
        only: Container[int] | None = None,
    ) -> list[Peak]:
        """Return peaks that score over `floor`, best first, in every shell or `only` in these.

        `density` is the light already explained at each photon, and `ambient_median` the usual
        ambient light, both per turn and metre. `speed_m_s` is the rate at which range grows.
        """
        rarity = np.reciprocal(density, dtype=np.float32)
        range_m = photons.table[RANGE]
        if speed_m_s:
            range_m = range_m - np.float32(speed_m_s) * photons.table[DELAY]
        if not photons.pattern.is_confocal_circle:
            # Take off the part of squared range that depends on the spots alone.
            spots_m = photons.table[X:].reshape(len(photons.table) // 2 - 1, 2, -1)
            spots_m = spots_m - photons.pattern.centre_m.astype(np.float32)[:, None]
            own_m2 = (spots_m * spots_m).sum(axis=(0, 1)) / len(spots_m) - self._plan.radius_m**2
            range_m = np.sqrt(np.maximum(range_m * range_m - own_m2, 0))
        peaks = [
            peak
            for layer in self._layers
            for peak in layer.peaks(photons, range_m, rarity, ambient_median, floor, only)
        ]
        return sorted(peaks, key=lambda peak: -peak.score)

    def last_votes(self) -> list[tuple[Floats, Floats32]]:
        """Return, for each shell of the last search for points, its cells' x, y and best votes."""
        layer = self._layers[0]
        cuts = layer.first_cells[1:]
        return list(zip(np.split(layer.places_m, cuts), np.split(layer.heights, cuts), strict=True))
