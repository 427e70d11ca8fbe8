"""Weigh a cloud of particles against the light that everybody else leaves unexplained."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from c2nlos._as_built.body import PERSON_M, WIDEST_BEARING_DEG
from c2nlos._util.arrays import Floats, Floats32, Ints
from c2nlos.settings.search import Search
from c2nlos.tracking._people import cloud
from c2nlos.tracking._people.cloud import X, Z
from c2nlos.tracking._people.matching import Placed, match, render
from c2nlos.tracking._people.person import Person
from c2nlos.tracking._people.sight import Sight
from c2nlos.tracking._people.surroundings import Surroundings
from c2nlos.tracking._people.templates import FACINGS_RAD, Table

_MARGIN_M = 0.5  # People just outside the search volume are followed, so that they mislead nobody.
_NEAREST_M = 0.3
_DRAWN = 20  # A cloud's light is the mean of this many of its particles.
_SHADOW_DEPTH, _SHADOW_SIGMA = 0.75, 0.4  # The prior of a shadow's strength, relative to the table.
_BLOCKING_M, _BLOCKED_SHARE = 0.38, 0.85  # A body's half width, and what it stops of the light.
_APART_M, _CROWDED_NATS = 0.36, 3.0  # Two axes are seldom nearer than this.
_IMPOSSIBLE_NATS = -30.0
# The model's errors last for many blocks, and so must not be averaged away as noise would be. They
# are taken to last this long in their effect on a position, and on the evidence for a person.
_PLACE_ERROR_S, _EXISTENCE_ERROR_S = 0.03, 0.19


class Guesses(NamedTuple):
    """A cloud's particles, placed in the tables."""

    particles: Floats32
    bodies: Placed
    shadows: Placed | None


class Verdict(NamedTuple):
    """What one block says of each particle."""

    nats: Floats32  # The log-likelihood ratio against nobody being there.
    brightness: Floats32  # In this block alone.
    shadow: Floats32  # The strength of its shadow.
    # The share of the information about its light that the model's errors leave.
    place_trust: Floats32
    existence_trust: Floats32


