"""Open a .ptu or .pt3 recording, and stream its records in constant memory."""

import math
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from c2nlos.arrays import Words
from c2nlos.errors import InputError
from c2nlos.files import embedded, pt3, ptu_tags
from c2nlos.files.ptu_tags import Value
from c2nlos.files.record_types import layout_of, t2_error
from c2nlos.settings import Settings
from c2nlos.stream import Event, StreamInfo

BLOCK_RECORDS = 1 << 16
SYNC_RATES_HZ = (1e3, 2e9)
RESOLUTIONS_S = (1e-13, 1e-5)


@dataclass(frozen=True, eq=False)
class Recording:
    """The header of a recording. The file is open only while its records are being read."""

    path: Path
    format: str  # ptu or pt3, by content.
    stream: StreamInfo
    records: int  # Whole records in the file, whatever its header says.
    data_offset: int
    comment: str
    created: datetime | None
    settings: Settings | None  # As the daemon ran, with the calibration already applied.
    attachments: dict[str, bytes]
    notes: dict[str, Any]
    events: list[Event]
    warnings: list[str]

    def blocks(
        self, size: int = BLOCK_RECORDS, start: int = 0, stop: int | None = None
    ) -> Iterator[Words]:
        """Yield the records from `start` up to `stop`, in new arrays of at most `size`."""
        stop = self.records if stop is None else min(stop, self.records)
        try:
            with self.path.open("rb") as file:
                file.seek(self.data_offset + 4 * start)
                for at in range(start, stop, size):
                    words = np.empty(min(size, stop - at), np.uint32)
                    if file.readinto(words.data) < words.nbytes:
                        raise InputError(f"{self.path} shrank while it was being read. Try again.")
                    yield words
        except OSError as error:
            raise _unreadable(self.path, error) from error

    def playback(self, size: int = BLOCK_RECORDS) -> Iterator[Words | Event]:
        """Yield blocks of records, with each event at the place where it happened."""
        start = 0
        for event in self.events:
            yield from self.blocks(size, start, event.record)
            yield event
            start = min(event.record, self.records)
        yield from self.blocks(size, start)


def is_recording(path: str | os.PathLike[str]) -> bool:
    """Tell by its first bytes whether a file is a PicoQuant time-tag file."""
    try:
        if not Path(path).is_file():
            return False
        with Path(path).open("rb") as file:
            return file.read(16).startswith((ptu_tags.MAGIC, pt3.MAGIC))
    except OSError:
        return False


def open_recording(path: str | os.PathLike[str]) -> Recording:
    """Read the header of a T3 recording, or raise `InputError` saying why it is not one."""
    path = Path(path)
    name = str(path)
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{name} is not a file. Give a .ptu or .pt3 recording.")
        with path.open("rb") as file:
            size = os.fstat(file.fileno()).st_size
            head = file.read(16)
            if head.startswith(ptu_tags.MAGIC):
                blobs = (embedded.JOURNAL_TAG, embedded.ATTACHMENTS_TAG)
                kind, tags = "ptu", ptu_tags.read_tags(file, size, name, blobs)
            elif head.startswith(pt3.MAGIC):
                kind, tags = "pt3", pt3.read_pt3_tags(file, size, name)
            else:
                raise _foreign(name, head)
            offset = file.tell()
    except OSError as error:
        raise _unreadable(path, error) from error
    stream = _stream_info(tags, name)
    records, spare = divmod(size - offset, 4)
    warnings = []
    stated = int(_number(tags, "TTResult_NumberOfRecords"))
    if stated != records:
        warnings.append(
            f"The header of {name} gives a record count of {stated:,}, but the file holds "
            f"{records:,}. Reading all of those."
        )
    if spare:
        warnings.append(f"{name} is cut off in the middle of a record. Reading the whole ones.")
    extra = embedded.read_embedded(tags, name, warnings)
    created = tags.get("File_CreatingTime")
    return Recording(
        path=path,
        format=kind,
        stream=stream,
        records=records,
        data_offset=offset,
        comment=str(tags.get("File_Comment") or ""),
        created=created if isinstance(created, datetime) else None,
        warnings=warnings,
        **vars(extra),
    )


def _number(tags: Mapping[str, Value], key: str) -> float:
    value = tags.get(key)
    return value if isinstance(value, int | float) and math.isfinite(value) else 0


def _stream_info(tags: Mapping[str, Value], name: str) -> StreamInfo:
    if "TTResultFormat_TTTRRecType" not in tags and tags.get("Measurement_Mode") == 2:
        raise t2_error(name)
    record_type = int(_number(tags, "TTResultFormat_TTTRRecType"))
    layout_of(record_type, name)
    bits = _number(tags, "TTResultFormat_BitsPerRecord")
    if bits not in (0, 32):
        raise InputError(f"{name} has records of {bits} bits, not 32. Its header is damaged.")

    period_s, counted_hz = (
        _number(tags, "MeasDesc_GlobalResolution"),
        _number(tags, "TTResult_SyncRate"),
    )
    from_period_hz = 1 / period_s if period_s > 0 else 0
    rates = (
        _number(tags, embedded.SYNC_RATE_TAG),
        counted_hz if abs(counted_hz - from_period_hz) < 1 else from_period_hz,
        counted_hz,
    )
    rate_hz = next((rate for rate in rates if SYNC_RATES_HZ[0] <= rate <= SYNC_RATES_HZ[1]), None)
    if rate_hz is None:
        raise InputError(
            f"{name} gives a laser rate of {counted_hz:g} Hz, outside 1 kHz to 2 GHz. Check that "
            "the laser's sync reached the time tagger when it was recorded."
        )
    resolution_s = _number(tags, "MeasDesc_Resolution")
    if not RESOLUTIONS_S[0] <= resolution_s <= RESOLUTIONS_S[1]:
        raise InputError(
            f"{name} gives a bin width of {resolution_s:g} s, outside 0.1 ps to 10 us. "
            "Its header is damaged."
        )
    if embedded.VERSION_TAG not in tags:
        resolution_s = float(f"{resolution_s:.7g}")  # The vendor passes it through a float32.
    offset_s = _number(tags, embedded.OFFSET_TAG) or _number(tags, "MeasDesc_Offset") * 1e-9
    device = str(tags.get("HW_Type") or "")
    return StreamInfo(float(rate_hz), resolution_s, record_type, offset_s, device)


def _foreign(name: str, head: bytes) -> InputError:
    if not head:
        return InputError(f"{name} is empty. Copy it again from where it was recorded.")
    capture = "an array of counts; `c2nlos locate`, `image` and `volume` read those"
    kinds = {
        b"PQHISTO": "a PicoQuant histogram file, which has no time tags; record in T3 mode",
        b"HydraHarp": "an older HydraHarp file; convert it to .ptu with PicoQuant's software",
        b"MATLAB": capture,
        b"\x89HDF": capture,
        b"\x93NUMPY": capture,
        b"PK\x03\x04": f"a zip archive, to be unpacked first, or {capture}",
        b"\x1f\x8b": "compressed; unpack it first",
        b"version https://": "a Git LFS pointer; fetch the file with `git lfs pull`",
    }
    kind = next((text for magic, text in kinds.items() if head.startswith(magic)), None)
    reason = f"It is {kind}." if kind else "It has neither header. Check that it is the right file."
    return InputError(f"{name} is not a PicoQuant .ptu or .pt3 recording. {reason}")


def _unreadable(path: Path, error: OSError) -> InputError:
    return InputError(f"Cannot read {path}: {error.strerror or error}. Check the path.")
