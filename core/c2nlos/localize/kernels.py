"""The compiled likelihood: fit one object's band to photons, against all other light.

Photons arrive as a Poisson process over angle and range. An object adds the density
`photons * share(arc) * band(range - distance(t))` to it, where the distance runs from the spot to
the moving object at each photon's own time.
"""

import math

import numpy as np

from c2nlos.arrays import Floats, Floats32, Ints
from c2nlos.jit import compiled
from c2nlos.localize.photons import ARCS, DELAY, RANGE, ROWS, X, Y

# A shape is position [3], velocity [3], then these.
LEVEL, PHOTONS, SHARES = 6, 7, 8
SHAPE_SIZE = SHARES + ARCS

# What a fit reports.
RATIO, EVIDENCE, COUNT, CONTRAST, PURITY, LEVEL_INFORMATION = range(6)

_SHARE_PHOTONS = 40.0  # The prior on the shares is worth this many photons.


@compiled
def assimilate(mean: Floats, covariance: Floats, quadratic: Floats) -> float:
    """Update a Gaussian in place by a log-likelihood that is quadratic in its first six values.

    `quadratic[8, 6]` is the information matrix, then the gradient, then the point where that was
    taken. The information may be singular. Returns the log of the likelihood's mean under the
    prior, relative to its value at that point.
    """
    size = len(mean)
    root = np.zeros((7, 6))
    gain = np.empty(size)
    evidence = 0.0
    for j in range(6):
        # Each column of the Cholesky factor is one measurement with unit noise.
        for i in range(j, 7):
            value = quadratic[i, j]
            for k in range(j):
                value -= root[i, k] * root[j, k]
            if i > j:
                root[i, j] = value / root[j, j]
            elif value > 1e-9 * quadratic[j, j] + 1e-12:
                root[j, j] = math.sqrt(value)
            else:
                break
        surprise, variance = root[6, j], 1.0
        for i in range(size):
            gain[i] = 0.0
            for k in range(j, 6):
                gain[i] += covariance[i, k] * root[k, j]
        for k in range(j, 6):
            surprise -= root[k, j] * (mean[k] - quadratic[7, k])
            variance += root[k, j] * gain[k]
        for i in range(size):
            mean[i] += gain[i] * surprise / variance
            for k in range(size):
                covariance[i, k] -= gain[i] * gain[k] / variance
        evidence += 0.5 * (root[6, j] ** 2 - surprise**2 / variance - math.log(variance))
    return evidence


