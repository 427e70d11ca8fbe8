"""The tagged header of a .ptu file, in both directions.

Written here, not taken from ptufile, to bound what a damaged length can cost and to rewrite single
tags in place while recording. The tests check both directions against ptufile.
"""

import struct
from collections.abc import Collection
from datetime import datetime, timedelta
from typing import BinaryIO

from c2nlos.errors import InputError

MAGIC = b"PQTTTR\0\0"
PREAMBLE = MAGIC + b"1.0.00\0\0"
END = "Header_End"
MAX_TAGS = 100_000
MAX_HEADER_BYTES = 256 << 20

Value = bool | int | float | str | bytes | datetime | None

TAG = struct.Struct("<32siI8s")
_EMPTY, _BOOL, _INT, _FLOAT, _DATE = 0xFFFF0008, 0x00000008, 0x10000008, 0x20000008, 0x21000008
_TEXT, _WIDE_TEXT, _BLOB, _FLOATS = 0x4001FFFF, 0x4002FFFF, 0xFFFFFFFF, 0x2001FFFF
_BITS, _COLOUR = 0x11000008, 0x12000008
_EPOCH = datetime(1899, 12, 30)


def pack_tag(name: str, value: Value) -> bytes:
    """Return a tag and any payload, a multiple of 8 bytes long. Text must be ASCII."""
    payload = b""
    if value is None:
        kind, held = _EMPTY, bytes(8)
    elif isinstance(value, bool):
        kind, held = _BOOL, struct.pack("<q", -value)
    elif isinstance(value, int):
        kind, held = _INT, struct.pack("<q", value)
    elif isinstance(value, float):
        kind, held = _FLOAT, struct.pack("<d", value)
    elif isinstance(value, datetime):
        kind, held = _DATE, struct.pack("<d", (value - _EPOCH) / timedelta(days=1))
    else:
        kind = _TEXT if isinstance(value, str) else _BLOB
        payload = value.encode("ascii", "replace") + b"\0" if isinstance(value, str) else value
        payload += bytes(-len(payload) % 8)
        held = struct.pack("<q", len(payload))
    return TAG.pack(name.encode("ascii"), -1, kind, held) + payload


def decode_text(raw: bytes) -> str:
    """Read a NUL-terminated 8-bit string, whose encoding files do not state."""
    raw = raw.partition(b"\0")[0]
    try:
        return raw.decode("utf-8")
    except UnicodeDecodeError:
        return raw.decode("cp1252", "replace")


def read_tags(file: BinaryIO, size: int, name: str, blobs: Collection[str]) -> dict[str, Value]:
    """Read the header of a file of `size` bytes, and leave `file` at the first record.

    Array elements are skipped, as is any blob not named in `blobs`. No length is trusted.
    """
    tags: dict[str, Value] = {}
    file.seek(len(PREAMBLE))
    for _ in range(MAX_TAGS):
        raw = file.read(TAG.size)
        if len(raw) < TAG.size:
            raise _damaged(name, "ends inside its header")
        label, index, kind, held = TAG.unpack(raw)
        key = decode_text(label)
        if key == END:
            return tags
        number = int.from_bytes(held, "little", signed=True)
        value: Value = None
        if kind in (_TEXT, _WIDE_TEXT, _BLOB, _FLOATS):
            if not 0 <= number <= min(size, MAX_HEADER_BYTES) - file.tell():
                raise _damaged(name, f"ends inside its header, or its tag {key!r} is damaged")
            if kind == _TEXT:
                value = decode_text(file.read(number))
            elif kind == _WIDE_TEXT:
                value = file.read(number).decode("utf-16-le", "replace").partition("\0")[0]
            elif key in blobs:
                value = file.read(number)
            else:
                file.seek(number, 1)
        elif kind in (_INT, _BOOL, _BITS, _COLOUR):
            value = bool(number) if kind == _BOOL else number
        elif kind == _FLOAT:
            (value,) = struct.unpack("<d", held)
        elif kind == _DATE:
            (days,) = struct.unpack("<d", held)
            value = _EPOCH + timedelta(days=days) if 0 < days < 1e6 else None
        elif kind != _EMPTY:
            raise _damaged(name, f"has a damaged header: a tag has the unknown type {kind:#010x}")
        if index < 0:
            tags[key] = value
    raise _damaged(name, f"has over {MAX_TAGS:,} tags in its header")


def _damaged(name: str, fault: str) -> InputError:
    return InputError(f"{name} {fault}. Copy it again from where it was recorded.")
