"""Write a result file whole or not at all, and never over anything else by accident."""

import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Literal

import numpy as np

from c2nlos.errors import InputError
from c2nlos.files.kinds import Kind, kind_of
from c2nlos.files.recording import is_recording

File = str | os.PathLike[str]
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


def require_replaceable(
    path: Path, source: Inputs = None, kind: Kind | None = None, force: bool = False
) -> None:
    """Refuse to write where something would be lost.

    A recording is never replaced, nor is `source`, the files that the result is made from. Given
    the `kind` of the result, anything but an earlier one of that kind needs `force`.
    """
    with _explained(path):
        if path.is_dir():
            raise InputError(f"{path} is a folder. Give a file name.")
        if not path.is_file():
            return
        if path.suffix.lower() in (".ptu", ".pt3", ".ht3") or is_recording(path):
            raise InputError(f"Writing {path} would destroy a measurement. Choose another name.")
        inputs = [source] if isinstance(source, str | os.PathLike) else source or ()
        if any(Path(each).exists() and path.samefile(each) for each in inputs):
            raise InputError(f"Writing {path} would destroy an input. Choose another name.")
        if kind and not force and path.stat().st_size and kind_of(path) != kind:
            raise InputError(
                f"{path} exists, and is not an earlier {kind} file from c2nlos. Choose another "
                "name, or give --force to replace it."
            )


@contextmanager
def replacing(
    path: Path, *, source: Inputs = None, kind: Kind | None = None, force: bool = False
) -> Iterator[Path]:
    """Yield a scratch path, with the same suffix, that becomes `path` if the block succeeds.

    It refuses what `require_replaceable` does. A link is followed, and a device or a pipe is
    yielded as it is: neither must be replaced by a file.
    """
    require_replaceable(path, source, kind, force)
    with _explained(path):
        if path.exists() and not path.is_file():
            yield path
            return
        with scratch_for(path) as scratch:
            scratch.touch()
            yield scratch
            require_replaceable(path, source, kind, force)  # The work may have taken hours.


@contextmanager
def scratch_for(path: Path) -> Iterator[Path]:
    """As `replacing`, but the caller has checked `path` and creates the scratch file."""
    with _explained(path):
        target = Path(os.path.realpath(path))
        scratch = target.with_name(f".{path.stem[:40]}.{os.urandom(4).hex()}{path.suffix}")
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
