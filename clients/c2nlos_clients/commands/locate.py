"""`c2nlos locate`: the still objects in a whole capture."""

import json
from pathlib import Path
from typing import Annotated

import typer

import c2nlos
from c2nlos.captures.options import CaptureOptions
from c2nlos_clients.capture_options import takes_capture
from c2nlos_clients.options import FILES, Background, Captures, Length, Start
from c2nlos_clients.result_files import Force, out_option, say_wrote
from c2nlos_clients.terminal import progress_bar

app = typer.Typer()


@app.command(rich_help_panel=FILES)
@takes_capture
def locate(
    file: Captures,
    capture: CaptureOptions,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    max_objects: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="Report only the strongest N.")
    ] = None,
    background: Background = None,
    out: Annotated[list[Path] | None, out_option(".csv, .mat, .npz, .h5 or .png")] = None,
    start: Start = 0.0,
    duration: Length = None,
    force: Force = False,
) -> None:
    """Find the still objects in a recording, a sinogram or the circle of a grid."""
    with progress_bar("Reading") as progress:
        result = c2nlos.locate(
            file,
            max_objects=max_objects,
            background=background,
            out=out,
            force=force,
            progress=progress,
            start_s=start,
            duration_s=duration,
            **vars(capture),
        )
    if as_json:
        keys = ("position_m", "extent_m", "sigma_m", "covariance_m2", "photons")
        listed = [{key: getattr(found, key) for key in keys} for found in result.objects]
        print(json.dumps({"objects": listed}))
    elif result.rows:
        names = (*list(result)[:-1], "photons" if result.is_counts else "light")
        print(*(f"{name:>9}" for name in names))
        for *lengths_m, photons in zip(*result.values(), strict=True):
            print(*(f"{length:9.4f}" for length in lengths_m), f"{photons:9.3g}")
    say_wrote(out)
