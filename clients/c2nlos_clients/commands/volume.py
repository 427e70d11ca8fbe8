"""`c2nlos volume`: the hidden scene in 3D."""

from typing import Any

import typer

import c2nlos
from c2nlos.api._requests import VolumeRequest
from c2nlos.imaging._options import VolumeMethod
from c2nlos_clients._flags import choices_of, with_flags
from c2nlos_clients.options import FILES, Captures
from c2nlos_clients.result_files import Outputs, say_wrote
from c2nlos_clients.terminal import progress_bar

app = typer.Typer()

Method = choices_of(VolumeMethod)  # A name of commit 771675b.


@app.command(rich_help_panel=FILES)
@with_flags(VolumeRequest)
def volume(file: Captures, out: Outputs, **keywords: Any) -> None:
    """Recover the hidden scene in 3D, from one circle, a full grid or any other wall points."""
    with progress_bar("Reconstructing") as progress:
        result = c2nlos.volume(file, out=out, progress=progress, **keywords)
    say_wrote(out, result.summary())
