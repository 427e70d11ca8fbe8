"""Look for newcomers with a Bernoulli particle filter, which tracks before it detects.

Its cloud stands for one person who has not been found yet. In every block, half of its particles
are born anywhere on the floor, and the other half carry on from the block before. So the evidence
for a faint person adds up along their path, for as long as it takes.
"""

import math
from collections.abc import Sequence

import numpy as np

from c2nlos._util.arrays import Floats32
from c2nlos.localize.tuning import Tuning
from c2nlos.tracking._people import cloud
from c2nlos.tracking._people.cloud import (
    BRIGHTNESS,
    BRIGHTNESS_VARIANCE,
    HEADING_Z,
    HEIGHT,
    VX,
    X,
    Z,
)
from c2nlos.tracking._people.likelihood import Likelihood
from c2nlos.tracking._people.person import Person
from c2nlos.tracking._people.surroundings import Residual

_BORN = 400
_FAINTEST_NATS_PER_S = 6.0  # Nobody is looked for whose light would give less evidence than this.
_RANGE_BIN_M, _SAME_PERSON_M = 0.1, 0.3
_FEW_PARTICLES = 20  # If the weight is on fewer than this, their velocities are only chance.
# A newcomer's cloud is spread by this much, along the arc and in any direction.
_ARC_SPREAD_M, _SPREAD_M = 0.2, 0.03


class Scout:
    """`score` is the logarithm of the odds that somebody has been missed."""

    def __init__(
        self, likelihood: Likelihood, centre_x_m: float, rng: np.random.Generator, tuning: Tuning
    ) -> None:
        self._likelihood, self._centre_x_m, self._rng, self._tuning = (
            likelihood,
            centre_x_m,
            rng,
            tuning,
        )
        self.forget()

    def forget(self) -> None:
        """Start again, since the light that the cloud followed is now explained."""
        self.particles, self.score = np.zeros((cloud.FIELDS, 0), np.float32), -math.inf

    def look(
        self,
        left: Residual,
        known: Sequence[Person],
        step_s: float,
        time_s: float,
        least_brightness: float,
    ) -> list[Person]:
        """Take in what the known people leave of a block. Return at most one newcomer."""
        rng, older = self._rng, self.particles.shape[1]
        cloud.move(self.particles, step_s, rng)
        particles = np.hstack([self.particles, cloud.scattered(self._likelihood.box_m, _BORN, rng)])

        def give_brightness(score: Floats32, information: Floats32) -> None:
            # Rigs differ by many powers of ten, so the prior takes its scale from the noise.
            sigma = 1 / np.sqrt(np.maximum(information[older:], 1e-6 * information.max() + 1e-12))
            faintest = np.maximum(
                math.sqrt(2 * _FAINTEST_NATS_PER_S * step_s) * sigma, least_brightness
            )
            plainly_there = (score[older:] * sigma - 2) * sigma
            brightness = np.maximum(
                faintest * np.exp(1.5 * rng.random(_BORN, np.float32)), plainly_there
            )
            particles[BRIGHTNESS, older:] = brightness
            particles[BRIGHTNESS_VARIANCE, older:] = np.square(0.4 * brightness)

        guesses = self._likelihood.place(particles, known, is_rough=True)
        verdict = self._likelihood.judge(
            guesses, left.whitened(), known, step_s, least_brightness, give_brightness
        )
        nats = verdict.nats
        nats[:older] += self.score - self._tuning.idle_nats_per_s * step_s
        nats[older:] += math.log(step_s)  # The prior odds are one arrival a second.
        self.score = cloud.log_mean_exp(nats) + math.log(len(nats) / _BORN)
        weights = np.exp(nats - nats.max())
        self.particles = particles.take(cloud.resampled(weights, _BORN, rng), 1)
        if self.score < self._tuning.scouted_nats:
            return []

        # If several people have been missed, the one at the likeliest range is taken first.
        range_m = np.hypot(particles[X] - self._centre_x_m, particles[Z])
        by_range = np.bincount((range_m / _RANGE_BIN_M).astype(np.intp), weights)
        best_m = (np.convolve(by_range, np.ones(3))[1:-1].argmax() + 0.5) * _RANGE_BIN_M
        weights *= np.abs(range_m - best_m) < _SAME_PERSON_M
        kept = cloud.resampled(weights, cloud.PARTICLES, rng)
        is_chance = weights.sum() ** 2 < _FEW_PARTICLES * weights.dot(weights)
        score = min(self.score, self._tuning.birth_nats)
        person = Person(
            score,
            self._spread(particles.take(kept, 1), is_chance),
            time_s,
            left.photons.shape,
            self._tuning,
        )
        self._likelihood.draw(person, guesses, kept, verdict)
        self.forget()
        return [person]

    def _spread(self, particles: Floats32, is_chance: bool) -> Floats32:
        """Make up for the roughness of the search, by doubting what it has found."""
        rng, count = self._rng, particles.shape[1]
        fresh = cloud.scattered(self._likelihood.box_m, count, rng)
        particles[HEIGHT] = fresh[HEIGHT]
        if is_chance:
            particles[VX : HEADING_Z + 1] = fresh[VX : HEADING_Z + 1]
        cloud.swing(particles, self._centre_x_m, _ARC_SPREAD_M * rng.standard_normal((count,)))
        particles[: Z + 1] += rng.normal(0, _SPREAD_M, (2, count))
        particles[BRIGHTNESS_VARIANCE] = np.square(0.7 * particles[BRIGHTNESS])
        return particles
