"""Fit one object's band to photons by Fisher scoring, while all other light is held fixed.

The photons are a Poisson process over angle and range, whose density is a mixture:

    total = other light + own,    own = photons * arc's share * gain * band(range - curve, level)

`curve` is the object's range from the photon's own wall spots at the photon's own time. `bands`
explains `band` and `level`. `gain` and `band` are those of the photon's detector. The
log-likelihood is sum(log total) less the expected photons.

Each iteration shares every photon between the object and the other light (the E step of EM), and
sums the score and the Fisher information of position and velocity. Those are a Gaussian measurement
with which a Kalman update corrects the prior. This is Gauss-Newton on the log-posterior, or an
iterated extended Kalman filter. Brightness and width are then updated. `docs/methods.md` has the
equations. All the compiled stages share this file, for the reason given in `compiled`.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from c2nlos._util.arrays import Floats, Floats32, Ints
from c2nlos._util.jit import compiled
from c2nlos._util.moved import old_names

__getattr__ = old_names(__name__)

ARCS = 16  # Equal parts of the revolution, each with its own brightness.
STEPS = 32  # Equal parts of the revolution, each with one line of sight and one width of band.

# The rows of a photon table: time, range, and from row `SPOTS` on the coordinates of the spots.
DELAY, RANGE, SPOTS = range(3)

# An object's parameters are one vector, its *shape*: position [3], velocity [3], the band's mean
# level, four Fourier coefficients of that level round the scan, the photons in a revolution, and
# each arc's share of them. `LOG_WIDTH` is the index of the level, which is the logarithm of the
# band's width. Position and velocity come before it, and so are `shape[:LOG_WIDTH]`.
LOG_WIDTH, WIDTH_HARMONICS, PHOTONS, SHARES = 6, 7, 11, 12
SHAPE_SIZE = SHARES + ARCS

# The entries of a fit's report.
RATIO = 0  # Log-likelihood ratio against the light without the object, plus the band's log-priors.
EVIDENCE = 1  # The same with the parameters integrated out: a log Bayes factor.
COUNT = 2  # The photons assigned to the object.
CONTRAST = 3  # The object's mean share of the light at its own photons.
WIDTH_INFORMATION = 4  # Fisher information about the mean level.
SURPRISE = 5  # Normalised innovation squared: the measurement's distance from the prior.

# A measurement [8, 6] of position and velocity is the information matrix, then these two rows.
_GRADIENT, _LINEARISED_AT = 6, 7

# Sums over the photons of one step. `_T` and `_TT` are weighted by time and by its square.
_COUNT, _COUNT_T, _COUNT_TT, _SCORE, _SCORE_T, _LEVEL_SCORE, _LEVEL_INFORMATION = range(7)
# The last axes of `BandTable.values` and of `BandTable.limits`.
_DENSITY, _BY_RANGE, _BY_LEVEL = range(3)
_FIRST, _LAST, _INFORMATION = range(3)

_ANGLES = (np.arange(STEPS) + 0.5) * (2 * np.pi / STEPS)
# The Fourier basis of the level at each step: 1, then sine and cosine of once and twice the angle.
WAVES = np.array([wave(k * _ANGLES) for k in (0, 1, 2) for wave in (np.sin, np.cos)][1:])

_SHARE_PHOTONS = 40.0  # The Dirichlet prior on the arcs' shares is worth this many photons.
_HARMONICS_PRECISION = 0.5  # Of the Gaussian prior on each Fourier coefficient.
_HARMONICS_FROM_LEVEL = 5.0  # They fade out below this, as a point is equally sharp from all sides.
_MOST_HARMONIC, _LONGEST_LEVEL_STEP = 3.0, 1.5  # In levels.
_LONGEST_STEP = 1.5  # In widths of the band. The linearisation holds no farther.
_STRAIGHT_M = 0.1  # A shorter step is too short to be worth bending.
_LEAST_INFORMATION = 0.3  # The share that is always kept when missing information is taken off.
_LEAST_Z_M = 0.02  # A point behind the wall would fit as well as its mirror image.
_TOLERANCE = 1.0  # A step this small, in squared standard deviations, is the last.


class Events(NamedTuple):
    """The photons, and the views in which they were seen."""

    table: Floats32  # As `Photons.table`.
    row: Ints  # As `Photons.row`.
    exposure: float  # Revolutions' worth of photons.
    step_of_row: NDArray[np.uint16]
    spots_m: Floats  # [detectors * STEPS, 2, 3] The laser's and the detector's mean spot.
    gains: Floats  # [detectors] Their brightness, with a mean of 1.


class BandTable(NamedTuple):
    """The band's shape at each level. `Bands` describes the fields."""

    values: Floats32  # `Bands.tables`
    limits: Floats  # `Bands.each_limits`
    start_m: float
    step_m: float


