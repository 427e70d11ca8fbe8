"""Follow everybody with a multi-Bernoulli particle filter.

Each person is a cloud of particles with a probability of existence. People light the same cells,
so each cloud is weighed against what is left once the others' mean light is taken away. That is a
mean-field approximation, and the brightest person goes first. docs/methods.md has the equations.
"""

import math
from collections.abc import Iterator

import numpy as np

from c2nlos._room.cells import CellGrid
from c2nlos._room.in_cells import CellRoom
from c2nlos._room.model import Arrays
from c2nlos._util.arrays import Floats32, Ints
from c2nlos.localize.tuning import Tuning
from c2nlos.model._candidate import Candidate
from c2nlos.settings.search import Search
from c2nlos.tracking._people import cloud, outline
from c2nlos.tracking._people.cloud import BRIGHTNESS, VX, VZ, X, Z
from c2nlos.tracking._people.estimate import Estimate
from c2nlos.tracking._people.existence import ExistenceTest
from c2nlos.tracking._people.likelihood import Guesses, Likelihood
from c2nlos.tracking._people.person import Person
from c2nlos.tracking._people.scout import Scout
from c2nlos.tracking._people.surroundings import Block, Residual, Surroundings
from c2nlos.tracking.life import Roster

SEED = 0  # The same blocks must always give the same tracks.
_SPARE_TRACKS = 2  # Beyond `max_objects`, for tentative tracks.
# The prior on brightness: nobody is darker than this share of the brightest person, which is black
# cloth beside white, and nobody fades to less than this share of their usual brightness.
_DARKEST_SHARE, _FADED_SHARE = 0.06, 0.5
_YOUNG_S = 0.5  # A cloud takes about this long to learn its velocity.
_YOUNG_ROOM_S = 10.0  # A room that was learnt for this long doubles the variance of the model.
# The evidence for a pair grows no faster than this, so that one odd pose cannot split a cloud. It
# also drains at this rate.
_PAIR_NATS_PER_S, _PAIR_DRAIN_NATS_PER_S = 100.0, 16.0
_UPRIGHT_M = 0.8  # Somebody lower may lie across the view, and is then as wide as two people.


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
        self._grid, self._room, self._tuning = grid, room, tuning
        self._most_people = search.max_objects + _SPARE_TRACKS
        self._rng = np.random.default_rng(SEED)
        self.around = Surroundings(grid, room, search.floor_m)
        self.roster: Roster[Person] = Roster(identities, tuning.remember_person_s)
        self._likelihood = Likelihood(self.around, search, self._rng)
        self._existence = ExistenceTest(self.roster, room, search, tuning)
        self._scout = Scout(self._likelihood, grid.centre_m[0], self._rng, tuning)
        self._time_s = math.nan

    def estimates(self) -> list[Estimate]:
        """Return the people who are confirmed."""
        confusion = _YOUNG_ROOM_S / max(self._room.age_s, 2.0) if self._room.is_learning else 0.0
        return [person.estimate(confusion) for person in self.roster.alive if person.confirmed]

    def strongest_rejected(self) -> Candidate | None:
        """Return the likeliest cloud, whether it is a person's or the scout's."""
        clouds: list[Scout | Person] = [self._scout, *self.roster.alive]
        best = max(clouds, key=lambda each: each.score)
        if not best.particles.size:
            return None
        x_m, z_m = np.median(best.particles[[X, Z]], axis=1).tolist()
        return self._existence.candidate(best.score, x_m, z_m, self._grid.centre_m[1])

    def clear(self) -> None:
        """Forget the people, but not the room."""
        self.roster.clear()
        self._scout.forget()
        self._time_s = math.nan

    def turn_back(self) -> None:
        """Reverse everybody's motion, so that the blocks can be taken in the opposite order."""
        self._scout.forget()
        self.roster.lost.clear()
        for person in self.roster.alive:
            person.particles[VX : VZ + 1] *= -1
        self._time_s = math.nan

    def take(self, block: Block) -> Iterator[None]:
        """Take in a block. It yields after each part of the work, so that it can be spread out."""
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
            if person in self.roster.alive:  # A newcomer may just have taken over their id.
                self._update(person, guesses, prior_nats, left, step_s)
        yield
        left.take_out_limbs(brighter_than=0.0)
        self.roster.age(step_s)
        around.learn(block, left, step_s)
        for furniture in list(filter(self._existence.is_furniture, self.roster.alive)):
            self.roster.end(furniture, may_return=False)
            around.add_to_room(furniture.light)
        if len(known := self.roster.alive) < self._most_people:
            known += self._scout.look(left, known, step_s, self._time_s, self._darkest)

    @property
    def _darkest(self) -> float:
        confirmed = (person.brightness for person in self.roster.alive if person.confirmed)
        return _DARKEST_SHARE * max(confirmed, default=0.0)

    def _others(self, person: Person) -> list[Person]:
        return [other for other in self.roster.alive if other is not person]

    def _predict(self, person: Person, step_s: float) -> tuple[Guesses, Floats32]:
        """Move a cloud on, and set the light to expect of it. Also returns its log priors."""
        particles = person.particles.copy()
        if person.age_s < _YOUNG_S:
            cloud.regularize(particles, person.moments, self._rng)
        cloud.move(particles, step_s, self._rng)
        prior_nats = cloud.leap(particles, self._grid.centre_m[0], self._rng)
        guesses = self._likelihood.place(particles, self._others(person))
        usual = np.flatnonzero(prior_nats == 0)
        person.light = self._likelihood.light(guesses, usual, particles[BRIGHTNESS])
        return guesses, prior_nats

    def _update(
        self, person: Person, guesses: Guesses, prior_nats: Floats32, left: Residual, step_s: float
    ) -> None:
        """Weigh and resample one cloud, and take its new light out of `left`."""
        left.take_out_limbs(brighter_than=2 * float(person.light.sum()))
        self._existence.look_for_life(person, left.photons, left.weights, step_s)
        left.photons += person.light + person.shadow
        least, others = (
            max(self._darkest, _FADED_SHARE * person.usual_brightness),
            self._others(person),
        )
        verdict = self._likelihood.judge(guesses, left.whitened(person), others, step_s, least)
        nats = verdict.nats + prior_nats
        kept = cloud.resampled(cloud.tempered_weights(nats), cloud.PARTICLES, self._rng)
        self._likelihood.draw(person, guesses, kept, verdict)
        left.photons -= person.light + person.shadow
        person.take(guesses.particles.take(kept, 1), self._time_s)
        person.grow_older(step_s)

        some = kept[::10]
        person.trust = float(verdict.existence_trust[some].mean())
        axis_cells = guesses.bodies.nodes.take(some, 1).mean(axis=1)
        self._test_for_pair(person, guesses, some, axis_cells, left, step_s)
        weights = left.limb_weights(person)
        left.limbs[person] = outline.limb_light(person.light, axis_cells, left.photons, weights)
        evidence = cloud.log_mean_exp(nats) - cloud.log_mean_exp(prior_nats)
        if evidence > 0:  # The particles were weighed with the trust that suits their places.
            evidence *= person.trust / float(verdict.place_trust[some].mean())
        self._existence.update(person, evidence, step_s, self._grid.period_s)

    def _test_for_pair(
        self,
        person: Person,
        guesses: Guesses,
        some: Ints,
        axis_cells: Floats32,
        left: Residual,
        step_s: float,
    ) -> None:
        """Split a cloud in two if it follows two people who walk side by side.

        The scout cannot find the second of them, since the one cloud has taken the light of both.
        The test is a cumulative sum of the log-likelihood ratio of two people against one.
        """
        x_m, z_m, *_, height_m = person.moments.mean.tolist()
        # In the others' light the test would gain less than it loses, so its time is saved.
        if (
            person.trust < 0.3
            or height_m < _UPRIGHT_M
            or len(self.roster.alive) >= self._most_people
        ):
            person.pair_nats = np.zeros(1)
            return
        bodies, light = self._likelihood.sharp_lights(guesses, some), left.photons + person.light
        aside_m = self._grid.table.midpoints_m[:, 0] - self._grid.centre_m[0]
        range_per_arc = aside_m * z_m / ((x_m - self._grid.centre_m[0]) ** 2 + z_m**2)
        nats = outline.pair_nats(
            bodies, axis_cells, range_per_arc, light, left.limb_weights(person)
        )
        most = _PAIR_NATS_PER_S * step_s
        gained = np.clip(person.trust * nats - _PAIR_DRAIN_NATS_PER_S * step_s, -most, most)
        person.pair_nats = np.maximum(person.pair_nats + gained, 0)
        if person.pair_nats.max() > self._tuning.pair_nats:
            self._split(person, outline.HALF_GAPS_M[person.pair_nats.argmax()])

    def _split(self, person: Person, half_gap_m: float) -> None:
        one, other = cloud.halves(person.particles, self._grid.centre_m[0], half_gap_m, self._rng)
        twin = Person(self._tuning.birth_nats, other, self._time_s, self._grid.shape, self._tuning)
        person.take(one, self._time_s)
        person.pair_nats = np.zeros(1)
        person.usual_brightness /= 2
        twin.shadow = person.shadow = person.shadow * np.float32(0.5)
        self.roster.alive.append(twin)
        self._scout.forget()

    def snapshot(self, with_people: bool) -> Arrays:
        """Return the people, who would otherwise have to walk again before they were reported."""
        alive = self.roster.alive if with_people else []
        return {
            "people": np.array([person.facts() for person in alive]),
            "particles": np.array([person.particles for person in alive]),
            "lights": np.reshape(
                [[p.mean_light, p.shadow] for p in alive], (-1, 2, *self._grid.shape)
            ),
        }

    def restore(self, snapshot: Arrays, time_s: float, age_s: float) -> None:
        """Carry on at `time_s`, from a snapshot that was taken about `age_s` before."""
        clouds = np.array(snapshot["particles"], np.float32).reshape(
            -1, cloud.FIELDS, cloud.PARTICLES
        )
        lights = np.array(snapshot["lights"], np.float32).reshape(-1, 2, *self._grid.shape)
        for particles, facts, own in zip(clouds, snapshot["people"].tolist(), lights, strict=True):
            cloud.check(particles)
            cloud.move(particles, age_s, self._rng)
            person = Person(0.0, particles, time_s, self._grid.shape, self._tuning)
            person.recall(facts)
            person.mean_light, person.shadow = own
            self.roster.alive.append(person)
