"""Write raw T3 words to a standard .ptu file that is valid at every moment."""

import errno
import os
import sys
import time
import uuid
import zlib
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from io import FileIO
from pathlib import Path
from typing import Any, Self

import numpy as np

from c2nlos import __version__
from c2nlos._arguments import checks_arguments
from c2nlos._util.arrays import Words
from c2nlos.errors import InputError
from c2nlos.files import embedded
from c2nlos.files.ptu_tags import END, PREAMBLE, TAG, Value, pack_tag
from c2nlos.files.record_types import layout_of
from c2nlos.model.stream import Event, StreamInfo
from c2nlos.settings import Settings

_COUNT_TAG = "TTResult_NumberOfRecords"
_DURATION_TAGS = ("MeasDesc_AcquisitionTime", "TTResult_StopAfter")
_START_BYTES, _END_BYTES = 4096, 64  # These are read back at every check.
_CHUNK_BYTES = 1 << 20
_QUICKLY_READ_BYTES = 64 << 20
_MOST_FALSE_ALARMS = 3


@checks_arguments
class PtuWriter:
    """A recording being written. An existing file is never touched.

    Nothing is buffered in the process, and the header's count follows every write, so a killed
    writer leaves all it was given. Only a power cut can lose what came after the last `sync`.
    Failure to create the file is an `InputError`, and later failures are `OSError`.
    """

    def __init__(
        self,
        path: str | os.PathLike[str],
        stream: StreamInfo,
        settings: Settings | None = None,
        attachments: Mapping[str, bytes] | None = None,
        notes: Mapping[str, Any] | None = None,
    ) -> None:
        self.path = Path(path)
        self.records = 0
        self._began = time.monotonic()
        self._journal_used = 0
        tags = _standard_tags(stream) | embedded.embedded_tags(
            settings, attachments or {}, notes or {}
        )
        tags |= {
            embedded.SYNC_RATE_TAG: float(stream.sync_rate_hz),
            embedded.OFFSET_TAG: float(stream.offset_s),
            embedded.RELEASE_TAG: __version__,
            embedded.CLOSED_TAG: False,
            embedded.JOURNAL_TAG: bytes(embedded.JOURNAL_BYTES),
            END: None,
        }
        self._header = header = bytearray(PREAMBLE)  # Kept up to date, to check the file against.
        self._places = {}
        for name, value in tags.items():
            self._places[name] = len(header)
            header += pack_tag(name, value)
        self._data_offset = len(header)
        self._file = _create(self.path, bytes(header))
        self._crc32 = 0  # Of the records.
        self._last_bytes = b""
        self._checked_end = (0, b"")  # Where the file ended at the last check, and with what.
        self._modified_ns = self.stat().st_mtime_ns
        self._false_alarms = 0

    @property
    def _size(self) -> int:
        return self._data_offset + 4 * self.records

    def write(self, words: Words) -> None:
        """Append records."""
        data = np.ascontiguousarray(words, "<u4").view(np.uint8).data
        self._put(self._size, data)
        self._set(_COUNT_TAG, self.records + len(words))
        self.records += len(words)
        self._crc32 = zlib.crc32(data, self._crc32)
        self._last_bytes = bytes(data[-_END_BYTES:])

    def note(self, event: Event) -> bool:
        """Keep an event, placed after the records so far. Return False if there is no room."""
        line = embedded.journal_line(replace(event, record=self.records))
        if self._journal_used + len(line) > embedded.JOURNAL_BYTES:
            return False
        if event.capture_id is not None:
            self._set(embedded.VERSION_TAG, embedded.FORMAT_VERSION)
        self._amend(self._places[embedded.JOURNAL_TAG] + TAG.size + self._journal_used, line)
        self._journal_used += len(line)
        return True

    def sync(self) -> None:
        """Return once everything so far is on the disk."""
        os.fsync(self._file.fileno())

    def stat(self) -> os.stat_result:
        """Describe the open file, which may no longer be the one at `path`."""
        return os.fstat(self._file.fileno())

    def is_in_place(self) -> bool:
        """Tell whether `path` still leads to this file. Writes to a deleted one do not fail."""
        try:
            found = self.path.stat()
            # Windows lets nothing replace an open file, and not all its drives number files.
            return sys.platform == "win32" or os.path.samestat(found, self.stat())
        except OSError:
            return False

    def foreign_change(self, thorough: bool = False) -> str | None:
        """Say what another program has done to the file's contents, if anything.

        This is quick enough to ask before every write. The whole file is read back only if its
        time of modification is unexpected, or if it is small and `thorough` is set.
        """
        found = self.stat()
        if found.st_size < self._size:
            return "cut short" if found.st_size else "emptied"
        # A write that follows a cut restores the size, but leaves zeros in place of what was cut.
        for offset, expected in ((0, self._header[:_START_BYTES]), self._checked_end):
            if b"".join(self._chunks(offset, offset + len(expected))) != expected:
                return "overwritten"
        if found.st_size > self._size:
            return "appended to"
        # Some network drives update the time late, and must not be read back again and again.
        is_touched = (
            found.st_mtime_ns != self._modified_ns and self._false_alarms < _MOST_FALSE_ALARMS
        )
        if is_touched or (thorough and self._size < _QUICKLY_READ_BYTES):
            if not (self._has_its_header() and self._has_its_records()):
                return "overwritten"
            self._false_alarms += is_touched
        self._modified_ns = found.st_mtime_ns
        self._checked_end = (self._size - len(self._last_bytes), self._last_bytes)
        return None

    def intact_records(self) -> int:
        """Read the file back, and count the records that can still be trusted."""
        size = self.stat().st_size
        if size < self._size:
            return (size - self._data_offset) // 4 if self._has_its_header() else 0
        return self.records if self._has_its_records() else 0

    def _has_its_header(self) -> bool:
        return b"".join(self._chunks(0, self._data_offset)) == self._header

    def _has_its_records(self) -> bool:
        crc32 = 0
        for chunk in self._chunks(self._data_offset, self._size):
            crc32 = zlib.crc32(chunk, crc32)
        return crc32 == self._crc32

    def _chunks(self, start: int, stop: int) -> Iterator[bytes]:
        self._file.seek(start)
        while start < stop and (chunk := self._file.read(min(stop - start, _CHUNK_BYTES))):
            start += len(chunk)
            yield chunk

    def abandon(self) -> None:
        """Let go of the file without writing to it again, as it may hold somebody else's data."""
        with suppress(OSError):
            self._file.close()

    def continue_at(self, path: Path) -> None:
        """Copy all so far to a new file, and write on there. A failure changes nothing."""
        copy = path.open("xb")
        try:
            with copy:
                copy.write(self._header)
                crc32 = 0
                for chunk in self._chunks(self._data_offset, self._size):
                    crc32 = zlib.crc32(chunk, crc32)
                    copy.write(chunk)
                if copy.tell() < self._size or crc32 != self._crc32:
                    raise OSError(errno.EIO, "The file no longer holds what was written")
            old, self._file, self.path = self._file, FileIO(path, "r+"), path
            self._modified_ns = self.stat().st_mtime_ns
        except OSError:
            path.unlink()
            raise
        with suppress(OSError):
            old.close()

    def close(self, duration_s: float | None = None) -> None:
        """Finish the file. `duration_s` defaults to the time it was open. Safe to repeat."""
        if self._file.closed:
            return
        if duration_s is None:
            duration_s = time.monotonic() - self._began
        with self._file:
            # A full disk may have left part of a block.
            self._file.truncate(self._size)
            for name in _DURATION_TAGS:
                self._set(name, round(duration_s * 1e3))
            self._set(embedded.CLOSED_TAG, True)
            self.sync()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _set(self, name: str, value: int) -> None:
        self._amend(self._places[name], pack_tag(name, value))

    def _amend(self, offset: int, data: bytes) -> None:
        """Change a part of the header, which is the last step of every change to the file."""
        self._put(offset, data)
        self._modified_ns = self.stat().st_mtime_ns
        self._header[offset : offset + len(data)] = data

    def _put(self, offset: int, data: bytes | memoryview) -> None:
        self._file.seek(offset)
        while data:
            data = data[self._file.write(data) :]


