"""What a recording holds, in plain values."""

import math
from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from c2nlos._arguments import Progress
from c2nlos._sources._timeline import read_timeline
from c2nlos._sources.playing import play
from c2nlos._util.arrays import Words
from c2nlos._util.units import RANGE_M_PER_S
from c2nlos.files.parts import WHOLE
from c2nlos.files.record_types import T2_NAMES, name_of
from c2nlos.files.recording import Recording, Restart
from c2nlos.files.t2 import count_t2
from c2nlos.files.tag_file import BLOCK_RECORDS, TagFile
from c2nlos.ingest.report import faults, why_unusable
from c2nlos.ingest.t3 import Decoder
from c2nlos.model.stream import Event
from c2nlos.pipeline.words_to_frames import FrontEnd
from c2nlos.settings import Settings

HISTOGRAM_COLUMNS = 64


def describe_untimed(file: TagFile, reason: str, progress: Progress | None) -> dict[str, Any]:
    """Count the records of a T2 file that has no sync, and so can be used for nothing else."""
    return _heading(file) | count_t2(file, progress) | {"warnings": [*file.warnings, reason]}


def describe_stream(
    stored: Recording, recording: Recording, progress: Progress | None
) -> dict[str, Any]:
    """Read a whole recording. `recording` is `stored` with the settings to read it by."""
    duration_s, events = None, recording.events
    # The notes have a reading of their own, since the clock of a cut stretch starts again at 0.
    has_notes = any(event.user_note is not None for event in events)
    timed = read_timeline(recording).events if has_notes else []
    if recording.span != WHOLE:
        recording, duration_s, events = _cut(recording)
    settings, stream = recording.settings or Settings(), recording.stream
    front = FrontEnd(settings, stream)
    ingest = front.ingest
    scanned_s, last = 0.0, None
    for job in play(recording, front, progress):
        scanned_s += job.frame.period_s
        last = job.frame if job.frame.usable else last
    counts, seen = ingest.counts(), ingest.alignment()
    if duration_s is None:
        counts["records"] = stored.records  # A T2 file has more than the words made from it.
    photons, markers = ingest.inputs()
    reason = why_unusable(ingest)
    last = None if reason else last
    wall_s, histogram = seen["wall_s"] + stream.offset_s, seen["histogram"]
    merged = math.ceil(len(histogram) / HISTOGRAM_COLUMNS)
    return {
        **_heading(stored),
        "parts": [part.path.name for part in stored.parts if len(stored.parts) > 1],
        **counts,
        "sync_rate_hz": stream.sync_rate_hz,
        "resolution_s": stream.resolution_s,
        "duration_s": ingest.time_s if duration_s is None else duration_s,
        "offset_s": stream.offset_s,
        "bins": ingest.window.bins,
        "photons_by_channel": photons,
        "markers_by_input": markers,
        "scan_rate_hz": counts["frames"] / scanned_s if scanned_s else None,
        "radius_m": settings.pattern.radius_m,
        "pattern": settings.pattern.as_keys(),
        "time_zero_source": settings.time_zero.source,
        "has_settings": stored.settings is not None,
        "attachments": sorted(recording.attachments),
        "wall_s": [float(wall_s.min()), float(wall_s.max())] if np.isfinite(wall_s).all() else None,
        "response_fwhm_s": last.response.fwhm_m / RANGE_M_PER_S if last else None,
        "reach_m": last.measured_m[1] if last else None,
        "histogram": np.add.reduceat(histogram, np.arange(0, len(histogram), merged)).tolist(),
        "histogram_bin_s": merged * stream.resolution_s,
        "drops": ingest.drops(),
        "events": [asdict(Event(event.kind, event.data, event.record)) for event in stored.events],
        "notes": [{"time_s": e.time_s, "text": e.name} for e in timed if e.kind == "note"],
        "warnings": stored.all_warnings() + ([reason] if reason else faults(ingest, events)),
    }


@dataclass(frozen=True, eq=False)
class _Stretch(Recording):
    """The words of a recording from `first` up to `last`."""

    first: int = 0
    last: int = 0

    def playback(
        self, size: int = BLOCK_RECORDS, progress: Progress | None = None
    ) -> Iterator[Words | Event]:
        at = 0
        for item in super().playback(size):
            if isinstance(item, Event):
                if at > self.first or item.kind == "settings":
                    yield Event(item.kind, item.data)
                continue
            words, at = item[max(self.first - at, 0) : self.last - at], at + len(item)
            if progress:
                progress(min(at / self.last, 1.0))
            if len(words):
                yield words
            if at >= self.last:
                return


def _cut(recording: Recording) -> tuple[Recording, float, list[Event]]:
    """Return the words within the span as a recording, how long they last, and their gaps."""
    span, stream = recording.span, recording.stream
    decoder, now = Decoder(stream.record_type), 0
    ends = np.array([span.start_s, span.end_s]) * stream.sync_rate_hz
    first = last = 0
    gaps = []
    for item in replace(recording, warnings=[]).playback():  # The later reading gives those.
        if isinstance(item, Restart):
            item.reached(now / stream.sync_rate_hz)
        if not isinstance(item, Event):
            pulses = np.maximum.accumulate(decoder.records(item).sync)
            before, within = pulses.searchsorted(ends).tolist()
            first, last, now = first + before, last + within, int(pulses[-1])
        elif item.kind == "gap":
            now += round(item.data.get("lost_s", 0) * stream.sync_rate_hz)
            decoder = Decoder(stream.record_type, now)
            gaps += [(last, item)]
        if now > ends[1]:
            break
    if first == last:
        raise span.missed(recording.path, now / stream.sync_rate_hz)
    cut = _Stretch(**vars(recording), first=first, last=last)
    duration_s = min(now / stream.sync_rate_hz, span.end_s) - span.start_s
    return cut, duration_s, [gap for at, gap in gaps if first < at < last]


def _heading(file: TagFile) -> dict[str, Any]:
    return {
        "format": file.format,
        "mode": "T2" if file.record_type in T2_NAMES else "T3",
        "record_type": name_of(file.record_type),
        "device": file.device,
        "created": file.created.isoformat(timespec="seconds") if file.created else None,
        "comment": file.comment,
    }
