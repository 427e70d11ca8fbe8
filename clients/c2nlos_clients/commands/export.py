"""`c2nlos export`: any capture as a sinogram for other programs."""

from pathlib import Path
from typing import Annotated

import typer

from c2nlos.captures.options import CaptureOptions
from c2nlos_clients.capture_options import takes_capture
from c2nlos_clients.options import FILES
from c2nlos_clients.terminal import progress_bar, say

app = typer.Typer()


@app.command(rich_help_panel=FILES)
@takes_capture
def export(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A recording or a capture.")],
    out: Annotated[
        Path, typer.Option(metavar="X", help="Ends in .hdf5 (y-tal's layout), .mat or .npz.")
    ],
    capture: CaptureOptions,
) -> None:
    """Save a capture's sinogram for y-tal, MATLAB or NumPy."""
    from c2nlos.captures.export import SINOGRAM_SUFFIXES, require_suffix, save_sinogram
    from c2nlos.captures.load import load_sinogram

    require_suffix(out, SINOGRAM_SUFFIXES)
    with progress_bar("Reading") as progress:
        sinogram = load_sinogram(file, capture, progress)
    save_sinogram(sinogram, out, source=file)
    angles, bins = sinogram.values.shape
    say(f"Wrote {out}: {angles} angles by {bins} bins, on {sinogram.pattern}.")
