"""A scan pattern at the steps of angle in which the fit works."""

import math

import numpy as np

from c2nlos._util.arrays import Floats
from c2nlos.localize.fit import STEPS
from c2nlos.model.paths import half_path_m
from c2nlos.model.scan_pattern import ScanPattern

_SAMPLES = 8  # In each step.


class ScanGeometry:
    """`spots_m[step]` is the laser's x and y, then the detector's."""

    def __init__(self, pattern: ScanPattern) -> None:
        self.pattern = pattern
        self._laser_m, self._detector_m = (
            spots_m.reshape(STEPS, _SAMPLES, 3).mean(axis=1)
            for spots_m in pattern.sampled(STEPS * _SAMPLES, 0.5)
        )
        self.spots_m = np.hstack([self._laser_m[:, :2], self._detector_m[:, :2]])
        self.midpoints_m = (self.spots_m[:, :2] + self.spots_m[:, 2:]).T / 2
        self.few_spots_m = [
            ((lx, ly, 0.0), (dx, dy, 0.0)) for lx, ly, dx, dy in self.spots_m[::3].tolist()
        ]
        self.centre_m: list[float] = pattern.centre_m.tolist()
        inverse = np.linalg.inv(pattern.aperture_m)
        # Squared range changes with a move along the wall by these shapes, and with depth by 1.
        self.basis = np.vstack([np.ones(STEPS), inverse @ (self.midpoints_m.T - self.centre_m).T])
        self._solver = np.linalg.pinv(np.column_stack([np.ones(STEPS), -2 * self.midpoints_m.T]))
        self.swing_gains: list[float] = (inverse**2).sum(axis=0).tolist()

    def ranges_m(self, point_m: Floats) -> Floats:
        """Return the range of a point at each step."""
        return half_path_m(point_m, self._laser_m, self._detector_m)

    def moved(self, point_m: Floats, change_m2: Floats) -> tuple[float, float, float]:
        """Return the point whose squared range at each step is greater by about `change_m2`."""
        (x, y, z), (square_m2, dx, dy) = point_m.tolist(), (self._solver @ change_m2).tolist()
        z2 = z * z + square_m2 - dx * (2 * x + dx) - dy * (2 * y + dy)
        return x + dx, y + dy, math.sqrt(max(z2, z * z / 4))

    def lever(self, x: float, y: float, z: float) -> float:
        """Return RMS radius over depth: width shows as depth only as far as it is seen aslant."""
        aside_m = math.dist((x, y), self.centre_m)
        return math.sqrt(2 + 2 * z * z / (self.pattern.mean_aperture_m**2 + aside_m**2))


_latest = [ScanGeometry(ScanPattern())]


def geometry_of(pattern: ScanPattern) -> ScanGeometry:
    """Return a pattern's geometry. The last is kept, without hashing a long loop's points."""
    geometry = _latest[0]
    if geometry.pattern is not pattern and geometry.pattern != pattern:
        geometry = _latest[0] = ScanGeometry(pattern)
    geometry.pattern = pattern  # The same one is quicker to recognise than an equal one.
    return geometry
