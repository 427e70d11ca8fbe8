"""A cloud of particles: everywhere that one person could be, and how they move.

A particle is one guess at a place, a velocity, a heading and a height. The light is linear in the
person's brightness, so each particle carries a Gaussian for that and updates it exactly. This is a
Rao-Blackwellized particle filter.
"""

import math
from typing import NamedTuple

import numpy as np

from c2nlos._util.arrays import Floats, Floats32, Ints
from c2nlos._util.jit import compiled
from c2nlos.tracking._people.templates import HEIGHTS_M

# The rows of an array of particles. The heading is a unit vector, and `HEIGHT` is an index into
# `HEIGHTS_M`. Brightness is in proportion to the clothes' reflectance.
X, Z, VX, VZ, HEADING_X, HEADING_Z, HEIGHT, BRIGHTNESS, BRIGHTNESS_VARIANCE = range(9)
FIELDS = 9
PARTICLES = 600  # In each person's cloud.


class Walk(NamedTuple):
    """How people move."""

    # Speed and direction are random walks, with these spectral densities.
    along_m2_s3: float = 0.2
    across_m2_s3: float = 0.3
    swerves_per_s: float = 1.5  # This often, the velocity changes suddenly
    swerve_m_s: float = 0.45  # by about this much.
    stroll_m_s: float = 0.4  # Anybody slower may face any way, and may come to rest
    stops_per_s: float = 0.7  # this often.
    brisk_m_s: float = 1.6  # Any speed above this fades
    slowing_s: float = 4.0  # over this time, unless the light says otherwise.
    sway_m2_s: float = 0.0007  # The trunk sways about the path.
    facings_per_s: float = 3.0  # This often, a walker turns to face the way that they go.
    turn_rad2_s: float = 1.0  # Otherwise the heading is a random walk.
    brightness_per_s: float = 0.02  # The variance of its relative change.
    height_changes_per_s: tuple[float, float] = (5.0, 1.5)  # At rest, and walking.


WALK = Walk()
# How common each of `HEIGHTS_M` is, at rest and walking.
_HEIGHT_SHARES = np.array(
    [[0.04, 0.04, 0.07, 0.09, 0.2, 0.42, 0.14], [0.001, 0.02, 0.06, 0.05, 0.22, 0.5, 0.15]]
)
_RUNNER_EVERY = 4  # One in so many newborn particles runs, at 2 to 5 m/s.
_KERNEL_SHARE = 0.3  # The width of the regularizing kernel, over that of the cloud.
_FLICKER = 0.4  # Limbs and folds make the light of one block differ from the usual by this share.
_LEAST_EFFECTIVE_SHARE = 0.08  # Of the particles, after one block's weighing.
# One in so many particles leaps in each block, by about this far, at this cost in prior.
_LEAP_EVERY, _LEAP_M, _LEAP_NATS = 16, 0.4, 3.0
_SHORTEST_LEAP_S = 0.2  # A leap stands for an error in velocity that has lasted at least this long.


class Moments(NamedTuple):
    """The mean and the covariance of x, z, their velocities, and the height in metres."""

    mean: Floats
    covariance: Floats


def scattered(box_m: Floats, count: int, rng: np.random.Generator) -> Floats32:
    """Return particles for somebody who could be anywhere in `box_m[x or z, from or to]`.

    Their brightness is left at zero.
    """
    particles, chance = np.zeros((FIELDS, count), np.float32), rng.random((4, count), np.float32)
    particles[X : Z + 1] = box_m[:, :1] + (box_m[:, 1:] - box_m[:, :1]) * chance[:2]
    heading = np.float32(2 * np.pi) * chance[2]
    particles[HEADING_X], particles[HEADING_Z] = np.sin(heading), np.cos(heading)
    speed_m_s = np.abs(0.7 + 0.6 * rng.standard_normal(count, np.float32))
    speed_m_s[::_RUNNER_EVERY] = 2 + 3 * rng.random(len(speed_m_s[::_RUNNER_EVERY]))
    particles[VX : VZ + 1] = speed_m_s * particles[HEADING_X : HEADING_Z + 1]
    shares = _HEIGHT_SHARES.sum(axis=0).cumsum()
    particles[HEIGHT] = np.searchsorted(shares, chance[3] * shares[-1])
    return particles


def check(particles: Floats32) -> None:
    """Raise `ValueError` unless these particles, which were read from a file, are safe to use."""
    is_height = np.isin(particles[HEIGHT], np.arange(len(HEIGHTS_M)))
    if not (is_height.all() and np.abs(particles[:HEIGHT]).max() < 100):
        raise ValueError("the particles are out of range")


