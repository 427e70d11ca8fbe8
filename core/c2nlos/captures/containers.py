"""List the arrays in a MATLAB, HDF5 or NumPy file from its headers, and read them on demand."""

import math
import struct
import warnings
import zipfile
import zlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import IO, Any

import h5py
import numpy as np
import scipy.io
import scipy.sparse
from numpy.typing import NDArray

from c2nlos.errors import C2nlosError, InputError
from c2nlos.files._unread import unread_format
from c2nlos.files.bare_words import hint

MAX_VALUES = 512 * 512 * 2048  # The largest public captures: 2 GB in single precision.
_MAX_STRUCT_BYTES = 2**31
_MAX_SMALL_VALUES = 2**22
_MATLAB_COMPRESSED = 15
_MATLAB_NUMBERS = ("double", "single", "int", "uint", "logical", "sparse")

Index = tuple[int | slice, ...]


@dataclass(frozen=True)
class Variable:
    """A numeric array in a file. A MATLAB array has the shape that MATLAB shows."""

    name: str
    shape: tuple[int, ...]
    fetch: Callable[[Index], Any]

    @property
    def size(self) -> int:
        """Number of values."""
        return math.prod(self.shape)

    def read(self, pick: Mapping[int, int] | None = None) -> NDArray[Any]:
        """Read it, or the part at index `pick[axis]` of some axes, unless that is too large."""
        pick = pick or {}
        self._limit(self.size // max(math.prod(self.shape[a] for a in pick), 1), MAX_VALUES)
        values = np.asarray(self.fetch(tuple(pick.get(a, slice(None)) for a in range(self.ndim))))
        if values.dtype.kind not in "biuf":
            raise InputError(f"`{self.name}` is complex. Save the real counts or intensities.")
        return values

    @property
    def ndim(self) -> int:
        """Number of axes."""
        return len(self.shape)

    def numbers(self) -> NDArray[np.float64]:
        """Read a small array of finite numbers, such as positions."""
        self._limit(self.size, _MAX_SMALL_VALUES)
        values = self.read().astype(np.float64)
        if not np.isfinite(values).all():
            raise InputError(f"`{self.name}` holds NaN or infinity. Correct it and save again.")
        return values

    def number(self) -> float:
        """Read a single number."""
        if self.size != 1:
            raise InputError(
                f"`{self.name}` should be one number, and is {shape_text(self.shape)}."
            )
        return float(self.numbers().item())

    def _limit(self, count: int, limit: int) -> None:
        if count > limit:
            raise InputError(
                f"`{self.name}` is too large: {shape_text(self.shape)}, and the limit is "
                f"{limit:,} values. Crop it or sum neighbouring bins, and save it again."
            )


@dataclass(frozen=True)
class Container:
    """A file's numeric arrays and short texts. A struct's or group's are named `outer.inner`."""

    path: Path
    kind: str
    variables: dict[str, Variable]
    texts: dict[str, str]

    def has(self, *names: str) -> bool:
        """Say whether all these arrays are present."""
        return all(name in self.variables for name in names)

    def __getitem__(self, name: str) -> Variable:
        if name not in self.variables:
            raise InputError(f"It has no numeric array `{name}`. It holds {self.listing()}.")
        return self.variables[name]

    def number(self, name: str) -> float | None:
        """Read a single number, if it is present."""
        return self[name].number() if self.has(name) else None

    def positions(self, name: str) -> NDArray[np.float64]:
        """Read points as [..., 3], whichever end the file keeps the coordinates at."""
        points = np.atleast_1d(self[name].numbers().squeeze())
        if points.shape[-1] != 3:
            points = np.moveaxis(points, 0, -1)
        if points.shape[-1] != 3:
            raise InputError(
                f"`{name}` is {shape_text(self[name].shape)}, and should hold x, y and z."
            )
        return points

    def listing(self) -> str:
        """Name the largest arrays, for a message."""
        largest = sorted(self.variables.values(), key=lambda v: -v.size)[:12]
        return ", ".join(f"`{v.name}` ({shape_text(v.shape)})" for v in largest) or "none"


def shape_text(shape: tuple[int, ...]) -> str:
    """Write a shape as `64 x 64 x 512`."""
    return " x ".join(map(str, shape)) or "1"


@contextmanager
def open_container(path: Path) -> Iterator[Container]:
    """Open a file by its content. Any failure inside the block is reported with the file's name."""
    try:
        with ExitStack() as stack:
            yield _identify(path, stack)
    except C2nlosError as error:
        raise InputError(f"{path}: {error}") from error
    except MemoryError as error:
        raise InputError(f"{path} does not fit in the free memory. Crop or bin it.") from error


@contextmanager
def _parsing() -> Iterator[None]:
    # The parsers answer a damaged file with almost any exception, and with warnings.
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except (C2nlosError, MemoryError):
        raise
    except Exception as error:
        raise InputError(
            f"It is damaged or cut short, or another program is still writing it ({error}). "
            "Copy or save it again."
        ) from error


@_parsing()
def _identify(path: Path, stack: ExitStack) -> Container:
    if path.is_dir():
        raise InputError("It is a folder. Give a file.")
    try:
        file = stack.enter_context(path.open("rb"))
    except OSError as error:
        raise InputError(f"Cannot open it: {error.strerror}. Check the name.") from error
    head = file.read(128)
    file.seek(0)
    if head.startswith(b"\x93NUMPY"):
        shape = _npy_shape(file)
        load = partial(np.load, path, mmap_mode="r", allow_pickle=False)
        return Container(path, "NumPy", {} if shape is None else _whole("array", shape, load), {})
    if head.startswith(b"PK"):
        return Container(path, "NumPy", _npz(stack.enter_context(zipfile.ZipFile(file))), {})
    if h5py.is_hdf5(path):
        return _hdf5(path, stack.enter_context(h5py.File(file, "r")), head.startswith(b"MATLAB"))
    if head[126:128] in (b"IM", b"MI"):
        return Container(path, "MATLAB", _matlab(file, "<" if head[126:127] == b"I" else ">"), {})
    if unread := unread_format(path, head):
        raise InputError(unread)
    raise InputError(
        ("It is empty. " if not head else "")
        + "It is not a capture: give a PicoQuant recording (.ptu, .pt3, .ht3), or a MATLAB (v5 "
        f"or later), HDF5 or NumPy file. {hint()}"
    )


def _whole(name: str, shape: tuple[int, ...], load: Callable[[], Any]) -> dict[str, Variable]:
    """Describe an array that can only be read all at once."""
    loaded = cache(_parsing()(load))

    def fetch(index: Index) -> Any:
        variable._limit(variable.size, MAX_VALUES)  # noqa: SLF001
        return loaded()[index]

    variable = Variable(name, shape, fetch)
    return {name: variable}


def _npy_shape(file: IO[bytes]) -> tuple[int, ...] | None:
    """Read the header of a .npy. Return None unless it holds numbers: objects need unpickling."""
    fmt = np.lib.format
    first = fmt.read_magic(file) == (1, 0)
    shape, _, dtype = (fmt.read_array_header_1_0 if first else fmt.read_array_header_2_0)(file)
    return shape if dtype.kind in "biufc" else None


def _npz(archive: zipfile.ZipFile) -> dict[str, Variable]:
    def load(member: str) -> Any:
        with archive.open(member) as file:
            return np.lib.format.read_array(file, allow_pickle=False)

    variables: dict[str, Variable] = {}
    for member in archive.namelist():
        if member.endswith(".npy"):
            with archive.open(member) as file:
                shape = _npy_shape(file)
            if shape is not None:
                variables |= _whole(member.removesuffix(".npy"), shape, partial(load, member))
    return variables


def _hdf5(path: Path, root: Any, matlab: bool) -> Container:
    container = Container(path, "MATLAB v7.3" if matlab else "HDF5", {}, {})

    @_parsing()
    def fetch(dataset: Any, flip: bool, index: Index) -> Any:
        narrow = dataset.dtype.kind == "f" and dataset.size > _MAX_SMALL_VALUES
        source = dataset.astype(np.float32) if narrow else dataset
        index = index[::-1] if flip else index
        if index and isinstance(index[0], slice) and isinstance(index[-1], int):
            # HDF5 would fetch such scattered values one at a time.
            step = dataset.chunks[0] if dataset.chunks else 1
            slabs = (source[at : at + step] for at in range(0, len(dataset), step))
            values = np.concatenate([slab[index].copy() for slab in slabs])
        else:
            values = source[index]
        return np.transpose(values) if flip else values

    def visit(name: str, item: Any) -> None:
        # Data kept in other files is left alone, and so is MATLAB's own bookkeeping.
        if not isinstance(item, h5py.Dataset) or item.shape is None or name.startswith("#"):
            return
        if item.external or item.is_virtual or item.attrs.get("MATLAB_empty", 0):
            return
        name, dtype, kind = name.replace("/", "."), item.dtype, item.attrs.get("MATLAB_class")
        if h5py.check_string_dtype(dtype):
            if item.shape == () and dtype.itemsize <= _MAX_SMALL_VALUES:
                container.texts[name] = item[()].decode("utf-8", "replace")
        elif (dtype.kind in "biufc" or dtype.names == ("real", "imag")) and kind != b"char":
            flip = matlab or kind is not None
            shape = item.shape[::-1] if flip else item.shape
            container.variables[name] = Variable(name, shape, partial(fetch, item, flip))

    root.visititems(visit)
    return container


def _matlab(file: IO[bytes], order: str) -> dict[str, Variable]:
    def load(name: str) -> Any:
        value = scipy.io.loadmat(file, variable_names=[name])[name]
        return value.toarray() if scipy.sparse.issparse(value) else value

    variables: dict[str, Variable] = {}
    listed = scipy.io.whosmat(file)
    for (name, shape, kind), size in zip(listed, _unpacked_bytes(file, order), strict=False):
        if kind == "struct" and math.prod(shape) == 1:
            if size > _MAX_STRUCT_BYTES:
                raise InputError(
                    f"The struct `{name}` is too large: {size:,} bytes, and the limit is "
                    f"{_MAX_STRUCT_BYTES:,}. Crop or bin its arrays, and save it again."
                )
            variables |= _fields(name, load(name))
        elif kind.startswith(_MATLAB_NUMBERS) and not name.startswith("__"):
            variables |= _whole(name, shape, partial(load, name))
    return variables


def _unpacked_bytes(file: IO[bytes], order: str) -> list[int]:
    """Size of each variable of a MAT v5 file. A struct's header gives no shapes to judge it by."""
    sizes, offset = [], 128
    while file.seek(offset) and len(tag := file.read(8)) == 8:
        kind, size = struct.unpack(f"{order}II", tag)
        offset += 8 + size
        if kind == _MATLAB_COMPRESSED:
            _, size = struct.unpack(
                f"{order}II", zlib.decompressobj().decompress(file.read(4096), 8)
            )
        sizes.append(size)
    return sizes


def _fields(name: str, value: Any) -> dict[str, Variable]:
    variables: dict[str, Variable] = {}
    if isinstance(value, np.ndarray) and value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            variables |= _fields(f"{name}.{field}", value[field].item())
    elif isinstance(value, np.ndarray) and value.dtype.kind in "biufc":
        variables[name] = Variable(name, value.shape, value.__getitem__)
    return variables
