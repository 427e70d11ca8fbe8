"""Decide which clouds follow real people, and which follow noise, model errors or furniture.

A person's score is the logarithm of the odds that they exist, and each block adds its evidence.
That is the Bernoulli filter's update, and also a sequential probability ratio test. In a room that
is being learnt, a second such test asks whether their light changes as a living body's does.
"""

import numpy as np

from c2nlos._room.in_cells import CellRoom
from c2nlos._util.arrays import Floats32
from c2nlos._util.wording import named
from c2nlos.localize.tuning import Tuning
from c2nlos.model._candidate import Candidate
from c2nlos.settings.search import Search
from c2nlos.tracking._people.estimate import DEPTH_M, is_inside
from c2nlos.tracking._people.person import SETTLING_S, Person
from c2nlos.tracking.life import Roster, needed_nats

_SURPLUS_NATS = 5.0  # A track that waits to be confirmed may save up this much more than it needs.
_PLAIN_NATS_PER_S = 30.0  # Light that gives evidence this fast is plain to see.
_PROOF_S = 0.5  # Being plain to see for this long halves the doubt about a person.
# The evidence for life grows no faster than this, since a passing shadow can feign it briefly. It
# also drains at this rate, and so does not last in something that is still.
_LIFE_NATS_PER_S, _LIFE_DRAIN_NATS_PER_S = 50.0, 3.0
_MEAN_LIGHT_S = 2.0
_STILL_S = 1.0  # A new track that has shown no life by this age is a part of the room.


class ExistenceTest:
    """Adds one block's evidence to the scores in `roster`, and confirms and ends tracks."""

    def __init__(self, roster: Roster[Person], room: CellRoom, search: Search, tuning: Tuning):
        self._roster, self._room, self._search, self._tuning = roster, room, search, tuning
        self._needed_nats = needed_nats(search.false_alarm_rate, tuning)

    def look_for_life(
        self, person: Person, residual: Floats32, weights: Floats32, step_s: float
    ) -> None:
        """Compare a person's predicted light with their mean light, which furniture would keep.

        `residual` is what the predicted light leaves of the block.
        """
        if person.has_walked or not self._room.is_learning:
            return
        if person.age_s < SETTLING_S:
            person.mean_light = person.light.copy()
            return
        measured = (residual + person.light) * weights

        def fit_nats(light: Floats32) -> float:
            # Any brightness will do, since furniture dims and brightens under passing shadows.
            information = float(np.vdot(light * weights, light)) + 1e-30
            return max(float(np.vdot(light, measured)), 0) ** 2 / (2 * information)

        most = _LIFE_NATS_PER_S * step_s
        gained = min(max(fit_nats(person.light) - fit_nats(person.mean_light), -most), most)
        life_nats = person.life_nats + gained - _LIFE_DRAIN_NATS_PER_S * step_s
        person.life_nats = min(max(life_nats, 0), 2 * self._tuning.life_nats)
        person.has_walked = person.has_moved and life_nats > 1.5 * self._tuning.life_nats
        memory_s = min(person.age_s - SETTLING_S + 2 * step_s, _MEAN_LIGHT_S)
        person.mean_light += (person.light - person.mean_light) * min(step_s / memory_s, 1)

    def is_furniture(self, person: Person) -> bool:
        """Whether this light is there, but belongs in the room that is being learnt."""
        is_still = person.age_s > _STILL_S and not (person.life_nats or person.has_walked)
        return self._room.is_learning and is_still and person.score > self._needed_nats / 2

    def update(self, person: Person, evidence: float, step_s: float, period_s: float) -> None:
        """Add the log-likelihood ratio of one block."""
        tuning = self._tuning
        person.proven_s += step_s * person.trust * (evidence > _PLAIN_NATS_PER_S * step_s)
        # Light that the model's errors could explain just as well counts against a person.
        doubt = (1 - person.trust) ** 2 / (1 + person.proven_s / _PROOF_S)
        evidence -= tuning.doubt_nats_per_s * doubt * step_s
        # The noise in the room's estimate is the same in every block, so it would add up to a
        # faint person in time.
        evidence -= tuning.still_noise_nats * step_s / period_s / self._room.effective_revolutions
        if person.confirmed:
            self._update_confirmed(person, evidence - tuning.fading_nats_per_s * step_s, step_s)
        else:
            self._update_tentative(person, evidence - tuning.idle_nats_per_s * step_s)

    def candidate(self, score: float, x_m: float, z_m: float, y_m: float) -> Candidate:
        """Say why a cloud with this score, at this place, is not reported."""
        if not is_inside(x_m, z_m, self._search):
            reason = f"It is outside the search volume. Widen [search] in {named('config')}."
        elif score < self._needed_nats:
            reason = (
                f"Its score reached {max(score, 0):.0f}, and a person needs "
                f"{self._needed_nats:.0f}. Use more light or a longer background, and see what "
                "`c2nlos plan` expects there."
            )
        else:
            reason = (
                "It has not moved as a person does, and so may be a part of the room. To see "
                "somebody who keeps still, give a background of the empty room, and leave out "
                f"{named('learn_background')}."
            )
        return Candidate((x_m, y_m, z_m), score, reason)

    def _update_confirmed(self, person: Person, evidence: float, step_s: float) -> None:
        tuning = self._tuning
        # Somebody can be hidden for a moment, so the score falls no faster than this.
        loss = tuning.sure_nats * step_s / tuning.person_coast_s
        person.score = min(person.score + max(evidence, -loss), tuning.sure_nats)
        is_fading = person.score < tuning.sure_nats / 2
        person.unseen_s = person.unseen_s + step_s if is_fading else 0.0
        if person.score < 0:
            self._roster.end(person)

    def _update_tentative(self, person: Person, evidence: float) -> None:
        tuning = self._tuning
        person.score = min(person.score + evidence, self._needed_nats + _SURPLUS_NATS)
        if person.score < tuning.person_reject_nats or person.age_s > tuning.person_trial_s:
            self._roster.end(person)
        elif person.score > self._needed_nats and person.age_s > tuning.least_trial_s:
            old = self._roster.predecessor_of(person, DEPTH_M)
            if old and old.has_walked and person.proven_s > SETTLING_S:
                # Somebody who stands still need not walk again, if they are plainly found again.
                person.has_walked |= old.distance_m(person) < 3 * DEPTH_M
            needed = tuning.life_nats / (3 if person.has_moved else 1)
            if person.has_walked or person.life_nats > needed or not self._room.is_learning:
                self._roster.confirm(person, DEPTH_M)
