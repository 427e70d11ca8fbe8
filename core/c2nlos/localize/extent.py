"""From a fitted band to the place and size of the object that drew it."""

import math

import numpy as np

from c2nlos._util.arrays import Floats
from c2nlos.localize.bands import POINT_LEVEL, bulk
from c2nlos.localize.fit import PHOTONS, STEPS, log_widths_around
from c2nlos.localize.mixture import Curve, Mixture
from c2nlos.model.track import Track, Vector

_CENTROID_ERROR = 0.25  # In extents: how far the centroid of the light may be from the body's.
_WIDEST_FLAT_M = 0.3  # The extent of a plate 0.75 m square.
_ACROSS_FLOOR_M, _ALONG_FLOOR_M = 1e-4, 5e-5  # No model of a band is more accurate than this.


def describe(identity: int, curve: Curve, covariance: Floats, mixture: Mixture) -> Track:
    """Report an object at the centroid of its light.

    The fit's `covariance` holds only photon noise. This adds the errors of time zero, and the
    uncertainty about which point of an extended object the band stands for.
    """
    x, y, z, vx, vy, vz, level = curve.shape[:7].tolist()
    if level > POINT_LEVEL:
        x, y, z = _centroid_m(curve, mixture)
    errors = _errors_on_scan if mixture.geometry.pattern.array is None else _errors_on_array
    covariance_m2, extent_m = errors((x, y, z), covariance[:3, :3], curve, mixture)
    photons = curve.count / mixture.photons.exposure
    return Track(identity, (x, y, z), (vx, vy, vz), covariance_m2, extent_m, photons)


def _errors_on_scan(
    position_m: Vector, fitted_m2: Floats, curve: Curve, mixture: Mixture
) -> tuple[tuple[float, ...], float]:
    """Return the covariance and the extent of an object that a scan sees."""
    (x, y, z), geometry, depth_m = position_m, mixture.geometry, sure_depth_m(curve, mixture)
    extent_m = depth_m * geometry.lever(x, y, z)
    across_m2 = bulk(depth_m) * (_CENTROID_ERROR * extent_m) ** 2
    rows = fitted_m2.tolist()
    aside_m, out_m = (x - geometry.centre_m[0], y - geometry.centre_m[1]), z - geometry.wall_z_m
    range_m = math.hypot(*aside_m, out_m, geometry.pattern.radius_m)
    rows[2][2] += mixture.zero_mean_m**2 + _ALONG_FLOOR_M**2
    # An error in time zero's swing round the scan moves the object across its line of sight.
    for i, side_m in enumerate(aside_m):
        swing_m2 = (mixture.zero_swing_m * range_m) ** 2 * geometry.swing_gains[i]
        rows[i][i] += across_m2 + swing_m2 + _ACROSS_FLOOR_M**2
        rows[i][2] = rows[2][i] = rows[2][i] - swing_m2 * side_m / out_m
        rows[2][2] += swing_m2 * (side_m / out_m) ** 2
    rows[2][2] += (bulk(depth_m) * depth_m**2 + across_m2 * (x * x + y * y) / out_m**2) / 2
    return (*rows[0], *rows[1], *rows[2]), extent_m


def _errors_on_array(
    position_m: Vector, fitted_m2: Floats, curve: Curve, mixture: Mixture
) -> tuple[tuple[float, ...], float]:
    """Return the covariance and the extent of an object that an array of wall points sees.

    The array may be small, down to one point, so that the direction is far less sure than the
    range. The errors are therefore built along the line of sight and across it.
    """
    geometry, depth_m = mixture.geometry, sure_depth_m(curve, mixture)
    views = geometry.pattern.all_views
    distance_m = math.dist(position_m, views.centre_m)
    sight = (position_m - views.centre_m) / distance_m
    along, across = np.outer(sight, sight), np.eye(3) - np.outer(sight, sight)
    along_m2 = sight @ fitted_m2 @ sight + mixture.zero_mean_m**2 + bulk(depth_m) * depth_m**2 / 2
    round_m, flat_m = math.sqrt(2) * depth_m, depth_m * geometry.lever(*position_m)
    anywhere_m2 = distance_m**2 / 3  # The variance of x, or of y, over a hemisphere.
    if geometry.pattern.is_range_only:
        return tuple((anywhere_m2 * across + along_m2 * along).ravel().tolist()), round_m

    gains = np.array(geometry.swing_gains)
    # Where the photons say little of the direction, the fit's prior decides it in every frame
    # alike. That share of the error does not average out, although a filter takes it to.
    noise = 2 * gains * mixture.bands.width_m(curve.level) ** 2 / curve.shape[PHOTONS]
    from_prior = 1 / (1 + 1 / (geometry.direction_weight * noise))
    sideways_m2 = from_prior**2 * anywhere_m2 + gains * (mixture.zero_swing_m * distance_m) ** 2
    # An error in x or y at a fixed range moves z too, and more so near the wall's plane.
    slide = np.vstack([np.eye(2), -sight[:2] / max(sight[2], 0.05)])
    across_m2 = across @ (fitted_m2 + (slide * sideways_m2) @ slide.T) @ across
    across_m2 += (bulk(depth_m) * (_CENTROID_ERROR * flat_m) ** 2 + _ACROSS_FLOOR_M**2) * across
    variances_m2, axes = np.linalg.eigh(across_m2)
    variances_m2 = variances_m2.clip(0, anywhere_m2)
    # The sphere of equal range curves away from its tangent, by a² / 2r at a distance a.
    along_m2 += (variances_m2.sum() ** 2 + 2 * variances_m2 @ variances_m2) / (2 * distance_m) ** 2
    covariance_m2 = (axes * variances_m2) @ axes.T + along_m2 * along
    # Beyond a certain size, a deep object is likelier than a flat one that is seen at a slant.
    return tuple(covariance_m2.ravel().tolist()), max(min(flat_m, _WIDEST_FLAT_M), round_m)


def binning_errors_m(bin_m: float, points: int) -> tuple[float, float]:
    """Return `Frame.zero_mean_m` and `Frame.zero_swing_m` for the histograms of an array.

    Where light falls within a bin is unknown, so each point's range has an error of its own that
    more photons do not remove. These are what remains of it in the mean and in the slope.
    """
    mean_m = bin_m / math.sqrt(12 * points)
    return mean_m, math.sqrt(2) * mean_m


def depths_around_m(curve: Curve, mixture: Mixture) -> Floats:
    """Return the RMS depth of the band in each of the views of `ScanGeometry`."""
    depths_m = mixture.bands.depths_m
    levels = np.empty(STEPS)
    log_widths_around(curve.shape, len(depths_m) - 1.0, levels)
    by_angle_m = np.interp(levels, np.arange(len(depths_m)), depths_m)
    return np.concatenate([by_angle_m] * mixture.geometry.pattern.detectors)


def sure_depth_m(curve: Curve, mixture: Mixture) -> float:
    """Return the band's depth, less the two standard errors that noise could have given it."""
    noise = 4 / (curve.level_information + 1e-9)
    return mixture.bands.depth_m(math.sqrt(max(curve.level**2 - noise, 0.0)))


def _centroid_m(curve: Curve, mixture: Mixture) -> tuple[float, float, float]:
    """Return the point whose curve runs along the band's mean, rather than along its peak."""
    geometry, bands = mixture.geometry, mixture.bands
    lags_m = np.interp(depths_around_m(curve, mixture), bands.depths_m, bands.lags_m)
    peak_m = geometry.ranges_m(curve.shape[:3])
    return geometry.moved(curve.shape[:3], lags_m * (2 * peak_m + lags_m))
