"""Events and times to arrival as CSV."""

import csv
import io

from c2nlos.files._cells import as_text
from c2nlos.files.kinds import Kind
from c2nlos.model._events import RunEvent, ZoneState

HEADINGS: dict[Kind, str] = {
    "events": "time_s,kind,name,track_id",
    "arrivals": "time_s,name,track_id,arrival_s",
}


def event_line(event: RunEvent) -> str:
    """Return an event's row, without its line ending."""
    return _line(f"{event.time_s:.7f}", event.kind, as_text(event.name), event.track_id)


def arrival_lines(time_s: float, zone: ZoneState) -> list[str]:
    """Return a row for each track that is heading for the zone."""
    return [
        _line(f"{time_s:.7f}", as_text(zone.name), track_id, f"{arrival_s:.3f}")
        for track_id, arrival_s in zone.arrival_s.items()
    ]


def _line(*cells: object) -> str:
    # Only with its default line ending does the writer quote a cell that holds a lone return.
    csv.writer(text := io.StringIO()).writerow(cells)
    return text.getvalue().removesuffix("\r\n")
