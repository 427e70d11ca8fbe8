"""A localizer that keeps what smoothing needs, through every change of settings and of tracker."""

import itertools
import math
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from c2nlos._arguments import Progress
from c2nlos._util.one_thread import ONE_THREAD
from c2nlos._util.spool import Spool
from c2nlos.errors import C2nlosError
from c2nlos.localize.tuning import TUNING, Tuning
from c2nlos.model._candidate import Candidate
from c2nlos.model.frame import Frame
from c2nlos.model.rig_errors import RigErrors, with_rig_errors
from c2nlos.model.scan_pattern import ScanPattern
from c2nlos.model.track import Track
from c2nlos.trackers import Tracker
from c2nlos.tracking._smoothing.sightings import Revolution, sightings_of
from c2nlos.tracking._smoothing.smoother import smooth
from c2nlos.tracking._snapshot import Snapshot
from c2nlos.tracking.localizer import Localizer, OnTracks, Result, as_plain_numbers


class _Step(NamedTuple):
    """What a frame's rows need besides the tracks."""

    number: int
    time_s: float
    is_updated: bool  # Whether the tracker was given this frame.
    max_objects: int
    rig_errors: RigErrors
    new_scan: Frame | None  # The frame without its photons, if its scan differs from the last.
    candidate: Candidate | None


class _History(NamedTuple):
    """One tracker, and its results in case it has no smoother of its own."""

    name: str
    tracker: Tracker
    revolutions: Spool[Revolution]

    def smoothed(self, progress: Progress) -> Iterator[Sequence[Track]]:
        """Yield the tracks of each call of the tracker's `update`."""
        self.tracker.report_smoothing = progress
        own, count = self.tracker.smoothed(), 0
        for tracks in smooth(self.revolutions, None, progress) if own is None else own:
            count += 1
            if count > len(self.revolutions):
                break
            yield as_plain_numbers(tracks, self.name)
        if count != len(self.revolutions):
            raise C2nlosError(
                f"The tracker {self.name!r} must yield one list of tracks from `smoothed` for each "
                f"of its {len(self.revolutions)} calls of `update`, and yielded too "
                f"{'few' if count < len(self.revolutions) else 'many'}."
            )


class SmoothingLocalizer(Localizer):
    """One pass over a recording. `files` closes its temporary files.

    The room is learnt afresh after each change of settings, background or scan. For each stretch
    between changes, a first pass averages the room over all of it. A pass that is given that
    `earlier` one begins each stretch with this average, and then adapts it as usual.
    """

    def __init__(
        self,
        files: ExitStack,
        earlier: "SmoothingLocalizer | None",
        *arguments: Any,
        tuning: Tuning = TUNING,
        **keywords: Any,
    ) -> None:
        never_forgets = replace(tuning, room_memory_s=math.inf)
        super().__init__(*arguments, **keywords, tuning=tuning if earlier else never_forgets)
        self.has_learnt = False  # Whether the room was learnt in any stretch.
        self._is_learning = False  # Whether it is in this stretch.
        self._wants_detections = False  # `step` takes them itself, without the rig's errors.
        self._files = files
        self._steps: Spool[_Step] = files.enter_context(Spool())
        self._histories: list[_History] = []
        self._updated: Sequence[Track] | None = None  # What `update` gave for the newest frame.
        self._scan: ScanPattern | None = None
        self._rooms: Spool[bytes | None] = files.enter_context(Spool())  # Of finished stretches.
        self._earlier_rooms = earlier.rooms() if earlier else iter(())
        if earlier:  # Its snapshots may name its own tracks.
            self._identities.next_id = earlier._identities.next_id  # noqa: SLF001

    @property
    def frames(self) -> int:
        """The number of frames so far."""
        return len(self._steps)

    def step(self, frame: Frame, on_tracks: OnTracks | None = None) -> Result:
        """Take in one revolution, and keep what `smoothed` will need of it."""
        result = super().step(frame, on_tracks)
        tracks, self._updated = self._updated, None
        if tracks is not None:
            with ONE_THREAD:
                sightings = sightings_of(tracks, self._reported(self._tracker.detections() or ()))
            self._histories[-1].revolutions.append(Revolution(frame.time_s, sightings))
        if result.room and result.room.is_learning:
            self.has_learnt = self._is_learning = True
        new_scan = None
        if frame.pattern != self._scan:
            self._scan = frame.pattern
            new_scan = frame.with_photons(np.zeros_like(frame.turn, bool))
        limit, is_updated = self._search.max_objects, tracks is not None
        with ONE_THREAD:
            candidate = self._candidate() if is_updated and not tracks else None
        self._steps.append(
            _Step(
                frame.index, frame.time_s, is_updated, limit, frame.rig_errors, new_scan, candidate
            )
        )
        return result

    def rooms(self) -> Iterator[bytes | None]:
        """Return the snapshot at the end of each stretch, or None for one that learnt nothing."""
        return itertools.chain(self._rooms, [self._learnt_room()])

    def smoothed(self, progress: Progress) -> Iterator[tuple[Frame, Result]]:
        """Yield every frame, without its photons, and its smoothed tracks."""
        updates = itertools.chain.from_iterable(each.smoothed(progress) for each in self._histories)
        for step in self._steps:
            if step.new_scan:  # The first step always has one.
                scan = step.new_scan
            with ONE_THREAD:
                tracks = next(updates)[: step.max_objects] if step.is_updated else ()
                tracks = with_rig_errors(tracks, scan.pattern, step.rig_errors)
            frame = replace(scan, index=step.number, time_s=step.time_s, usable=step.is_updated)
            yield frame, Result(tracks, candidate=step.candidate)
        next(updates, None)  # This lets the last tracker's count be checked.

    def _update(self, frame: Frame) -> Sequence[Track]:
        self._updated = super()._update(frame)
        return self._updated

    def _configure(self, frame: Frame) -> None:
        if self._histories:
            self._rooms.append(self._learnt_room())
        if not (self._histories and self._histories[-1].tracker is self._tracker):
            self._tracker.keep_history()
            revolutions: Spool[Revolution] = self._files.enter_context(Spool())
            self._histories.append(_History(self._name, self._tracker, revolutions))
        self._is_learning = False
        self._to_restore = next(self._earlier_rooms, None) or self._to_restore
        super()._configure(frame)

    def _learnt_room(self) -> bytes | None:
        """Return the snapshot of the tracker that ran last, which `retune` may have replaced."""
        if not (self._is_learning and self._pattern):
            return None
        name, tracker, _ = self._histories[-1]
        arrays = tracker.snapshot()
        return Snapshot(name, self._pattern, 0, arrays).to_bytes() if arrays else None
