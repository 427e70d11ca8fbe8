"""What a tracker has learnt, in the form that a recording stores: a NumPy `.npz`."""

import io
import json
import zipfile
import zlib
from dataclasses import dataclass

import numpy as np

from c2nlos._room.model import Arrays
from c2nlos.errors import InputError, require_version
from c2nlos.model._view_table import ViewTable
from c2nlos.model.scan_pattern import ScanPattern

SNAPSHOT_VERSION = 2  # One detector is written as version 1.
MAX_BYTES = 16 << 20

_HEADER = "c2nlos_snapshot"
_SPOTS = "c2nlos_spots_m"  # Of an array of wall points. No recording holds one, but smoothing does.


@dataclass(frozen=True, eq=False)
class Snapshot:
    """The `arrays` mean something only to the tracker of that name, on that scan."""

    tracker: str
    pattern: ScanPattern
    next_id: int  # No track before the snapshot had this id, or a higher one.
    arrays: Arrays

    def to_bytes(self) -> bytes:
        """Return it uncompressed, since compressing would take several revolutions."""
        header = {
            "version": 1 if self.pattern.detectors == 1 else SNAPSHOT_VERSION,
            "tracker": self.tracker,
            "pattern": self.pattern.as_keys(),
            "next_id": self.next_id,
        }
        buffer, array = io.BytesIO(), self.pattern.array
        arrays = {**self.arrays, **({} if array is None else {_SPOTS: np.array(array.spots_m)})}
        np.savez(buffer, **{_HEADER: np.array(json.dumps(header)), **arrays})  # type: ignore[arg-type]
        return buffer.getvalue()

    @classmethod
    def from_bytes(cls, data: bytes) -> "Snapshot":
        """Undo `to_bytes`, or raise `InputError`."""
        try:
            with np.load(io.BytesIO(data), allow_pickle=False) as archive:
                if sum(member.file_size for member in archive.zip.infolist()) > MAX_BYTES:
                    raise ValueError("it is too large")
                arrays = dict(archive)
            header = json.loads(str(arrays.pop(_HEADER)))
            require_version("It", header["version"], SNAPSHOT_VERSION)
            if not all(np.isfinite(values).all() for values in arrays.values()):
                raise ValueError("it holds a value that is not a number")
            if _SPOTS in arrays:
                pattern = ScanPattern(array=ViewTable(*arrays.pop(_SPOTS)))
            else:
                pattern = ScanPattern.from_keys(header["pattern"])
            return cls(str(header["tracker"]), pattern, int(header["next_id"]), arrays)
        except (
            zipfile.BadZipFile,
            zlib.error,
            EOFError,
            LookupError,
            MemoryError,
            TypeError,
            ValueError,
        ) as error:
            raise InputError("It is damaged.") from error
