"""The --out option of `image` and `volume`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from c2nlos_clients.terminal import say

if TYPE_CHECKING:
    from c2nlos.imaging.results import Image, Volume

Outputs = Annotated[
    list[Path],
    typer.Option("--out", metavar="X", help="Ends in .png, .npz or .mat. May be given again."),
]


def require_outputs(paths: list[Path]) -> None:
    """Refuse an unknown format before the long work rather than after it."""
    from c2nlos.captures.export import require_suffix
    from c2nlos.imaging.saving import RESULT_SUFFIXES

    for path in paths:
        require_suffix(path, RESULT_SUFFIXES)


def write_outputs(result: "Image | Volume", paths: list[Path], source: Path, method: str) -> None:
    """Save a result under each name, and say what it shows."""
    from c2nlos.imaging.saving import save

    for path in paths:
        save(result, path, title=f"{source.name} ({method})", source=source)
    say(f"Wrote {' and '.join(map(str, paths))}. {result.summary()}.")
