"""What must be known about a stream of T3 words to read it."""

from dataclasses import dataclass, field
from typing import Any, Literal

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


EventKind = Literal["gap", "settings", "capture_background", "clear_background", "note"]


@dataclass(frozen=True)
class Event:
    """Something that happened between two records, kept so that a recording replays as it ran.

    `data` is JSON. For a `gap`, after which the tagger's clock starts again, it has `reason` and
    `lost_s`; for `settings`, `changes` by dotted key; for `capture_background`, `frames`; and for
    a `note`, which changes nothing, `text`.
    """

    kind: EventKind
    data: dict[str, Any] = field(default_factory=dict)
    record: int = 0  # How many records of the recording come before it.
