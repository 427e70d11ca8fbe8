"""`c2nlos plan`: will this rig see that object?"""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

import c2nlos
from c2nlos._util.collector import few_collections
from c2nlos.api._requests import PlanRequest
from c2nlos.errors import InputError
from c2nlos_clients._flags import with_flags
from c2nlos_clients.options import SET_UP
from c2nlos_clients.result_files import out_option, say_wrote

app = typer.Typer()


@app.command(rich_help_panel=SET_UP)
@with_flags(PlanRequest)
def plan(
    rig: Annotated[
        Path | None, typer.Argument(metavar="RIG.toml", help="The rig's settings.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
    out: Annotated[
        list[Path] | None, out_option(".png, .pdf or .svg for a map of the floor, or .json")
    ] = None,
    **keywords: Any,
) -> None:
    """Say how much light a rig will get from an object, and how well it will track it."""
    config = keywords.pop("config", None)
    if rig and config:
        raise InputError("The rig is given twice. Leave out --config.")
    with few_collections():
        result = c2nlos.plan(rig or config, out=out, **keywords)
    print(json.dumps(result) if as_json else repr(result))
    say_wrote(out)
