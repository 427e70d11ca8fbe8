"""One followed object: its motion, its look, and how sure we are that it is there."""

import math

import numpy as np

from c2nlos.arrays import Floats
from c2nlos.localize.kernels import (
    EVIDENCE,
    LEVEL,
    LEVEL_INFORMATION,
    PHOTONS,
    RIPPLE,
    SHARES,
    assimilate,
)
from c2nlos.localize.mixture import Curve, Prior
from c2nlos.localize.photons import ARCS
from c2nlos.tracking.motion import Motion

# Position all but unknown, and velocity within what people and thrown things reach.
UNKNOWN_MOTION = np.diag([1.0, 1.0, 1.0, 2.0**2, 2.0**2, 2.0**2])
COAST_S = 0.3

_SURE = 20.0  # A confirmed target's score stops here, so that it can run out in `COAST_S`.
_LOOK_FRAMES = 16  # Brightness and width are averaged over about this many revolutions.
_PHOTONS_WEIGHT = 4.0
_LEAST_PHOTONS = 2.5
_LEVEL_DRIFT = 0.02  # Variance that the level gains in a revolution.


class Target:
    """`score` is the log-likelihood ratio, over revolutions, that the object exists."""

    def __init__(self, curve: Curve, score: float, identity: int) -> None:
        state = curve.shape[:LEVEL].copy()
        covariance = UNKNOWN_MOTION.copy()
        assimilate(state, covariance, curve.quadratic)
        self.motion = Motion(state, covariance)
        self.look: Floats = curve.shape.copy()
        self.level_precision = float(curve.report[LEVEL_INFORMATION])
        self.curve = curve
        self.score = score
        self.id = identity
        self.confirmed = False
        self.seen = True  # In the newest revolution.
        self.hits = 1
        self.unseen_s = 0.0
        self.doubtful_s = 0.0  # Time spent looking like a part of something else.

    def expect(self, step_s: float) -> Curve:
        """Move on in time, and return the curve that the object should now draw."""
        self.motion.predict(step_s)
        self.look[:LEVEL] = self.motion.state
        self.level_precision /= 1 + self.level_precision * _LEVEL_DRIFT
        prior = Prior(self.look, self.motion.covariance, self.level_precision, _PHOTONS_WEIGHT)
        self.curve = Curve(prior)
        return self.curve

    def observe(self, step_s: float, period_s: float) -> None:
        """Take in the fit of the curve that `expect` gave."""
        curve = self.curve
        evidence = float(curve.report[EVIDENCE])
        self.seen = evidence > -1.0
        if self.confirmed:
            # An object can be hidden for a moment, so no one revolution counts much against it.
            drain = _SURE * min(step_s, 4 * period_s) / COAST_S
            self.score = min(_SURE, self.score + max(evidence, 0.0) - drain)
        else:
            self.score += evidence
        if not self.seen:
            self.unseen_s += step_s
            return
        self.unseen_s = 0.0
        self.hits += 1
        self.motion.update(curve.quadratic)
        self.level_precision += float(curve.report[LEVEL_INFORMATION])
        rate = 1 / min(self.hits + 1, _LOOK_FRAMES)
        look = self.look
        look[PHOTONS:] += rate * (curve.shape[PHOTONS:] - look[PHOTONS:])
        look[SHARES:] += 0.002 * (1 / ARCS - look[SHARES:])
        look[LEVEL], look[PHOTONS] = curve.level, max(look[PHOTONS], _LEAST_PHOTONS)
        look[RIPPLE:PHOTONS] = 0.98 * curve.shape[RIPPLE:PHOTONS]
        look[:LEVEL] = self.motion.state

    def could_be_at(self, position_m: Floats, depth_m: float) -> bool:
        """Whether an object that was lost could have got there since."""
        reach_m = 0.15 + 3 * depth_m + 1.5 * self.unseen_s
        return math.dist(position_m[:3], self.motion.state[:3]) < reach_m
