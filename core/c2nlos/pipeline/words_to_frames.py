"""The front half of the one path that live and recorded streams share: words in, jobs out."""

from collections.abc import Iterator
from typing import Literal

from c2nlos._util.arrays import Words
from c2nlos.ingest.stage import Ingest
from c2nlos.model._events import RunEvent
from c2nlos.model.frame import Frame
from c2nlos.model.stream import Event, StreamInfo
from c2nlos.pipeline.job import NO_ORDERS as NO_ORDERS, Job as Job, Orders
from c2nlos.settings import Settings


class FrontEnd:
    """Ingest under the events of a run. The same words and events always give the same jobs."""

    def __init__(self, settings: Settings, stream: StreamInfo) -> None:
        self.ingest = Ingest(settings, stream)
        self._orders = NO_ORDERS
        self._capture_frames = 0
        self._notes: list[RunEvent] = []

    @property
    def settings(self) -> Settings:
        """As changed by the events so far."""
        return self.ingest.settings

    def feed(self, words: Words) -> list[Job]:
        """Take the next words, and return a job for each revolution that they complete."""
        return list(self.jobs(words))

    def jobs(self, words: Words) -> Iterator[Job]:
        """As `feed`, but yield each job as early as can be. Run the iterator to its end."""
        return map(self._job, self.ingest.frames(words))

    def finish(self) -> list[Job]:
        """Return the jobs still held when the stream ends."""
        return [self._job(frame) for frame in self.ingest.finish()]

    def apply(self, event: Event) -> None:
        """Obey an event that falls after the words fed so far."""
        if event.kind == "gap":
            self.ingest.gap(event.data.get("lost_s", 0.0))
        elif event.kind == "settings":
            radius_m = self.settings.scan.radius_m
            self.ingest.reconfigure(self.settings.changed(event.data["changes"]))
            if self._orders["frames_left"] and radius_m != self.settings.scan.radius_m:
                self._order("capture", self._capture_frames, self._orders.get("capture_id"))
        elif event.kind == "capture_background":
            self._capture_frames = int(event.data["frames"])
            self._order("capture", self._capture_frames, event.capture_id)
        elif event.kind == "clear_background":
            self._order("clear", 0)
        elif event.user_note is not None:
            self._notes.append(RunEvent(self.ingest.time_s, "note", event.user_note))

    def take_events(self) -> list[RunEvent]:
        """Return the notes and the marker pulses that have come since the last call."""
        pulses = self.ingest.pulses.events
        events, self._notes = [*self._notes, *pulses], []
        pulses.clear()
        return events

    def _order(
        self, kind: Literal["capture", "clear"], frames: int, capture_id: str | None = None
    ) -> None:
        self._orders = Orders(serial=self._orders["serial"] + 1, kind=kind, frames_left=frames)
        if capture_id is not None:
            self._orders["capture_id"] = capture_id

    def _job(self, frame: Frame) -> Job:
        orders = self._orders
        if frame.usable and orders["frames_left"]:
            self._orders = orders.copy()
            self._orders["frames_left"] -= 1
        return Job(frame, self.settings.search, orders, self.settings.zones)
