"""One followed object: its motion, its appearance, and how sure we are that it is there."""

import math
from typing import Self

import numpy as np

from c2nlos._util.arrays import Floats
from c2nlos._util.renamed import old_name_of
from c2nlos.localize.extent import describe
from c2nlos.localize.fit import (
    CONTRAST,
    COUNT,
    EVIDENCE,
    LOG_WIDTH,
    PHOTONS,
    SHARES,
    SURPRISE,
    WIDTH_HARMONICS,
    assimilate,
)
from c2nlos.localize.mixture import Curve, Mixture, Prior
from c2nlos.localize.photons import ARCS
from c2nlos.localize.tuning import TUNING, Tuning
from c2nlos.model.track import Track
from c2nlos.tracking._points.imm import Models, Motion
from c2nlos.tracking.life import Life

# The prior of a new track: its position is all but unknown, and its speed is a few metres a second.
UNKNOWN_MOTION = np.diag([1.0, 1.0, 1.0, 2.0**2, 2.0**2, 2.0**2])

_APPEARANCE_FRAMES = 16  # Brightness and width are averaged over about this many revolutions.
_PHOTONS_WEIGHT = 4.0  # In the fit, the usual brightness has the weight of this many photons.
_LEAST_PHOTONS = 2.5  # The usual brightness stays above this, or the fit could never recover.
_WIDTH_DRIFT = 0.02  # The variance that the band's log width gains in a revolution.
# A band relaxes towards being the same all round the scan. In each revolution it keeps the first
# share of the variation of its width, and loses the second share of that of its brightness.
_HARMONICS_KEPT, _EVENING_RATE = 0.98, 0.002
_SETTLED_HITS = 8
_MOST_LOSS_NATS = 3.0  # In one frame, or slow frames could keep only a bright object's track alive.
_COUNT_NOISE_PHOTONS = 10