class Densities(NamedTuple):
    """Light at each photon, per turn and metre. The fit keeps `total` and `own` up to date."""

    ambient: Floats
    total: Floats
    own: Floats


class FitPrior(NamedTuple):
    """What is believed before these photons, and how far the model is trusted."""

    shape: Floats
    covariance: Floats  # [6, 6] Of position and velocity.
    level_precision: float  # Inverse variance of the mean level.
    photons_weight: float  # The gamma prior on brightness is worth this many photons.
    top_level: float  # The mean level may not exceed this.
    error_floor: float  # For the position, n photons count as only n / (1 + error_floor * n).
    direction_weight: float = 0.0  # Of a prior that favours positions in front of the spots.


class Estimate(NamedTuple):
    """The arrays that a fit writes. `shape` also holds its starting point."""

    shape: Floats
    covariance: Floats  # [6, 6] Posterior, of position and velocity.
    measured: Floats  # [8, 6] What these photons alone say, as `assimilate` takes it.
    report: Floats


def fit_shape(
    events: Events,
    bands: BandTable,
    light: Densities,
    prior: FitPrior,
    estimate: Estimate,
    iterations: int,
) -> None:
    """Move `estimate.shape` towards the posterior's mode, in at most `iterations` steps.

    With no iterations, only the densities are brought up to date.
    """
    # Numba takes several microseconds longer to accept named tuples than plain ones.
    _fit_shape((events[:], bands[:], light[:], prior[:], estimate[:]), iterations)


@compiled
def _fit_shape(given: tuple[Any, ...], iterations: int) -> None:
    events, bands, light = Events(*given[0]), BandTable(*given[1]), Densities(*given[2])
    prior, estimate = FitPrior(*given[3]), Estimate(*given[4])
    ambient, total, own = light
    shape, report = estimate.shape, estimate.report
    sums, levels, mean = np.empty((len(events.spots_m), 7)), np.empty(STEPS), np.empty(6)
    column, on_band = np.empty(len(own), np.float32), np.empty(len(own), np.uint64)
    for i in range(len(own)):  # Until the end, `total` holds only the other light.
        total[i] = max(total[i] - own[i], ambient[i])
        own[i] = 0.0

    found, taken, change = 0, 0, math.inf
    count = squared_shares = evidence = 0.0
    while True:
        for n in range(found):
            own[on_band[n]] = 0.0
        log_widths_around(shape, bands.limits.shape[1] - 1.0, levels)
        found = _select_photons(events.table, bands, shape, levels, column, on_band)
        squared_shares, missing = _share_photons(
            events, bands.values, light, shape, levels, column, on_band[:found], sums
        )
        if iterations == 0:
            break
        count, discount = _measure(events, bands.limits, prior, levels, missing, sums, estimate)
        evidence = _update_prior(prior, estimate, mean)
        if change < _TOLERANCE + 1e-5 * count or taken == iterations:
            break
        taken += 1
        _pool_detectors(sums)
        change = _step_position(shape, mean, estimate.measured, events.spots_m, count, discount)
        change += _step_brightness(shape, prior, sums, count, events.exposure)
        change += _step_width(shape, prior, sums)

    ratio = _add_own_light(total, own, on_band[:found], shape[PHOTONS] * events.exposure)
    if iterations > 0:
        if change < _TOLERANCE:  # So small a last step needs no further pass over the photons.
            _move(shape, mean, 1.0, events.spots_m)
        _write_report(report, shape, prior, ratio, evidence, count, squared_shares)


