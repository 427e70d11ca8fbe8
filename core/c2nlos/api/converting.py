"""`c2nlos.export` and `c2nlos.background`, which turn a measurement into another file."""

from pathlib import Path
from typing import TYPE_CHECKING

from c2nlos._options import takes
from c2nlos._sources.notes import printing_notes
from c2nlos._sources.opening import open_as_recording, open_source
from c2nlos.api._requests import BackgroundRequest, ExportRequest
from c2nlos.files._provenance import saving
from c2nlos.files.output import require_replaceable, require_suffix
from c2nlos.model.sinogram import Sinogram

if TYPE_CHECKING:
    from c2nlos._room.background import Background

_ENOUGH_REVOLUTIONS = 100


@takes(ExportRequest)
@printing_notes()
def export(asked: ExportRequest) -> Sinogram:
    """Save a capture's sinogram as `out`, for y-tal (.hdf5), MATLAB or NumPy, and return it."""
    from c2nlos.captures.export import SINOGRAM_SUFFIXES, save_sinogram

    source, out = open_source(asked.files, asked), Path(asked.out)
    require_suffix(out, SINOGRAM_SUFFIXES)
    require_replaceable(out, source.inputs(), "sinogram", asked.force)
    sinogram = source.sinogram(asked.progress)
    provenance = source.provenance(asked)
    save_sinogram(sinogram, out, source=source.inputs(), force=asked.force, provenance=provenance)
    return sinogram


@takes(BackgroundRequest)
@printing_notes()
def background(asked: BackgroundRequest) -> "Background":
    """Learn a room's still clutter from a recording, save it as `out` (.npz), and return it."""
    source, out = open_as_recording(asked.files, asked), Path(asked.out)
    require_replaceable(out, source.inputs())
    require_suffix(out, (".npz",), ".npz")
    provenance = source.provenance(asked)
    with saving(
        out, provenance, source=source.inputs(), kind="background", force=asked.force, suffix=".npz"
    ) as scratch:
        captured = source.background(asked.progress)
        scratch.write_bytes(captured.to_bytes())
    if captured.motion_note:
        source.notes.warn(captured.motion_note)
    if captured.revolutions < _ENOUGH_REVOLUTIONS:
        source.notes.warn(
            "The recording is short, so dim clutter may still be reported. Two seconds is enough."
        )
    return captured
