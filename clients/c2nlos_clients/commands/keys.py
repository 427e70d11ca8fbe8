"""`c2nlos keys`."""

from pathlib import Path
from typing import Annotated

import typer

from c2nlos_clients import options
from c2nlos_clients.terminal import say

app = typer.Typer()


@app.command(rich_help_panel=options.SET_UP)
def keys(folder: Annotated[Path, typer.Argument(help="Where to put them.")] = Path("keys")) -> None:
    """Make the keys that let another computer control the daemon."""
    from c2nlos_daemon.net.keys import CLIENT_SECRET, SERVER_PUBLIC, make_keys

    make_keys(folder)
    say(
        f"Made keys in {folder.absolute()}\n"
        "1. On the rig, set network.keys to that folder and network.control to its own address.\n"
        f"2. Copy {SERVER_PUBLIC} and {CLIENT_SECRET} to a folder on the other computer, and give "
        "that folder as --keys.\n"
        f"Whoever has {CLIENT_SECRET} can move the laser."
    )