def move(particles: Floats32, step_s: float, rng: np.random.Generator) -> None:
    """Let each particle walk on at random for `step_s`."""
    count = particles.shape[1]
    normal, chance = rng.standard_normal((5, count), np.float32), rng.random((4, count), np.float32)
    _move(particles, step_s, WALK, _HEIGHT_SHARES, normal, chance)


@compiled
def _move(
    particles: Floats32,
    step_s: float,
    walk: Walk,
    shares: Floats,
    normal: Floats32,
    chance: Floats32,
) -> None:
    sway_m, turn_rad = math.sqrt(walk.sway_m2_s * step_s), math.sqrt(walk.turn_rad2_s * step_s)
    along_m_s = math.sqrt(walk.along_m2_s3 * step_s)
    across_m_s = math.sqrt(walk.across_m2_s3 * step_s)
    for i in range(particles.shape[1]):
        old_x, old_z = particles[VX, i], particles[VZ, i]
        speed = math.sqrt(old_x * old_x + old_z * old_z)
        is_walking = speed > walk.stroll_m_s
        ux, uz = (old_x / speed, old_z / speed) if speed > 1e-3 else (0.0, 1.0)
        swerve = walk.swerve_m_s * (chance[0, i] < walk.swerves_per_s * step_s)
        haste = max(speed / walk.brisk_m_s, 1.0)  # A runner's velocity changes faster.
        along = speed + haste * normal[0, i] * (along_m_s + swerve)
        across = haste * normal[1, i] * (across_m_s + swerve)
        length = math.sqrt(along * along + across * across) + 1e-9
        ux, uz = (along * ux + across * uz) / length, (along * uz - across * ux) / length
        # A walker keeps their speed as they turn, and soon faces the way that they go.
        speed = abs(along) if is_walking else length * (chance[1, i] > walk.stops_per_s * step_s)
        if is_walking and chance[1, i] < walk.facings_per_s * step_s:
            hx, hz = ux, uz
        else:
            turn = turn_rad * normal[2, i]
            hx = particles[HEADING_X, i] + turn * particles[HEADING_Z, i]
            hz = particles[HEADING_Z, i] - turn * particles[HEADING_X, i]
            hx, hz = hx / math.sqrt(1 + turn**2), hz / math.sqrt(1 + turn**2)
        speed -= max(speed - walk.brisk_m_s, 0.0) * min(step_s / walk.slowing_s, 1.0)
        particles[X, i] += (old_x + speed * ux) * step_s / 2 + sway_m * normal[3, i]
        particles[Z, i] += (old_z + speed * uz) * step_s / 2 + sway_m * normal[4, i]
        particles[VX, i], particles[VZ, i] = speed * ux, speed * uz
        particles[HEADING_X, i], particles[HEADING_Z, i] = hx, hz
        particles[BRIGHTNESS_VARIANCE, i] += (
            particles[BRIGHTNESS, i] ** 2 * walk.brightness_per_s * step_s
        )

        # Metropolis steps between neighbouring heights keep each as common as `shares` says.
        gait, old = int(is_walking), int(particles[HEIGHT, i])
        tries = walk.height_changes_per_s[gait] * step_s
        new = old + (1 if chance[2, i] < tries / 2 else -1)
        is_tried = chance[2, i] < tries and 0 <= new < shares.shape[1]
        if is_tried and chance[3, i] * shares[gait, old] < shares[gait, new]:
            particles[HEIGHT, i] = new


def swing(particles: Floats32, centre_x_m: float | Floats, along_arc_m: Floats | Floats32) -> None:
    """Move particles along their arcs of equal range from a point of the wall."""
    x, z = particles[X] - centre_x_m, particles[Z]
    range_m = np.hypot(x, z) + 1e-6
    bearing = np.arctan2(x, z) + along_arc_m / range_m
    particles[X], particles[Z] = centre_x_m + range_m * np.sin(bearing), range_m * np.cos(bearing)


