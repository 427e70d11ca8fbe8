"""Frames in, objects out: the stage that the daemon and `c2nlos track` share."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from c2nlos._arguments import checks_arguments
from c2nlos._room.background import Background
from c2nlos._util.one_thread import ONE_THREAD
from c2nlos.errors import C2nlosError, InputError
from c2nlos.localize.tuning import TUNING, Tuning
from c2nlos.model._candidate import Candidate
from c2nlos.model.frame import SECTORS, Frame
from c2nlos.model.response import Response
from c2nlos.model.rig_errors import RigShare, with_rig_errors
from c2nlos.model.room_light import RoomLight
from c2nlos.model.scan_pattern import ScanPattern
from c2nlos.model.track import POSTURES, Track
from c2nlos.settings.search import Search
from c2nlos.tracking._choice import BUILT_IN, tracker_class, tracker_name
from c2nlos.tracking._snapshot import MAX_BYTES, Snapshot
from c2nlos.tracking.life import rounded_step_s

OnTracks = Callable[[tuple[Track, ...]], None]

_ROOM_S = 0.5
_CANDIDATE_EVERY = 16  # Revolutions without a track. The first so many are all asked for theirs.


@dataclass(frozen=True)
class Result:
    """What one revolution shows, strongest first."""

    tracks: tuple[Track, ...] = ()
    detections: tuple[Track, ...] = ()  # This revolution's own estimates. No track: id -1.
    thinned: int = 0  # Photons left out to keep within `search.max_photons`.
    room: RoomLight | None = None  # The still light that is ignored, about twice a second.
    # If there are no tracks, now and then: what came nearest to being one.
    candidate: Candidate | None = None


@dataclass
class _Identities(Iterator[int]):
    next_id: int

    def __next__(self) -> int:
        self.next_id += 1
        return self.next_id - 1


@checks_arguments
class Localizer:
    """Runs the chosen `Tracker` over frames given in order. The same frames give the same results.

    Frames may be skipped or unusable, and the pattern may change. Ids count up from `first_id`.
    Turning `detections` off saves their time and that of the candidates, and changes no track.
    Given the `snapshot` of an earlier localizer, it carries on with the room that one had learnt.
    """

    def __init__(
        self,
        search: Search,
        background: Background | None = None,
        first_id: int = 0,
        detections: bool = True,
        *,
        tuning: Tuning = TUNING,
        snapshot: bytes | None = None,
    ) -> None:
        self._search, self._background, self._tuning = search, background, tuning
        self._wants_detections = detections
        self._identities = _Identities(first_id)
        self._name = tracker_name(search)
        self._tracker = tracker_class(search)(self._identities, tuning)
        self._pattern: ScanPattern | None = None
        self._is_configured = False
        self._to_restore = snapshot
        self._restore_warning: str | None = None
        self._time_s = self._room_s = -math.inf
        self._step_s = math.inf
        self._empty_frames = 0
        self._prediction: Any = None  # For one more step of `_step_s`.
        self._share: RigShare | None = None
        self._misfit: str | None = None  # Why the background does not suit the pattern.
        self._uncaptured: list[int] = []
        self._uncaptured_for: tuple[Background | None, ScanPattern] | None = None

    @property
    def background(self) -> Background | None:
        """The capture of still clutter to ignore."""
        return self._background

    @background.setter
    def background(self, background: Background | None) -> None:
        if background is not self._background:
            self._background, self._is_configured = background, False

    def retune(self, search: Search) -> None:
        """Change the settings. Only tracks of small objects carry on. The room is learnt again."""
        if tracker_name(search) != self._name:
            self._tracker = tracker_class(search)(self._identities, self._tuning)
            self._name = tracker_name(search)
        if search != self._search:
            self._search, self._is_configured = search, False

    def warnings(self) -> list[str]:
        """Return what is wrong at present, in plain words."""
        found = [self._background_warning(), self._restore_warning]
        own = self._tracker.warnings() if self._is_configured else []
        return [warning for warning in (*found, *own) if warning]

    def step(self, frame: Frame, on_tracks: OnTracks | None = None) -> Result:
        """Take in one revolution.

        `on_tracks` is called once, with the result's tracks, before the search for new objects.
        """
        if frame.detector is not None and frame.usable:
            frame = self._captured_part(frame)
        if not frame.usable:
            if on_tracks:
                on_tracks(())
            return Result()
        with ONE_THREAD:
            found, rig = self._update(frame), (frame.pattern, frame.rig_errors)
            if self._share is None or (self._share.pattern, self._share.errors) != rig:
                self._share = RigShare(*rig)
            tracks = self._share.added_to(found)
            if on_tracks:
                on_tracks(tracks)
            self._share = RigShare(*rig, found)
            self._tracker.after(frame)
            detections = self._tracker.detections() if self._wants_detections else ()
            detections = found if detections is None else self._reported(detections)
            room = None
            if not 0 <= frame.time_s - self._room_s < _ROOM_S:
                self._room_s, room = frame.time_s, self._tracker.room_light()
            detections = with_rig_errors(detections, *rig)
            candidate = self._candidate() if self._wants_detections and not tracks else None
            return Result(tracks, detections, self._tracker.thinned, room, candidate)

    def predict(self) -> None:
        """Use idle time to shorten the next `step`, if that comes on time. No result changes."""
        if self._is_configured and self._prediction is None and math.isfinite(self._step_s):
            with ONE_THREAD:
                self._prediction = self._tracker.predict(self._step_s)

    def snapshot(self) -> bytes | None:
        """Return what the tracker has learnt of the room, or None if it has learnt nothing."""
        if not (self._is_configured and self._pattern):
            return self._to_restore
        if not (arrays := self._tracker.snapshot()):
            return None
        data = Snapshot(self._name, self._pattern, self._identities.next_id, arrays).to_bytes()
        if len(data) > MAX_BYTES:
            self._restore_warning = (
                f"The snapshot of the tracker {self._name!r} is over {MAX_BYTES >> 20} MB, so "
                "recordings are made without it. Make it smaller."
            )
            return None
        return data

    def _candidate(self) -> Candidate | None:
        self._empty_frames += 1
        is_due = self._empty_frames < _CANDIDATE_EVERY or not self._empty_frames % _CANDIDATE_EVERY
        return self._tracker.strongest_rejected() if is_due else None

    def _captured_part(self, frame: Frame) -> Frame:
        """Leave out the detectors that the background lacks, as their clutter is unknown."""
        if self._uncaptured_for != (self._background, frame.pattern):
            self._uncaptured_for, self._uncaptured = (self._background, frame.pattern), []
            if self._background and self._tracker.uses_background:
                background = self._background.on(frame.pattern)
                self._uncaptured = [] if background.misfit(frame.pattern) else background.uncaptured
        return frame.without(self._uncaptured)

    def _update(self, frame: Frame) -> Sequence[Track]:
        step_s, prediction = rounded_step_s(frame.time_s - self._time_s), self._prediction
        is_on_time = step_s == self._step_s
        self._time_s, self._step_s, self._prediction = frame.time_s, step_s, None
        is_same = frame.pattern is self._pattern or frame.pattern == self._pattern
        if not (self._is_configured and is_same):
            self._configure(frame)
        elif is_on_time and prediction is not None:
            return self._reported(self._tracker.update(frame, prediction))  # type: ignore[call-arg]
        return self._reported(self._tracker.update(frame))

    def _reported(self, tracks: Sequence[Track]) -> Sequence[Track]:
        if self._name not in BUILT_IN:
            tracks = as_plain_numbers(tracks, self._name)
        return tracks[: self._search.max_objects]

    def _configure(self, frame: Frame) -> None:
        self._pattern, self._restore_warning = frame.pattern, None
        background = self._background and self._background.on(frame.pattern)
        self._misfit = None
        # An array's background stays in use while the array moves.
        if background and not frame.pattern.is_same_array(background.pattern):
            self._misfit = background.misfit(frame.pattern)
        background = None if self._misfit else background
        self._tracker.configure(self._search, frame, background)
        self._is_configured = True
        data, self._to_restore = self._to_restore, None
        if data is not None:
            try:
                self._restore(Snapshot.from_bytes(data), frame.pattern)
            except InputError as error:
                self._tracker.configure(self._search, frame, background)
                self._restore_warning = (
                    f"The room that had been learnt before this point is not used. {error} "
                    "The first seconds may lack tracks, or be less accurate."
                )

    def _restore(self, snapshot: Snapshot, pattern: ScanPattern) -> None:
        if snapshot.tracker != self._name:
            raise InputError(f"The tracker {snapshot.tracker!r} learnt it, not {self._name!r}.")
        if not snapshot.pattern.matches(pattern):
            raise InputError(f"It was learnt on {snapshot.pattern}.")
        try:
            self._tracker.restore(snapshot.arrays)
        except (ArithmeticError, LookupError, TypeError, ValueError) as error:
            raise InputError("It is damaged.") from error
        self._identities.next_id = max(self._identities.next_id, snapshot.next_id)

    def _background_warning(self) -> str | None:
        if self._background is None:
            return None
        if not self._tracker.uses_background:
            key = "search.tracker" if self._search.tracker else "search.method"
            return f'The background is ignored while {key} is "{self._name}".'
        if self._uncaptured:
            return self._background.uncaptured_note
        misfit = self._misfit
        if not self._is_configured and self._pattern:  # This background has yet to be tried.
            misfit = self._background.on(self._pattern).misfit(self._pattern)
        return misfit or self._background.motion_note


def as_plain_numbers(tracks: Sequence[Track], tracker: str) -> list[Track]:
    """Let a plug-in's tracks hold NumPy's numbers and arrays, which messages cannot."""

    def numbers(values: Any, count: int) -> Any:
        plain = np.asarray(values, float).reshape(count)
        if not np.isfinite(plain).all():
            raise ValueError("a value is not a finite number")
        return tuple(plain.tolist())

    def posture(value: object) -> str | None:
        if value is not None and value not in POSTURES:
            raise ValueError(f"the posture {value!r} is not None or one of {', '.join(POSTURES)}")
        return None if value is None else str(value)

    try:
        return [
            Track(
                int(track.id),
                numbers(track.position_m, 3),
                numbers(track.velocity_m_s, 3),
                numbers(track.covariance_m2, 9),
                numbers(track.extent_m, 1)[0],
                numbers(track.photons, 1)[0],
                posture(track.posture),
            )
            for track in tracks
        ]
    except (AttributeError, TypeError, ValueError) as error:
        raise C2nlosError(
            f"The tracker {tracker!r} returned something other than a list of `Track`s ({error}). "
            "Each needs 3 finite numbers for position, 3 for velocity and 9 for covariance."
        ) from error


def warm_up(search: Search | None = None) -> None:
    """Compile or load what a tracker needs, so that the first real frame does not wait."""
    turn = np.linspace(0, 1, 100, endpoint=False, dtype=np.float32)
    sectors = np.full(SECTORS, 4.0, np.float32)
    response = Response.gaussian(80.0)
    ranges = np.full_like(turn, 2.0)
    frame = Frame(0, 0.0, 1 / 130, 0.5, 0.0, turn, ranges, 0.2, sectors, sectors, response)
    with ONE_THREAD:
        tracker_class(search or Search()).warm_up(frame)
