"""`c2nlos locate`: the still objects in a whole capture."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

import c2nlos
from c2nlos.api._requests import LocateRequest
from c2nlos_clients._flags import with_flags
from c2nlos_clients.options import FILES, Captures
from c2nlos_clients.result_files import out_option, say_wrote
from c2nlos_clients.terminal import progress_bar

app = typer.Typer()


@app.command(rich_help_panel=FILES)
@with_flags(LocateRequest)
def locate(
    file: Captures,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    out: Annotated[
        list[Path] | None, out_option(".csv, .mat, .npz, .h5, .png, .pdf or .svg")
    ] = None,
    **keywords: Any,
) -> None:
    """Find the still objects in a recording or a capture. Of a grid, a circle is used."""
    with progress_bar("Reading") as progress:
        result = c2nlos.locate(file, out=out, progress=progress, **keywords)
    if as_json:
        keys = ("position_m", "extent_m", "sigma_m", "covariance_m2", "photons")
        listed = [{key: getattr(found, key) for key in keys} for found in result.objects]
        for row, each in enumerate(listed if "room_x_m" in result else ()):
            each["room_position_m"] = [result[f"room_{axis}_m"][row] for axis in "xyz"]
        print(json.dumps({"objects": listed}))
    elif result.rows:
        names = [name if result.is_counts else name.replace("photons", "light") for name in result]
        forms = ["9.3g" if name == "photons" else "9.4f" for name in result]
        print(*(f"{name:>9}" for name in names))
        for values in zip(*result.values(), strict=True):
            print(*map(format, values, forms))
    say_wrote(out)
