"""What must be known about a stream of T3 words to read it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

from c2nlos._util.wording import named

PICOHARP_T3 = 0x00010303
DISORDER_S = 5e-6  # A revolution waits this long for photons written after its closing marker.


@dataclass(frozen=True)
class StreamInfo:
    """The time base and record layout of one stream, live or from a file."""

    sync_rate_hz: float
    resolution_s: float  # Width of one dtime bin.
    record_type: int = PICOHARP_T3  # PicoQuant's code for the layout of a word.
    offset_s: float = 0.0  # Start of the window after each laser pulse.
    device: str = ""


EventKind = Literal[
    "gap", "settings", "capture_background", "capture_ended", "clear_background", "note"
]


@dataclass(frozen=True)
class Event:
    """Something that happened between two records, kept so that a recording replays as it ran.

    `data` is JSON, with these keys:

    - `gap`, after which the tagger's clock starts again: `reason` and `lost_s`.
    - `settings`: `changes`, by dotted key.
    - `capture_background`, a request: `frames` and `id`. Commits 771675b and 8c0a9b4 wrote no `id`
      and no outcome.
    - `capture_ended`, the outcome of a request: its `id`, whether the background was `used`, and
      otherwise the `reason`. It is `repeated` at the start of a part that follows a crash.
    - `note`, which changes nothing: `text`. It is `automatic` if the daemon wrote it by itself.
    """

    kind: EventKind
    data: dict[str, Any] = field(default_factory=dict)
    record: int = 0  # How many records of the recording come before it.

    @property
    def capture_id(self) -> str | None:
        """The name that joins the request for a background to its outcome."""
        return self.data.get("id") if self.kind in ("capture_background", "capture_ended") else None

    @property
    def user_note(self) -> str | None:
        """The text of a note that a user made, or None for any other event."""
        is_users = self.kind == "note" and not self.data.get("automatic")
        return str(self.data.get("text", "")) if is_users else None


def automatic_note(text: str) -> dict[str, Any]:
    """Return the data of a note that the daemon makes by itself, and that is not published."""
    return {"text": text, "automatic": True}


def as_it_happened(events: Sequence[Event]) -> list[Event]:
    """Leave out each request for a background that the daemon did not go on to use.

    A request with no outcome was cut off by a crash or by the end of the recording. One with no
    `id` is from a release that recorded no outcomes, and is taken to have succeeded.
    """
    used = {None, *(e.capture_id for e in events if e.kind == "capture_ended" and e.data["used"])}
    return [e for e in events if e.kind != "capture_background" or e.capture_id in used]


def capture_warnings(events: Sequence[Event]) -> list[str]:
    """Warn if the daemon began to use a background that these events cannot make again."""
    asked = {event.capture_id for event in events if event.kind == "capture_background"}
    ended = (e for e in events if e.kind == "capture_ended" and not e.data.get("repeated"))
    if any(event.data["used"] and event.capture_id not in asked for event in ended):
        return [
            "The daemon used a background whose capture began before this file, so it is not "
            f"applied. Name the earlier part too, or give the saved file as {named('background')}."
        ]
    return []