@compiled
def fit_band(
    table: Floats32,
    row: Ints,
    exposure: float,
    bands: Floats32,
    limits: Floats,
    start_m: float,
    step_m: float,
    smooth: Floats,
    total: Floats,
    own: Floats,
    shape: Floats,
    prior: Floats,
    prior_covariance: Floats,
    level_precision: float,
    top_level: float,
    photons_weight: float,
    steps: int,
    covariance: Floats,
    quadratic: Floats,
    report: Floats,
) -> None:
    """Move `shape` towards the posterior's mode by at most `steps` steps of Fisher scoring.

    `total` is the density of all light at each photon, per turn and metre, of which `smooth` is
    the background's part and `own` this object's; `total` and `own` are kept up to date. `prior`
    is a shape; its brightness counts for `photons_weight` photons. The results go to `covariance`
    [6, 6], `quadratic` (as `assimilate` takes it) and `report`.
    """
    count = len(row)
    distance = np.empty(count, np.float32)
    place = np.empty(count, np.float32)
    near = np.empty(count, np.int64)
    arcs = np.empty(ARCS)
    slope = np.empty(6)
    mean = np.empty(6)
    for i in range(count):
        total[i] = max(total[i] - own[i], smooth[i])
        own[i] = 0.0
    found, step, settled = 0, 0, steps == 0
    seen = sharp = evidence = level_information = 0.0
    while True:
        x, y, z = np.float32(shape[0]), np.float32(shape[1]), np.float32(shape[2])
        vx, vy, vz = np.float32(shape[3]), np.float32(shape[4]), np.float32(shape[5])
        origin, scale = np.float32(start_m), np.float32(1 / step_m)
        for i in range(count):
            dx = x + vx * table[DELAY, i] - table[X, i]
            dy = y + vy * table[DELAY, i] - table[Y, i]
            dz = z + vz * table[DELAY, i]
            distance[i] = np.sqrt(dx * dx + dy * dy + dz * dz)
            place[i] = (table[RANGE, i] - distance[i] - origin) * scale
        for n in range(found):
            own[near[n]] = 0.0
        level = min(int(shape[LEVEL]), len(limits) - 2)
        up = shape[LEVEL] - level
        first = np.float32(min(limits[level, 0], limits[level + 1, 0]))
        last = np.float32(max(limits[level, 1], limits[level + 1, 1]))
        found = 0
        for i in range(count):
            near[found] = i
            found += (place[i] >= first) & (place[i] < last)

        for j in range(ARCS):
            arcs[j] = 0.0
        for j in range(7):
            for k in range(6):
                quadratic[j, k] = 0.0
        seen = sharp = hidden = level_score = level_information = 0.0
        for n in range(found):
            i = near[n]
            at = int(place[i])
            right = place[i] - at
            for k in range(3):
                low = bands[level, at, k] * (1 - right) + bands[level, at + 1, k] * right
                high = bands[level + 1, at, k] * (1 - right) + bands[level + 1, at + 1, k] * right
                slope[k] = low + up * (high - low)
            arc = row[i] // (ROWS // ARCS)
            bright = shape[PHOTONS] * exposure * ARCS * shape[SHARES + arc]
            own[i] = bright * slope[0]
            if steps == 0:
                continue
            part = bright / (own[i] + total[i])
            share, pull, widen = part * slope[0], -part * slope[1], part * slope[2]
            arcs[arc] += share
            seen += share
            sharp += share * share
            hidden += pull * pull * total[i] / own[i]
            level_score += widen
            level_information += widen * widen
            delay = table[DELAY, i]
            slope[0] = (x + vx * delay - table[X, i]) / distance[i]
            slope[1] = (y + vy * delay - table[Y, i]) / distance[i]
            slope[2] = (z + vz * delay) / distance[i]
            for k in range(3):
                slope[3 + k] = slope[k] * delay
            for j in range(6):
                quadratic[6, j] += pull * slope[j]
                for k in range(6):
                    quadratic[j, k] += share * slope[j] * slope[k]
        if steps == 0:
            break

        # Doubt about which photons are the object's takes away from their information.
        clean = limits[level, 2] + up * (limits[level + 1, 2] - limits[level, 2])
        information = max(clean - hidden / (seen + 1e-9), 0.3 * clean)
        for j in range(6):
            mean[j], quadratic[7, j] = prior[j], shape[j]
            for k in range(6):
                quadratic[j, k] *= information
                covariance[j, k] = prior_covariance[j, k]
        evidence = assimilate(mean, covariance, quadratic)
        moved = 0.0
        for j in range(6):
            for k in range(6):
                moved += (mean[j] - shape[j]) * quadratic[j, k] * (mean[k] - shape[k])
        level_step = (level_score - level_precision * (shape[LEVEL] - prior[LEVEL])) / (
            level_information + level_precision + 0.1
        )
        wider = min(max(shape[LEVEL] + min(max(level_step, -1.5), 1.5), 0.0), top_level)
        photons = (seen + photons_weight + 1e-3) / (exposure + photons_weight / prior[PHOTONS])
        change = (
            moved
            + (wider - shape[LEVEL]) ** 2 * level_information
            + (photons - shape[PHOTONS]) ** 2 * exposure / photons
        )
        settled = step > 0 and change < 0.03 + 1e-6 * seen
        if settled or step == steps:
            break
        step += 1
        # No step takes the curve further than the band is wide.
        stride = min(1.0, 1.5 * math.sqrt(seen / (moved + 1e-12))) if seen > 1 else 1.0
        for j in range(6):
            shape[j] += stride * (mean[j] - shape[j])
        shape[2] = max(shape[2], 0.02)
        shape[LEVEL], shape[PHOTONS] = wider, photons
        for j in range(ARCS):
            shape[SHARES + j] = (arcs[j] + _SHARE_PHOTONS * prior[SHARES + j]) / (
                seen + _SHARE_PHOTONS
            )

    ratio, pure = -shape[PHOTONS] * exposure, 0.0
    for n in range(found):
        i = near[n]
        rest = total[i]
        total[i] += own[i]
        if steps > 0:
            ratio += math.log(total[i] / rest)
            pure += own[i] ** 2 / (total[i] * (rest - smooth[i] + own[i]))
    if steps == 0:
        return
    if settled:
        for j in range(6):
            shape[j] = mean[j]
    for j in range(ARCS):
        ratio += (
            _SHARE_PHOTONS * prior[SHARES + j] * math.log(shape[SHARES + j] / prior[SHARES + j])
        )
    brighter = shape[PHOTONS] / prior[PHOTONS]
    evidence -= photons_weight * (brighter - 1 - math.log(brighter))
    evidence -= 0.5 * level_precision * (shape[LEVEL] - prior[LEVEL]) ** 2
    evidence -= 0.5 * math.log1p(seen / (photons_weight + 1))
    evidence -= 0.5 * (ARCS - 1) * math.log1p(sharp / _SHARE_PHOTONS)
    report[RATIO], report[EVIDENCE], report[COUNT] = ratio, ratio + evidence, seen
    report[CONTRAST], report[PURITY] = sharp / (seen + 1e-9), pure / (seen + 1e-9)
    report[LEVEL_INFORMATION] = level_information
