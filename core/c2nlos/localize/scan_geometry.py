"""A pattern's views at the steps of angle in which the fit works, and what follows from them."""

import math

import numpy as np

from c2nlos._util.arrays import Floats
from c2nlos.localize.fit import STEPS
from c2nlos.model.scan_pattern import ScanPattern

_SAMPLES = 8  # Views averaged in each step.
_DIRECTION_WEIGHT = 2.0  # An object is within about 40 degrees of an array's normal, in x and in y.
_ON_AXIS_WEIGHT = 1e8  # This holds an object on the normal, where only its range can be known.


class ScanGeometry:
    """`views` holds the mean view of each of the fit's steps, for every detector."""

    def __init__(self, pattern: ScanPattern) -> None:
        self.pattern = pattern
        self.direction_weight = 0.0 if pattern.array is None else _DIRECTION_WEIGHT
        if pattern.is_range_only:
            self.direction_weight = _ON_AXIS_WEIGHT
        self.views = views = pattern.views(STEPS * _SAMPLES, 0.5).averaged(
            STEPS * pattern.detectors
        )
        self.step_spots_m = np.stack(views.spots_m, axis=1)  # As `fit.Events` takes them.
        # Every third step, with each detector in turn. Plain numbers are quicker for so few.
        few = [step + STEPS * (step // 3 % pattern.detectors) for step in range(0, STEPS, 3)]
        self.few_spots_m = [tuple(map(tuple, view)) for view in self.step_spots_m[few].tolist()]
        self.midpoints_m = views.midpoints_m[:, :2].T
        self.centre_m: list[float] = pattern.centre_m.tolist()
        self.wall_z_m = float(pattern.all_views.centre_m[2])
        inverse = np.linalg.inv(pattern.aperture_m)
        # When a point moves, its squared range changes by a sum of these three functions of the
        # step: a constant, and one for each direction along the wall.
        self.basis = np.vstack(
            [np.ones(len(views)), inverse @ (self.midpoints_m.T - self.centre_m).T]
        )
        self._design = np.column_stack([np.ones(len(views)), -2 * self.midpoints_m.T])
        self._solver = np.linalg.pinv(self._design)
        # The squared error of bearing, in x and in y, per squared error of time zero's swing.
        self.swing_gains: list[float] = (inverse**2).sum(axis=0).tolist()

    @property
    def spots_m(self) -> Floats:
        """[step, 4] The laser's x and y, then the detector's."""
        return self.step_spots_m[:, :, :2].reshape(-1, 4)

    def ranges_m(self, point_m: Floats) -> Floats:
        """Return the range of a point at each step."""
        return self.views.ranges_m(point_m)

    def moved(self, point_m: Floats, change_m2: Floats) -> tuple[float, float, float]:
        """Return the point whose squared range at each step is greater by about `change_m2`.

        From a midpoint m, the squared range of p is |p|² - 2 m . p + |m|². This solves for the
        changes of |p|², x and y by least squares.
        """
        (x, y, z), solver = point_m.tolist(), self._solver
        if not self.views.is_flat:  # The change of z, linearised in those three, matters too.
            by_z = np.outer(self.views.midpoints_m[:, 2], [-1 / z, 2 * x / z, 2 * y / z])
            solver = np.linalg.pinv(self._design + by_z)
        square_m2, dx, dy = (solver @ change_m2).tolist()
        z2 = z * z + square_m2 - dx * (2 * x + dx) - dy * (2 * y + dy)
        return x + dx, y + dy, math.sqrt(max(z2, z * z / 4))

    def lever(self, x: float, y: float, z: float) -> float:
        """Return a flat object's RMS radius over the RMS depth of its band, at this position.

        An object that faces the wall has a depth in range only because it is seen at a slant.
        """
        aside_m, out_m = math.dist((x, y), self.centre_m), z - self.wall_z_m
        return math.sqrt(2 + 2 * out_m * out_m / (self.pattern.mean_aperture_m**2 + aside_m**2))


_latest = [ScanGeometry(ScanPattern())]


def geometry_of(pattern: ScanPattern) -> ScanGeometry:
    """Return a pattern's geometry. The last is kept, without hashing a long loop's points."""
    geometry = _latest[0]
    if geometry.pattern is not pattern and geometry.pattern != pattern:
        geometry = _latest[0] = ScanGeometry(pattern)
    geometry.pattern = pattern  # The same one is quicker to recognise than an equal one.
    return geometry
