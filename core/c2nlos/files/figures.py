"""What the figures of all results share. Matplotlib is slow to load, so import this late."""

import textwrap
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from c2nlos.files.kinds import PNG_KEY, Kind, picture_mark
from c2nlos.model._viewpoints import Viewpoint

_LONGEST_TITLE = 60


def titled_figure(size: tuple[float, float], title: str, warnings: tuple[str, ...] = ()) -> Figure:
    """Start a figure of `size` inches. Warnings go at its foot, so that they travel with it."""
    figure = Figure(figsize=size, dpi=110, layout="constrained")
    title = "".join(letter if letter.isprintable() else "?" for letter in title)
    cut = "…" + title[-_LONGEST_TITLE:] if len(title) > _LONGEST_TITLE else title
    figure.suptitle(cut, parse_math=False)
    if warnings:
        lines = (textwrap.fill(f"Warning: {text}", round(14 * size[0])) for text in warnings)
        figure.supxlabel("\n".join(lines), color="firebrick", fontsize="small", parse_math=False)
    return figure


def look_from(axes: Axes, viewpoint: Viewpoint) -> None:
    """Title, label and orient axes on which the room has been drawn."""
    axes.set(title=viewpoint.title, xlabel=viewpoint.labels[0], ylabel=viewpoint.labels[1])
    axes.yaxis.set_inverted(viewpoint.grows_downwards)


@contextmanager
def ignoring_missing_letters() -> Iterator[None]:
    """Draw without a warning for each letter of a user's text that the font lacks."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        yield


def write_figure(figure: Figure, file: Path | BinaryIO, kind: Kind, suffix: str = ".png") -> None:
    """Write a picture that `kind_of` will recognise. In a PDF or an SVG, text stays text."""
    metadata = {PNG_KEY: f"{kind}."} if suffix == ".png" else {"Creator": picture_mark(kind)}
    # Journals refuse the Type 3 fonts that Matplotlib would use, and 42 stands for TrueType.
    as_text = matplotlib.rc_context({"pdf.fonttype": 42, "svg.fonttype": "none"})
    with as_text, ignoring_missing_letters():
        figure.savefig(file, format=suffix[1:], metadata=metadata)


def write_png(figure: Figure, file: Path | BinaryIO, kind: Kind) -> None:
    """Write a PNG, as `write_figure` does."""
    write_figure(figure, file, kind)
