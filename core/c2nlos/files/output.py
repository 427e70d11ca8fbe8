"""Write a result file whole or not at all, and never over anything else by accident."""

import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Literal

import numpy as np

from c2nlos._arguments import File as File
from c2nlos._util.wording import named
from c2nlos.errors import InputError
from c2nlos.files.kinds import Kind, kind_of
from c2nlos.files.naming import destination
from c2nlos.files.recording import is_recording
from c2nlos.files.tag_file import SUFFIXES

Inputs = File | Iterable[File] | None

HDF5_SUFFIXES = (".h5", ".hdf5")

# Suffixes that promise a format. Any other, such as .txt or .dat, gets the command's usual one.
_FORMATS = """
.csv .mat .npz .h5 .hdf5 .png .json .ptu .pt3 .ht3 .phu .xlsx .xlsm .xls .ods .tsv .jsonl .xml
.html .toml .yaml .yml .parquet .feather .arrow .pkl .pickle .npy .hdf .nc .tdms .fits .db .sqlite
.pdf .svg .eps .fig .jpg .jpeg .tif .tiff .gif .bmp .webp .mp4 .avi .doc .docx .zip .gz .bz2 .xz
.7z .py .ipynb .m
"""


def require_suffix(path: Path, suffixes: tuple[str, ...], usual: str | None = None) -> str:
    """Return the suffix that chooses an output's format, or `usual` if it names no format."""
    suffix = path.suffix.lower()
    if suffix in suffixes:
        return suffix
    if usual and suffix not in _FORMATS.split():
        return usual
    raise InputError(f"Cannot write {path}: end its name with one of {', '.join(suffixes)}.")


def listed(source: Inputs) -> tuple[File, ...]:
    """Return one file, several or none as a tuple."""
    return (source,) if isinstance(source, str | os.PathLike) else tuple(source or ())


def require_replaceable(
    path: Path, source: Inputs = None, kind: Kind | None = None, force: bool = False
) -> Path:
    """Refuse to write where something would be lost, and return the `destination` of `path`.

    A recording is never replaced, nor is a read-only file, nor `source`, the files that the result
    is made from. Given the `kind` of the result, anything but an earlier one of that kind needs
    `force`.
    """
    with _explained(path):
        target = destination(path)
        _require_no_loss(path, target, source, kind, force)
    return target


def _require_no_loss(
    path: Path, target: Path, source: Inputs, kind: Kind | None, force: bool
) -> None:
    """Judge the file `target`. Messages call it `path`, as the user did."""
    if target.is_dir():
        raise InputError(f"{path} is a folder. Give a file name.")
    if not target.is_file():
        return
    if target.suffix.lower() in SUFFIXES or is_recording(target):
        raise InputError(f"Writing {path} would destroy a measurement. Choose another name.")
    if any(each.exists() and target.samefile(each) for each in map(destination, listed(source))):
        raise InputError(f"Writing {path} would destroy an input. Choose another name.")
    require_writable(path, target)
    if kind and not force and target.stat().st_size and kind_of(target, kind) != kind:
        raise InputError(
            f"{path} exists, and is not an earlier {kind} file from c2nlos. Choose another name, "
            f"or give {named('force', True)} to replace it."
        )


def require_writable(path: Path, target: Path) -> None:
    """Refuse a read-only file, which renaming a new file on to it would replace all the same."""
    if not (target.stat().st_mode & 0o222 and os.access(target, os.W_OK)):
        raise InputError(f"{path} is read-only. Choose another name, or make it writable.")


@contextmanager
def replacing(
    path: Path, *, source: Inputs = None, kind: Kind | None = None, force: bool = False
) -> Iterator[Path]:
    """Yield a scratch path, with the same suffix, that becomes `path` if the block succeeds.

    It refuses what `require_replaceable` does. A link is followed, and a device or a pipe is
    yielded as it is: neither must be replaced by a file.
    """
    target = require_replaceable(path, source, kind, force)
    with _explained(path):
        if target.exists() and not target.is_file():
            yield target
            return
        with _scratch_beside(target, path.suffix) as scratch:
            scratch.touch()
            yield scratch
            _require_no_loss(path, target, source, kind, force)  # The work may have taken hours.


@contextmanager
def scratch_for(path: Path) -> Iterator[Path]:
    """As `replacing`, but the caller has checked `path` and creates the scratch file."""
    with _explained(path), _scratch_beside(destination(path), path.suffix) as scratch:
        yield scratch


@contextmanager
def _scratch_beside(target: Path, suffix: str) -> Iterator[Path]:
    scratch = target.with_name(f".{target.stem[:40]}.{os.urandom(4).hex()}{suffix}")
    target.parent.mkdir(parents=True, exist_ok=True)
    try:
        yield scratch
        scratch.replace(target)
    finally:
        scratch.unlink(missing_ok=True)


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror or error}. Close any program that has it open, "
            "or choose another place."
        ) from error


def write_arrays(
    path: Path, arrays: Mapping[str, Any], vectors: Literal["row", "column"] = "row"
) -> None:
    """Write named arrays as .mat, HDF5 or .npz, by the suffix. `vectors` is for MATLAB."""
    with path.open("w+b" if path.suffix.lower() in HDF5_SUFFIXES else "wb") as file:
        if path.suffix.lower() == ".mat":
            import scipy.io

            scipy.io.savemat(file, arrays, do_compression=True, oned_as=vectors)
        elif path.suffix.lower() in HDF5_SUFFIXES:
            import h5py

            with h5py.File(file, "w", track_order=True) as hdf5:
                hdf5.update(arrays)
        else:
            np.savez_compressed(file, **arrays)
