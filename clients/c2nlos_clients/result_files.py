"""The options and messages of the commands that write results."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from c2nlos_clients.terminal import say

if TYPE_CHECKING:
    from c2nlos.imaging.results import Image, Volume


def out_option(formats: str) -> Any:
    """Make the option --out, for a list of paths."""
    return typer.Option("--out", metavar="X", help=f"Ends in {formats}. May be given again.")


Outputs = Annotated[list[Path], out_option(".png, .pdf, .svg, .npz, .mat or .h5")]


def say_wrote(paths: Sequence[Path] | Path | None, summary: str = "") -> None:
    """Name the files that were written, if any."""
    if paths:
        names = " and ".join(map(str, paths if isinstance(paths, Sequence) else [paths]))
        say(f"Wrote {names}. {summary}." if summary else f"Wrote {names}.")


def require_outputs(paths: list[Path]) -> None:
    """Refuse an unknown format for an image or a volume. Kept from commit 771675b."""
    from c2nlos.files.output import require_suffix
    from c2nlos.imaging.saving import RESULT_SUFFIXES

    for path in paths:
        require_suffix(path, RESULT_SUFFIXES)


def write_outputs(result: "Image | Volume", paths: list[Path], source: Path, method: str) -> None:
    """Save a result under each name, and say what it shows. Kept from commit 771675b."""
    say_wrote(paths, result.kept(f"{source.name} ({method})", (source,), paths, False).summary())
