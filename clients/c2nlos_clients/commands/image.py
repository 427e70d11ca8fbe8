"""`c2nlos image`: a 2D image of the hidden object."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from c2nlos.captures.options import CaptureOptions
from c2nlos_clients.capture_options import number_or, takes_capture
from c2nlos_clients.options import FILES
from c2nlos_clients.result_files import Outputs, require_outputs, write_outputs
from c2nlos_clients.terminal import progress_bar

app = typer.Typer()

Pair = tuple[float, float]


class Method(StrEnum):
    """The ways to make an image."""

    poisson = "poisson"
    radon = "radon"
    linear = "linear"


def _view(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel="Focus and frame")


def _radon(name: str, text: str, metavar: str | None = None) -> Any:
    return typer.Option(name, metavar=metavar, help=text, rich_help_panel="Radon only")


@app.command(rich_help_panel=FILES)
@takes_capture
def image(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A recording or a capture.")],
    out: Outputs,
    capture: CaptureOptions,
    method: Annotated[
        Method, typer.Option(case_sensitive=False, metavar="NAME", help="poisson, radon or linear.")
    ] = Method.poisson,
    smoothing: Annotated[
        float, typer.Option(metavar="K", help="Scales the regularization; 0 is none.")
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
    pixels: Annotated[int | None, _view("N", "Along each side: 128, or 360 for radon.")] = None,
    sphere: Annotated[
        str | None, _radon("--sphere", "Radius in focus; mean is the paper's rule.", "M|mean")
    ] = None,
    ram_lak: Annotated[bool, _radon("--ram-lak", "Filter the projections.")] = False,
    undistort: Annotated[bool, _radon("--undistort", "Straighten a large plane.")] = False,
) -> None:
    """Make a 2D image of the strongest object from one circle, focused automatically."""
    from c2nlos.imaging.image import ImageOptions, make_image
    from c2nlos.imaging.recording import load_for_imaging

    options = ImageOptions(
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
    )
    require_outputs(out)
    with progress_bar("Reading") as progress:
        source = load_for_imaging(file, capture, moving, progress)
    with progress_bar("Imaging") as progress:
        result = make_image(source, options, progress)
    write_outputs(result, out, file, method.value)
