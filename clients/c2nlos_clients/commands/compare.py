"""`c2nlos compare`: tracks against the truth."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

import c2nlos
from c2nlos.api._requests import CompareRequest
from c2nlos_clients._flags import with_flags
from c2nlos_clients.options import FILES
from c2nlos_clients.result_files import out_option, say_wrote
from c2nlos_clients.terminal import printable

app = typer.Typer()


@app.command(rich_help_panel=FILES)
@with_flags(CompareRequest)
def compare(
    tracks: Annotated[Path, typer.Argument(metavar="TRACKS", help="What `track` wrote.")],
    truth: Annotated[
        Path,
        typer.Argument(
            metavar="TRUTH",
            help="The simulator's truth, a TUM trajectory, or CSV from Vicon, OptiTrack or a "
            "spreadsheet.",
        ),
    ],
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
    out: Annotated[
        list[Path] | None,
        out_option(".png, .pdf, .svg, .json, or .toml for the room's coordinates"),
    ] = None,
    **keywords: Any,
) -> None:
    """Measure tracks against the truth: the simulator's, or a motion-capture system's."""
    result = c2nlos.compare(tracks, truth, out=out, **keywords)
    print(json.dumps(result) if as_json else printable(repr(result)))
    say_wrote(out)
