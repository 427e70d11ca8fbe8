"""Write an image or a volume as arrays or as a picture."""

from pathlib import Path

from c2nlos._arguments import checks_arguments
from c2nlos.imaging.results import RESULT_VERSION as RESULT_VERSION, Image, Volume

RESULT_SUFFIXES = Image.suffixes


@checks_arguments
def save(
    result: Image | Volume,
    path: str | Path,
    *,
    title: str = "",
    source: Path | None = None,
    force: bool = False,
) -> None:
    """As `result.save`, with a picture's `title`. `source` is never overwritten."""
    inputs = (*result.inputs, *filter(None, [source]))
    result.kept(title or result.title, inputs, [Path(path)], force)
