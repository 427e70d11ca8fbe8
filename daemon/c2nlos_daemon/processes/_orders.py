"""What the supervisor can order a worker to do.

An order calls the worker's method `do_<verb>` with its fields. Its type parameter is the reply.
"""

from dataclasses import dataclass
from typing import Any, ClassVar, Generic, TypeVar

from c2nlos.model.stream import EventKind

Reply = TypeVar("Reply")


class Order(Generic[Reply]):
    """The base of all orders. Fields hold only what msgpack can carry."""

    verb: ClassVar[str]


@dataclass(frozen=True)
class Start(Order[None]):
    """The first order of a worker that needs to be told nothing."""

    verb = "start"


@dataclass(frozen=True)
class StartService(Order[bool]):
    """The first order of a driver's service. The reply says whether it simulates the rig."""

    verb = "start"


@dataclass(frozen=True)
class StartLocalizer(Order[None]):
    """Begin with this background, and number tracks from `first_id`."""

    verb = "start"
    background: bytes | None
    first_id: int
    abandoned: list[str]  # Captures to pass over, as old jobs may still ask for them.
    snapshot: bytes | None  # The room that an earlier localizer, or a replay's, had learnt.


@dataclass(frozen=True)
class TakeSnapshot(Order[bytes | None]):
    """The reply is what the tracker has learnt of the room, if anything."""

    verb = "snapshot"


@dataclass(frozen=True)
class AbandonCapture(Order[None]):
    """Do not use this capture, even if it has just been finished."""

    verb = "abandon_capture"
    capture_id: str


@dataclass(frozen=True)
class StartIngest(Order[None]):
    """Open the time tagger, and record from the first word if `record` names a file."""

    verb = "start"
    run: str
    attachments: dict[str, bytes]
    record: str | None
    notes: dict[str, Any]


@dataclass(frozen=True)
class Want(Order[None]):
    """Make the pictures of these topics, and no others."""

    verb = "want"
    topics: list[str]


@dataclass(frozen=True)
class Announce(Order[None]):
    """Put an event in the stream, and so in the recording's journal."""

    verb = "event"
    kind: EventKind
    data: dict[str, Any]


@dataclass(frozen=True)
class AddNote(Order[bool]):
    """Put a user's note in the stream. The reply says whether a recording is taking it."""

    verb = "note"
    text: str


@dataclass(frozen=True)
class FindNotes(Order[str | None]):
    """The reply is the recording's path once the notes so far are on disk, and None until then."""

    verb = "find_notes"


@dataclass(frozen=True)
class Attach(Order[None]):
    """Keep these files in the header of every later recording and part."""

    verb = "attach"
    attachments: dict[str, bytes]


@dataclass(frozen=True)
class StartRecording(Order[None]):
    """Begin a recording in mid-stream. `RecordingOpened` or `RecordingClosed` follows."""

    verb = "record"
    path: str


@dataclass(frozen=True)
class StopRecording(Order[None]):
    """Begin to close the recording. `RecordingClosed` follows."""

    verb = "stop_recording"


@dataclass(frozen=True)
class Scan(Order[float]):
    """Set the mirrors scanning. The reply is the revolutions a second achieved."""

    verb = "scan"
    radius_m: float


@dataclass(frozen=True)
class IsScanning(Order[bool]):
    """Ask the scanner whether the scan goes on."""

    verb = "is_scanning"


@dataclass(frozen=True)
class Park(Order[None]):
    """Close the shutter, and ramp the mirrors to rest."""

    verb = "park"
