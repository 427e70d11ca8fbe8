"""`c2nlos export`: any capture as a sinogram for other programs."""

from pathlib import Path
from typing import Annotated

import typer

from c2nlos.captures.options import CaptureOptions
from c2nlos_clients.capture_options import takes_capture
from c2nlos_clients.options import FILES, Captures, Length, Start
from c2nlos_clients.result_files import Force
from c2nlos_clients.terminal import progress_bar, say

app = typer.Typer()


@app.command(rich_help_panel=FILES)
@takes_capture
def export(
    file: Captures,
    out: Annotated[
        Path, typer.Option(metavar="X", help="Ends in .hdf5 (y-tal's layout), .mat or .npz.")
    ],
    capture: CaptureOptions,
    start: Start = 0.0,
    duration: Length = None,
    force: Force = False,
) -> None:
    """Save a capture's sinogram for y-tal, MATLAB or NumPy."""
    from c2nlos.api.source import Source
    from c2nlos.captures.export import SINOGRAM_SUFFIXES, save_sinogram
    from c2nlos.captures.load import load_sinogram
    from c2nlos.files.output import require_replaceable, require_suffix

    source = Source.of(file, {"start_s": start, "duration_s": duration, **vars(capture)})
    source.require_whole()
    require_suffix(out, SINOGRAM_SUFFIXES)
    require_replaceable(out, source.inputs, "sinogram", force)
    with progress_bar("Reading") as progress:
        sinogram = load_sinogram(source.path, capture, progress)
    save_sinogram(sinogram, out, source=source.inputs, force=force)
    angles, bins = sinogram.values.shape
    say(f"Wrote {out}: {angles} angles by {bins} bins, on {sinogram.pattern}.")
