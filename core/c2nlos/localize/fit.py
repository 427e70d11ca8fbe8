"""The compiled likelihood: fit one object's band to photons, against all other light.

Photons arrive as a Poisson process over angle and range. An object adds the density
`photons * share(angle) * band(range - distance(t), level(angle))` to it, where the distance is half
the path from the laser's spot to the detector's by way of the object, at each photon's own time.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from c2nlos._util.arrays import Floats, Floats32, Ints
from c2nlos._util.jit import compiled_in_place
from c2nlos.localize.photons import ARCS, DELAY, DETECTOR_X, RANGE, VOTE_ANGLES, X, Y

# A shape is position [3], velocity [3], the band's mean level of width, four harmonics of that
# level around the circle, photons in a revolution, and each arc's share of them.
LOG_WIDTH, WIDTH_HARMONICS, PHOTONS, SHARES = 6, 7, 11, 12
SHAPE_SIZE = SHARES + ARCS

# What a fit reports.
RATIO, EVIDENCE, COUNT, CONTRAST, WIDTH_INFORMATION, SURPRISE = range(6)

# Photons are summed in short steps of angle, and the geometry is worked out once for each.
STEPS = 32
_ANGLES = (np.arange(STEPS) + 0.5) * (2 * np.pi / STEPS)
WAVES = np.array([wave(k * _ANGLES) for k in (0, 1, 2) for wave in (np.sin, np.cos)][1:])
_SEEN, _SEEN_T, _SEEN_TT, _PULL, _PULL_T, _WIDEN, _WIDEN_SQUARED = range(7)

_SHARE_PHOTONS = 40.0  # The prior on the shares is worth this many photons.
_HARMONICS_PRECISION = 0.5
_HARMONICS_FROM_LEVEL = 5.0  # A point is equally sharp from everywhere.
_TOLERANCE = 1.0  # A step this small, in squared standard deviations, is the last.


@compiled_in_place
def factor(quadratic: Floats, rank: int) -> None:
    """Turn a quadratic log-likelihood, in place, into `rank` measurements with unit noise.

    `quadratic[8, 6]` is the information matrix, which may be singular, then the gradient, then the
    point where that was taken. Its first seven rows become their Cholesky factor. Rank 3 keeps
    how position depends on velocity, and drops what is known of velocity alone.
    """
    for j in range(6):
        pivot = 0.0
        for i in range(7):
            value = quadratic[i, j]
            for k in range(j):
                value -= quadratic[i, k] * quadratic[j, k]
            if i == j and j < rank and value > 1e-9 * quadratic[j, j] + 1e-12:
                pivot = math.sqrt(value)
            quadratic[i, j] = value / pivot if pivot else 0.0


def assimilate(mean: Floats, covariance: Floats, root: Floats) -> tuple[float, float]:
    """Update a Gaussian in place by measurements of its first six values, as `factor` gives them.

    Returns the log of the likelihood's mean under the prior, relative to its value at the point
    where it was taken, and the squared deviations between the two peaks.
    """
    return _assimilate(mean, covariance, root, np.empty(len(mean)))


@compiled_in_place
def _assimilate(
    mean: Floats, covariance: Floats, root: Floats, gain: Floats
) -> tuple[float, float]:
    size = len(mean)
    evidence = deviations = 0.0
    for j in range(6):
        if root[j, j] == 0:
            continue
        surprise, variance = root[6, j], 1.0
        for i in range(size):
            gain[i] = 0.0
            for k in range(j, 6):
                gain[i] += covariance[i, k] * root[k, j]
        for k in range(j, 6):
            surprise -= root[k, j] * (mean[k] - root[7, k])
            variance += root[k, j] * gain[k]
        for i in range(size):
            mean[i] += gain[i] * surprise / variance
            for k in range(size):
                covariance[i, k] -= gain[i] * gain[k] / variance
        evidence += 0.5 * (root[6, j] ** 2 - surprise**2 / variance - math.log(variance))
        deviations += surprise**2 / variance
    return evidence, deviations


@compiled_in_place
def log_widths_around(shape: Floats, top_level: float, levels: Floats) -> None:
    """Write the band's level at each of the `STEPS` angles."""
    depth = min(shape[LOG_WIDTH] / _HARMONICS_FROM_LEVEL, 1.0)
    for step in range(STEPS):
        level = shape[LOG_WIDTH]
        for k in range(1, len(WAVES)):
            level += depth * shape[LOG_WIDTH + k] * WAVES[k, step]
        levels[step] = min(max(level, 0.0), top_level - 1e-3)


