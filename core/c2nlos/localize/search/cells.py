"""Cut the search volume into cells, and work out the curve that each one draws.

The search works in *reduced* squared range, v = (range + m_z)² - s² + R². Here m is the midpoint of
a view's two spots, s² is their mean squared distance from the pattern's centre in x and y, and R²
is the mean of s² over all views. On a flat confocal rig, a point at (x, y, z) then draws exactly

    v = offset - 2 (m_x x + m_y y),    offset = x² + y² + z² + R².

Otherwise each cell has a small third term, which hardly changes with the offset. All x and y here
are measured from the pattern's centre.
"""

import math

import numpy as np

from c2nlos._util.arrays import Floats, Floats32
from c2nlos.localize.photons import Photons
from c2nlos.localize.search.vote_sums import ARC_ROWS, LANES, VOTE_ANGLES
from c2nlos.model.scan_pattern import ScanPattern
from c2nlos.settings.search import Search

_CELL_BINS = 1.2  # Neighbouring cells' curves differ by about this many bins.
_SHELL_RATIO = 1.9
_MAX_CELLS = 12_000
_SAMPLES = 16  # In each row.


class CellPlan:
    """What one pattern and volume need, at any width of bin. `bin_m` is the finest worth using.

    Where the spot moves nearly straight through each of 16 arcs, as on a circle, photons are
    summed along slopes: the Hough transform. Otherwise every row is back-projected by itself.
    """

    def __init__(self, search: Search, pattern: ScanPattern, fwhm_m: float) -> None:
        if len(set(pattern.each_at_m)) == 1:  # Detectors that share a spot can share their votes.
            pattern = pattern.each[0]
        self.pattern, centre_m = pattern, np.append(pattern.centre_m, 0.0)
        self._spans_m = (np.array([search.x_m, search.y_m, search.z_m]).T - centre_m).T.tolist()
        self._apertures_m = np.linalg.norm(pattern.aperture_m, axis=0).tolist()
        views = pattern.views(VOTE_ANGLES * _SAMPLES, 0.5).shifted(-centre_m)
        self.radius_m = math.sqrt((np.array(views.spots_m)[..., :2] ** 2).sum(axis=-1).mean())
        middles_m = views.midpoints_m[:, :2].reshape(-1, _SAMPLES, 2)
        self.rows = len(middles_m)
        # The spot moves within a row, so finer bins would need more rows than there are.
        # In a small array it does so only in the few rows that two views share.
        usual = np.mean if pattern.array is None else np.median
        smear_m = math.sqrt(usual(middles_m.var(axis=1).sum(axis=1)))
        self.bin_m = max(1.2 * fwhm_m, 1.7 * smear_m, 0.008)
        # A cell's cost grows with the detectors, so many of them must do with fewer cells.
        while self._cell_estimate(self.bin_m) > _MAX_CELLS / math.sqrt(pattern.detectors):
            self.bin_m *= 1.1

        rows_m = middles_m.mean(axis=1).reshape(-1, ARC_ROWS, 2)
        steps = np.arange(ARC_ROWS) - (ARC_ROWS - 1) / 2
        slopes_m = np.einsum("k,akx->ax", steps, rows_m) / (steps @ steps)
        bends_m = rows_m - rows_m.mean(axis=1, keepdims=True) - steps[:, None] * slopes_m[:, None]
        is_straight = math.sqrt((bends_m**2).sum(axis=-1).mean()) < 0.5 * self.bin_m
        self.arcs = len(rows_m) if is_straight else self.rows
        self.slopes_m = slopes_m if is_straight else np.zeros((self.rows, 2))
        self._views = views.averaged(self.arcs)

    def reduced_ranges_m(self, range_m: Floats32, photons: Photons) -> Floats32:
        """Return the root of v for photons at these ranges. A confocal circle needs no change."""
        if self.pattern.is_confocal_circle:
            return range_m
        spots_m = photons.spots_m
        if not photons.pattern.all_views.is_flat:
            range_m = range_m + spots_m[:, 2].mean(axis=0)
        aside_m = spots_m[:, :2] - photons.pattern.centre_m.astype(np.float32)[:, None]
        excess_m2 = (aside_m * aside_m).sum(axis=(0, 1)) / len(aside_m) - self.radius_m**2
        return np.asarray(np.sqrt(np.maximum(range_m * range_m - excess_m2, 0)))

    def shell_edges(self, bin_m: float) -> list[tuple[float, float]]:
        """Cut the volume into spherical shells. Return the root of the offset at their edges."""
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
        if self.pattern.is_range_only:
            axes = [np.zeros(1), np.zeros(1)]
        xy = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
        base_m2 = (xy**2).sum(axis=1, keepdims=True) + self.radius_m**2
        lanes = np.rint((base_m2 + np.square(self._spans_m[2]) - low_m**2) / step_m2)
        lanes[:, 0] = np.maximum(lanes[:, 0], 0)
        lanes[:, 1] = np.minimum(lanes[:, 1], round((high_m**2 - low_m**2) / step_m2))
        inside = lanes[:, 0] <= lanes[:, 1]
        return xy[inside], lanes[inside]

    def curves_m2(self, xy: Floats, offsets_m2: Floats) -> Floats:
        """Return [cell, arc]: each cell's v less its offset, at about that offset."""
        views = self._views
        if views.is_confocal and views.is_flat:
            return np.asarray(-xy @ (2 * views.midpoints_m[:, :2]).T)
        points_m = np.column_stack([xy, self.depths_m(xy, offsets_m2)])[:, None]
        from_plane_m = views.ranges_m(points_m) + views.midpoints_m[:, 2]
        aside_m2 = (np.array(views.spots_m)[..., :2] ** 2).sum(axis=-1).mean(axis=0)
        return np.asarray(from_plane_m**2 - aside_m2 - (points_m**2).sum(axis=-1))

    def depths_m(self, xy: Floats, offsets_m2: Floats | float) -> Floats:
        """Return z of the cells at these offsets."""
        squares_m2 = offsets_m2 - (xy**2).sum(axis=-1) - self.radius_m**2
        return np.asarray(np.sqrt(np.maximum(squares_m2, 0.0025)))

    def _spacings_m(self, high_m: float, step_m2: float) -> list[float]:
        # Near shells would hold most of the cells, and near objects are bright.
        change_m2 = _CELL_BINS * (1 + self.radius_m / high_m) * step_m2
        # A small aperture hardly tells cells apart, but every shell must still hold some.
        return [min(change_m2 / (2 * aperture_m), high_m) for aperture_m in self._apertures_m]

    def _cell_estimate(self, bin_m: float) -> float:
        cells = 0.0
        for low_m, high_m in self.shell_edges(bin_m):
            sides_m = (min(high - low, 1.8 * high_m) for low, high in self._spans_m[:2])
            spacings_m = self._spacings_m(high_m, (high_m + low_m) * bin_m)
            cells += 200 / math.sqrt(self.pattern.detectors) + math.prod(
                a / b + 1 for a, b in zip(sides_m, spacings_m, strict=True)
            )
        return cells
