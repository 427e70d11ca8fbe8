"""`c2nlos image`: a 2D image of the hidden object."""

from enum import StrEnum
from typing import Annotated, Any

import typer

import c2nlos
from c2nlos.captures.options import CaptureOptions
from c2nlos_clients.capture_options import number_or, takes_capture
from c2nlos_clients.options import FILES, Background, Captures, Length, Start, number_option
from c2nlos_clients.result_files import Force, Outputs, say_wrote
from c2nlos_clients.terminal import progress_bar

app = typer.Typer()

Pair = tuple[float, float]
_VIEW = "Focus and frame"


class Method(StrEnum):
    """The ways to make an image."""

    poisson = "poisson"
    radon = "radon"
    linear = "linear"


def _view(metavar: str, text: str) -> Any:
    return number_option(metavar=metavar, help=text, panel=_VIEW)


def _radon(name: str, text: str, metavar: str | None = None) -> Any:
    return typer.Option(name, metavar=metavar, help=text, rich_help_panel="Radon only")


@app.command(rich_help_panel=FILES)
@takes_capture
def image(
    file: Captures,
    out: Outputs,
    capture: CaptureOptions,
    method: Annotated[
        Method, typer.Option(case_sensitive=False, metavar="NAME", help="poisson, radon or linear.")
    ] = Method.poisson,
    smoothing: Annotated[
        float, number_option(metavar="K", help="Scales the regularization; 0 is none.")
    ] = 1.0,
    moving: Annotated[
        bool | None,
        typer.Option(
            "--moving/--still", help="Follow the object or not. Unset, its track decides."
        ),
    ] = None,
    number: Annotated[
        int | None, typer.Option("--object", metavar="N", help="Which one; 1 is the strongest.")
    ] = None,
    depth: Annotated[float | None, _view("M", "Focus here, in place of autofocus.")] = None,
    tilt: Annotated[Pair | None, _view("X Y", "Metres of depth per metre of x and y.")] = None,
    centre: Annotated[Pair | None, _view("X Y", "Middle of the image, in metres.")] = None,
    width: Annotated[float | None, _view("M", "Side of the image.")] = None,
    pixels: Annotated[
        int | None,
        typer.Option(
            metavar="N", help="Along each side: 128, or 360 for radon.", rich_help_panel=_VIEW
        ),
    ] = None,
    sphere: Annotated[
        str | None, _radon("--sphere", "Radius in focus; mean is the paper's rule.", "M|mean")
    ] = None,
    ram_lak: Annotated[bool, _radon("--ram-lak", "Filter the projections.")] = False,
    undistort: Annotated[bool, _radon("--undistort", "Straighten a large plane.")] = False,
    background: Background = None,
    start: Start = 0.0,
    duration: Length = None,
    force: Force = False,
) -> None:
    """Make a 2D image of the strongest object from one circle, focused automatically."""
    with progress_bar("Imaging") as progress:
        result = c2nlos.image(
            file,
            method=method.value,
            depth_m=depth,
            tilt=tilt,
            centre_m=centre,
            width_m=width,
            pixels=pixels,
            smoothing=smoothing,
            sphere_m=number_or("mean", "--sphere", sphere),
            ram_lak=ram_lak,
            undistort=undistort,
            object=number,
            moving=moving,
            background=background,
            out=out,
            force=force,
            progress=progress,
            start_s=start,
            duration_s=duration,
            **vars(capture),
        )
    say_wrote(out, result.summary())