@compiled_in_place
def range_residuals(table: Floats32, shape: Floats, out: Floats32) -> None:
    """Write how far each photon lies behind the object's curve: `half_path_m`, compiled."""
    x, y, z = np.float32(shape[0]), np.float32(shape[1]), np.float32(shape[2])
    vx, vy, vz = np.float32(shape[3]), np.float32(shape[4]), np.float32(shape[5])
    legs = 1 if len(table) == DETECTOR_X else 2
    share = np.float32(1 / legs)
    for leg in range(legs):
        spot_x, spot_y = table[X + 2 * leg], table[Y + 2 * leg]
        for i in range(len(out)):
            dx = x + vx * table[DELAY, i] - spot_x[i]
            dy = y + vy * table[DELAY, i] - spot_y[i]
            dz = z + vz * table[DELAY, i]
            left = out[i] if leg else table[RANGE, i]
            out[i] = left - share * np.sqrt(dx * dx + dy * dy + dz * dz)


@compiled_in_place
def _project(sums: Floats, weights: Floats, shape: Floats, spots_m: Floats, out: Floats) -> None:
    """Turn each step's sums about range into a quadratic in position and velocity.

    `weights` is the information that one photon holds about range, at each step.
    `spots_m[step]` is the laser's x and y, then the detector's.
    """
    for j in range(6):
        out[6, j], out[7, j] = 0.0, shape[j]
        for k in range(6):
            out[j, k] = 0.0
    for step in range(STEPS):
        ax, ay = shape[0] - spots_m[step, 0], shape[1] - spots_m[step, 1]
        bx, by = shape[0] - spots_m[step, 2], shape[1] - spots_m[step, 3]
        a = 0.5 / math.sqrt(ax * ax + ay * ay + shape[2] ** 2)
        b = 0.5 / math.sqrt(bx * bx + by * by + shape[2] ** 2)
        towards = (a * ax + b * bx, a * ay + b * by, (a + b) * shape[2])
        for j in range(3):
            out[6, j] += sums[step, _PULL] * towards[j]
            out[6, j + 3] += sums[step, _PULL_T] * towards[j]
            for k in range(3):
                both = towards[j] * towards[k] * weights[step]
                out[j, k] += sums[step, _SEEN] * both
                out[j + 3, k] += sums[step, _SEEN_T] * both
                out[j, k + 3] += sums[step, _SEEN_T] * both
                out[j + 3, k + 3] += sums[step, _SEEN_TT] * both


@compiled_in_place
def _widen(sums: Floats, shape: Floats, prior: Floats, precision: float, top_level: float) -> float:
    """Take a step in the level and its harmonics. Returns its squared size, in deviations."""
    change = 0.0
    depth = min(shape[LOG_WIDTH] / _HARMONICS_FROM_LEVEL, 1.0)
    for k in range(len(WAVES)):
        scale = depth if k else 1.0
        information = _HARMONICS_PRECISION + 0.5 * precision if k else precision
        score = information * (prior[LOG_WIDTH + k] - shape[LOG_WIDTH + k])
        for step in range(STEPS):
            score += scale * WAVES[k, step] * sums[step, _WIDEN]
            information += (scale * WAVES[k, step]) ** 2 * sums[step, _WIDEN_SQUARED]
        move = min(max(score / (information + 0.1), -1.5), 1.5)
        low, high = (-3.0, 3.0) if k else (0.0, top_level)
        move = min(max(shape[LOG_WIDTH + k] + move, low), high) - shape[LOG_WIDTH + k]
        shape[LOG_WIDTH + k] += move
        change += move * move * information
        for step in range(STEPS):
            sums[step, _WIDEN] -= move * scale * WAVES[k, step] * sums[step, _WIDEN_SQUARED]
    return change


