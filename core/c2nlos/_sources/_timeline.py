"""What a recording holds besides photons: notes, marker pulses, and the zones in force."""

from dataclasses import dataclass, field, replace

from c2nlos._arguments import Progress
from c2nlos._sources.playing import play
from c2nlos.files.recording import Recording
from c2nlos.model._events import RunEvent
from c2nlos.pipeline.words_to_frames import FrontEnd
from c2nlos.settings import Settings
from c2nlos.settings._zones import Zone


@dataclass
class Timeline:
    """Its times are on the same clock as each frame's `time_s`."""

    events: list[RunEvent] = field(default_factory=list)  # Notes and marker pulses, in order.
    zones: dict[int, tuple[Zone, ...]] = field(default_factory=dict)  # By their first frame.

    def zones_at(self, frame: int) -> tuple[Zone, ...]:
        """Return the zones that were in force in this frame."""
        return next((self.zones[first] for first in reversed(self.zones) if first <= frame), ())


def read_timeline(recording: Recording, progress: Progress | None = None) -> Timeline:
    """Read a recording up to the end of its span, and list the events within the span."""
    front = FrontEnd(recording.settings or Settings(), recording.stream)
    found, span = Timeline(), recording.span

    def collect(front: FrontEnd) -> None:
        found.events += [e for e in front.take_events() if span.start_s <= e.time_s <= span.end_s]

    # Reading a T2 file adds to its warnings, which whoever reads its frames will give.
    for job in play(replace(recording, warnings=[]), front, progress, collect):
        if job.frame.time_s > span.end_s:
            break
        if job.zones != found.zones_at(job.frame.index):
            found.zones[job.frame.index] = job.zones
    collect(front)
    found.events.sort(key=lambda event: event.time_s)
    return found
