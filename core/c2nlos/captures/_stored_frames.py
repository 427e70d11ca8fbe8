"""Read the frames of a large array from its file one after another, without holding them all."""

import math
import zipfile
import zlib
from collections.abc import Iterator
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from c2nlos.captures.containers import Container
from c2nlos.errors import InputError

_BLOCK_VALUES = 2**22  # Small frames are read this many values at a time.
_LARGEST = 1e30


class StoredFrames:
    """The frames of an array in an open file. Each iteration starts from the first.

    A frame has the shape of `valid`, and holds finite numbers. A MATLAB file older than v7.3 is
    the one kind that has to be read whole, since SciPy reads no part of an array.
    """

    def __init__(self, file: Container, name: str, valid: NDArray[np.bool_]) -> None:
        self._file, self._variable, self._valid = file, file[name], valid
        self._step = max(_BLOCK_VALUES // valid.size, 1)

    def __iter__(self) -> Iterator[NDArray[Any]]:
        name = self._variable.name
        blocks = self._zipped_blocks() if self._file.kind == "NumPy" else self._sliced_blocks()
        for index, stored in enumerate(frame for block in blocks for frame in block):
            frame = stored.reshape(self._valid.shape)
            if frame.dtype.kind not in "biuf":
                raise InputError(f"`{name}` is complex. Save the real counts or intensities.")
            if frame.dtype.kind == "f":
                frame = np.where(self._valid, frame, 0)
                if bad := frame.size - np.count_nonzero(np.abs(frame) < np.float64(_LARGEST)):
                    raise InputError(
                        f"Frame {index:,} of `{name}` holds {bad:,} NaN or infinite value(s). Mark "
                        "those bins false in `valid`, or replace the values."
                    )
            yield frame

    def _sliced_blocks(self) -> Iterator[NDArray[Any]]:
        frames, *others = self._variable.shape
        for first in range(0, frames, self._step):
            index = slice(first, first + self._step), *(slice(None) for _ in others)
            yield np.asarray(self._variable.fetch(index))

    def _zipped_blocks(self) -> Iterator[NDArray[Any]]:
        """Unpack a member of an `.npz` as a stream, which works whether it is compressed or not."""
        try:
            with (
                zipfile.ZipFile(self._file.path) as archive,
                archive.open(f"{self._variable.name}.npy") as member,
            ):
                yield from _npy_blocks(member, self._step)
        except (zipfile.BadZipFile, zlib.error, EOFError, OSError, ValueError) as error:
            raise InputError(
                f"It is damaged or cut short ({error}). Copy or save it again."
            ) from error


def _npy_blocks(file: IO[bytes], step: int) -> Iterator[NDArray[Any]]:
    """Yield an `.npy` array in blocks along its first axis, of at most `step` frames."""
    npy = np.lib.format
    is_first_version = npy.read_magic(file) == (1, 0)
    read_header = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
    (frames, *shape), is_fortran, dtype = read_header(file)
    size, start = math.prod(shape), file.tell()

    def read(rows: int, columns: int) -> NDArray[Any]:
        data = file.read(rows * columns * dtype.itemsize)
        return np.frombuffer(data, dtype).reshape(rows, columns)

    if not is_fortran:
        yield from (read(1, size) for _ in range(frames))
        return
    # In Fortran's order, which arrays from MATLAB keep, every frame is spread through the whole
    # file. Each block of frames then takes one pass over it.
    rows = max(_BLOCK_VALUES // frames, 1)
    for first in range(0, frames, step):
        file.seek(start)
        parts = [
            read(min(rows, size - row), frames)[:, first : first + step].copy()
            for row in range(0, size, rows)
        ]
        yield np.concatenate(parts).reshape(*shape[::-1], -1).T
