"""The bytes of a message: a topic, a msgpack map, then raw arrays.

NumPy is loaded only for a message that holds arrays, so the publisher does without it.
"""

import sys
from collections.abc import Mapping, Sequence
from typing import Any

import msgpack

from c2nlos.errors import InputError

PROTOCOL_VERSION = 1

POSITIONS = "positions"
STATUS = "status"
SINOGRAM = "sinogram"
PHOTONS = "photons"
ALIGNMENT = "alignment"
TRUTH = "truth"
ROOM = "room"
EVENTS = "events"

Body = dict[str, Any]

_USUAL_BYTES = 512  # The buffer grows as needed, and a large one is slow to come by.
_MALFORMED = (ValueError, TypeError, LookupError, AttributeError, msgpack.UnpackException)
_NOT_OURS = "A message is not in c2nlos's format. Check that the address is a daemon's stream."


def _plain(value: object) -> object:
    return sys.modules["numpy"].generic.item(value)


def packed_map(body: Mapping[str, Any]) -> bytes:
    """Return the bytes of a map that holds no array."""
    return bytes(msgpack.packb(body, default=_plain, buf_size=_USUAL_BYTES))


def encode(topic: str, body: Mapping[str, Any]) -> list[bytes]:
    """Make the frames of a message. Arrays among the map's values travel raw, after it."""
    plain, kind = dict(body), getattr(sys.modules.get("numpy"), "ndarray", ())
    arrays: Body = {key: plain.pop(key) for key, value in body.items() if isinstance(value, kind)}
    if arrays:
        plain["arrays"] = [
            {"name": name, "dtype": array.dtype.str, "shape": array.shape}
            for name, array in arrays.items()
        ]
    return [topic.encode(), packed_map(plain), *(array.tobytes() for array in arrays.values())]


def decode(parts: Sequence[bytes]) -> tuple[str, Body]:
    """Undo `encode`. The arrays are read-only views of `parts`."""
    try:
        body = msgpack.unpackb(parts[1])
        for spec, raw in zip(body.pop("arrays", ()), parts[2:], strict=True):
            import numpy as np

            body[spec["name"]] = np.frombuffer(raw, spec["dtype"]).reshape(spec["shape"])
        return parts[0].decode(), body
    except _MALFORMED as error:
        raise InputError(_NOT_OURS) from error


def pack(topic: str, body: Mapping[str, Any]) -> bytes:
    """Make a message of one frame, which costs less to pass between our own processes."""
    return bytes(msgpack.packb(encode(topic, body), buf_size=_USUAL_BYTES))


def unpack(packed: bytes) -> tuple[str, Body]:
    """Undo `pack`."""
    try:
        parts = msgpack.unpackb(packed)
    except _MALFORMED as error:
        raise InputError(_NOT_OURS) from error
    return decode(parts)


def unpack_raw(packed: bytes) -> tuple[str, Body, list[bytes]]:
    """As `unpack`, but leave the arrays as bytes, and their descriptions in the map."""
    try:
        topic, body, *arrays = msgpack.unpackb(packed)
        return topic.decode(), msgpack.unpackb(body), arrays
    except _MALFORMED as error:
        raise InputError(_NOT_OURS) from error
