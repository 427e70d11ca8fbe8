"""`c2nlos volume`: the hidden scene in 3D."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from c2nlos.captures.options import CaptureOptions
from c2nlos_clients.capture_options import takes_capture
from c2nlos_clients.options import FILES
from c2nlos_clients.result_files import Outputs, require_outputs, write_outputs
from c2nlos_clients.terminal import progress_bar

app = typer.Typer()


class Method(StrEnum):
    """The ways to make a volume."""

    admm = "admm"
    lct = "lct"
    fk = "fk"
    phasor = "phasor"


def _admm(metavar: str, text: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=text, rich_help_panel="ADMM only")


@app.command(rich_help_panel=FILES)
@takes_capture
def volume(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A recording or a capture.")],
    out: Outputs,
    capture: CaptureOptions,
    method: Annotated[
        Method,
        typer.Option(case_sensitive=False, help="admm takes one circle; the others a full grid."),
    ] = Method.admm,
    far: Annotated[float | None, typer.Option(metavar="M", help="Greatest depth.")] = None,
    depths: Annotated[int, typer.Option(metavar="N", help="Most voxels along z.")] = 512,
    smoothing: Annotated[
        float | None, typer.Option(metavar="K", help="Scales the smoothing that the noise sets.")
    ] = None,
    sparsity: Annotated[float | None, _admm("K", "Scales the pull towards emptiness.")] = None,
    iterations: Annotated[int | None, _admm("N", "Steps of the solver: 100.")] = None,
    width: Annotated[float | None, _admm("M", "Side of the volume, about the origin.")] = None,
    pixels: Annotated[int | None, _admm("N", "Voxels along x and y: 64.")] = None,
    plain: Annotated[
        bool, _admm("", "As in the paper: do not start from the plane in focus.", "--plain")
    ] = False,
    near: Annotated[float | None, typer.Option(metavar="M", help="Least depth.")] = None,
    wavelength: Annotated[
        float | None, typer.Option(metavar="M", help="Of phasor's wave. Unset, the data decide.")
    ] = None,
) -> None:
    """Recover the hidden scene in 3D, from one circle or from a full grid."""
    from c2nlos.captures.load import load_grid, load_sinogram
    from c2nlos.imaging.recording import ONLY_THE_CIRCLE
    from c2nlos.imaging.volume import VolumeOptions, make_volume

    options = VolumeOptions(
        method.value,
        far,
        depths,
        smoothing,
        sparsity,
        iterations,
        width,
        pixels,
        plain or None,
        near,
        wavelength,
    )
    require_outputs(out)
    with progress_bar("Reading") as progress:
        circle = method == Method.admm
        source = (
            load_sinogram(file, capture, progress, of_grid=ONLY_THE_CIRCLE)
            if circle
            else load_grid(file, capture)
        )
    with progress_bar("Reconstructing") as progress:
        result = make_volume(source, options, progress)
    write_outputs(result, out, file, method.value)
