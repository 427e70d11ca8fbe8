"""Frames drawn from first principles, sharing no code with the estimator.

The localizer's tests and benchmarks both use them.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.stats import exponnorm, norm

from c2nlos.model.frame import SECTORS, Frame
from c2nlos.model.response import Response

METRES_PER_PS = 299_792_458e-12 / 2
SEARCH_RANGE_M = (0.3, 4.8)  # Of the default volume.


@dataclass
class Thing:
    """A hidden object. `path` is a position, or maps times [n] to positions [n, 3]."""

    path: Callable | tuple | np.ndarray
    photons: float = 200  # Mean, in a revolution.
    semi_axes_m: tuple | None = None  # An ellipsoid, whose near side reflects.
    lit_turns: tuple = (0.0, 1.0)
    alive_s: tuple = (-np.inf, np.inf)
    falloff: float = 4.0

    def at(self, time_s):
        times = np.atleast_1d(np.asarray(time_s, float))
        found = self.path(times) if callable(self.path) else np.tile(self.path, (len(times), 1))
        return found if np.ndim(time_s) else found[0]


def line(start_m, velocity_m_s):
    return lambda t: np.add(start_m, np.outer(t, velocity_m_s))


def orbit(centre_m, radius_m, speed_m_s, axes=(0, 2), phase=0.0):
    def path(t):
        angle = phase + t * speed_m_s / radius_m
        found = np.tile(np.array(centre_m, float), (len(t), 1))
        found[:, axes[0]] += radius_m * np.cos(angle)
        found[:, axes[1]] += radius_m * np.sin(angle)
        return found

    return path


def body(path, photons, parts):
    """Return ellipsoids that move as one. A part is its offset, semi-axes and share of light."""
    whole = Thing(path)
    return [
        Thing(lambda t, offset=offset: whole.at(t) + offset, photons * share, semi_axes)
        for offset, semi_axes, share in parts
    ]


TORSO = (((0, 0, 0), (0.17, 0.32, 0.12), 0.85), ((0, 0.43, 0), (0.09, 0.11, 0.1), 0.15))
LETTER_T = (((0, -0.05, 0), (0.05, 0.25, 0.005), 0.5), ((0, 0.2, 0), (0.25, 0.05, 0.005), 0.5))


class Rig:
    """`background` photons a revolution fall evenly in the search range."""

    def __init__(
        self,
        seed=0,
        radius_m=0.5,
        rate_hz=130.0,
        fwhm_ps=80.0,
        background=500,
        tail_share=0.0,
        wall_tail=0,
        flicker=0.0,
        far_m=SEARCH_RANGE_M[1],
        start_angle_rad=0.0,
    ):
        self.random = np.random.default_rng(seed)
        self.radius_m, self.period_s, self.start_angle_rad = radius_m, 1 / rate_hz, start_angle_rad
        self.sigma_m = fwhm_ps * METRES_PER_PS / 2.3548
        self.background, self.wall_tail, self.flicker = background, wall_tail, flicker
        self.tail_share, self.tail_m = tail_share, 200 * METRES_PER_PS
        self.far_m = (far_m + 0.1 * np.cos(np.arange(SECTORS) * 2 * np.pi / SECTORS)).astype("f4")
        bin_m = self.sigma_m / 6
        offsets = np.arange(-6 * self.sigma_m, 6 * self.sigma_m + 8 * self.tail_m, bin_m)
        shares = self.jitter_density(offsets)
        self.response = Response(shares / shares.sum(), offsets[0], bin_m)

    def jitter_density(self, offset_m):
        core = norm.pdf(offset_m, scale=self.sigma_m)
        tail = exponnorm.pdf(offset_m, self.tail_m / self.sigma_m, scale=self.sigma_m)
        return (1 - self.tail_share) * core + self.tail_share * tail

    def jitter_m(self, count):
        late = self.random.exponential(self.tail_m, count)
        late *= self.random.random(count) < self.tail_share
        return self.random.normal(0, self.sigma_m, count) + late

    def spots(self, turn):
        angle = 2 * np.pi * turn + self.start_angle_rad
        return self.radius_m * np.stack([np.cos(angle), np.sin(angle), 0 * angle], axis=-1)

    def echoes(self, thing, start_s):
        """Return the turn and range of one revolution's photons from one object."""
        random = self.random
        count = random.poisson(thing.photons)
        turn = random.uniform(*thing.lit_turns, 6 * count + 1)
        points, spots = thing.at(start_s + turn * self.period_s), self.spots(turn)
        weight = np.ones(len(turn))
        if thing.semi_axes_m is not None:
            unit = random.normal(size=(len(turn), 3))
            unit /= np.linalg.norm(unit, axis=1, keepdims=True)
            unit[:, 2] = -np.abs(unit[:, 2])
            points = points + unit * thing.semi_axes_m
            normal, towards = unit / thing.semi_axes_m, spots - points
            area = np.linalg.norm(normal, axis=1)
            facing = (normal * towards).sum(axis=1) / area / np.linalg.norm(towards, axis=1)
            weight = area * np.maximum(facing, 1e-6) ** 2
        distance = np.linalg.norm(points - spots, axis=1)
        weight /= distance**thing.falloff
        # Weighted sampling without replacement, so that no two photons share an instant.
        chosen = np.argsort(random.exponential(size=len(turn)) / weight)[:count]
        return turn[chosen], distance[chosen] + self.jitter_m(count)

    def frame(self, things=(), index=0):
        random, start_s = self.random, index * self.period_s
        parts = [self.echoes(t, start_s) for t in things if t.alive_s[0] <= start_s < t.alive_s[1]]
        count = random.poisson(self.background * (1 + self.flicker) * 4.8 / 4.5)
        turn = random.random(count)
        lamp = 1 + self.flicker * np.sin(2 * np.pi * 100 * (start_s + turn * self.period_s))
        turn = turn[random.random(count) * (1 + self.flicker) < lamp]
        parts.append((turn, random.uniform(0.1, 4.9, len(turn))))
        count = random.poisson(self.wall_tail)
        parts.append(
            (
                random.vonmises(1, 0.7, count) / (2 * np.pi) % 1,
                0.1 + random.exponential(0.08, count),
            )
        )
        turn, range_m = (np.concatenate(column).astype("f4") for column in zip(*parts, strict=True))
        turn = np.minimum(turn, np.float32(1 - 1e-7))
        order = np.argsort(turn)
        order = order[range_m[order] < self.far_m[(turn[order] * SECTORS).astype(int)]]
        return Frame(
            index,
            start_s + self.period_s / 2,
            self.period_s,
            self.radius_m,
            self.start_angle_rad,
            turn[order],
            range_m[order],
            0.1,
            self.far_m,
            np.full(SECTORS, 50, "f4"),
            self.response,
        )

    def frames(self, things, count, first=0):
        return (self.frame(things, index) for index in range(first, first + count))

    def stare(self, things, spots_m, revolutions):
        """Return each photon's spot and range, with this long shared among still spots [n, 2]."""
        random, spots_m = self.random, np.pad(spots_m, ((0, 0), (0, 1)))
        count = random.poisson(self.background * revolutions)
        parts = [
            (random.integers(len(spots_m), size=count), random.uniform(*SEARCH_RANGE_M, count))
        ]
        for thing in things:
            distance = np.linalg.norm(thing.at(0.0) - spots_m, axis=1)
            bright = distance**-thing.falloff
            count = random.poisson(thing.photons * revolutions)
            spot = random.choice(len(spots_m), count, p=bright / bright.sum())
            parts.append((spot, distance[spot] + self.jitter_m(count)))
        return tuple(np.concatenate(column) for column in zip(*parts, strict=True))

    def in_cube(self):
        """Draw a position in the paper's 1 m cube, which starts 2 m from the wall."""
        return self.random.uniform((-0.5, -0.5, 2.0), (0.5, 0.5, 3.0))

    def bound_m2(self, thing):
        """Return the Cramér-Rao bound on the covariance of a still point, with background."""
        towards = thing.at(0.0) - self.spots((np.arange(90) + 0.5) / 90)
        distance = np.linalg.norm(towards, axis=1)
        bright = distance**-thing.falloff
        bright *= thing.photons / bright.mean()
        offsets, step = np.linspace(-8 * self.sigma_m, 0.25, 1500, retstep=True)
        signal = np.outer(bright, self.jitter_density(offsets))
        level = self.background / np.ptp(SEARCH_RANGE_M) + 1e-9
        each = (np.gradient(signal, step, axis=1) ** 2 / (signal + level)).sum(axis=1) * step
        unit = towards / distance[:, None]
        return np.linalg.inv(np.einsum("a,ai,aj->ij", each / len(each), unit, unit))
