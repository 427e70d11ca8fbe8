"""From a fitted band to the place and size of the object that drew it."""

import math

import numpy as np

from c2nlos.arrays import Floats
from c2nlos.estimate import Track
from c2nlos.localize.bands import BULKY_M, Bands
from c2nlos.localize.kernels import LEVEL, STEPS, WAVES, levels_around

_POINT_LEVEL = 1.0  # Below this the band's middle lies within microns of its curve.
_VAGUE = 0.3  # Of the extent: how far the middle of the light may be from that of the body.


def describe(
    identity: int,
    shape: Floats,
    covariance: Floats,
    level_information: float,
    photons: float,
    bands: Bands,
    radius_m: float,
) -> Track:
    """Report an object at the middle of its light.

    `level_information` is the inverse variance of the band's level: only width that is clearly
    more than noise counts as extent.
    """
    x, y, z, vx, vy, vz, level = shape[: LEVEL + 1].tolist()
    if level > _POINT_LEVEL:
        x, y, z = _middle_m(shape, bands, radius_m)
    noise = 4 / (level_information + 1e-9)
    depth_m = bands.depth_m(math.sqrt(max(level * level - noise, 0.0)))
    # An object's width shows as depth only as far as it is seen from the side.
    sideways_m2 = radius_m**2 + x * x + y * y
    extent_m = depth_m * math.sqrt(2 * (1 + z * z / sideways_m2))
    # Which point of an extended object the band stands for is uncertain however bright it is.
    bulk = depth_m**2 / (depth_m**2 + BULKY_M**2)
    spread = covariance[:3, :3].ravel().tolist()
    spread[0] += bulk * (_VAGUE * extent_m) ** 2
    spread[4] += bulk * (_VAGUE * extent_m) ** 2
    spread[8] += bulk * (depth_m**2 + (_VAGUE * extent_m / z) ** 2 * (x * x + y * y)) / 2
    return Track(identity, (x, y, z), (vx, vy, vz), tuple(spread), extent_m, float(photons))


def _middle_m(shape: Floats, bands: Bands, radius_m: float) -> tuple[float, float, float]:
    """Return the point whose curve runs along the band's mean, not its crest."""
    levels = np.empty(STEPS)
    levels_around(shape, float(bands.top_level), levels)
    x, y, z = shape[:3].tolist()
    offset_m2 = x * x + y * y + z * z + radius_m**2
    crest_m2 = np.dot((offset_m2, -2 * radius_m * y, -2 * radius_m * x), WAVES[:3])
    mean_m = np.sqrt(crest_m2) + np.interp(levels, np.arange(len(bands.lags_m)), bands.lags_m)
    offset_m2, sine_m2, cosine_m2 = (WAVES[:3] @ (mean_m * mean_m / STEPS)).tolist()
    x, y = -cosine_m2 / radius_m, -sine_m2 / radius_m
    return x, y, math.sqrt(max(offset_m2 - x * x - y * y - radius_m**2, z * z / 4))
