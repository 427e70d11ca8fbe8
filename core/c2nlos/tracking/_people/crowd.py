"""Follow everybody with a multi-Bernoulli particle filter.

Each person is a cloud of particles with a probability of existence. People light the same cells,
so each cloud is weighed against what is left once the others' mean light is taken away. That is a
mean-field approximation, and the brightest person goes first. docs/methods.md has the equations.
"""

import math
from collections.abc import Iterator

import numpy as np

from c2nlos._room.cells import CELL_M, CellGrid
from c2nlos._room.in_cells import CellRoom
from c2nlos._room.model import Arrays
from c2nlos._util.arrays import Floats32
from c2nlos.localize.tuning import Tuning
from c2nlos.settings.search import Search
from c2nlos.tracking._people import cloud, outline
from c2nlos.tracking._people.cloud import BRIGHTNESS, BRIGHTNESS_VARIANCE, VX, VZ
from c2nlos.tracking._people.likelihood import Guesses, Likelihood
from c2nlos.tracking._people.person import DEPTH_M, Estimate, Person
from c2nlos.tracking._people.scout import Scout
from c2nlos.tracking._people.surroundings import Block, Residual, Surroundings
from c2nlos.tracking.life import Roster, needed_nats

_SPARE_TRACKS = 2  # Beyond `max_objects`, for tentative tracks.
_SURPLUS_NATS = 5.0  # A track that waits to be confirmed may save up this much more than it needs.
# The prior on brightness: nobody is darker than this share of the brightest person, which is black
# cloth beside white, and nobody fades to less than this share of their usual brightness.
_DARKEST_SHARE, _FADED_SHARE = 0.06, 0.5
_PAIR_NATS_PER_S = 100.0  # The evidence for a pair grows no faster, so one odd pose cannot split.
_PAIR_COST_NATS_PER_S = 16.0
LIFE, ABSORB, PROV = 10, 0.8, 0.5
RS, YOUNG = 0, 0.5


