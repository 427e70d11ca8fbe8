"""Cut the search volume into cells, and work out the curve that each one draws.

Squared range is `offset - 2 m . (x, y)`, where m is the midpoint of the two spots, once a term that
depends on the spots alone is taken off. Unless the rig is confocal, each cell has a small third
term. Positions here are from the pattern's centre.
"""

import math

import numpy as np

from c2nlos._util.arrays import Floats
from c2nlos.localize.photons import ARCS, VOTE_ANGLES
from c2nlos.localize.search.vote_sums import ARC_ROWS, LANES
from c2nlos.model.paths import squared_range_offset_m2
from c2nlos.model.scan_pattern import ScanPattern
from c2nlos.settings.search import Search

_CELL_BINS = 1.2  # Neighbouring cells' curves differ by about this many bins.
_SHELL_RATIO = 1.9
_MAX_CELLS = 12_000
_SAMPLES = 16  # In each row.


class CellPlan:
    """What one pattern and volume need, at any width of bin. `bin_m` is the finest worth using.

    Where the spot moves nearly straight through each of `ARCS` arcs, as on a circle, photons are
    summed along slopes: the Hough transform. Otherwise every row is back-projected by itself.
    """

    def __init__(self, search: Search, pattern: ScanPattern, fwhm_m: float) -> None:
        self.pattern, centre_m = pattern, np.append(pattern.centre_m, 0.0)
        self._spans_m = (np.array([search.x_m, search.y_m, search.z_m]).T - centre_m).T.tolist()
        self._apertures_m = np.linalg.norm(pattern.aperture_m, axis=0).tolist()
        spots_m = np.array(pattern.sampled(VOTE_ANGLES * _SAMPLES, 0.5)) - centre_m
        self.radius_m = math.sqrt((spots_m**2).sum(axis=-1).mean())
        middles_m = spots_m.mean(axis=0)[:, :2].reshape(VOTE_ANGLES, _SAMPLES, 2)
        # The spot moves within a row, so finer bins would need more rows than there are.
        smear_m = math.sqrt(middles_m.var(axis=1).sum(axis=1).mean())
        self.bin_m = max(1.2 * fwhm_m, 1.7 * smear_m, 0.008)
        while self._cell_estimate(self.bin_m) > _MAX_CELLS:
            self.bin_m *= 1.1

        rows_m = middles_m.mean(axis=1).reshape(ARCS, ARC_ROWS, 2)
        steps = np.arange(ARC_ROWS) - (ARC_ROWS - 1) / 2
        slopes_m = np.einsum("k,akx->ax", steps, rows_m) / (steps @ steps)
        bends_m = rows_m - rows_m.mean(axis=1, keepdims=True) - steps[:, None] * slopes_m[:, None]
        is_straight = math.sqrt((bends_m**2).sum(axis=-1).mean()) < 0.5 * self.bin_m
        self.arcs = ARCS if is_straight else VOTE_ANGLES
        self.slopes_m = slopes_m if is_straight else np.zeros((VOTE_ANGLES, 2))
        self._spots_m = spots_m.reshape(2, self.arcs, -1, 3).mean(axis=2)

    def shell_edges(self, bin_m: float) -> list[tuple[float, float]]:
        """Cut the volume's span of the offset's root into shells."""
        spans = self._spans_m
        low_m = math.hypot(self.radius_m, *(max(low, -high, 0.0) for low, high in spans))
        end_m = math.hypot(self.radius_m, *(max(-low, high) for low, high in spans))
        edges = []
        while low_m < end_m:
            widest_m = max(low_m * _SHELL_RATIO, low_m + bin_m)
            high_m = min(low_m + (LANES - 1) * bin_m, widest_m, end_m)
            edges.append((low_m, high_m))
            low_m = high_m
        return edges

    def shell_cells(self, low_m: float, high_m: float, step_m2: float) -> tuple[Floats, Floats]:
        """Return x and y of a shell's cells, and the first and last lane of each in the volume."""
        axes = []
        spacings_m = self._spacings_m(high_m, step_m2)
        for (low, high), spacing_m in zip(self._spans_m[:2], spacings_m, strict=True):
            count = math.ceil((high - low) / spacing_m)
            axis = low + (np.arange(count) + 0.5) * (high - low) / count
            axes.append(axis[axis**2 < high_m**2 + step_m2])
        xy = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
        base_m2 = (xy**2).sum(axis=1, keepdims=True) + self.radius_m**2
        lanes = np.rint((base_m2 + np.square(self._spans_m[2]) - low_m**2) / step_m2)
        lanes[:, 0] = np.maximum(lanes[:, 0], 0)
        lanes[:, 1] = np.minimum(lanes[:, 1], round((high_m**2 - low_m**2) / step_m2))
        inside = lanes[:, 0] <= lanes[:, 1]
        return xy[inside], lanes[inside]

    def curves_m2(self, xy: Floats, offsets_m2: Floats) -> Floats:
        """Return [cell, arc]: each cell's squared range less its offset, at about that offset."""
        laser_m, detector_m = self._spots_m
        curves_m2: Floats = -xy @ (laser_m + detector_m)[:, :2].T
        if not self.pattern.is_confocal:
            points_m = np.column_stack([xy, self.depths_m(xy, offsets_m2)])[:, None]
            curves_m2 += squared_range_offset_m2(points_m, laser_m, detector_m)
            curves_m2 -= ((laser_m - detector_m) ** 2).sum(axis=1) / 4
        return curves_m2

    def depths_m(self, xy: Floats, offsets_m2: Floats | float) -> Floats:
        """Return z of the cells at these offsets."""
        squares_m2 = offsets_m2 - (xy**2).sum(axis=-1) - self.radius_m**2
        return np.asarray(np.sqrt(np.maximum(squares_m2, 0.0025)))

    def _spacings_m(self, high_m: float, step_m2: float) -> list[float]:
        # Near shells would hold most of the cells, and near objects are bright.
        change_m2 = _CELL_BINS * (1 + self.radius_m / high_m) * step_m2
        return [change_m2 / (2 * aperture_m) for aperture_m in self._apertures_m]

    def _cell_estimate(self, bin_m: float) -> float:
        cells = 0.0
        for low_m, high_m in self.shell_edges(bin_m):
            sides_m = (min(high - low, 1.8 * high_m) for low, high in self._spans_m[:2])
            spacings_m = self._spacings_m(high_m, (high_m + low_m) * bin_m)
            cells += 200 + math.prod(a / b + 1 for a, b in zip(sides_m, spacings_m, strict=True))
        return cells
