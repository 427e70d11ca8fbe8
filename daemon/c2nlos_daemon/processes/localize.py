"""The localize process: revolutions in, positions out.

Takes a `job` for each revolution. Sends `positions`, `room` and the zones' `events` to the
publisher, and each background it has `Captured` to the supervisor.
"""

import time
from collections.abc import Iterable
from dataclasses import replace
from functools import partial

from c2nlos._room.background import Background
from c2nlos._util.jit import start_numba
from c2nlos.model.track import Track
from c2nlos.pipeline.frames_to_tracks import BackEnd, LearningWatch
from c2nlos.pipeline.job import NO_ORDERS, Orders
from c2nlos.protocol.messages import EVENTS, POSITIONS, ROOM, Body, RunEvent, room_body, tracks_body
from c2nlos.settings.search import Search
from c2nlos.tracking._choice import tracker_name
from c2nlos.tracking._zone_watch import ZoneWatch
from c2nlos.tracking.localizer import warm_up
from c2nlos_daemon.net.sockets import offer, received, remaining, waiting
from c2nlos_daemon.processes._news import BackgroundCleared, Captured, CaptureMissed
from c2nlos_daemon.processes.jobs import JobReader, TimedJob
from c2nlos_daemon.processes.worker import PUNCTUAL_S, STEP_S, Worker

_COMPILE_S = 60.0
_FINISH_S = 5.0  # For one revolution.
# With few cores, the search that follows would hold up the threads that pass the tracks on.
_YIELD_S = 0.0007


