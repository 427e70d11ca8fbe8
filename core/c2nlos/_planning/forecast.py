"""Whether a rig can track an object at some place, how well, and out to what distance."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from c2nlos._as_built.body import WIDEST_BEARING_DEG
from c2nlos._planning.accuracy import Evidence, evidence, filtered_m2
from c2nlos._planning.detectors import Detector
from c2nlos._planning.photons import Budget, arrivals
from c2nlos._planning.surfaces import Point, Subject
from c2nlos._util.arrays import Floats
from c2nlos.localize.tuning import TUNING
from c2nlos.settings.search import MAX_REACH_M

NEAREST_M = 0.3
_TRIAL_DISTANCES_M = (0.5, 0.8, 1.3, 2.0, 3.2)
_STRIDE = 1.35
_UNKNOWN_M = 1e5  # The error where there is no light at all.
# For a moving object of some size, the fit's error is this many times the Cramér-Rao bound.
_OVER_THE_BOUND = 1.15
# The acceleration with which a plain Kalman filter errs as our trackers do, on smooth paths at
# walking pace. `benchmarks/planning.py` checks these.
_ACCELERATION_M2_S3 = {"person": 0.1, "plate": 0.02, "retro": 0.02}
# What remains of a person's error in any light, as no model fits a body exactly.
_BODY_ERROR_M = np.array([0.025, 0.05, 0.02])
# A small object's track is seldom confirmed if one revolution's log-likelihood ratio is lower.
_POINT_NATS = 4.0
# A person is found promptly if their light gives this log-likelihood ratio in this time, and is
# this share of the room's light at their range.
_PERSON_NATS, _PERSON_SEARCH_S, _PERSON_CONTRAST = 8.0, 0.25, 0.015
_PERSON_LOST_M = 0.08  # If the planned error is larger, the real track often strays and is lost.


@dataclass(frozen=True)
class Forecast:
    """What to expect with the object at one place. Errors are standard deviations in x, y, z."""

    budgets: tuple[Budget, ...]  # One for each detector.
    revolution_sigma_m: Floats
    track_sigma_m: Floats
    error_m: float  # A track's RMS distance from the truth. For a person, it is seen from above.
    margin: float  # By what factor the object passes the hardest test for being tracked.

    @property
    def budget(self) -> Budget:
        """The photons of all detectors together."""
        return Budget.total(self.budgets)

    @property
    def is_tracked(self) -> bool:
        """Whether the tracker can be expected to find the object and to hold it."""
        return self.margin >= 1


def forecast(detectors: Sequence[Detector], subject: Subject, at_m: Point) -> Forecast:
    """Put the light of all the detectors together."""
    at_m, step_s = subject.placed(at_m), detectors[0].revolution_s
    seen = [arrivals(detector, subject, at_m) for detector in detectors]
    each = (evidence(one, subject, at_m, its) for one, its in zip(detectors, seen, strict=True))
    told = Evidence._make(np.sum(parts, axis=0) for parts in zip(*each, strict=True))
    counts = sum(its.budget.object_counted for its in seen)

    is_person = subject.kind == "person"
    free = [0, 2] if is_person else [0, 1, 2]  # The floor gives a person's y.
    values, axes = np.linalg.eigh(told.information[np.ix_(free, free)])
    covariance_m2 = (axes / np.maximum(values, max(_UNKNOWN_M**-2, 1e-12 * values[-1]))) @ axes.T
    covariance_m2 *= _OVER_THE_BOUND**2
    track_m2 = filtered_m2(covariance_m2, step_s, _ACCELERATION_M2_S3[subject.kind])
    sigmas_m = np.zeros((2, 3))
    sigmas_m[:, free] = np.sqrt([np.diag(covariance_m2), np.diag(track_m2)])
    sigmas_m = np.hypot(sigmas_m, _BODY_ERROR_M if is_person else _size_error_m(subject, at_m))
    error_m = float(np.linalg.norm(sigmas_m[1, free]))
    # Each ratio is 1 at a threshold of the tracker.
    if is_person:
        margin = min(
            told.nats * _PERSON_SEARCH_S / step_s / _PERSON_NATS,
            told.own_counts / (_PERSON_CONTRAST * told.room_counts + 1e-100),
            _PERSON_LOST_M / error_m,
            WIDEST_BEARING_DEG / (math.degrees(math.atan2(abs(at_m[0]), at_m[2])) + 1e-9),
        )
    else:
        margin = min(
            counts / TUNING.least_photons,
            told.nats / _POINT_NATS,
            told.own_counts / (TUNING.least_contrast * counts + 1e-100),
        )
    budgets = tuple(its.budget for its in seen)
    return Forecast(budgets, sigmas_m[0], sigmas_m[1], error_m, float(margin))


def _size_error_m(subject: Subject, at_m: Point) -> float:
    """Return how much farther a plate is, on average over its face, than its centre."""
    return float(np.square(subject.size_m).sum() / (24 * np.linalg.norm(at_m)))


def reach_m(detectors: Sequence[Detector], subject: Subject, at_m: Point) -> float:
    """Return the largest z at which the object is tracked, at this x and y. It is 0 if none is."""

    def is_tracked(z_m: float) -> bool:
        return forecast(detectors, subject, (at_m[0], at_m[1], z_m)).is_tracked

    # The object's own distance is tried first, and then those that are most like it.
    trials_m = sorted(_TRIAL_DISTANCES_M, key=lambda z_m: abs(np.log(z_m / at_m[2])))
    held_m = next(filter(is_tracked, [at_m[2], *trials_m]), 0.0)
    lost_m = min(_STRIDE * held_m, MAX_REACH_M)
    while held_m < lost_m and is_tracked(lost_m):
        held_m, lost_m = lost_m, min(_STRIDE * lost_m, MAX_REACH_M)
    while lost_m > 1.02 * held_m:
        middle_m = (held_m + lost_m) / 2
        held_m, lost_m = (middle_m, lost_m) if is_tracked(middle_m) else (held_m, middle_m)
    return float(held_m)
