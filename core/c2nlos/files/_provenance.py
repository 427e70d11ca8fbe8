"""Record in every result what made it, and read that record again.

`saving` adds the record to a finished file, so that no writer of a format has to know about it.
"""

import hashlib
import io
import json
import math
import os
import zipfile
import zlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from c2nlos import __version__
from c2nlos.errors import InputError, require_version
from c2nlos.files.kinds import PROVENANCE, PROVENANCE_KEY, Kind
from c2nlos.files.naming import destination
from c2nlos.files.output import HDF5_SUFFIXES, File, Inputs, listed, replacing, require_replaceable
from c2nlos.settings import Settings

if TYPE_CHECKING:
    from c2nlos.files.recording import Recording

PROVENANCE_VERSION = 1

Provenance = dict[str, Any]

_HELD_INSIDE = (".npz", ".mat", *HDF5_SUFFIXES, ".png", ".json")
_PNG_CHUNK = b"tEXt" + PROVENANCE.encode() + b"\0"
_PNG_END_BYTES = 12
_NOT_OPTIONS = ("files", "out", "force", "progress")


def provenance_of(
    inputs: Iterable[File], options: Mapping[str, Any] = {}, settings: Settings | None = None
) -> Provenance:
    """Describe a piece of work. The inputs are read now, as they may be replaced later."""
    return {
        PROVENANCE_KEY: PROVENANCE_VERSION,
        "version": __version__,
        "inputs": [
            {"path": str(path), "bytes": path.stat().st_size, "sha256": _checksum(path)}
            for path in dict.fromkeys(map(destination, inputs))
            if path.is_file()
        ],
        "options": {key: _plain(each) for key, each in options.items() if key not in _NOT_OPTIONS},
        "settings": settings and settings.model_dump(mode="json"),
    }


def provenance_of_recording(recording: "Recording") -> Provenance | None:
    """Describe how c2nlos made a recording. Its inputs are the files that it holds copies of."""
    if recording.settings is None:
        return None
    return provenance_of((), settings=recording.settings) | {
        "version": recording.made_by_version,
        "inputs": [
            {"path": name, "bytes": len(data), "sha256": hashlib.sha256(data).hexdigest()}
            for name, data in recording.attachments.items()
        ],
    }


def _plain(value: Any) -> Any:
    """Return an option's value in a form that strict JSON can hold."""
    if isinstance(value, Mapping):
        return {str(key): _plain(each) for key, each in value.items()}
    if isinstance(value, tuple | list):
        return list(map(_plain, value))
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    is_finite = isinstance(value, float) and math.isfinite(value)
    return value if is_finite or isinstance(value, int | None) else str(value)


def _checksum(path: Path) -> str:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from error


def beside(path: Path) -> Path:
    """Name the file that holds the provenance of a result whose format has no place for it."""
    target = destination(path)
    return target.with_name(f"{target.name}.provenance.json")


@contextmanager
def saving(
    path: Path,
    provenance: Provenance | None,
    *,
    source: Inputs = None,
    kind: Kind | None = None,
    force: bool = False,
    suffix: str | None = None,
) -> Iterator[Path]:
    """As `replacing`, and add the provenance as it stands when the block ends.

    `suffix` names the format, where `path` does not. Without a `provenance`, only the version and
    the `source` files are recorded. A pipe gets none.
    """
    suffix, source = suffix or path.suffix.lower(), listed(source)
    with replacing(path, source=source, kind=kind, force=force) as scratch:
        if suffix not in _HELD_INSIDE:
            require_replaceable(beside(path), source, "provenance", force)
        yield scratch
        if not scratch.is_file():
            return
        provenance = provenance or provenance_of(source)
        if suffix in _HELD_INSIDE:
            _add(scratch, suffix, provenance)
            return
    # The checksum ties the two files together, as either can be replaced without the other.
    text = json.dumps(provenance | {"result_sha256": _checksum(destination(path))}, indent=1)
    with replacing(beside(path), source=source, kind="provenance", force=force) as scratch:
        scratch.write_text(text, encoding="utf-8")


def _add(path: Path, suffix: str, provenance: Provenance) -> None:
    text = json.dumps(provenance)
    with path.open("r+b") as file:
        if suffix == ".npz":
            with (
                zipfile.ZipFile(file, "a", zipfile.ZIP_DEFLATED) as archive,
                archive.open(f"{PROVENANCE}.npy", "w") as member,
            ):
                np.save(member, text)
        elif suffix == ".mat":
            import scipy.io

            # A MAT file is a header of 128 bytes, and then one variable after another.
            scipy.io.savemat(alone := io.BytesIO(), {PROVENANCE: text}, do_compression=True)
            file.seek(0, os.SEEK_END)
            file.write(alone.getvalue()[128:])
        elif suffix == ".png":
            chunk, last = _PNG_CHUNK + text.encode(), file.seek(-_PNG_END_BYTES, os.SEEK_END)
            end = file.read()
            file.seek(last)
            file.write((len(chunk) - 4).to_bytes(4) + chunk + zlib.crc32(chunk).to_bytes(4) + end)
        elif suffix == ".json":
            whole = json.dumps(json.load(file) | {PROVENANCE: provenance})
            file.seek(0)
            file.write(whole.encode())
        else:
            import h5py

            with h5py.File(file, "r+") as hdf5:
                # y-tal refuses a dataset that it does not know, but passes over an attribute.
                (hdf5.attrs if "H_format" in hdf5 else hdf5)[PROVENANCE] = text


def read_provenance(path: Path) -> Provenance | None:
    """Return what a result says about its making, or None if it says nothing that can be read.

    `is_edited` is added if the result has changed since the file beside it was written.
    """
    try:
        provenance: Provenance = json.loads(_stored_text(path))
        version = provenance[PROVENANCE_KEY]
    except Exception:  # The parsers answer a damaged file with almost any exception.
        return None
    require_version(f"The provenance of {path}", version, PROVENANCE_VERSION)
    if "result_sha256" in provenance and provenance["result_sha256"] != _checksum(path):
        provenance["is_edited"] = True
    return provenance


def _stored_text(path: Path) -> str | bytes:
    with path.open("rb") as file:
        head = file.read(64)
        file.seek(0)
        if head.startswith(b"PK"):
            return str(np.load(file)[PROVENANCE])
        if head.startswith(b"MATLAB 5"):
            import scipy.io

            return str(scipy.io.loadmat(file, variable_names=[PROVENANCE])[PROVENANCE][0])
        if head.startswith(b"\x89HDF"):
            import h5py

            with h5py.File(file, "r") as hdf5:
                return str(hdf5.attrs.get(PROVENANCE) or hdf5[PROVENANCE].asstr()[()])
        if head.startswith(b"\x89PNG"):
            return file.read().partition(_PNG_CHUNK)[2][: -_PNG_END_BYTES - 4]
        if head.startswith(b"{"):
            whole = json.load(file)
            return json.dumps(whole.get(PROVENANCE, whole))
    return beside(path).read_bytes()