class Likelihood:
    """The measurement model of one person, given the others."""

    def __init__(self, around: Surroundings, search: Search, rng: np.random.Generator) -> None:
        self._around, self._rng = around, rng
        self._sight = Sight(around.grid, around.templates)
        self._box_m: Floats = np.add([search.x_m, search.z_m], (-_MARGIN_M, _MARGIN_M))
        self._box_m[1, 0] = max(self._box_m[1, 0], _NEAREST_M)

    @property
    def box_m(self) -> Floats:
        """[x or z, from or to] Where people can be."""
        box_m = self._box_m.copy()
        if wall := self._around.wall:
            box_m[1, 1] = max(min(box_m[1, 1], wall.range_m), box_m[1, 0] + 0.1)
        return box_m

    def place(
        self, particles: Floats32, others: Sequence[Person], is_rough: bool = False
    ) -> Guesses:
        """Look where the particles lie in each view, and how far the others hide them."""
        blockers = np.empty((len(others), 4), np.float32)
        for row, other in zip(blockers, others, strict=True):
            x_m, z_m, *_, height_m = other.moments.mean.tolist()
            # Somebody whose place is uncertain blocks a little of the light over a wider angle.
            width_m = math.sqrt(_BLOCKING_M**2 + 7 * other.moments.covariance[X, X])
            share = _BLOCKED_SHARE * min(height_m / PERSON_M[1], 1) ** 2 * _BLOCKING_M / width_m
            row[:] = x_m, z_m, share, width_m
        around = self._around
        bodies = self._sight.bodies(particles, around.view_gains, blockers, self._rng, is_rough)
        return Guesses(
            particles, bodies, self._sight.shadows(particles, bodies) if around.wall else None
        )

    def light(self, guesses: Guesses, kept: Ints, brightness: Floats32) -> Floats32:
        """Return the mean light of the particles `kept`, by [view, cell]."""
        return render(self._around.templates.bodies, guesses.bodies, _few(kept, _DRAWN), brightness)

    def sharp_lights(self, guesses: Guesses, some: Ints) -> Floats32:
        """Return [facing, view, cell]: one body amid these particles, front-on and side-on."""
        shapes, nodes, gains = guesses.bodies
        front_on = int(np.median(shapes[some])) // len(FACINGS_RAD) * len(FACINGS_RAD)
        nodes, gains = (
            values.take(some, 1).mean(axis=1, keepdims=True) for values in (nodes, gains)
        )
        table, only = self._around.templates.bodies, np.zeros(1, np.intp)
        placed = (
            Placed(only + shape, nodes, gains)
            for shape in (front_on, front_on + len(FACINGS_RAD) - 1)
        )
        return np.array([render(table, each, only, np.ones(1, np.float32)) for each in placed])

    def draw(self, person: Person, guesses: Guesses, kept: Ints, verdict: Verdict) -> None:
        """Set a person's light and shadow to the mean of the particles `kept`."""
        person.light = self.light(guesses, kept, verdict.brightness)
        if guesses.shadows is None:
            person.shadow = np.zeros_like(person.light)
        else:
            table = self._around.templates.shadows
            person.shadow = render(table, guesses.shadows, _few(kept, _DRAWN // 2), verdict.shadow)

    def judge(
        self,
        guesses: Guesses,
        whitened: Floats32,
        others: Sequence[Person],
        step_s: float,
        least_brightness: float,
        start: Callable[[Floats32, Floats32], None] | None = None,
    ) -> Verdict:
        """Weigh the particles, and update their brightness.

        A search for newcomers gives `start`, which is shown the score and the information first.
        """
        particles, templates = guesses.particles, self._around.templates
        place_blocks, existence_blocks = (
            max(s / step_s, 1) for s in (_PLACE_ERROR_S, _EXISTENCE_ERROR_S)
        )

        def matched(table: Table, placed: Placed) -> tuple[Floats32, Floats32, Floats32]:
            score, information, leak = match(table, placed, whitened)
            information += 1e-20
            doubt = leak * leak / information
            trust = 1 / (1 + (existence_blocks if start else place_blocks) * doubt)
            return score * trust, information * trust, doubt

        score, information, doubt = matched(templates.bodies, guesses.bodies)
        if start:
            start(score, information)
        nats, brightness = cloud.weigh(particles, score, information, least_brightness)
        strength = brightness
        if guesses.shadows is not None:
            score, information, _ = matched(templates.shadows, guesses.shadows)
            wall = self._around.wall_photons_m2
            mean, variance = _SHADOW_DEPTH * wall, (_SHADOW_SIGMA * wall) ** 2
            shadow_nats = cloud.amplitude_nats(score, information, mean, variance)
            strength = np.maximum((mean + variance * score) / (1 + variance * information), 0)
            # In company a shadow could be anybody's. It then helps to place a person, but is no
            # evidence that they exist.
            if others and start:
                shadow_nats = np.minimum(shadow_nats, 0)
            elif others:
                shadow_nats -= max(
                    cloud.log_mean_exp(nats + shadow_nats) - cloud.log_mean_exp(nats), 0
                )
            nats += shadow_nats
        self._add_prior(nats, particles, others)
        trusts = (
            np.asarray(1 / (1 + blocks * doubt), np.float32)
            for blocks in (place_blocks, existence_blocks)
        )
        return Verdict(nats, brightness, strength, *trusts)

    def _add_prior(self, nats: Floats32, particles: Floats32, others: Sequence[Person]) -> None:
        """Penalize particles that stand inside somebody else, or where nobody can be."""
        x, z = particles[X], particles[Z]
        for other in others:
            theirs = other.particles[: Z + 1].take(
                self._rng.integers(other.particles.shape[1], size=len(x)), 1
            )
            apart_m2 = np.square(x - theirs[X]) + np.square(z - theirs[Z])
            nats -= _CROWDED_NATS * np.maximum(1 - apart_m2 / _APART_M**2, 0)
        (left_m, right_m), (near_m, far_m) = self.box_m.tolist()
        aside_m = np.abs(x - self._around.grid.centre_m[0])
        is_outside = (x < left_m) | (x > right_m) | (z < near_m) | (z > far_m)
        nats[is_outside | (aside_m > z * math.tan(math.radians(WIDEST_BEARING_DEG)))] = (
            _IMPOSSIBLE_NATS
        )


def _few(kept: Ints, count: int) -> Ints:
    stride = len(kept) // count
    return kept[stride // 2 :: stride].copy()
