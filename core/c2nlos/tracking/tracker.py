"""Fit known objects to each revolution, look for new ones, and decide which are real."""

import itertools
import math
from collections.abc import Iterator

from c2nlos.estimate import Track
from c2nlos.localize.detect import POINT_LEVEL, SAME_OBJECT, Detector, stands_alone
from c2nlos.localize.kernels import LEVEL, PHOTONS
from c2nlos.localize.mixture import Curve, Mixture
from c2nlos.localize.body import describe
from c2nlos.tracking.faint import FaintSearch
from c2nlos.tracking.target import COAST_S, Target

_STEPS = 6
_SEARCHES = 4
_SPARE_TARGETS = 4  # Beyond `max_objects`: those on trial, and those outside the volume.
_CONFIRM_MARGIN = 11.0  # A false track is rarer than a false detection by e to this power.
_TRIAL_FRAMES = 40
_DOUBT_S = 0.4
_REMEMBER_S = 1.0  # A lost object that comes back within this time keeps its id.
_FAINT_EVERY = 4
_CHALLENGE_EVERY = 16


class Tracker:
    """Targets are oldest first. Nothing it reports depends on a later revolution."""

    def __init__(self, identities: Iterator[int]) -> None:
        self._identities = identities
        self._targets: list[Target] = []
        self._lost: list[Target] = []
        self._faint = FaintSearch()
        self._time_s = -math.inf
        self._step_s = 0.0
        self._frames = 0

    def forget_photons(self) -> None:
        """Drop the revolutions kept for the faint search, after the circle has changed."""
        self._faint = FaintSearch()

    def expect(self, time_s: float, mixture: Mixture) -> None:
        """Put the curves that known objects should draw at this time into the mixture."""
        self._step_s, self._time_s = time_s - self._time_s, time_s
        if not 0 < self._step_s < _REMEMBER_S:
            self._targets, self._lost, self._faint = [], [], FaintSearch()
        for target in self._targets:
            target.look[LEVEL] = min(target.look[LEVEL], mixture.bands.top_level)
            mixture.add(target.expect(self._step_s))

    def update(self, mixture: Mixture, detector: Detector, period_s: float) -> None:
        """Fit the mixture that `expect` prepared, and start, confirm and end targets."""
        self._frames += 1
        for target in self._targets:
            mixture.fit(target.curve, _STEPS)
        for target in self._targets:
            target.observe(self._step_s, period_s)
        self._prune(mixture)
        found = self._challenge(mixture, detector)
        if found is None:
            found = detector.discover(mixture, _SEARCHES)
        for curve in found:
            self._start(curve, curve.ratio - detector.noise_ratio, mixture, detector)
        self._faint.remember(self._time_s, mixture)
        if self._frames % _FAINT_EVERY == 1 and not found:
            proposed = self._faint.propose(detector)
            if proposed is not None:
                self._start(proposed, 0.0, mixture, detector)
        self._confirm(mixture, detector)

    def tracks(self, mixture: Mixture, detector: Detector) -> list[Track]:
        """Return the confirmed objects inside the volume."""
        return [
            describe(
                target.id,
                target.look,
                target.motion.covariance,
                target.level_precision,
                target.curve.count / mixture.photons.exposure if target.seen else 0.0,
                mixture.bands,
                mixture.photons.radius_m,
            )
            for target in sorted(self._targets, key=lambda target: -target.look[PHOTONS])
            if target.confirmed and detector.inside(target.motion.state)
        ]

    def detections(self, mixture: Mixture, detector: Detector) -> list[Track]:
        """Return the objects that this revolution shows by itself, at the positions it gives.

        One revolution can hardly tell speed away from the wall from a shift along it, so the
        velocity is the tracker's, and 0 for an object seen for the first time.
        """
        found = []
        for target in self._targets:
            fitted = target.curve
            if fitted not in mixture.curves or fitted.ratio < detector.threshold - 6:
                continue
            own = Curve.unknown(fitted.shape[:LEVEL], fitted.level, fitted.shape[PHOTONS])
            own.density, own.claim = fitted.density, fitted.claim
            own.shape[:] = fitted.shape
            mixture.fit(own, _STEPS)
            if own.ratio >= detector.threshold and detector.inside(own.shape):
                depth_m = mixture.bands.depth_m(own.level)
                photons = own.count / mixture.photons.exposure
                found.append(
                    describe(
                        target.id,
                        own.shape,
                        own.covariance,
                        own.report[4],
                        photons,
                        mixture.bands,
                        mixture.photons.radius_m,
                    )
                )
        return sorted(found, key=lambda track: -track.photons)

    def _prune(self, mixture: Mixture) -> None:
        for lost in self._lost:
            lost.unseen_s += self._step_s
        self._lost = [lost for lost in self._lost if lost.unseen_s < _REMEMBER_S]
        kept: list[Target] = []
        for target in self._targets:
            if target.confirmed:
                doubtful = target.seen and (
                    mixture.purity(target.curve) < 0.4
                    or any(
                        older.seen and mixture.separation(older.curve, target.curve) < SAME_OBJECT
                        for older in kept
                    )
                )
                # Two objects can pass close by each other, so only lasting doubt ends a track.
                change_s = self._step_s if doubtful else -self._step_s
                target.doubtful_s = max(0.0, target.doubtful_s + change_s)
                gone = target.score < 0 or target.unseen_s > COAST_S
                alive = not gone and target.doubtful_s < _DOUBT_S
                if gone:
                    self._lost.append(target)
            else:
                alive = target.score > -4 and target.unseen_s < 5 * self._step_s
                alive &= target.hits < _TRIAL_FRAMES
                alive &= not target.seen or mixture.purity(target.curve) > 0.5
            if alive:
                kept.append(target)
            if not (alive and target.seen):
                mixture.remove(target.curve)
        self._targets = kept

    def _challenge(self, mixture: Mixture, detector: Detector) -> list[Curve] | None:
        """Now and then, search afresh where a wide band is: it may have come to hold two objects."""
        turn, phase = divmod(self._frames, _CHALLENGE_EVERY)
        wide = [t for t in self._targets if t.seen and t.curve.level > 2 * POINT_LEVEL]
        if phase != 2 or not wide:
            return None
        target = wide[turn % len(wide)]
        parts = detector.split(mixture, target.curve)
        if len(parts) == 1:
            return []
        target.seen = False
        return parts

    def _start(self, curve: Curve, score: float, mixture: Mixture, detector: Detector) -> None:
        depth_m = mixture.bands.depth_m(curve.level)
        born = Target(curve, score, next(self._identities))
        unseen = [t for t in self._targets if not t.seen and t.could_be_at(curve.shape, depth_m)]
        if unseen and score > _CONFIRM_MARGIN:
            # The object swerved more sharply than its filter could follow.
            old = min(unseen, key=lambda t: math.dist(t.motion.state[:3], curve.shape[:3]))
            born.id, born.confirmed = old.id, old.confirmed
            self._targets[self._targets.index(old)] = born
            return
        self._targets.append(born)
        if len(self._targets) > detector.search.max_objects + _SPARE_TARGETS:
            self._targets.remove(min(self._targets, key=lambda t: t.look[PHOTONS]))

    def _confirm(self, mixture: Mixture, detector: Detector) -> None:
        needed = _CONFIRM_MARGIN - math.log(detector.search.false_alarm_rate)
        for target in self._targets:
            if target.confirmed or target.hits < 2 or target.score < needed or not target.seen:
                continue
            if not stands_alone(mixture, target.curve):
                continue
            target.confirmed = True
            depth_m = mixture.bands.depth_m(target.curve.level)
            coasting = (t for t in self._targets if t.confirmed and t.unseen_s > 0.05)
            for old in itertools.chain(coasting, self._lost):
                if old.could_be_at(target.motion.state, depth_m):
                    target.id = old.id
                    self._lost = [lost for lost in self._lost if lost is not old]
                    self._targets = [other for other in self._targets if other is not old]
                    break
