"""From a fitted band to the place and size of the object that drew it."""

import math

import numpy as np

from c2nlos.arrays import Floats
from c2nlos.estimate import Track
from c2nlos.localize.bands import bulk
from c2nlos.localize.kernels import STEPS, WAVES, levels_around
from c2nlos.localize.mixture import Curve, Mixture

_POINT_LEVEL = 1.0  # Below this the band's middle is on its curve, for any purpose.
_VAGUE = 0.25  # Of the extent: how far the middle of the light may be from that of the body.
_ACROSS_FLOOR_M, _ALONG_FLOOR_M = 2e-4, 1e-4  # No model of a band is surer than this.

_RESOLVED = 2.0  # Curves closer than this many joint widths cannot be told apart.
_BULKY_EASE = 0.7  # Large objects may come nearer, as their sizes say whether they touch.
_BLUR_M = 0.0065  # A band this wide can be a point, under a response wider than believed.
# Halves of an even bar lie 1.73 times their joint RMS length apart, and uneven parts farther.
_REACH = 2.7
_LEAST_REACH = 1.5  # In joint extents, which are surer than lengths.
_TILT = 0.5
_REACH_M = (0.7, 1.1, 0.35)  # The most in x, y and z: most things in a room stand upright.
_CIRCLE = [(math.cos(k * math.pi / 4), math.sin(k * math.pi / 4)) for k in range(8)]


def describe(identity: int, curve: Curve, covariance: Floats, mixture: Mixture) -> Track:
    """Report an object at the middle of its light."""
    x, y, z, vx, vy, vz, level = curve.shape[:7].tolist()
    if level > _POINT_LEVEL:
        x, y, z = _middle_m(curve, mixture)
    depth_m = _sure_depth_m(curve, mixture)
    extent_m = depth_m * _lever(x, y, z, mixture.photons.radius_m)
    # Which point of an extended object the band stands for is uncertain however bright it is.
    across_m2 = bulk(depth_m) * (_VAGUE * extent_m) ** 2
    spread = covariance[:3, :3].ravel().tolist()
    radius_m = mixture.photons.radius_m
    swing_m2 = (mixture.zero_swing_m * math.hypot(x, y, z, radius_m) / radius_m) ** 2
    spread[0] += across_m2 + swing_m2 + _ACROSS_FLOOR_M**2
    spread[4] += across_m2 + swing_m2 + _ACROSS_FLOOR_M**2
    spread[8] += mixture.zero_mean_m**2 + swing_m2 * (x * x + y * y) / z**2 + _ALONG_FLOOR_M**2
    for i, side_m in enumerate((x, y)):  # A swing moves the object across its line of sight.
        spread[3 * i + 2] = spread[6 + i] = spread[6 + i] - swing_m2 * side_m / z
    spread[8] += (bulk(depth_m) * depth_m**2 + across_m2 * (x * x + y * y) / z**2) / 2
    photons = curve.count / mixture.photons.exposure
    return Track(identity, (x, y, z), (vx, vy, vz), tuple(spread), extent_m, photons)


def same_body(one: Curve, other: Curve, mixture: Mixture) -> bool:
    """Whether two curves overlap all the way round, or come from things that touch."""
    radius_m, bands = mixture.photons.radius_m, mixture.bands
    first, second = one.shape[:3].tolist(), other.shape[:3].tolist()
    if _touch(one, other, mixture):
        return True
    width_m = math.hypot(bands.width_m(one.level), bands.width_m(other.level))
    widths = _RESOLVED - _BULKY_EASE * bulk(bands.depth_m(min(one.level, other.level)))
    allowed_m2 = len(_CIRCLE) * (widths * width_m) ** 2
    for cos, sin in _CIRCLE:
        spot = (radius_m * cos, radius_m * sin, 0.0)
        allowed_m2 -= (math.dist(first, spot) - math.dist(second, spot)) ** 2
        if allowed_m2 < 0:
            return False
    return True


def _touch(one: Curve, other: Curve, mixture: Mixture) -> bool:
    dx, dy, dz = (one.shape[:3] - other.shape[:3]).tolist()
    if math.hypot(dx / _REACH_M[0], dy / _REACH_M[1], dz / _REACH_M[2]) > 1:
        return False
    blur_m2 = max(_BLUR_M**2 - mixture.bands.sigma_m**2, (_BLUR_M / 2) ** 2)
    length_m = size_m = 1e-6
    for curve in (one, other):
        depth_m = math.sqrt(max(_sure_depth_m(curve, mixture) ** 2 - blur_m2, 0.0))
        if depth_m:
            x, y, z = curve.shape[:3].tolist()
            size_m += depth_m * _lever(x, y, z, mixture.photons.radius_m)
            length_m += depth_m * _lever_along(curve, dx, dy, mixture)
    across_m, reach_m = math.hypot(dx, dy), max(_REACH * length_m, _LEAST_REACH * size_m)
    return math.hypot(across_m / reach_m, dz / (size_m + _TILT * across_m)) < 1


def _lever_along(curve: Curve, dx: float, dy: float, mixture: Mixture) -> float:
    """Return RMS length along (dx, dy) over depth, from the spots that look along that line."""
    x, y, z = curve.shape[:3].tolist()
    across_m = np.array([[y], [x]]) - mixture.photons.radius_m * WAVES[1:3]
    across_m2 = (across_m * across_m).sum(axis=0) + 1e-9
    weights = (np.dot((dy, dx), across_m) ** 2 / across_m2 / (dx * dx + dy * dy + 1e-9)) ** 4 + 1e-9
    deeper = depths_around_m(curve, mixture) / mixture.bands.depth_m(curve.level)
    return math.sqrt(weights @ deeper**2 / (weights @ (across_m2 / (across_m2 + z * z))))


def depths_around_m(curve: Curve, mixture: Mixture) -> Floats:
    """Return the RMS depth of the band at each of the `STEPS` angles."""
    depths_m = mixture.bands.depths_m
    levels = np.empty(STEPS)
    levels_around(curve.shape, len(depths_m) - 1.0, levels)
    return np.asarray(np.interp(levels, np.arange(len(depths_m)), depths_m))


def _sure_depth_m(curve: Curve, mixture: Mixture) -> float:
    """Return the band's depth, less what noise alone could have given it."""
    noise = 4 / (curve.level_information + 1e-9)
    return mixture.bands.depth_m(math.sqrt(max(curve.level**2 - noise, 0.0)))


def _lever(x: float, y: float, z: float, radius_m: float) -> float:
    """Return RMS radius over depth: width shows as depth only as far as it is seen aslant."""
    return math.sqrt(2 + 2 * z * z / (radius_m**2 + x * x + y * y))


def _middle_m(curve: Curve, mixture: Mixture) -> tuple[float, float, float]:
    """Return the point whose curve runs along the band's mean, not its crest."""
    radius_m, bands = mixture.photons.radius_m, mixture.bands
    x, y, z = curve.shape[:3].tolist()
    offset_m2 = x * x + y * y + z * z + radius_m**2
    crest_m2 = np.dot((offset_m2, -2 * radius_m * y, -2 * radius_m * x), WAVES[:3])
    mean_m = np.sqrt(crest_m2) + np.interp(
        depths_around_m(curve, mixture), bands.depths_m, bands.lags_m
    )
    offset_m2, sine_m2, cosine_m2 = (WAVES[:3] @ (mean_m * mean_m / STEPS)).tolist()
    x, y = -cosine_m2 / radius_m, -sine_m2 / radius_m
    return x, y, math.sqrt(max(offset_m2 - x * x - y * y - radius_m**2, z * z / 4))
