"""`c2nlos export`: any capture as a sinogram for other programs."""

from pathlib import Path
from typing import Annotated, Any

import typer

import c2nlos
from c2nlos.api._requests import ExportRequest
from c2nlos_clients._flags import with_flags
from c2nlos_clients.options import FILES, Captures
from c2nlos_clients.terminal import progress_bar, say

app = typer.Typer()


@app.command(rich_help_panel=FILES)
@with_flags(ExportRequest)
def export(
    file: Captures,
    out: Annotated[
        Path, typer.Option(metavar="X", help="Ends in .hdf5 (y-tal's layout), .mat or .npz.")
    ],
    **keywords: Any,
) -> None:
    """Save a capture's sinogram for y-tal, MATLAB or NumPy."""
    with progress_bar("Reading") as progress:
        sinogram = c2nlos.export(file, out=out, progress=progress, **keywords)
    angles, bins = sinogram.of_detector(0).values.shape
    if sinogram.pattern.array is None:
        say(f"Wrote {out}: {angles} angles by {bins} bins, on {sinogram.pattern}.")
    else:
        say(f"Wrote {out}: {angles} wall points by {bins} bins, with the spots of each.")
