"""Frames in, objects out: the stage that the daemon and `c2nlos track` share."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from c2nlos.localize.background import Background
from c2nlos.localize.bands import Bands
from c2nlos.localize.detect import Detector
from c2nlos.localize.frame_model import FrameModel
from c2nlos.model.frame import SECTORS, Frame
from c2nlos.model.response import Response
from c2nlos.model.scan_pattern import ScanPattern
from c2nlos.model.track import Track
from c2nlos.settings.search import Search
from c2nlos.tracking.tracker import Tracker

if TYPE_CHECKING:
    from c2nlos.localize.paper.reference import PaperTracker

OnTracks = Callable[[tuple[Track, ...]], None]


@dataclass(frozen=True)
class Result:
    """What one revolution shows, strongest first."""

    tracks: tuple[Track, ...] = ()
    detections: tuple[Track, ...] = ()  # This revolution's own estimates. No track: id -1.
    thinned: int = 0  # Photons left out to keep within `search.max_photons`.


class Localizer:
    """Follows objects through frames given in order. The same frames give the same results.

    Frames may be skipped or unusable, and the pattern may change. Ids count up from `first_id`.
    Turning `detections` off saves their time, and changes no track.
    """

    def __init__(
        self,
        search: Search,
        background: Background | None = None,
        first_id: int = 0,
        detections: bool = True,
    ) -> None:
        self._search = search
        self._background = background
        self._wants_detections = detections
        self._identities = itertools.count(first_id)
        self._tracker = Tracker(self._identities)
        self._reference: PaperTracker | None = None
        self._pattern: ScanPattern | None = None
        self._bands: Bands | None = None
        self._detector: Detector | None = None
        self._light: FrameModel | None = None

    @property
    def background(self) -> Background | None:
        """The capture of still clutter to ignore."""
        return self._background

    @background.setter
    def background(self, background: Background | None) -> None:
        if background is not self._background:
            self._background, self._light = background, None

    def retune(self, search: Search) -> None:
        """Change the settings. Tracks carry on."""
        if search != self._search:
            self._search, self._detector, self._light = search, None, None

    def warnings(self) -> list[str]:
        """Return what is wrong at present, in plain words."""
        if self._search.method == "paper" and self._background is not None:
            return ['The background is ignored while search.method is "paper".']
        misfit = self._misfit()
        return [misfit] if misfit else []

    def step(self, frame: Frame, on_tracks: OnTracks | None = None) -> Result:
        """Take in one revolution.

        `on_tracks` is called once, with the result's tracks, before the search for new objects.
        """
        if not frame.usable or self._search.method == "paper":
            tracks = self._by_the_paper(frame) if frame.usable else ()
            if on_tracks:
                on_tracks(tracks)
            return Result(tracks, tracks if self._wants_detections else ())
        bands, detector, light = self._prepare(frame)
        tracker, most = self._tracker, self._search.max_objects
        mixture = light.mixture(frame, bands)
        mixture.zero_mean_m, mixture.zero_swing_m = frame.zero_mean_m, frame.zero_swing_m
        tracker.expect(frame.time_s, mixture)
        light.adjust(mixture)
        tracker.follow(mixture, detector, frame.period_s)
        tracks = tuple(tracker.tracks(mixture, detector)[:most])
        if on_tracks:
            on_tracks(tracks)
        tracker.explore(mixture, detector, frame.period_s)
        light.learn(frame, mixture)
        detections = tracker.detections(mixture, detector) if self._wants_detections else []
        return Result(tracks, tuple(detections[:most]), light.thinned)

    def _by_the_paper(self, frame: Frame) -> tuple[Track, ...]:
        from c2nlos.localize.paper import reference  # It needs SciPy, which is slow to load.

        self._pattern = None
        self._reference = self._reference or reference.PaperTracker(self._identities)
        return self._reference.step(frame, self._search)

    def _misfit(self) -> str | None:
        if self._background is None or self._pattern is None:
            return None
        return self._background.misfit(self._pattern)

    def _prepare(self, frame: Frame) -> tuple[Bands, Detector, FrameModel]:
        """Rebuild whatever the settings, the pattern or the response have put out of date."""
        if frame.pattern != self._pattern:
            self._pattern, self._detector, self._light = frame.pattern, None, None
            self._tracker.forget_photons()
        bands = self._bands.following(frame.response) if self._bands else Bands(frame.response)
        if self._detector is None or bands is not self._bands:
            self._bands, self._detector = bands, Detector(self._search, frame.pattern, bands)
        if self._light is None:
            self._light = FrameModel(
                self._search, frame, None if self._misfit() else self._background
            )
        return bands, self._detector, self._light


def warm_up() -> None:
    """Compile or load every kernel, so that the first real frame does not wait."""
    turn = np.linspace(0, 1, 100, endpoint=False, dtype=np.float32)
    sectors = np.full(SECTORS, 4.0, np.float32)
    response = Response.gaussian(80.0)
    localizer = Localizer(Search())
    for index in range(3):
        ranges = np.full_like(turn, 2.0)
        localizer.step(
            Frame(
                index, index / 130, 1 / 130, 0.5, 0.0, turn, ranges, 0.2, sectors, sectors, response
            )
        )
