"""The requests of the control socket, and how their bytes are read."""

import difflib
import json
import re
from typing import Annotated, Any, Literal

import msgpack
from pydantic import AfterValidator, Field, JsonValue

from c2nlos.errors import InputError
from c2nlos.protocol.messages import PROTOCOL_VERSION
from c2nlos.settings.base import Section
from c2nlos.settings.validation import validate

MAX_REQUEST_BYTES = 65_536
MAX_BACKGROUND_S = 120.0
MAX_NOTES = 4000

_WINDOWS_DEVICE = re.compile(r"(con|prn|aux|nul|com\d|lpt\d) *(\.|$)", re.IGNORECASE)


def _inside_folder(name: str) -> str:
    parts = re.split(r"[/\\]", name.strip())
    for part in parts:
        if not part or part[-1] in ". " or re.search(r'[<>:"|?*\x00-\x1f\ud800-\udfff]', part):
            raise ValueError(
                "it should be a name inside the recordings folder, with no drive, leading slash, "
                '.. or any of <>:"|?*'
            )
        if _WINDOWS_DEVICE.match(part):
            raise ValueError("Windows keeps that name for a device; choose another")
    return "/".join(parts)


Name = Annotated[str, Field(max_length=200), AfterValidator(_inside_folder)]


class Request(Section):
    """A verb with no arguments."""

    v: Literal[1] = 1
    verb: str


class Record(Request):
    """Start a recording, or stop it."""

    name: Name | None = None
    notes: str = Field(default="", max_length=MAX_NOTES)
    stop: bool = False


def _not_blank(text: str) -> str:
    if not text.strip():
        raise ValueError("a note needs some words")
    return text


class Note(Request):
    """Mark this moment with a text, in the recording and on the stream."""

    text: Annotated[str, Field(max_length=MAX_NOTES), AfterValidator(_not_blank)]


class CaptureBackground(Request):
    """Capture a background, or drop the one in use."""

    name: Name | None = None
    duration_s: float = Field(default=2.0, ge=0.1, le=MAX_BACKGROUND_S)
    clear: bool = False


class Change(Request):
    """Change settings, by dotted key."""

    changes: dict[str, JsonValue] = Field(min_length=1, max_length=32)


VERBS: dict[str, type[Request]] = {
    "status": Request,
    "pause": Request,
    "resume": Request,
    "record": Record,
    "note": Note,
    "background": CaptureBackground,
    "set": Change,
    "stop": Request,
}


def is_json(raw: bytes) -> bool:
    """Tell JSON from msgpack, where no map starts with a brace or a space."""
    return raw.lstrip()[:1] == b"{"


def parse_request(raw: bytes) -> Request:
    """Read one request, or raise `InputError`, whatever the bytes."""
    if len(raw) > MAX_REQUEST_BYTES:
        raise InputError(f"The request has {len(raw)} bytes. Keep it under {MAX_REQUEST_BYTES}.")
    data: Any
    try:
        data = json.loads(raw) if is_json(raw) else msgpack.unpackb(raw)
        json.dumps(data, ensure_ascii=False).encode()  # Only plain data and whole characters.
    except (ValueError, TypeError, RecursionError, OverflowError, msgpack.UnpackException):
        data = None
    if not isinstance(data, dict) or not isinstance(verb := data.get("verb"), str):
        raise InputError('A request is one msgpack or JSON map, such as {"verb": "status"}.')
    if data.get("v", PROTOCOL_VERSION) != PROTOCOL_VERSION:
        raise InputError(f"This daemon speaks protocol {PROTOCOL_VERSION}. Upgrade c2nlos on it.")
    verb = verb.strip().lower()[:40]
    if verb not in VERBS:
        nearest = difflib.get_close_matches(verb, VERBS, 1, 0.0)[0]
        raise InputError(
            f"Unknown verb {verb!r}; the nearest is {nearest!r}. The verbs are {', '.join(VERBS)}."
        )
    return validate(VERBS[verb], data | {"verb": verb}, f"The {verb} request")
