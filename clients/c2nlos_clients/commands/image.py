"""`c2nlos image`: a 2D image of the hidden object."""

from typing import Any

import typer

import c2nlos
from c2nlos.api._requests import ImageRequest
from c2nlos.imaging._options import ImageMethod
from c2nlos_clients._flags import choices_of, with_flags
from c2nlos_clients.options import FILES, Captures
from c2nlos_clients.result_files import Outputs, say_wrote
from c2nlos_clients.terminal import progress_bar

app = typer.Typer()

Method = choices_of(ImageMethod)  # A name of commit 771675b.


@app.command(rich_help_panel=FILES)
@with_flags(ImageRequest)
def image(file: Captures, out: Outputs, **keywords: Any) -> None:
    """Make a 2D image of the strongest object, focused automatically."""
    with progress_bar("Imaging") as progress:
        result = c2nlos.image(file, out=out, progress=progress, **keywords)
    say_wrote(out, result.summary())