def fit_band(table: Floats32, row: Ints, spots_m: Floats, *arguments: Any, **named: Any) -> None:
    """Call `_fit_band`, which describes the arguments, with scratch arrays for it."""
    scratch = np.empty((STEPS, 7)), np.empty((4, STEPS))
    by_photon = np.empty(len(row), np.float32), np.empty(len(row), np.uint64)
    _fit_band(*scratch, *by_photon, table, row, spots_m, *arguments, **named)


@compiled_in_place
def _fit_band(
    sums: Floats,
    work: Floats,
    place: Floats32,
    near: NDArray[np.uint64],
    table: Floats32,
    row: Ints,
    spots_m: Floats,
    exposure: float,
    bands: Floats32,
    limits: Floats,
    start_m: float,
    step_m: float,
    ambient: Floats,
    total: Floats,
    own: Floats,
    shape: Floats,
    prior: Floats,
    prior_covariance: Floats,
    level_precision: float,
    top_level: float,
    photons_weight: float,
    flaw: float,
    steps: int,
    covariance: Floats,
    measured: Floats,
    report: Floats,
) -> None:
    """Move `shape` towards the posterior's mode by at most `steps` steps of Fisher scoring.

    `total` is the density of all light at each photon, per turn and metre, of which `ambient` is
    the background's part and `own` this object's; `total` and `own` are kept up to date. `prior`
    is a shape; its brightness counts for `photons_weight` photons. The position is known no better
    than from `1 / flaw` photons. The results go to `covariance` [6, 6],
    `measured` (as `assimilate` takes it) and `report`.
    """
    count = len(row)
    levels, weights, mean, gain = work[0], work[1], work[2, :6], work[3]
    for i in range(count):
        total[i] = max(total[i] - own[i], ambient[i])
        own[i] = 0.0
    found, taken, change = np.uint64(0), 0, math.inf
    seen = sharp = evidence = 0.0
    while True:
        range_residuals(table, shape, place)
        origin, scale = np.float32(start_m), np.float32(1 / step_m)
        for i in range(count):
            place[i] = (place[i] - origin) * scale
        for n in range(found):
            own[near[n]] = 0.0
        log_widths_around(shape, len(limits) - 1.0, levels)
        first, last = np.float32(1e9), np.float32(0)
        for step in range(STEPS):
            level = int(levels[step])
            first = min(first, np.float32(limits[level + 1, 0]))
            last = max(last, np.float32(limits[level + 1, 1]))
            up = levels[step] - level
            weights[step] = limits[level, 2] + up * (limits[level + 1, 2] - limits[level, 2])
            for k in range(7):
                sums[step, k] = 0.0
        found = np.uint64(0)
        for i in range(count):
            near[found] = i
            found += np.uint64((place[i] >= first) & (place[i] < last))

        sharp = hidden = 0.0
        for n in range(found):
            j = near[n]
            sector = np.uint64(row[j]) // np.uint64(VOTE_ANGLES // STEPS)
            below, column = np.uint64(int(levels[sector])), np.uint64(int(place[j]))
            rise, right = np.float32(levels[sector] - below), place[j] - np.float32(column)
            band = slope = widening = np.float32(0)
            for corner in range(4):
                level_at, column_at = below + np.uint64(corner >> 1), column + np.uint64(corner & 1)
                near_by = rise if corner >> 1 else np.float32(1) - rise
                near_by *= right if corner & 1 else np.float32(1) - right
                band += near_by * bands[level_at, column_at, 0]
                slope += near_by * bands[level_at, column_at, 1]
                widening += near_by * bands[level_at, column_at, 2]
            arc = np.uint64(SHARES) + sector // np.uint64(STEPS // ARCS)
            bright = shape[PHOTONS] * exposure * ARCS * shape[arc]
            own[j] = light = bright * band
            part = bright / (light + total[j])
            share, pull, widen, delay = part * band, -part * slope, part * widening, table[DELAY, j]
            sharp += share * share
            hidden += pull * pull * total[j] / light
            sums[sector, _SEEN] += share
            sums[sector, _SEEN_T] += share * delay
            sums[sector, _SEEN_TT] += share * delay * delay
            sums[sector, _PULL] += pull
            sums[sector, _PULL_T] += pull * delay
            sums[sector, _WIDEN] += widen
            sums[sector, _WIDEN_SQUARED] += widen * widen
        if steps == 0:
            break

        seen = clean = report[WIDTH_INFORMATION] = 0.0
        for step in range(STEPS):
            seen += sums[step, _SEEN]
            clean += sums[step, _SEEN] * weights[step]
            report[WIDTH_INFORMATION] += sums[step, _WIDEN_SQUARED]
        # More light does not pin a position down beyond the flaws of the model.
        trust = 1 / (1 + flaw * seen)
        for step in range(STEPS):
            # Doubt about which photons are the object's takes away from their information.
            weights[step] *= trust * max(1 - hidden / (clean + 1e-9), 0.3)
            sums[step, _PULL] *= trust
            sums[step, _PULL_T] *= trust
        _project(sums, weights, shape, spots_m, measured)
        # Within one revolution, any flaw in the band would pass for velocity.
        factor(measured, 6 if exposure > 1 else 3)
        for a in range(6):
            mean[a] = prior[a]
            for b in range(6):
                covariance[a, b] = prior_covariance[a, b]
        evidence, report[SURPRISE] = _assimilate(mean, covariance, measured, gain)
        if change < _TOLERANCE + 1e-5 * seen or taken == steps:
            break
        taken += 1
        change = 0.0
        for a in range(6):
            moved = 0.0
            for b in range(6):
                moved += measured[b, a] * (mean[b] - shape[b])
            change += moved * moved
        # No step takes the curve further than the band is wide.
        reach = min(1.0, 1.5 * math.sqrt(trust * seen / (change + 1e-12))) if seen > 1 else 1.0
        for a in range(6):
            shape[a] += reach * (mean[a] - shape[a])
        shape[2] = max(shape[2], 0.02)
        photons = (seen + photons_weight + 1e-3) / (exposure + photons_weight / prior[PHOTONS])
        change += (photons - shape[PHOTONS]) ** 2 * exposure / photons
        change += _widen(sums, shape, prior, level_precision, top_level)
        shape[PHOTONS] = photons
        for a in range(ARCS):
            lit = sums[2 * a, _SEEN] + sums[2 * a + 1, _SEEN] + _SHARE_PHOTONS * prior[SHARES + a]
            shape[SHARES + a] = lit / (seen + _SHARE_PHOTONS)

    ratio, product = -shape[PHOTONS] * exposure, 1.0
    for n in range(found):
        j = near[n]
        product *= 1 + own[j] / total[j]
        total[j] += own[j]
        if product > 1e200:
            ratio, product = ratio + math.log(product), 1.0
    if steps == 0:
        return
    ratio += math.log(product)
    if change < _TOLERANCE:
        for a in range(6):
            shape[a] = mean[a]
    for a in range(SHARES, SHAPE_SIZE):
        ratio += _SHARE_PHOTONS * prior[a] * math.log(shape[a] / prior[a])
    for a in range(WIDTH_HARMONICS, PHOTONS):
        ratio -= 0.5 * _HARMONICS_PRECISION * (shape[a] - prior[a]) ** 2
    brighter = shape[PHOTONS] / prior[PHOTONS]
    evidence -= photons_weight * (brighter - 1 - math.log(brighter))
    evidence -= 0.5 * level_precision * (shape[LOG_WIDTH] - prior[LOG_WIDTH]) ** 2
    evidence -= 0.5 * math.log1p(seen / (photons_weight + 1))
    evidence -= 0.5 * (ARCS - 1) * math.log1p(sharp / _SHARE_PHOTONS)
    report[RATIO], report[EVIDENCE], report[COUNT] = ratio, ratio + evidence, seen
    report[CONTRAST] = sharp / (seen + 1e-9)