def leap(particles: Floats32, centre_x_m: float, rng: np.random.Generator) -> Floats32:
    """Let a few particles leap along the arc and doubt their brightness. Return the log priors.

    Those two are what a cloud can be wrong about for long. With these heavy tails in the motion
    model, it finds its way back once the light is clear enough to outweigh the prior.
    """
    few, nats = particles[:, 1::_LEAP_EVERY], np.zeros(particles.shape[1], np.float32)
    before, count = few[: Z + 1].copy(), few.shape[1]
    # A wrong cloud may fit only the views on one side of the scan, so the arcs' centres vary.
    swing(few, centre_x_m + rng.uniform(-0.5, 0.5, count), _LEAP_M * rng.standard_normal((count,)))
    few[VX : VZ + 1] += (few[: Z + 1] - before) * rng.random(count) / _SHORTEST_LEAP_S
    few[BRIGHTNESS_VARIANCE] += np.square(0.5 * few[BRIGHTNESS])
    nats[1::_LEAP_EVERY] = -_LEAP_NATS
    return nats


def halves(
    particles: Floats32, centre_x_m: float, half_gap_m: float, rng: np.random.Generator
) -> list[Floats32]:
    """Return two clouds of half the brightness, one to each side of this one."""
    both = [particles.copy(), particles.copy()]
    for half, side in zip(both, (-1, 1), strict=True):
        half[BRIGHTNESS] /= 2
        half[BRIGHTNESS_VARIANCE] = np.square(0.4 * half[BRIGHTNESS])
        swing(half, centre_x_m, side * (half_gap_m + 0.08 * rng.standard_normal(half.shape[1:])))
    return both


def amplitude_nats(
    score: Floats32, information: Floats32, mean: Floats32 | float, variance: Floats32 | float
) -> Floats32:
    """Return the log-likelihood ratio of a template whose amplitude has a Gaussian prior."""
    excess, spread = score - mean * information, 1 + variance * information
    twice = mean * (score + excess) + variance * excess * excess / spread - np.log(spread)
    return np.asarray(twice / 2)


def weigh(
    particles: Floats32, score: Floats32, information: Floats32, least: float
) -> tuple[Floats32, Floats32]:
    """Update each particle's brightness, which is at least `least`.

    Returns its log-likelihood ratio, and its brightness in this block alone.
    """
    mean, variance = particles[BRIGHTNESS], particles[BRIGHTNESS_VARIANCE]
    now_variance = variance + np.square(_FLICKER * mean)
    nats = amplitude_nats(score, information, mean, now_variance)
    spread = 1 + now_variance * information
    pull = (score - mean * information) / spread
    now = np.maximum(mean + now_variance * pull, 0)
    mean[:] = np.maximum(mean + variance * pull, np.maximum(0.5 * mean, least))
    variance *= 1 - variance * information / spread
    return nats, now


def log_mean_exp(nats: Floats32) -> float:
    """Return the log-likelihood ratio of a whole cloud, given its particles'."""
    most = float(nats.max())
    return most + math.log(float(np.exp(nats - most).sum()) / len(nats))


def tempered_weights(nats: Floats32) -> Floats32:
    """Return the particles' weights, softened if only a few particles would otherwise be left."""
    nats = nats - nats.max()
    for _ in range(12):
        weights: Floats32 = np.exp(nats)
        if weights.sum() ** 2 > _LEAST_EFFECTIVE_SHARE * len(nats) * weights.dot(weights):
            break
        nats *= 0.6
    return weights


def resampled(weights: Floats32, count: int, rng: np.random.Generator) -> Ints:
    """Return which particles to keep, by systematic resampling."""
    below = np.cumsum(weights, dtype=float)
    places = (np.arange(count) + rng.random()) * (below[-1] / count)
    return np.asarray(np.searchsorted(below, places))


def regularize(particles: Floats32, summary: Moments, rng: np.random.Generator) -> None:
    """Part the copies that resampling has made, and keep the cloud's mean and covariance.

    This is Liu and West's kernel. Without it, velocities that have yet to show would die out.
    """
    motion, mean = particles[: VZ + 1], summary.mean[: VZ + 1, None].astype(np.float32)
    root = np.linalg.cholesky(summary.covariance[: VZ + 1, : VZ + 1] + 1e-9 * np.eye(VZ + 1))
    motion += (math.sqrt(1 - _KERNEL_SHARE**2) - 1) * (motion - mean)
    motion += (_KERNEL_SHARE * root).astype(np.float32) @ rng.standard_normal(
        motion.shape, np.float32
    )


def moments(particles: Floats32) -> Moments:
    """Sum up particles of equal weight."""
    values = particles[: VZ + 2].astype(float)
    values[-1] = HEIGHTS_M[particles[HEIGHT].astype(np.intp)]
    mean = values.sum(axis=1) / values.shape[1]
    values -= mean[:, None]
    return Moments(mean, values @ values.T / values.shape[1])
