"""The paper's baseline: trilateration from the peaks at three spots on the wall."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.ndimage import gaussian_filter1d

from c2nlos._util.arrays import Floats
from c2nlos._util.units import FWHM_PER_SIGMA
from c2nlos.model.track import Vector


def peak_range_m(ranges_m: Floats, fwhm_m: float, bin_m: float = 0.0006) -> float:
    """Return the peak of the photons' histogram, after a filter matched to the response."""
    counts = np.bincount(np.rint(np.maximum(ranges_m, 0) / bin_m).astype(np.intp), minlength=1)
    smoothed = gaussian_filter1d(
        counts.astype(float), fwhm_m / FWHM_PER_SIGMA / bin_m, mode="constant"
    )
    return float(smoothed.argmax() * bin_m)


def trilaterate(spots_m: Floats, ranges_m: Sequence[float]) -> Vector | None:
    """Intersect three spheres about `spots_m[3, 2]`, on the hidden side. None if they miss."""
    squares = np.square(ranges_m) - (spots_m**2).sum(axis=1)
    x, y = np.linalg.solve(2 * (spots_m[0] - spots_m[1:]), squares[1:] - squares[0]).tolist()
    z2 = ranges_m[0] ** 2 - math.dist((x, y), spots_m[0]) ** 2
    return (x, y, math.sqrt(z2)) if z2 > 0 else None