@compiled
def log_widths_around(shape: Floats, top_level: float, levels: Floats) -> None:
    """Write the band's level at each of the `STEPS` angles."""
    fade = min(shape[LOG_WIDTH] / _HARMONICS_FROM_LEVEL, 1.0)
    for step in range(STEPS):
        level = shape[LOG_WIDTH]
        for k in range(1, len(WAVES)):
            level += fade * shape[LOG_WIDTH + k] * WAVES[k, step]
        levels[step] = min(max(level, 0.0), top_level - 1e-3)


@compiled
def range_residuals(table: Floats32, shape: Floats, out: Floats32) -> None:
    """Write each photon's range less the object's, at the photon's own spots and time."""
    x, y, z = np.float32(shape[0]), np.float32(shape[1]), np.float32(shape[2])
    vx, vy, vz = np.float32(shape[3]), np.float32(shape[4]), np.float32(shape[5])
    # A spot has two rows on a flat wall and otherwise three. A confocal rig has only one spot.
    axes = 2 if (len(table) - SPOTS) % 3 else 3
    legs = (len(table) - SPOTS) // axes
    share = np.float32(1 / legs)
    for leg in range(legs):
        first = SPOTS + axes * leg
        for i in range(len(out)):
            dx = x + vx * table[DELAY, i] - table[first, i]
            dy = y + vy * table[DELAY, i] - table[first + 1, i]
            dz = z + vz * table[DELAY, i]
            if axes == 3:
                dz -= table[first + 2, i]
            left = out[i] if leg else table[RANGE, i]
            out[i] = left - share * np.sqrt(dx * dx + dy * dy + dz * dz)


@compiled
def _select_photons(
    table: Floats32,
    bands: BandTable,
    shape: Floats,
    levels: Floats,
    column: Floats32,
    on_band: NDArray[np.uint64],
) -> int:
    """Write each photon's `column` in the band's table. List and count those on the band."""
    range_residuals(table, shape, column)
    origin, scale, limits = np.float32(bands.start_m), np.float32(1 / bands.step_m), bands.limits
    for i in range(len(column)):
        column[i] = (column[i] - origin) * scale
    first, last = np.float32(1e9), np.float32(0)
    above = 0
    for step in range(STEPS):
        above = max(above, int(levels[step]) + 1)
    for kind in range(len(limits)):  # A wider band's limits include those of a narrower one.
        first = min(first, np.float32(limits[kind, above, _FIRST]))
        last = max(last, np.float32(limits[kind, above, _LAST]))
    found = np.uint64(0)
    for i in range(len(column)):  # A branch here would be mispredicted, and so slow.
        on_band[found] = i
        found += np.uint64((column[i] >= first) & (column[i] < last))
    return int(np.int64(found))


