"""The history of the tracker of small objects, in which each is followed back to its first frame.

The tracker's own fits make better sightings than its detections: an object of ten photons has a fit
in nearly every revolution, and a detection in hardly any.
"""

import math
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from c2nlos._arguments import Progress
from c2nlos._util.spool import Spool
from c2nlos.localize.detect import Detector
from c2nlos.localize.extent import describe
from c2nlos.localize.fit import EVIDENCE, LOG_WIDTH, SURPRISE
from c2nlos.localize.mixture import Curve, Mixture, Prior
from c2nlos.model.track import Track
from c2nlos.tracking._points.track_state import TrackState
from c2nlos.tracking._smoothing.sightings import Revolution, Sighting
from c2nlos.tracking._smoothing.smoother import smooth
from c2nlos.tracking._smoothing.two_filters import Belief, moments

# Objects are followed back through the newest revolutions, up to these limits on memory.
_MOST_REVOLUTIONS, _MOST_PHOTONS = 400, 500_000
_FIT_STEPS = 6


class _Recent(NamedTuple):
    """A revolution whose photons are still held, with the curve of each track that was seen."""

    time_s: float
    mixture: Mixture
    detector: Detector
    curves: dict[TrackState, Curve]  # A tentative track has no id yet, but may get one.

    def sighting(self, identity: int, curve: Curve) -> Sighting:
        """Turn a fitted curve into a measurement of the centroid of its object's light."""
        track = describe(identity, curve, np.zeros((6, 6)), self.mixture)
        measured = curve.measured.copy()
        measured[-1, :3] += track.position_m - curve.shape[:3]
        is_shown = self.detector.inside(curve.shape) or self.detector.admitted(
            curve.shape, describe(identity, curve, curve.covariance, self.mixture)
        )
        return Sighting(track, measured, bool(is_shown))

    def fitted(self, prior: Prior, prediction: Belief) -> Curve:
        """Fit one more object, which looks as `prior` says, to the light that the others left."""
        shape = prior.shape.copy()
        shape[:LOG_WIDTH], covariance = moments(prediction.models)
        curve = Curve(replace(prior, shape=shape, covariance=covariance))
        curve.density = np.zeros(len(self.mixture.photons))
        self.mixture.scratch().fit_light(curve, _FIT_STEPS)
        return curve


@dataclass
class _Ends:
    """What is known of where a track begins and ends.

    The track of a dim object that has gone fits noise for a while. Those fits are left out, as
    they come after the highest sum of the track's log-likelihood ratios.
    """

    is_followed_back: bool = False
    proven_s: float = -math.inf  # When that sum was last at its highest.
    score: float = 0.0  # What it has gained since.

    def weigh(self, time_s: float, state: TrackState) -> None:
        """Add the log-likelihood ratio of the track's newest fit."""
        evidence, tuning = float(state.curve.report[EVIDENCE]), state.tuning
        if not state.seen:  # A fit can be good and yet refused, for being of another object.
            evidence = min(evidence, tuning.seen_nats)
        # The floor lets an object that was hidden for a while prove itself again quickly.
        self.score = max(self.score + evidence, -tuning.sure_nats)
        if self.score > 0:
            self.proven_s, self.score = time_s, 0.0


class PointHistory:
    """Collects the sightings of every track, including those from before it was confirmed."""

    def __init__(self) -> None:
        self._spool: Spool[Revolution] = Spool()
        self._recent: deque[_Recent] = deque()
        self._recent_photons = 0
        self._ends: dict[TrackState, _Ends] = {}  # Of the tracks that are alive.
        self._reported: set[int] = set()

    def add(
        self, time_s: float, alive: Sequence[TrackState], mixture: Mixture, detector: Detector
    ) -> None:
        """Take in a revolution, once the tracker has finished with it."""
        curves = {each: each.curve for each in alive if each.seen and each.curve in mixture.curves}
        self._recent.append(_Recent(time_s, mixture, detector, curves))
        self._recent_photons += len(mixture.photons)
        must_move = detector.search.learn_background
        self._reported.update(each.id for each in alive if each.has_moved or not must_move)
        self._review(time_s, alive)
        while len(self._recent) > _MOST_REVOLUTIONS or self._recent_photons > _MOST_PHOTONS:
            self._spool_oldest()

    def smoothed(self, progress: Progress | None = None) -> Iterator[list[Track]]:
        """Yield each revolution's objects. In a learnt room, those are all that ever moved."""
        with self._spool:
            self._review(math.inf, ())
            while self._recent:
                self._spool_oldest()
            yield from smooth(self._spool, self._reported, progress)

    def _spool_oldest(self) -> None:
        oldest = self._recent.popleft()
        self._recent_photons -= len(oldest.mixture.photons)
        curves = {state.id: curve for state, curve in oldest.curves.items() if state.confirmed}
        sightings = {key: oldest.sighting(key, curve) for key, curve in curves.items()}
        self._spool.append(Revolution(oldest.time_s, sightings))

    def _review(self, time_s: float, alive: Sequence[TrackState]) -> None:
        """Find the beginning of each track once its motion is known well, and then its end."""
        for state in alive:
            self._ends.setdefault(state, _Ends()).weigh(time_s, state)
        for state, ends in list(self._ends.items()):
            has_ended = state not in alive
            if has_ended:
                del self._ends[state]
                for each in self._recent:
                    if each.time_s > ends.proven_s:
                        each.curves.pop(state, None)
            is_due = has_ended or state.hits >= state.tuning.young_hits
            if state.confirmed and is_due and not ends.is_followed_back:
                _follow_back(state, list(self._recent))
                ends.is_followed_back = True


def _follow_back(state: TrackState, recent: list[_Recent]) -> None:
    """Track an object backwards in time, and add its curves from before it was found.

    It is taken to have appeared in the revolution from which on the sum of its log-likelihood
    ratios is highest. That is the maximum-likelihood estimate of a change point.
    """
    own, tuning = [each for each in recent if state in each.curves], state.tuning
    if not own:
        return
    newest = own[-1].curves[state]
    belief = Belief.unknown(own[-1].time_s, newest.shape[:3])
    for each in reversed(own):
        belief = belief.at(each.time_s).given(each.curves[state].measured)
    unproven: list[tuple[_Recent, Curve]] = []
    score = 0.0  # The sum of the log-likelihood ratios since it was last at its highest.
    for each in reversed([each for each in recent if each.time_s < own[0].time_s]):
        if score < -tuning.sure_nats or any(old.id == state.id for old in each.curves):
            return
        prediction = belief.at(each.time_s)
        curve = each.fitted(newest.prior, prediction)
        evidence = float(curve.report[EVIDENCE])
        if curve.report[SURPRISE] > tuning.jump_gates[0]:  # It has fitted another object.
            evidence = min(evidence, -tuning.sure_nats)
        score += evidence
        if evidence > tuning.seen_nats:
            unproven.append((each, curve))
            belief = prediction.given(curve.measured)
        if score > 0:
            for proven, curve in unproven:
                proven.curves[state] = curve
            unproven, score = [], 0.0