def _standard_tags(stream: StreamInfo) -> dict[str, Value]:
    layout_of(stream.record_type)
    return {
        "File_GUID": f"{{{str(uuid.uuid4()).upper()}}}",
        "File_CreatingTime": datetime.now(),
        "File_Comment": "Circular confocal scan",
        "CreatorSW_Name": "c2nlos",
        # PicoQuant's software rejects a version that is not numeric.
        "CreatorSW_Version": ".".join(__version__.split(".")[:2]),
        "HW_Type": stream.device,
        "Measurement_Mode": 3,
        "Measurement_SubMode": 0,
        "MeasDesc_GlobalResolution": 1 / stream.sync_rate_hz,
        "MeasDesc_Resolution": float(stream.resolution_s),
        "MeasDesc_Offset": round(stream.offset_s * 1e9),
        **dict.fromkeys(_DURATION_TAGS, 0),
        "TTResult_SyncRate": round(stream.sync_rate_hz),
        _COUNT_TAG: 0,
        "TTResultFormat_TTTRRecType": int(stream.record_type),
        "TTResultFormat_BitsPerRecord": 32,
    }


def _create(path: Path, header: bytes) -> FileIO:
    """Make the file appear with its whole header, or not at all."""
    scratch = path.with_name(f".{uuid.uuid4().hex[:8]}.part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            scratch.write_bytes(header)
            try:
                os.link(scratch, path)
            except OSError:
                # The name is taken, which fails again here, or the drive has no hard links.
                path.touch(exist_ok=False)
                scratch.replace(path)
        finally:
            scratch.unlink(missing_ok=True)
        return FileIO(path, "r+")
    except OSError as error:
        if isinstance(error, FileExistsError) and os.path.lexists(path):
            raise InputError(
                f"{path} already exists, and a recording never overwrites. Choose another name."
            ) from None
        raise InputError(
            f"Cannot write {path}: {error.strerror or error}. Choose another place."
        ) from error
