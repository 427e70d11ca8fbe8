"""`c2nlos volume`: the hidden scene in 3D."""

from enum import StrEnum
from typing import Annotated, Any

import typer

import c2nlos
from c2nlos.captures.options import CaptureOptions
from c2nlos_clients.capture_options import takes_capture
from c2nlos_clients.options import FILES, Background, Captures, Length, Start, number_option
from c2nlos_clients.result_files import Force, Outputs, say_wrote
from c2nlos_clients.terminal import progress_bar

app = typer.Typer()

_ADMM = "ADMM only"


class Method(StrEnum):
    """The ways to make a volume."""

    admm = "admm"
    lct = "lct"
    fk = "fk"
    phasor = "phasor"


def _admm(metavar: str, text: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=text, rich_help_panel=_ADMM)


@app.command(rich_help_panel=FILES)
@takes_capture
def volume(
    file: Captures,
    out: Outputs,
    capture: CaptureOptions,
    method: Annotated[
        Method,
        typer.Option(case_sensitive=False, help="admm takes one circle; the others a full grid."),
    ] = Method.admm,
    far: Annotated[float | None, number_option(metavar="M", help="Greatest depth.")] = None,
    depths: Annotated[int, typer.Option(metavar="N", help="Most voxels along z.")] = 512,
    smoothing: Annotated[
        float | None, number_option(metavar="K", help="Scales the smoothing that the noise sets.")
    ] = None,
    sparsity: Annotated[
        float | None,
        number_option(metavar="K", help="Scales the pull towards emptiness.", panel=_ADMM),
    ] = None,
    iterations: Annotated[int | None, _admm("N", "Steps of the solver: 100.")] = None,
    width: Annotated[
        float | None,
        number_option(metavar="M", help="Side of the volume, about the origin.", panel=_ADMM),
    ] = None,
    pixels: Annotated[int | None, _admm("N", "Voxels along x and y: 64.")] = None,
    plain: Annotated[
        bool, _admm("", "As in the paper: do not start from the plane in focus.", "--plain")
    ] = False,
    near: Annotated[float | None, number_option(metavar="M", help="Least depth.")] = None,
    wavelength: Annotated[
        float | None, number_option(metavar="M", help="Of phasor's wave. Unset, the data decide.")
    ] = None,
    background: Background = None,
    start: Start = 0.0,
    duration: Length = None,
    force: Force = False,
) -> None:
    """Recover the hidden scene in 3D, from one circle or from a full grid."""
    with progress_bar("Reconstructing") as progress:
        result = c2nlos.volume(
            file,
            method=method.value,
            near_m=near,
            far_m=far,
            depths=depths,
            smoothing=smoothing,
            sparsity=sparsity,
            iterations=iterations,
            width_m=width,
            pixels=pixels,
            plain=plain,
            wavelength_m=wavelength,
            background=background,
            out=out,
            force=force,
            progress=progress,
            start_s=start,
            duration_s=duration,
            **vars(capture),
        )
    say_wrote(out, result.summary())
