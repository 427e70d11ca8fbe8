"""What c2nlos adds to a .ptu header: settings, attachments and a journal of events.

They are ordinary tags, which other programs pass over. `VERSION_TAG` covers them all.
"""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any, get_args

from c2nlos._util.wording import named
from c2nlos.errors import InputError, require_version
from c2nlos.files.ptu_tags import Value
from c2nlos.model.stream import Event, EventKind
from c2nlos.settings import Settings
from c2nlos.settings.validation import validate

# In version 2, a request for a background counts only if the journal also holds its outcome.
# A file is version 1, which earlier releases can read, until its journal tells of such a capture.
FORMAT_VERSION = 2
_WITHOUT_OUTCOMES = 1
JOURNAL_BYTES = 256 << 10
MAX_LOST_S = 1e8
LEARNT_ROOM = "learnt room"  # The attachment that holds the tracker's snapshot.
BEGAN = "began_unix_s"  # The note that holds the host's clock at the start of the file.

VERSION_TAG = "C2nlos_FormatVersion"
RELEASE_TAG = "C2nlos_Release"  # The standard tag holds only two of its numbers.
CLOSED_TAG = "C2nlos_Closed"
SYNC_RATE_TAG = "C2nlos_SyncRate"  # The standard tags round these two.
OFFSET_TAG = "C2nlos_Offset"
JOURNAL_TAG = "C2nlos_Journal"
ATTACHMENTS_TAG = "C2nlos_Attachments"
_CONTENTS_TAG = "C2nlos_Contents"

# Commit 8c0a9b4 ignores all of a recording's settings if it meets one key that it does not know.
# Keys that came later are therefore stored apart from those that it knows.
_RELEASED_SECTIONS = """
version calibration background scan detector time_zero wall mirrors uncertainty search devices
picoharp tagger daq network storage supervision simulator
"""
_LATER_SIMULATOR_KEYS = ("tagger", "channels", "faults", "pulses")
# If one of these is in use it stays, so that the older reader warns that it cannot obey.
_LATER_MEASUREMENT_KEYS = (("detector", "channels"), ("search", "tracker"))


@dataclass(frozen=True)
class Embedded:
    """The additions found in one file. All are empty in a file from another program."""

    settings: Settings | None = None
    attachments: dict[str, bytes] = field(default_factory=dict)
    notes: dict[str, Any] = field(default_factory=dict)
    events: list[Event] = field(default_factory=list)


def embedded_tags(
    settings: Settings | None, attachments: Mapping[str, bytes], notes: Mapping[str, Any]
) -> dict[str, Value]:
    """Return the tags that hold everything but the journal."""
    released, later = _split(settings) if settings else (None, {})
    contents = {
        "settings": released,
        "later_settings": later,
        "attachments": [[name, len(data)] for name, data in attachments.items()],
        "notes": dict(notes),
    }
    tags: dict[str, Value] = {VERSION_TAG: _WITHOUT_OUTCOMES, _CONTENTS_TAG: json.dumps(contents)}
    if attachments:
        tags[ATTACHMENTS_TAG] = b"".join(attachments.values())
    return tags


def _split(settings: Settings) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the settings that commit 8c0a9b4 knows, and the others by dotted key."""
    data = settings.model_dump(mode="json")
    later = {name: data.pop(name) for name in list(data) if name not in _RELEASED_SECTIONS.split()}
    keys = [("simulator", key) for key in _LATER_SIMULATOR_KEYS]
    keys += [(name, key) for name, key in _LATER_MEASUREMENT_KEYS if not data[name][key]]
    return data, later | {f"{name}.{key}": data[name].pop(key) for name, key in keys}


def journal_line(event: Event) -> bytes:
    """Return the bytes that an event adds to the journal."""
    return json.dumps(asdict(event), separators=(",", ":")).encode("ascii") + b"\n"


def read_embedded(tags: Mapping[str, Value], name: str, warnings: list[str]) -> Embedded:
    """Read the additions. Damage to them is added to `warnings`, as the photons still count."""
    if VERSION_TAG not in tags:
        return Embedded()
    require_version(name, tags[VERSION_TAG], FORMAT_VERSION)
    if not tags.get(CLOSED_TAG):
        warnings.append(f"{name} was not closed: it is still being written, or was cut short.")
    events = _read_journal(tags.get(JOURNAL_TAG), name, warnings)
    try:
        contents = json.loads(str(tags[_CONTENTS_TAG]))
        blob = tags.get(ATTACHMENTS_TAG)
        rest = blob if isinstance(blob, bytes) else b""
        attachments = {}
        for label, length in contents["attachments"]:
            attachments[str(label)], rest = rest[:length], rest[length:]
        stored = contents["settings"]
        for dotted, value in dict(contents.get("later_settings", {})).items():
            section, _, key = dotted.rpartition(".")
            (stored[section] if section else stored)[key] = value
        settings = None if stored is None else _stored_settings(stored)
        return Embedded(settings, attachments, dict(contents["notes"]), events)
    except (InputError, ValueError, TypeError, LookupError, RecursionError) as error:
        warnings.append(
            f"The settings inside {name} are damaged and are ignored ({error}). Give the rig's "
            f"with {named('config')}."
        )
        return Embedded(events=events)


def _stored_settings(stored: Any) -> Settings:
    try:
        return validate(Settings, stored, "they say")
    except InputError:
        # Commit 771675b stored pins that are now refused, and reading needs nothing from [daq].
        rest = {key: value for key, value in dict(stored).items() if key != "daq"}
        return validate(Settings, rest, "they say")


def _read_journal(journal: Value, name: str, warnings: list[str]) -> list[Event]:
    text = journal[:JOURNAL_BYTES].rstrip(b"\0") if isinstance(journal, bytes) else b""
    lines = text.splitlines()
    events = [event for event in map(_read_event, lines) if event]
    if len(events) < len(lines):
        warnings.append(f"{name} has {len(lines) - len(events)} damaged events, which are ignored.")
    return sorted(events, key=lambda event: event.record)


def _read_event(line: bytes) -> Event | None:
    try:
        fields = json.loads(line)
        event = Event(fields["kind"], dict(fields["data"]), fields["record"])
        if event.kind == "gap":
            sound = 0 <= event.data.get("lost_s", 0) <= MAX_LOST_S
        elif event.kind == "settings":
            sound = isinstance(event.data["changes"], dict)
        elif event.kind == "capture_background":
            sound = int(event.data["frames"]) > 0 and isinstance(event.capture_id, str | None)
        elif event.kind == "capture_ended":
            sound = isinstance(event.capture_id, str) and isinstance(event.data["used"], bool)
        else:
            sound = event.kind in get_args(EventKind)
    except (ValueError, TypeError, LookupError, OverflowError, RecursionError):
        return None
    return event if sound and isinstance(event.record, int) and event.record >= 0 else None