class LocalizeWorker(Worker):
    """Runs the back end, skipping to the newest revolution when it is late."""

    def prepare(self) -> None:
        """Compile the search."""
        start_numba()
        self._search = self.plan.settings.search
        self._room_coordinates = self.plan.settings.room
        warm_up(self._search)
        self._jobs = self.receiver(self.plan.jobs_address)
        self._outbox = self.sender(self.plan.outbox_address)
        self._read_job = JobReader()
        self._back: BackEnd | None = None
        self._run = ""
        self._last_id = 0
        self._learning = LearningWatch()
        self._zones = ZoneWatch()
        self._sent: TimedJob | None = None  # The job of the newest positions.
        self._capture_id: str | None = None  # As the newest job gave it.
        self._unreported: str | None = None  # A capture whose end the supervisor has yet to hear.
        # The last capture's id and result, and the background that it replaced.
        self._undo: tuple[str | None, Background, Background | None] | None = None
        self._waiting: list[TimedJob] = []
        for name in ("frames_skipped", "photons_thinned", "results_unsent", "events_unsent"):
            self.drops[name] = 0

    def do_start(
        self,
        background: bytes | None,
        first_id: int,
        abandoned: Iterable[str] = (),
        snapshot: bytes | None = None,
    ) -> None:
        """Begin with this background and learnt room, numbering tracks from `first_id`."""
        self._background = Background.from_bytes(background, "background") if background else None
        self._last_id = first_id - 1
        self._abandoned, self._snapshot = set(abandoned), snapshot

    def do_snapshot(self) -> bytes | None:
        """Return what the tracker has learnt of the room."""
        return self._back.snapshot() if self._back else self._snapshot

    def do_abandon_capture(self, capture_id: str) -> None:
        """Pass over a capture, and go back to the earlier background if it is already in use."""
        self._abandoned.add(capture_id)
        if self._back is not None and self._undo is not None:
            last_id, captured, replaced = self._undo
            if last_id == capture_id and self._back.background is captured:
                self._back.background = replaced

    def step(self) -> None:
        """Localize the oldest revolution that is not yet stale."""
        if not self._waiting:
            if self._back is not None:
                self._back.predict()  # The time until the next revolution is otherwise idle.
            if (message := received(self._jobs, STEP_S)) is None:
                return
            self._waiting.append(self._read_job(message))
        if time.time_ns() - self._waiting[0].end_unix_ns > PUNCTUAL_S * 1e9:
            self._waiting += map(self._read_job, waiting(self._jobs))
        self._localize_next()

    def _localize_next(self) -> None:
        behind_s = (self._waiting[-1].end_unix_ns - self._waiting[0].end_unix_ns) / 1e9
        if behind_s > self.plan.settings.supervision.backlog_s:
            self.drops["frames_skipped"] += len(self._waiting) - 1
            del self._waiting[:-1]
        self._localize(self._waiting.pop(0))

    def _localize(self, timed: TimedJob) -> None:
        job = timed.job
        if job.search is not self._search:
            self._warm_up_for(job.search)
        if self._back is None or timed.run != self._run:
            background = self._back.background if self._back else self._background
            first_id, snapshot = self._last_id + 1, self.do_snapshot()
            self._back = BackEnd(job.search, background, first_id, False, snapshot)
            self._run = timed.run
            if self._sent is not None:  # The tracks of the last run are over, and so is its clock.
                self._send_events(self._sent, self._zones.end_visits())
        if job.orders.get("capture_id") in self._abandoned:
            job = replace(job, orders=NO_ORDERS)
        before = self._back.background
        # The tracks leave before the search for new objects, which takes longer.
        result = self._back.step(job, partial(self._send, timed))
        self._learning.see(job.frame, result)
        if result.room is not None:
            offer(self._outbox, ROOM, room_body(job.frame, result.room))
        self.drops["photons_thinned"] += result.thinned
        self._last_id = max([self._last_id, *(track.id for track in result.tracks)])
        self._report_background(self._back, job.orders, before)

    def _warm_up_for(self, search: Search) -> None:
        """Compile a tracker that has just been chosen, without being taken for hung meanwhile."""
        if tracker_name(search) != tracker_name(self._search):
            self.link.busy(_COMPILE_S)
            warm_up(search)
        self._search = search

    def _report_background(self, back: BackEnd, orders: Orders, before: Background | None) -> None:
        """Tell the supervisor how each capture has ended, and when the background is cleared."""
        capture_id = orders.get("capture_id")
        if capture_id != self._capture_id:
            self._report_missed()
            self._capture_id = self._unreported = capture_id
        if (captured := back.take_captured()) is not None:
            self._undo, self._unreported = (capture_id, captured, before), None
            self.link.tell(Captured(captured.to_bytes(), capture_id))
        elif not orders["frames_left"]:
            self._report_missed()
        if before is not None and back.background is None:
            self.link.tell(BackgroundCleared())

    def _report_missed(self) -> None:
        if self._unreported is not None:
            self.link.tell(CaptureMissed(self._unreported))
            self._unreported = None

    def _send(self, timed: TimedJob, tracks: tuple[Track, ...]) -> None:
        frame = timed.job.frame
        events = self._zones.step(frame.time_s, tracks, timed.job.zones)
        positions = {
            "run": timed.run,
            "frame": frame.index,
            "time_s": frame.time_s,
            "end_unix_ns": timed.end_unix_ns,
            "unix_time_s": timed.end_unix_ns / 1e9 - frame.period_s / 2,
            **tracks_body(tracks, self._room_coordinates),
        }
        if self._zones.states:
            positions["zones"] = [zone.as_body() for zone in self._zones.states]
        self.drops["results_unsent"] += not offer(self._outbox, POSITIONS, positions)
        self._sent = timed
        self._send_events(timed, events)
        self.passed_on(timed.end_unix_ns, min(_YIELD_S, frame.period_s / 8))

    def _send_events(self, timed: TimedJob, events: list[RunEvent]) -> None:
        for event in events:
            frame = timed.job.frame
            age_s = frame.time_s + frame.period_s / 2 - event.time_s
            body = event.as_body(timed.run, timed.end_unix_ns - round(age_s * 1e9))
            self.drops["events_unsent"] += not offer(self._outbox, EVENTS, body)

    def details(self) -> Body:
        """Give the warnings, whether the room is being learnt, and the last id, for a successor."""
        return {
            "warnings": self._back.warnings() if self._back else [],
            "learning": self._learning.is_learning,
            "last_id": self._last_id,
        }

    def close(self) -> None:
        """Finish the last revolutions, which are `supervision.backlog_s` of the stream at most."""
        self._waiting += map(self._read_job, remaining(self._jobs))
        while self._waiting:
            self.link.busy(_FINISH_S)
            self._localize_next()


WORKER = LocalizeWorker