@compiled
def _share_photons(
    events: Events,
    values: Floats32,
    light: Densities,
    shape: Floats,
    levels: Floats,
    column: Floats32,
    on_band: NDArray[np.uint64],
    sums: Floats,
) -> tuple[float, float]:
    """The E step: write the object's density at each photon, and fill `sums`.

    A photon's *responsibility*, own / (own + other), is the chance that it is the object's. Its
    *scores* are the derivatives of log(own + other) by the curve's range and by the level.
    Returns the sum of squared responsibilities, and the information about range that is missing
    because it is not known which photons are the object's (Louis's formula).
    """
    table, row, exposure, step_of_row, _, gains = events
    other, own = light.total, light.own
    last_kind = np.uint64(len(values) - 1)  # Detectors with one response share one table.
    for a in range(len(sums)):
        for k in range(7):
            sums[a, k] = 0.0
    squared_shares = missing = 0.0
    for n in range(len(on_band)):
        j = on_band[n]
        step = np.uint64(step_of_row[np.uint64(row[j])])
        detector, angle = step // np.uint64(STEPS), step % np.uint64(STEPS)
        kind = min(detector, last_kind)
        # Interpolate the table bilinearly in level and range.
        below, left = np.uint64(int(levels[angle])), np.uint64(int(column[j]))
        up, right = np.float32(levels[angle] - below), column[j] - np.float32(left)
        band = by_range = by_level = np.float32(0)
        for corner in range(4):
            level_at, column_at = below + np.uint64(corner >> 1), left + np.uint64(corner & 1)
            weight = up if corner >> 1 else np.float32(1) - up
            weight *= right if corner & 1 else np.float32(1) - right
            band += weight * values[kind, level_at, column_at, _DENSITY]
            by_range += weight * values[kind, level_at, column_at, _BY_RANGE]
            by_level += weight * values[kind, level_at, column_at, _BY_LEVEL]
        arc = np.uint64(SHARES) + angle // np.uint64(STEPS // ARCS)
        per_turn = shape[PHOTONS] * exposure * ARCS * shape[arc] * gains[detector]
        own[j] = density = per_turn * band
        scale = per_turn / (density + other[j])
        responsibility, score, level_score = scale * band, -scale * by_range, scale * by_level
        delay_s = table[DELAY, j]
        squared_shares += responsibility * responsibility
        missing += score * score * other[j] / (density + 1e-300)
        sums[step, _COUNT] += responsibility
        sums[step, _COUNT_T] += responsibility * delay_s
        sums[step, _COUNT_TT] += responsibility * delay_s * delay_s
        sums[step, _SCORE] += score
        sums[step, _SCORE_T] += score * delay_s
        sums[step, _LEVEL_SCORE] += level_score
        sums[step, _LEVEL_INFORMATION] += level_score * level_score
    return squared_shares, missing


