"""`c2nlos info`: what a file holds."""

import json
from pathlib import Path
from typing import Annotated

import typer

import c2nlos
from c2nlos._util.collector import few_collections
from c2nlos.captures.options import CaptureOptions
from c2nlos_clients.capture_options import takes_capture
from c2nlos_clients.options import FILES, Captures, Length, Start
from c2nlos_clients.result_files import Force, out_option, say_wrote
from c2nlos_clients.terminal import printable, progress_bar

app = typer.Typer()


@app.command(rich_help_panel=FILES)
@takes_capture
def info(
    file: Captures,
    capture: CaptureOptions,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
    out: Annotated[
        list[Path] | None, out_option(".png, for the summed histogram and a slice, or .json")
    ] = None,
    start: Start = 0.0,
    duration: Length = None,
    force: Force = False,
) -> None:
    """Say what a recording or a capture holds."""
    with few_collections(), progress_bar("Reading") as progress:
        facts = c2nlos.info(
            file,
            out=out,
            force=force,
            progress=progress,
            start_s=start,
            duration_s=duration,
            **vars(capture),
        )
    print(json.dumps(facts) if as_json else printable(repr(facts)))
    say_wrote(out)
