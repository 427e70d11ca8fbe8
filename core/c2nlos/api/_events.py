"""The files of `track --events`."""

import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from c2nlos._arguments import File
from c2nlos._sources.source import Source, Tracked
from c2nlos._util.wording import named
from c2nlos.api._requests import TrackRequest
from c2nlos.errors import InputError
from c2nlos.files._event_tables import HEADINGS, arrival_lines, event_line
from c2nlos.files._provenance import Provenance, saving
from c2nlos.files.kinds import Kind
from c2nlos.files.output import require_suffix
from c2nlos.tracking._zone_watch import ZoneWatch


def writing_events(
    tracked: Tracked, source: Source, asked: TrackRequest, path: Path, provenance: Provenance
) -> Tracked:
    """Pass the results on. When they end, the events are at `path` and the arrivals beside it."""
    require_suffix(path, (".csv",))
    beside = path.with_suffix(".arrivals.csv")
    outs = [asked.out] if isinstance(asked.out, str | os.PathLike) else asked.out or ()
    if shared := {path.resolve(), beside.resolve()} & {Path(out).resolve() for out in outs}:
        raise InputError(
            f"{named('out')} and {named('events')} would both write {shared.pop()}. Rename one."
        )
    inputs = source.inputs(asked.background)
    with ExitStack() as stack:
        add_events = stack.enter_context(_table(path, "events", inputs, asked.force, provenance))
        timeline, watch = source.timeline(), ZoneWatch()
        if timeline.zones or beside.exists():  # An earlier run's arrivals must not pass for these.
            add_arrivals = stack.enter_context(
                _table(beside, "arrivals", inputs, asked.force, provenance)
            )
        if not timeline.zones:
            source.notes.tell(
                f"There are no zones to enter or leave. {named('config')} can give [[zones]]."
            )
        events = timeline.events
        for frame, result in tracked:
            events += watch.step(frame.time_s, result.tracks, timeline.zones_at(frame.index))
            for zone in watch.states:
                add_arrivals(arrival_lines(frame.time_s, zone))
            yield frame, result
        add_events(map(event_line, sorted(events, key=lambda event: event.time_s)))


@contextmanager
def _table(
    path: Path, kind: Kind, inputs: Iterable[File], force: bool, provenance: Provenance
) -> Iterator[Callable[[Iterable[str]], None]]:
    """Write a table's heading, and yield a function that adds rows."""
    with (
        saving(path, provenance, source=inputs, kind=kind, force=force) as scratch,
        scratch.open("w", encoding="utf-8", errors="replace", newline="") as file,
    ):
        file.write(f"{HEADINGS[kind]}\n")
        yield lambda lines: file.writelines(f"{line}\n" for line in lines)