class TrackState(Life):
    """The track of a small object: a filter for its motion, and the usual look of its band.

    `grace_s` is how much longer it may look like a part of another object before it is ended. Two
    objects can pass close to each other, so that time grows while the track is clearly distinct.
    """

    def __init__(self, curve: Curve, score: float, tuning: Tuning = TUNING) -> None:
        super().__init__(score, tuning)
        state = curve.shape[:LOG_WIDTH].copy()
        covariance = UNKNOWN_MOTION.copy()
        assimilate(state, covariance, curve.measured)
        self.motion = Motion(state, covariance)
        self.curve = curve
        self._appearance = curve.shape.copy()  # A running mean of the fitted parameters.
        self._width_precision = curve.level_information
        self.hits = 1  # Revolutions in which it was seen.
        self._streak = 1  # The same, since it was last missed.
        self._inherited_hits = 0
        self.grace_s = tuning.merge_grace_s[0]
        self.is_redundant = False  # Whether other tracks could take its light, when last tested.
        self._is_learnt = True

    @property
    def position_m(self) -> Floats:
        """The filtered estimate."""
        return self.motion.state[:3]

    @property
    def seen(self) -> bool:
        """Whether the newest revolution showed it."""
        return self._streak > 0

    @property
    def is_missing(self) -> bool:
        """Whether it went unseen although it is too bright to be missed by chance."""
        return not self.seen and self.photons > self.tuning.bright_photons

    @property
    def is_lost(self) -> bool:
        """Whether a confirmed object has gone unseen for too long."""
        return self.score < 0 or self.unseen_s > self.tuning.coast_s

    @property
    def is_wide(self) -> bool:
        """Whether its band is clearly wider than a point's, and so could hold two objects."""
        return self.curve.level > 1.5 * self.tuning.point_log_width

    @property
    def photons(self) -> float:
        """Its usual photons in a revolution."""
        return float(self._appearance[PHOTONS])

    @property
    def knows_velocity(self) -> bool:
        """Whether its velocity rests on enough sightings that they cannot be paired by chance."""
        return self._streak > 1 or self.hits >= _SETTLED_HITS

    def expect(self, step_s: float, top_level: float, prediction: Models | None = None) -> Curve:
        """Do the filter's prediction, and return a curve that has it as the prior of its fit."""
        self.learn()
        self.motion.predict(step_s, prediction)
        self._appearance[:LOG_WIDTH] = self.motion.state
        self._appearance[LOG_WIDTH] = min(self._appearance[LOG_WIDTH], top_level)
        self._width_precision /= 1 + self._width_precision * _WIDTH_DRIFT
        prior = Prior(
            self._appearance, self.motion.covariance, self._width_precision, _PHOTONS_WEIGHT
        )
        self.curve = Curve(prior)
        return self.curve

    def observe(self, step_s: float, period_s: float, exposure: float) -> None:
        """Update the score and the filter from the fit of the curve that `expect` returned."""
        evidence = float(self.curve.report[EVIDENCE])  # This revolution's log-likelihood ratio.
        if self._fitted_another_object(exposure):
            evidence = min(evidence, -self.tuning.sure_nats)
        self._add_to_score(evidence, min(step_s, 4 * period_s))
        if not evidence > self.tuning.seen_nats:
            self._streak, self.unseen_s = 0, self.unseen_s + step_s
            return
        self._streak, self.hits, self.unseen_s = self._streak + 1, self.hits + 1, 0.0
        self.motion.update(self.curve.measured)
        self._width_precision, self._is_learnt = self.curve.level_information, False

    def _fitted_another_object(self, exposure: float) -> bool:
        """Gate the fit, since a bright enough curve draws a fit to itself from any distance."""
        curve, tuning = self.curve, self.tuning
        # A curve that only crosses the place where a bright object was lost gives too few photons.
        least_photons = tuning.regain_share * self.photons * exposure - _COUNT_NOISE_PHOTONS
        return bool(
            curve.report[SURPRISE] > tuning.jump_gates[self.confirmed]
            or (self._streak < 2 and curve.count < least_photons)
            or math.hypot(*curve.shape[3:LOG_WIDTH].tolist()) > tuning.top_speed_m_s
        )

    def _add_to_score(self, evidence: float, step_s: float) -> None:
        sure_nats = self.tuning.sure_nats
        if not self.confirmed:
            # One revolution that is strongly against a tentative track ends it, whatever its score.
            self.score = self.score + evidence if evidence > -sure_nats / 2 else -math.inf
            return
        # An object can be hidden for a moment, so evidence against a confirmed track is replaced by
        # a steady loss, which takes the highest score to zero in `coast_s`.
        loss = min(sure_nats * step_s / self.tuning.coast_s, _MOST_LOSS_NATS)
        # The cap lets a new track coast for no longer than it has been seen.
        cap = min(sure_nats, (self.hits + self._inherited_hits) * loss)
        self.score = min(cap, self.score + max(evidence, 0.0) - loss)

    def learn(self) -> None:
        """Average the last sighting into the appearance. A track can be reported before this."""
        if self._is_learnt:
            return
        curve, tuning, self._is_learnt = self.curve, self.tuning, True
        is_faint = curve.report[CONTRAST] < tuning.clear_contrast
        if curve.level > 2 * tuning.point_log_width and is_faint:
            self.first_m = None  # A faint, wide band can wander over a room's still light.
        elif not self.has_moved and self.hits > _SETTLED_HITS:
            self.note_place(self.position_m, self.motion.covariance[:3, :3], tuning.moved_m)
        rate = 1 / min(self.hits + 1, _APPEARANCE_FRAMES)
        appearance = self._appearance
        appearance[PHOTONS:] += rate * (curve.shape[PHOTONS:] - appearance[PHOTONS:])
        appearance[SHARES:] += _EVENING_RATE * (1 / ARCS - appearance[SHARES:])
        appearance[WIDTH_HARMONICS:PHOTONS] = _HARMONICS_KEPT * curve.shape[WIDTH_HARMONICS:PHOTONS]
        appearance[LOG_WIDTH] = curve.level
        appearance[PHOTONS] = max(appearance[PHOTONS], _LEAST_PHOTONS)

    def update_grace(self, is_doubtful: bool, step_s: float) -> None:
        """Use up `grace_s` while the track looks like a part of another, and renew it otherwise."""
        change_s = -step_s if is_doubtful else 2 * step_s
        self.grace_s = min(self.grace_s + change_s, self.tuning.merge_grace_s[1])

    def succeed(self, old: Self) -> None:
        """Carry on under the id of a track that turns out to be of the same object."""
        super().succeed(old)
        self._inherited_hits = old.hits + old._inherited_hits
        self.grace_s = max(self.grace_s, old.grace_s)

    def track(self, mixture: Mixture) -> Track:
        """Report the filtered estimate."""
        shape = self.curve.shape if self.seen else self._appearance
        filtered = Curve(Prior(shape, self.motion.covariance, self._width_precision))
        filtered.shape[:LOG_WIDTH] = self.motion.state
        filtered.report[COUNT] = self.curve.count if self.seen else 0.0
        return describe(self.id, filtered, self.motion.error_covariance, mixture)

    weigh_doubt, trust_s = update_grace, old_name_of("grace_s")  # Their names in earlier releases.
