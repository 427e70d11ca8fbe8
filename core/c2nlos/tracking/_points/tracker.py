"""Follow small objects of any shape, as curves through each revolution's photons."""

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from c2nlos._room.background import Background
from c2nlos._room.model import Arrays
from c2nlos._util.wording import named
from c2nlos.localize._shortfall import strongest_rejected
from c2nlos.localize.bands import Bands
from c2nlos.localize.detect import Detector
from c2nlos.localize.frame_model import FrameModel
from c2nlos.localize.tuning import TUNING, Tuning
from c2nlos.model._candidate import Candidate
from c2nlos.model.frame import Frame
from c2nlos.model.room_light import RoomLight
from c2nlos.model.scan_pattern import ScanPattern
from c2nlos.model.track import Track
from c2nlos.settings.search import Search
from c2nlos.trackers import Tracker
from c2nlos.tracking._points.track_set import Predictions, TrackSet
from c2nlos.tracking._smoothing.point_history import PointHistory
from c2nlos.tracking._smoothing.point_room import PointRoom


class PointTracker(Tracker):
    """Joins the model of the room's light, the search for curves and the set of tracks.

    Its tracks carry on through a change of settings, background or scan.
    """

    uses_background = True

    def __init__(self, identities: Iterator[int], tuning: Tuning = TUNING) -> None:
        super().__init__(identities, tuning)
        self.search = Search()
        self._tracks = TrackSet(identities, tuning)
        self._pattern: ScanPattern | None = None
        self._bands: Bands | None = None
        self._detector: Detector | None = None
        self._history: PointHistory | None = None

    def configure(self, search: Search, frame: Frame, background: Background | None) -> None:
        """Take these from now on, and the scan of `frame`."""
        if (search, frame.pattern) != (self.search, self._pattern):
            self._detector = None
        if frame.pattern != self._pattern:
            self._tracks.forget_photons()
        # What has been learnt of the ambient light still holds for an array that has only moved.
        has_moved = frame.pattern != self._pattern and frame.pattern.is_same_array(self._pattern)
        if not (has_moved and search == self.search and background is self.background):
            self._light = FrameModel(search, frame, background, self.tuning)
            self._smoothing_room = PointRoom(self._light.room)
        super().configure(search, frame, background)
        self._pattern = frame.pattern

    def predict(self, step_s: float) -> Predictions:
        """Return the motion of each track, predicted for the next revolution."""
        return self._tracks.predictions(step_s)

    def update(self, frame: Frame, prediction: Predictions | None = None) -> list[Track]:
        """Fit each known object to the revolution, and return them, brightest first."""
        responses = frame.response, frame.responses
        bands = self._bands.following(*responses) if self._bands else Bands(*responses)
        if self._detector is None or bands is not self._bands:
            self._bands = bands
            self._detector = Detector(self.search, frame.pattern, bands, self.tuning)
        mixture = self._light.mixture(frame, bands)
        mixture.zero_mean_m, mixture.zero_swing_m = frame.zero_mean_m, frame.zero_swing_m
        self._fit, self.thinned = (mixture, self._detector), self._light.thinned
        self._tracks.expect(frame.time_s, mixture, prediction)
        self._light.adjust(mixture)
        self._tracks.follow(*self._fit, frame.period_s)
        # An array's frames are few and long, and are read from a file, so the first gets a row too.
        self._is_searched = frame.index == 0 and frame.pattern.array is not None
        if self._is_searched and self._light.room.is_ready:
            self._tracks.begin(*self._fit, frame.period_s)
        return self._tracks.tracks(*self._fit)

    def after(self, frame: Frame) -> None:
        """Look for new objects in the light that is left, and learn the room from the rest."""
        self._tracks.review()
        if self._light.room.is_ready and not self._is_searched:
            self._tracks.explore(*self._fit, frame.period_s)
        moving = self._tracks.moving_curves()
        if self._history:
            self._history.add(frame.time_s, self._tracks.states(), *self._fit)
            moving = self._smoothing_room.curves_not_to_learn(frame, self._tracks.states())
        self._light.learn(frame, self._fit[0], moving)

    def detections(self) -> list[Track]:
        """Return the objects that the last revolution shows by itself."""
        return self._tracks.detections(*self._fit)

    def strongest_rejected(self) -> Candidate | None:
        """Return the strongest object that is followed but not reported, or else the best peak."""
        if not self._light.room.is_ready:
            return None
        if followed := self._tracks.strongest_unreported(*self._fit):
            return followed
        peak = strongest_rejected(*self._fit, "A track needs it to show in the next frame too.")
        if peak and self.search.learn_background:
            cure = f"With {named('learn_background')}, whatever stays still counts as the room."
            return replace(peak, shortfall=f"{peak.shortfall} {cure}")
        return peak

    def room_light(self) -> RoomLight | None:
        """Return the still light that is ignored, if any is."""
        return self._light.room.picture()

    def snapshot(self) -> Arrays:
        """Return the learnt room, and which objects are known not to be a part of it."""
        if self._history:
            return self._smoothing_room.snapshot()
        room = self._light.room.state()
        return room and {**room, "moved": self._tracks.moved_objects()}

    def restore(self, snapshot: Arrays) -> None:
        """Take the room. An object that is found again keeps its id, and need not move again."""
        if self._light.room.is_learning:
            self._light.room.restore(snapshot)
            self._smoothing_room.is_restored = True
            self._tracks.await_objects(np.reshape(snapshot["moved"], (-1, 4)))

    def keep_history(self) -> None:
        """Keep every track's fit to each revolution from now on."""
        self._history = PointHistory()

    def smoothed(self) -> Iterator[list[Track]] | None:
        """Return each revolution's objects, from the fits before and after it."""
        return self._history.smoothed(self.report_smoothing) if self._history else None

    @classmethod
    def warm_up(cls, frame: Frame) -> None:
        """Follow a made-up object for a few revolutions, which calls every compiled function."""
        tracker = cls(itertools.count())
        tracker.configure(Search(), frame, None)
        for index in range(3):
            later = replace(frame, index=index, time_s=index * frame.period_s)
            tracker.update(later)
            tracker.after(later)
            tracker.detections()

    prepare, follow, explore = configure, update, after  # Earlier releases used these names.
