"""`c2nlos info`: what a file holds."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

import c2nlos
from c2nlos._util.collector import few_collections
from c2nlos.api._requests import InfoRequest
from c2nlos_clients._flags import with_flags
from c2nlos_clients.options import FILES, Captures
from c2nlos_clients.result_files import out_option, say_wrote
from c2nlos_clients.terminal import printable, progress_bar

app = typer.Typer()


@app.command(rich_help_panel=FILES)
@with_flags(InfoRequest)
def info(
    file: Captures,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
    out: Annotated[
        list[Path] | None, out_option(".png, .pdf or .svg for a first look, or .json")
    ] = None,
    **keywords: Any,
) -> None:
    """Say what a recording or a capture holds, and what made a recording or a result."""
    with few_collections(), progress_bar("Reading") as progress:
        facts = c2nlos.info(file, out=out, progress=progress, **keywords)
    print(json.dumps(facts) if as_json else printable(repr(facts)))
    say_wrote(out)
