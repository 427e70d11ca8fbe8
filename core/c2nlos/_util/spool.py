"""A list that is kept in a temporary file, for work that must go over a long recording again."""

import os
import pickle
import struct
import tempfile
import weakref
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import IO, Generic, Self, TypeVar

from c2nlos.errors import C2nlosError

T = TypeVar("T")

_BLOCK_BYTES = 1 << 18  # Items are compressed together in blocks of about this size.
# A block's length stands before it and after it, so the file can be read both ways with no index.
_LENGTH = struct.Struct("<Q")


class Spool(Generic[T]):
    """Items are appended, and then read forwards or backwards as often as is needed.

    An item is pickled as it is appended, so changing it afterwards does not change the spool.
    The operating system removes the file when it is closed, even if the process is killed.
    """

    def __init__(self) -> None:
        with _explained():
            self._file = tempfile.TemporaryFile(prefix="c2nlos-")  # noqa: SIM115
        # A tracker's spool may be dropped unclosed, when the work is interrupted.
        self._close = weakref.finalize(self, _close, self._file)
        self._unwritten: list[bytes] = []
        self._unwritten_bytes = self._file_bytes = self._count = 0

    def append(self, item: T) -> None:
        """Add an item at the end."""
        self._unwritten.append(pickle.dumps(item, pickle.HIGHEST_PROTOCOL))
        self._unwritten_bytes += len(self._unwritten[-1])
        self._count += 1
        if self._unwritten_bytes >= _BLOCK_BYTES:
            self._write_block()

    def __len__(self) -> int:
        return self._count

    def __iter__(self) -> Iterator[T]:
        self._write_block()
        start, end = 0, self._file_bytes
        while start < end:
            (length,) = _LENGTH.unpack(self._read(start, _LENGTH.size))
            yield from map(pickle.loads, self._block(start + _LENGTH.size, length))
            start += length + 2 * _LENGTH.size

    def __reversed__(self) -> Iterator[T]:
        self._write_block()
        end = self._file_bytes
        while end > 0:
            (length,) = _LENGTH.unpack(self._read(end - _LENGTH.size, _LENGTH.size))
            end -= length + 2 * _LENGTH.size
            yield from map(pickle.loads, reversed(self._block(end + _LENGTH.size, length)))

    def close(self) -> None:
        """Remove the file. Closing twice is harmless."""
        self._close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _write_block(self) -> None:
        if not self._unwritten:
            return
        block = zlib.compress(pickle.dumps(self._unwritten), level=1)
        length = _LENGTH.pack(len(block))
        with _explained():
            self._file.seek(0, os.SEEK_END)
            self._file_bytes += self._file.write(length + block + length)
            self._file.flush()
        self._unwritten, self._unwritten_bytes = [], 0

    def _block(self, start: int, length: int) -> list[bytes]:
        pickles: list[bytes] = pickle.loads(zlib.decompress(self._read(start, length)))
        return pickles

    def _read(self, start: int, length: int) -> bytes:
        with _explained():
            self._file.seek(start)
            return self._file.read(length)


def _close(file: IO[bytes]) -> None:
    with suppress(OSError):  # On a full disk, closing tries the failed write again.
        file.close()


@contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise C2nlosError(
            f"Cannot use a temporary file in {tempfile.tempdir or 'the usual folders'}: "
            f"{error.strerror or error}. Free some space there, or name a folder on another disk "
            "in the environment variable TMPDIR."
        ) from error