@compiled
def _measure(
    events: Events,
    limits: Floats,
    prior: FitPrior,
    levels: Floats,
    missing: float,
    sums: Floats,
    estimate: Estimate,
) -> tuple[float, float]:
    """Write the photons' measurement of position and velocity to `estimate.measured`.

    Returns the object's photon count, and the factor by which the error floor discounts them.
    """
    per_photon = np.empty(len(sums))  # One photon's Fisher information about range.
    count = complete = level_information = 0.0
    for step in range(len(sums)):
        kind, level = min(step // STEPS, len(limits) - 1), levels[step % STEPS]
        below = int(level)
        low, high = limits[kind, below, _INFORMATION], limits[kind, below + 1, _INFORMATION]
        per_photon[step] = low + (level - below) * (high - low)
    for step in range(len(sums)):
        count += sums[step, _COUNT]
        complete += sums[step, _COUNT] * per_photon[step]
        level_information += sums[step, _LEVEL_INFORMATION]
    estimate.report[WIDTH_INFORMATION] = level_information
    discount = 1 / (1 + prior.error_floor * count)
    for step in range(len(sums)):
        per_photon[step] *= discount * max(1 - missing / (complete + 1e-9), _LEAST_INFORMATION)
        sums[step, _SCORE] *= discount
        sums[step, _SCORE_T] *= discount
    _linearise(sums, per_photon, estimate.shape, events.spots_m, estimate.measured)
    if prior.direction_weight:
        _add_direction_prior(
            estimate.shape, events.spots_m, prior.direction_weight, estimate.measured
        )
    # Within one revolution, any error in the band's shape could be mistaken for velocity.
    factor(estimate.measured, 6 if events.exposure > 1 else 3)
    return count, discount


@compiled
def _linearise(
    sums: Floats, per_photon: Floats, shape: Floats, spots_m: Floats, out: Floats
) -> None:
    """Turn score and information about range into those about position and velocity.

    The derivative of range by position is the mean of the unit vectors from the two spots to the
    object. The derivative by velocity is that times the photon's time.
    """
    for j in range(6):
        out[_GRADIENT, j], out[_LINEARISED_AT, j] = 0.0, shape[j]
        for k in range(6):
            out[j, k] = 0.0
    x, y, z = shape[0], shape[1], shape[2]
    for step in range(len(sums)):
        ax, ay, az = x - spots_m[step, 0, 0], y - spots_m[step, 0, 1], z - spots_m[step, 0, 2]
        bx, by, bz = x - spots_m[step, 1, 0], y - spots_m[step, 1, 1], z - spots_m[step, 1, 2]
        a = 0.5 / math.sqrt(ax * ax + ay * ay + az * az)
        b = 0.5 / math.sqrt(bx * bx + by * by + bz * bz)
        jacobian = (a * ax + b * bx, a * ay + b * by, a * az + b * bz)
        for j in range(3):
            out[_GRADIENT, j] += sums[step, _SCORE] * jacobian[j]
            out[_GRADIENT, j + 3] += sums[step, _SCORE_T] * jacobian[j]
            for k in range(3):
                information = jacobian[j] * jacobian[k] * per_photon[step]
                out[j, k] += sums[step, _COUNT] * information
                out[j + 3, k] += sums[step, _COUNT_T] * information
                out[j, k + 3] += sums[step, _COUNT_T] * information
                out[j + 3, k + 3] += sums[step, _COUNT_TT] * information


@compiled
def _from_middle(x: float, y: float, z: float, spots_m: Floats) -> tuple[float, float, float]:
    """Return a position as it is seen from the mean of all the spots."""
    for step in range(len(spots_m)):
        x -= (spots_m[step, 0, 0] + spots_m[step, 1, 0]) / (2 * len(spots_m))
        y -= (spots_m[step, 0, 1] + spots_m[step, 1, 1]) / (2 * len(spots_m))
        z -= (spots_m[step, 0, 2] + spots_m[step, 1, 2]) / (2 * len(spots_m))
    return x, y, z


@compiled
def _add_direction_prior(shape: Floats, spots_m: Floats, weight: float, out: Floats) -> None:
    """Add a von Mises-Fisher prior, `weight` times the cosine of the angle from the wall's normal.

    It holds an object in front of wall points that lie too close together to tell its direction.
    """
    apart_m = _from_middle(shape[0], shape[1], shape[2], spots_m)
    squared_m2 = apart_m[0] ** 2 + apart_m[1] ** 2 + apart_m[2] ** 2
    for j in range(3):
        for k in range(3):
            out[j, k] += weight * ((j == k) - apart_m[j] * apart_m[k] / squared_m2) / squared_m2
        to_normal = (j == 2) - apart_m[j] * apart_m[2] / squared_m2
        out[_GRADIENT, j] += weight * to_normal / math.sqrt(squared_m2)


@compiled
def factor(quadratic: Floats, rank: int) -> None:
    """Turn a measurement in information form, in place, into square-root information form.

    `quadratic[8, 6]` is the information matrix, which may be singular, then the gradient of the
    log-likelihood, then the point at which both were taken. The matrix becomes its Cholesky factor
    L, and the gradient g becomes the solution of L r = g. Column j of L is then a scalar
    measurement with unit noise and residual r[j]. Only the first `rank` are kept: rank 3 measures
    the position at the photons' mean time, and discards what they say of velocity alone.
    """
    for j in range(6):
        pivot = 0.0
        for i in range(_GRADIENT + 1):
            value = quadratic[i, j]
            for k in range(j):
                value -= quadratic[i, k] * quadratic[j, k]
            if i == j and j < rank and value > 1e-9 * quadratic[j, j] + 1e-12:
                pivot = math.sqrt(value)
            quadratic[i, j] = value / pivot if pivot else 0.0


@compiled
def assimilate(mean: Floats, covariance: Floats, root: Floats) -> tuple[float, float]:
    """The Kalman update: correct a state in place by `factor`'s measurement of its first 6 values.

    The scalar measurements are applied one at a time, so no matrix is inverted. Returns the log of
    the marginal likelihood over the likelihood at the point of linearisation, and the normalised
    innovation squared.
    """
    size = len(mean)
    cross = np.empty(size)  # Covariance of the state with the measurement: gain times `variance`.
    evidence = normalised = 0.0
    for j in range(6):
        if root[j, j] == 0:
            continue
        innovation, variance = root[_GRADIENT, j], 1.0
        for i in range(size):
            cross[i] = 0.0
            for k in range(j, 6):
                cross[i] += covariance[i, k] * root[k, j]
        for k in range(j, 6):
            innovation -= root[k, j] * (mean[k] - root[_LINEARISED_AT, k])
            variance += root[k, j] * cross[k]
        for i in range(size):
            mean[i] += cross[i] * innovation / variance
            for k in range(size):
                covariance[i, k] -= cross[i] * cross[k] / variance
        evidence += 0.5 * (root[_GRADIENT, j] ** 2 - innovation**2 / variance - math.log(variance))
        normalised += innovation**2 / variance
    return evidence, normalised


@compiled
def _update_prior(prior: FitPrior, estimate: Estimate, mean: Floats) -> float:
    """Write the posterior `mean` and covariance, and return the measurement's log evidence."""
    _, covariance, measured, report = estimate
    for a in range(6):
        mean[a] = prior.shape[a]
        for b in range(6):
            covariance[a, b] = prior.covariance[a, b]
    evidence, report[SURPRISE] = assimilate(mean, covariance, measured)
    return evidence


@compiled
def _pool_detectors(sums: Floats) -> None:
    """Add every detector's sums to the first one's, as brightness and width go by angle alone."""
    for step in range(STEPS, len(sums)):
        for k in range(sums.shape[1]):
            sums[step % STEPS, k] += sums[step, k]


# Each of the next three stages returns the squared length of its step, in standard deviations.


@compiled
def _step_position(
    shape: Floats, mean: Floats, measured: Floats, spots_m: Floats, count: float, discount: float
) -> float:
    """Move position and velocity towards the posterior's `mean`, within a trust region."""
    change = 0.0
    for a in range(6):
        moved = 0.0
        for b in range(6):
            moved += measured[b, a] * (mean[b] - shape[b])
        change += moved * moved
    # A move by the band's width is about sqrt(discount * count) standard deviations.
    share = _LONGEST_STEP * math.sqrt(discount * count / (change + 1e-12))
    share = min(1.0, share) if count > 1 else 1.0
    _move(shape, mean, share, spots_m)
    return change


@compiled
def _move(shape: Floats, goal: Floats, share: float, spots_m: Floats) -> None:
    """Move position and velocity by this share of the way to `goal`.

    Wall points that lie close together say little about direction, so a step across the line of
    sight can be long. It is then bent round them, as a straight one would add to the range.
    """
    x, y, z = shape[0], shape[1], shape[2]
    for a in range(6):
        shape[a] += share * (goal[a] - shape[a])
    dx, dy, dz = shape[0] - x, shape[1] - y, shape[2] - z
    if dx * dx + dy * dy + dz * dz > _STRAIGHT_M**2:
        x, y, z = _from_middle(x, y, z, spots_m)
        before_m = math.sqrt(x * x + y * y + z * z)
        meant_m = before_m + (x * dx + y * dy + z * dz) / before_m
        x, y, z = x + dx, y + dy, z + dz
        excess = 1 - max(meant_m, 0.0) / math.sqrt(x * x + y * y + z * z)
        shape[0] -= excess * x
        shape[1] -= excess * y
        shape[2] -= excess * z
    shape[2] = max(shape[2], _LEAST_Z_M)


@compiled
def _step_brightness(
    shape: Floats, prior: FitPrior, sums: Floats, count: float, exposure: float
) -> float:
    """The M step: set the photons and the arcs' shares from the counts and their priors."""
    weight, expected = prior.photons_weight, prior.shape
    photons = (count + weight + 1e-3) / (exposure + weight / expected[PHOTONS])
    change = float((photons - shape[PHOTONS]) ** 2 * exposure / photons)
    shape[PHOTONS] = photons
    for arc in range(ARCS):
        seen = sums[2 * arc, _COUNT] + sums[2 * arc + 1, _COUNT]  # An arc has two steps.
        seen += _SHARE_PHOTONS * expected[SHARES + arc]
        shape[SHARES + arc] = seen / (count + _SHARE_PHOTONS)
    return change


@compiled
def _step_width(shape: Floats, prior: FitPrior, sums: Floats) -> float:
    """Take a scoring step in the mean level, and then in each of its Fourier coefficients."""
    expected, precision, change = prior.shape, prior.level_precision, 0.0
    fade = min(shape[LOG_WIDTH] / _HARMONICS_FROM_LEVEL, 1.0)
    for k in range(len(WAVES)):
        scale = fade if k else 1.0
        information = _HARMONICS_PRECISION + 0.5 * precision if k else precision
        score = information * (expected[LOG_WIDTH + k] - shape[LOG_WIDTH + k])
        for step in range(STEPS):
            score += scale * WAVES[k, step] * sums[step, _LEVEL_SCORE]
            information += (scale * WAVES[k, step]) ** 2 * sums[step, _LEVEL_INFORMATION]
        move = min(max(score / (information + 0.1), -_LONGEST_LEVEL_STEP), _LONGEST_LEVEL_STEP)
        low, high = (-_MOST_HARMONIC, _MOST_HARMONIC) if k else (0.0, prior.top_level)
        move = min(max(shape[LOG_WIDTH + k] + move, low), high) - shape[LOG_WIDTH + k]
        shape[LOG_WIDTH + k] += move
        change += move * move * information
        for step in range(STEPS):  # The next coefficient sees the score that this move leaves.
            sums[step, _LEVEL_SCORE] -= (
                move * scale * WAVES[k, step] * sums[step, _LEVEL_INFORMATION]
            )
    return change


@compiled
def _add_own_light(
    total: Floats, own: Floats, on_band: NDArray[np.uint64], expected: float
) -> float:
    """Add `own` to `total`. Return the log-likelihood ratio: sum(log(new / old)) - `expected`."""
    ratio, product = -expected, 1.0
    for n in range(len(on_band)):
        j = on_band[n]
        product *= 1 + own[j] / total[j]  # Multiplying is quicker than adding logarithms.
        total[j] += own[j]
        if product > 1e200:
            ratio, product = ratio + math.log(product), 1.0
    return ratio + math.log(product)


@compiled
def _write_report(
    report: Floats,
    shape: Floats,
    prior: FitPrior,
    ratio: float,
    evidence: float,
    count: float,
    squared_shares: float,
) -> None:
    """Add the log-priors to the ratio, and Laplace's approximation of the rest to the evidence."""
    expected = prior.shape
    for a in range(SHARES, SHAPE_SIZE):
        ratio += _SHARE_PHOTONS * expected[a] * math.log(shape[a] / expected[a])
    for a in range(WIDTH_HARMONICS, PHOTONS):
        ratio -= 0.5 * _HARMONICS_PRECISION * (shape[a] - expected[a]) ** 2
    brighter = shape[PHOTONS] / expected[PHOTONS]
    evidence -= prior.photons_weight * (brighter - 1 - math.log(brighter))
    evidence -= 0.5 * prior.level_precision * (shape[LOG_WIDTH] - expected[LOG_WIDTH]) ** 2
    # These are the Occam factors for having fitted the brightness and the arcs' shares.
    evidence -= 0.5 * math.log1p(count / (prior.photons_weight + 1))
    evidence -= 0.5 * (ARCS - 1) * math.log1p(squared_shares / _SHARE_PHOTONS)
    report[RATIO], report[EVIDENCE], report[COUNT] = ratio, ratio + evidence, count
    report[CONTRAST] = squared_shares / (count + 1e-9)