class Crowd:
    """The people in one room. Blocks may be given forwards or backwards in time."""

    def __init__(
        self,
        grid: CellGrid,
        search: Search,
        room: CellRoom,
        identities: Iterator[int],
        tuning: Tuning,
    ) -> None:
        self._grid, self._search, self._tuning = grid, search, tuning
        self._rng = np.random.default_rng(RS)  # The same blocks must always give the same tracks.
        self.around = Surroundings(grid, room, search.floor_m)
        self.roster: Roster[Person] = Roster(identities, tuning.remember_person_s)
        self._likelihood = Likelihood(self.around, search, self._rng)
        self.scout = Scout(self._likelihood, grid.centre_m[0], self._rng, tuning)
        self._time_s = math.nan

    def estimates(self) -> list[Estimate]:
        """Return the people who are confirmed."""
        return [person.estimate() for person in self.roster.alive if person.confirmed]

    def clear(self) -> None:
        """Forget the people, but not the room."""
        self.roster.clear()
        self.scout.forget()
        self._time_s = math.nan

    def turn_back(self) -> None:
        """Reverse everybody's motion, so that the same blocks can be taken in the opposite order."""
        self.scout.forget()
        self.roster.lost.clear()
        for person in self.roster.alive:
            person.particles[VX : VZ + 1] *= -1
        self._time_s = math.nan

    def take(self, block: Block) -> Iterator[None]:
        """Take in a block. It yields after each part of the work, so that this can be spread out."""
        step_s = abs(block.time_s - self._time_s)
        if step_s > self._tuning.remember_s:
            self.clear()
        if not 0 < step_s <= self._tuning.remember_s:
            step_s = block.revolutions * self._grid.period_s
        self._time_s, around = block.time_s, self.around
        if not around.review(block):
            return
        people = sorted(self.roster.alive, key=lambda person: -person.light.sum())
        predictions = [self._predict(person, step_s) for person in people]
        left = around.explain(block, people, step_s)
        for person, (guesses, prior_nats) in zip(people, predictions, strict=True):
            yield
            self._update(person, guesses, prior_nats, left, step_s)
        yield
        self.roster.age(step_s)
        known = self.roster.alive
        lifeless = [p for p in people if p in known and not p.confirmed and p.age_s > ABSORB and p.life_nats < LIFE / 2]
        around.learn(block, left, step_s, lifeless)
        if self._has_space and (
            new := self.scout.look(left, known, step_s, self._time_s, self._darkest)
        ):
            known.append(new)

    @property
    def _has_space(self) -> bool:
        return len(self.roster.alive) < self._search.max_objects + _SPARE_TRACKS

    @property
    def _darkest(self) -> float:
        confirmed = (person.brightness for person in self.roster.alive if person.confirmed)
        return _DARKEST_SHARE * max(confirmed, default=0.0)

    def _others(self, person: Person) -> list[Person]:
        return [other for other in self.roster.alive if other is not person]

    def _predict(self, person: Person, step_s: float) -> tuple[Guesses, Floats32]:
        """Move a cloud on, and set the light to expect of it. Also returns its log priors."""
        particles = person.particles.copy()
        if person.age_s < YOUNG:
            cloud.regularize(particles, person.moments, self._rng)
        cloud.move(particles, step_s, self._rng)
        prior_nats = cloud.leap(particles, self._grid.centre_m[0], self._rng)
        guesses = self._likelihood.place(particles, self._others(person))
        person.light = self._likelihood.light(
            guesses, np.flatnonzero(prior_nats == 0), particles[BRIGHTNESS]
        )
        return guesses, prior_nats

    def _update(
        self, person: Person, guesses: Guesses, prior_nats: Floats32, left: Residual, step_s: float
    ) -> None:
        """Weigh and resample one cloud, and take its light out of `left` again."""
        if self.around.room.is_learning and not person.confirmed:
            person.test_for_life(left.photons, left.weights, step_s)
        left.photons += person.light + person.shadow
        least = max(self._darkest, _FADED_SHARE * person.usual_brightness)
        verdict = self._likelihood.judge(
            guesses, left.whitened(person), self._others(person), step_s, least
        )
        nats = verdict.nats + prior_nats
        kept = cloud.resampled(cloud.tempered_weights(nats), cloud.PARTICLES, self._rng)
        self._likelihood.draw(person, guesses, kept, verdict)
        left.photons -= person.light + person.shadow
        person.take(guesses.particles.take(kept, 1), self._time_s)
        person.grow_older(step_s)

        some = kept[::10]
        axis_cells = guesses.bodies.nodes.take(some, 1).mean(axis=1)
        trust = float(verdict.existence_trust[some].mean())
        self._test_for_pair(
            person, self._likelihood.sharp_lights(guesses, some), axis_cells, left, trust, step_s
        )
        left.photons -= outline.limb_light(
            person.light, axis_cells, left.photons, left.limb_weights(person)
        )
        evidence = cloud.log_mean_exp(nats) - cloud.log_mean_exp(prior_nats)
        if evidence > 0:
            evidence *= trust / float(verdict.place_trust[some].mean())
        person.proven_s += step_s * trust * (evidence > 30 * step_s)
        # Light that the model's errors could explain just as well counts against a person.
        self._update_existence(
            person, evidence - self._tuning.doubt_nats_per_s * step_s * (1 - trust) ** 2 / (1 + person.proven_s / PROV), step_s
        )

    def _update_existence(self, person: Person, evidence: float, step_s: float) -> None:
        tuning, room = self._tuning, self.around.room
        # The noise in the room's estimate is the same in every block, so it would add up to a
        # faint person in time.
        evidence -= tuning.still_noise_nats * step_s / self._grid.period_s / room.revolutions
        if person.confirmed:
            # Somebody can be hidden for a moment, so the score falls no faster than this.
            loss = tuning.sure_nats * step_s / tuning.person_coast_s
            person.score = min(
                person.score + max(evidence - tuning.fading_nats_per_s * step_s, -loss),
                tuning.sure_nats,
            )
            person.unseen_s = (
                person.unseen_s + step_s if person.score < tuning.sure_nats / 2 else 0.0
            )
            if person.score < 0:
                self.roster.end(person)
            return
        needed = needed_nats(self._search.false_alarm_rate, tuning)
        person.score = min(
            person.score + evidence - tuning.idle_nats_per_s * step_s, needed + _SURPLUS_NATS
        )
        if person.score < tuning.person_reject_nats or person.age_s > tuning.person_trial_s:
            self.roster.end(person)
        elif person.score > needed and person.age_s > tuning.least_trial_s:
            may_be_furniture = room.is_learning and not (
                person.has_moved and person.life_nats > LIFE
            )
            old = self.roster.predecessor_of(person, DEPTH_M)
            if not may_be_furniture or (old and old.distance_m(person) < 3 * DEPTH_M):
                self.roster.confirm(person, DEPTH_M)

    def _test_for_pair(
        self,
        person: Person,
        sharp: Floats32,
        axis_cells: Floats32,
        left: Residual,
        trust: float,
        step_s: float,
    ) -> None:
        """Split a cloud in two if it follows two people who walk side by side.

        The scout cannot find the second of them, since the one cloud has taken the light of both.
        The test is a cumulative sum of the log-likelihood ratio of two people against one.
        """
        x_m, z_m, *_, height_m = person.moments.mean.tolist()
        centre_m = self._grid.centre_m[0]
        aside_m = self._grid.table.midpoints_m[:, 0] - centre_m
        cells_per_m = aside_m * z_m / ((x_m - centre_m) ** 2 + z_m**2) / CELL_M
        fits = outline.pair_nats(
            sharp, axis_cells, cells_per_m, left.photons + person.light, left.limb_weights(person)
        )
        most = _PAIR_NATS_PER_S * step_s
        change = fits * trust - _PAIR_COST_NATS_PER_S * step_s
        person.pair_nats = np.maximum(person.pair_nats + np.clip(change, -most, most), 0)
        is_upright = height_m > 0.8  # Somebody who lies across the view is as wide as two people.
        if is_upright and self._has_space and person.pair_nats.max() > self._tuning.pair_nats:
            half_gap_m = outline.HALF_GAPS_M[person.pair_nats.argmax()]
            halves = [person.particles, person.particles.copy()]
            for half, side in zip(halves, (-1, 1), strict=True):
                half[BRIGHTNESS] /= 2
                half[BRIGHTNESS_VARIANCE] = np.square(0.4 * half[BRIGHTNESS])
                cloud.swing(
                    half, centre_m, side * self._rng.normal(half_gap_m, 0.08, cloud.PARTICLES)
                )
            twin = Person(
                self._tuning.birth_nats, halves[1], self._time_s, self._grid.shape, self._tuning
            )
            person.take(halves[0], self._time_s)
            person.pair_nats[:] = 0
            person.usual_brightness /= 2
            twin.shadow = person.shadow = person.shadow / 2
            self.roster.alive.append(twin)
            self.scout.forget()

    def snapshot(self, with_people: bool) -> Arrays:
        """Return the people, who would otherwise have to walk again before they were reported."""
        alive = self.roster.alive if with_people else []
        facts = [
            [p.id, p.score, p.has_moved, p.age_s, p.stature_m, p.usual_brightness] for p in alive
        ]
        return {
            "people": np.array(facts, float),
            "particles": np.array([p.particles for p in alive]),
        }

    def restore(self, snapshot: Arrays, time_s: float, age_s: float) -> None:
        """Carry on at `time_s`, from a snapshot that was taken about `age_s` before."""
        clouds = np.array(snapshot["particles"], np.float32).reshape(
            -1, cloud.FIELDS, cloud.PARTICLES
        )
        for particles, facts in zip(clouds, snapshot["people"].tolist(), strict=True):
            cloud.check(particles)
            cloud.move(particles, age_s, self._rng)
            person = Person(0.0, particles, time_s, self._grid.shape, self._tuning)
            (
                identity,
                person.score,
                has_moved,
                person.age_s,
                person.stature_m,
                person.usual_brightness,
            ) = facts
            person.id, person.has_moved = int(identity), bool(has_moved)
            self.roster.alive.append(person)
