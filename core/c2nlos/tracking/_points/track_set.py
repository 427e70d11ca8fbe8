"""The tracks of small objects: fit each to a revolution, start new ones, and end false ones.

There is no data association in the usual sense. Every object's curve is a component of one Poisson
mixture, so each photon is shared among the objects in proportion to their light at that place.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from c2nlos._util.arrays import Floats
from c2nlos._util.wording import named
from c2nlos.localize._shortfall import as_candidate, shortfall
from c2nlos.localize.detect import Detector, is_redundant, stands_alone
from c2nlos.localize.extent import describe
from c2nlos.localize.merge_rules import same_body
from c2nlos.localize.mixture import Curve, Mixture
from c2nlos.localize.tuning import TUNING, Tuning
from c2nlos.model._candidate import Candidate
from c2nlos.model.track import Track
from c2nlos.tracking._points.faint import FaintSearch
from c2nlos.tracking._points.imm import Models
from c2nlos.tracking._points.track_state import TrackState
from c2nlos.tracking.life import Roster, needed_nats

Predictions = dict[TrackState, Models]

_FIT_STEPS = 6
_SEARCHES = 4
_SPARE_TRACKS = 4  # Beyond `max_objects`, for tentative tracks and for those outside the volume.
_DENSE_PHOTONS = 20_000  # While there are tracks, only every fourth such revolution is searched.
_REFIT_GAIN_NATS = 6.0  # The most that a curve's likelihood ratio gains when its prior is dropped.
# The costly tests run in different revolutions: each in those whose count has a given remainder.
_FAINT_EVERY, _FAINT_AT = 4, 1  # It runs half as often while there are tracks to fit.
_SPLIT_OR_MERGE_EVERY, _SPLIT_AT, _MERGE_AT = 8, 3, 7
_RESOLVE_EVERY, _RESOLVE_AT = 16, 6


class _SplitTest(NamedTuple):
    """A test of whether a track is two objects, which must pass in successive revolutions."""

    track: TrackState
    by_votes: bool  # Whether the Hough votes or the band's outline suggest the two parts.
    attempt: int


class TrackSet:
    """Each revolution takes `expect`, `follow` and `tracks`, and then `review` and `explore`.

    Nothing that it reports depends on a later revolution.
    """

    def __init__(self, identities: Iterator[int], tuning: Tuning = TUNING) -> None:
        self._tuning = tuning
        self._roster: Roster[TrackState] = Roster(identities, tuning.remember_s)
        self._missing: list[TrackState] = []
        self._faint = FaintSearch()
        self._time_s = -math.inf
        self._step_s = 0.0
        self._frames = 0
        self._split_test: _SplitTest | None = None  # To be repeated in the next revolution.
        self._unreviewed: tuple[list[TrackState], Mixture] | None = None
        self._awaited: list[TrackState] = []

    @property
    def _alive(self) -> list[TrackState]:
        return self._roster.alive

    def states(self) -> list[TrackState]:
        """Return every track that is alive, tentative ones included."""
        return list(self._alive)

    def moving_curves(self) -> list[Curve]:
        """Return the curves of the objects that have moved, now or earlier."""
        return [track.curve for track in self._alive if track.has_moved]

    def moved_objects(self) -> Floats:
        """Return a row of id, x, y and z for each confirmed object that has moved."""
        moved = [track for track in self._alive if track.confirmed and track.has_moved]
        return np.array([[track.id, *track.position_m] for track in moved])

    def await_objects(self, rows: Floats) -> None:
        """Treat earlier `moved_objects` as lost tracks, so that new tracks can take their ids."""
        for identity, *position_m in rows.tolist():
            curve = Curve.unknown(np.array([*position_m, 0.0, 0.0, 0.0]), 0.0, 0.0)
            track = TrackState(curve, 0.0, self._tuning)
            track.id, track.has_moved, track.unseen_s = int(identity), True, self._tuning.coast_s
            self._awaited.append(track)

    def forget_photons(self) -> None:
        """Drop the revolutions kept for the faint search, after the scan has changed."""
        self._faint = FaintSearch()

    def predictions(self, step_s: float) -> Predictions:
        """Return each track's motion `step_s` from now, for `expect`. It changes nothing."""
        return {track: track.motion.look_ahead(step_s) for track in self._alive}

    def expect(
        self, time_s: float, mixture: Mixture, predictions: Predictions | None = None
    ) -> None:
        """Predict each track to this time, and put the curve that it should draw in the mixture."""
        self.review()
        self._step_s, self._time_s = time_s - self._time_s, time_s
        if not 0 < self._step_s < self._tuning.remember_s:
            self._roster.clear()
            self._roster.lost, self._awaited = self._awaited, []
            self.forget_photons()
        self._missing = [track for track in self._alive if track.is_missing]
        for track in self._alive:
            prediction = predictions.get(track) if predictions else None
            curve = track.expect(self._step_s, mixture.bands.top_level, prediction)
            if not track.is_missing:
                mixture.add(curve)

    def follow(self, mixture: Mixture, detector: Detector, period_s: float) -> None:
        """Fit the curves that `expect` added, update the filters, and confirm tracks."""
        if math.isfinite(self._step_s):
            self._roster.age(self._step_s)
        self._observe([t for t in self._alive if t not in self._missing], mixture, period_s)
        self._confirm(mixture, detector)

    def begin(self, mixture: Mixture, detector: Detector, period_s: float) -> None:
        """Search the first frame at once, and confirm the objects that it proves by itself."""
        self.explore(mixture, detector, period_s)
        self._confirm(mixture, detector, least_hits=1)

    def review(self) -> None:
        """End the tracks that the last fit speaks against. It is safe to call this twice."""
        if self._unreviewed is None:
            return
        (tracks, mixture), self._unreviewed = self._unreviewed, None
        for track in tracks:
            track.learn()
            if track.seen:
                mixture.update_model_error(track.curve)
        for track in tracks:
            if not self._survives(track, mixture):
                self._roster.end(track, may_return=track.grace_s > 0)
                if track.seen:
                    mixture.remove(track.curve)

    def explore(self, mixture: Mixture, detector: Detector, period_s: float) -> None:
        """Look for new objects in what `follow` left. The next revolution may report them."""
        self.review()
        self._frames += 1
        is_busy = any(track.confirmed for track in self._alive)
        every = 4 if is_busy and len(mixture.photons) > _DENSE_PHOTONS else 1
        searches, is_skipped = divmod(self._frames, every)
        shells = detector.voter.share_of_shells(len(mixture.photons), searches)
        found = [] if is_skipped else detector.discover(mixture, _SEARCHES, only=shells)
        # A missing object is fitted last, or its track would survive on other objects' photons.
        if missing := [track for track in self._missing if track in self._alive]:
            for track in missing:
                mixture.add(track.curve)
            self._observe(missing, mixture, period_s)
            self.review()
        for curve in found:
            self._start(curve, curve.ratio - detector.noise_ratio, mixture, detector)
        self._faint.remember(self._time_s, mixture)
        if not found:
            self._split_or_merge(mixture, detector)
        if not found and self._frames % (_FAINT_EVERY * (1 + is_busy)) == _FAINT_AT:
            proposed = self._faint.propose(detector)
            if proposed is not None:
                self._start(proposed, 0.0, mixture, detector)

    def tracks(self, mixture: Mixture, detector: Detector) -> list[Track]:
        """Return the confirmed objects inside the volume, brightest first."""
        reports = [
            detector.admitted(track.motion.state, track.track(mixture))
            for track in sorted(self._alive, key=lambda track: -track.photons)
            if track.confirmed
            and not track.is_lost
            and (track.has_moved or not detector.search.learn_background)
        ]
        return [report for report in reports if report]

    def detections(self, mixture: Mixture, detector: Detector) -> list[Track]:
        """Return the objects that this revolution shows by itself, at the positions it gives.

        One revolution can hardly tell speed away from the wall from a shift along it, so the
        velocity is the tracker's, and 0 for an object seen for the first time.
        """
        found, shared = [], mixture
        least_ratio = detector.threshold - _REFIT_GAIN_NATS
        for track in self._alive:
            if track.curve not in mixture.curves or track.curve.ratio < least_ratio:
                continue
            if detector.search.learn_background and not track.has_moved:
                continue
            own = track.curve
            # A curve that was found in this revolution had no prior, and needs no second fit.
            if track.hits > 1 or any(own.shape[3:6].tolist()):
                own = own.freed(track.knows_velocity)
                mixture = mixture.scratch() if mixture is shared else mixture
                mixture.fit(own, _FIT_STEPS)
            if own.ratio >= detector.threshold:
                report = describe(track.id, own, own.covariance, mixture)
                found.append(detector.admitted(own.shape, report))
        return sorted(filter(None, found), key=lambda track: -track.photons)

    def strongest_unreported(self, mixture: Mixture, detector: Detector) -> Candidate | None:
        """Return the strongest track of this revolution, with the reason that it is held back."""
        fitted = [track for track in self._alive if track.curve in mixture.curves]
        if not (track := max(fitted, key=lambda track: track.curve.ratio, default=None)):
            return None
        if not detector.inside(track.curve.shape) or not track.confirmed:
            needed = needed_nats(detector.search.false_alarm_rate, self._tuning)
            reason = shortfall(track.curve, mixture, detector) or (
                f"It was seen in {track.hits} frame(s) with a score of {track.score:.0f}, and a "
                f"track needs 2 frames and {needed:.0f}. {named('detections', True)} gives what "
                "single frames show."
            )
        else:
            reason = (
                f"It has not clearly moved by {self._tuning.moved_m:g} m, and so may be a part of "
                f"the room. Leave out {named('learn_background')} to see still objects too."
            )
        return as_candidate(track.curve, reason)

    def _observe(self, tracks: list[TrackState], mixture: Mixture, period_s: float) -> None:
        for track in tracks:
            mixture.fit_light(track.curve, _FIT_STEPS)
        for track in tracks:
            track.observe(self._step_s, period_s, mixture.photons.exposure)
            if not track.seen:
                mixture.remove(track.curve)
        self._unreviewed = tracks, mixture

    def _survives(self, track: TrackState, mixture: Mixture) -> bool:
        tuning, older = self._tuning, self._alive[: self._alive.index(track)]
        is_part_of_another = track.seen and (
            track.is_redundant
            or mixture.exclusive_share(track.curve) < tuning.track_exclusive_shares[track.confirmed]
            or any(old.seen and same_body(old.curve, track.curve, mixture, tuning) for old in older)
        )
        if not track.confirmed:
            return (
                track.unseen_s < (tuning.trial_misses + 0.5) * self._step_s
                and track.hits < tuning.trial_frames
                and track.score > tuning.reject_nats
                and not is_part_of_another
            )
        if track.is_lost:
            return False
        if track.seen:
            track.update_grace(is_part_of_another, self._step_s)
        return track.grace_s > 0

    def _split_or_merge(self, mixture: Mixture, detector: Detector) -> None:
        """Now and then, test whether a wide band is really several objects, or a part of others."""
        cycle, remainder = divmod(self._frames, _SPLIT_OR_MERGE_EVERY)
        if self._split_test:
            self._try_split(self._split_test, mixture, detector)
        wide = [t for t in self._alive if t.curve in mixture.curves and t.is_wide]
        is_due = self._frames % _RESOLVE_EVERY == _RESOLVE_AT
        for track in wide:
            is_tried = is_due or track.hits < self._tuning.young_hits
            if is_tried and self._replace(track, detector.resolve(mixture, track.curve), detector):
                return
        if remainder == _SPLIT_AT and wide:
            test = _SplitTest(wide[cycle // 2 % len(wide)], by_votes=bool(cycle % 2), attempt=1)
            self._try_split(test, mixture, detector)
        elif remainder == _MERGE_AT:
            for track in self._alive:
                track.is_redundant &= len(wide) > 1 and track in wide
            if len(wide) > 1:
                # The brightest is never tested, since it is the one that would take the light.
                track = sorted(wide, key=lambda t: t.photons)[cycle % (len(wide) - 1)]
                track.is_redundant = is_redundant(mixture, track.curve, 3, self._tuning)

    def _try_split(self, test: _SplitTest, mixture: Mixture, detector: Detector) -> None:
        """Fit a track as two objects. Only the last attempt changes the mixture and the tracks."""
        self._split_test, old = None, test.track
        if old not in self._alive or old.curve not in mixture.curves:
            return
        if test.attempt < self._tuning.split_frames:
            trial = mixture.freed(mixture.curves)
            if detector.split(trial, trial.curves[mixture.curves.index(old.curve)], test.by_votes):
                self._split_test = test._replace(attempt=test.attempt + 1)
            return
        self._replace(old, detector.split(mixture, old.curve, test.by_votes), detector)

    def _replace(self, old: TrackState, curves: list[Curve], detector: Detector) -> bool:
        """Replace a track with tracks for these curves, if any. The nearest keeps its id."""
        parts = [TrackState(c, c.ratio - detector.noise_ratio, self._tuning) for c in curves]
        if parts:
            nearest, *others = sorted(parts, key=old.distance_m)
            nearest.succeed(old)
            self._alive[self._alive.index(old)] = nearest
            for other in others:
                self._admit(other, detector)
        return bool(parts)

    def _start(self, curve: Curve, score: float, mixture: Mixture, detector: Detector) -> None:
        new = TrackState(curve, score, self._tuning)
        depth_m = mixture.bands.depth_m(curve.level)
        lately_s = max(self._tuning.swerve_s, 1.5 * self._step_s)
        unseen = [t for t in self._alive if 0 < t.unseen_s < lately_s and t.could_be(new, depth_m)]
        if unseen and score > self._tuning.confirm_margin_nats:
            # The object swerved more sharply than its filter could follow.
            old = min(unseen, key=new.distance_m)
            new.succeed(old)
            self._alive[self._alive.index(old)] = new
        else:
            self._admit(new, detector)

    def _admit(self, new: TrackState, detector: Detector) -> None:
        self._alive.append(new)
        if len(self._alive) > detector.search.max_objects + _SPARE_TRACKS:
            self._alive.remove(min(self._alive, key=lambda t: (t.seen, t.photons)))

    def _confirm(self, mixture: Mixture, detector: Detector, least_hits: int = 2) -> None:
        tuning = self._tuning
        needed = needed_nats(detector.search.false_alarm_rate, tuning)
        due = [
            t for t in self._alive if not t.confirmed and t.hits >= least_hits and t.score >= needed
        ]
        if due:
            self.review()
        for track in due:
            if not track.seen or track not in self._alive:
                continue
            # The fits of young tracks are still poor, and what they leave unexplained can look like
            # a dim or a wide object. Such a track must wait until the others have settled.
            young = [t.photons for t in self._alive if t.hits < tuning.young_hits]
            is_dim = track.photons < tuning.dim_share * max(young, default=0.0)
            if (is_dim or (track.is_wide and len(young) > 2)) and track.hits < tuning.crowded_hits:
                continue
            if not stands_alone(mixture, track.curve, tuning):
                # The test starts again, since noise can make one revolution show a second object.
                track.score = 0.0
                continue
            self._roster.confirm(track, mixture.bands.depth_m(track.curve.level))
