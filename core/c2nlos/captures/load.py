"""Open any capture, whatever its name, as a sinogram or a grid.

These are the public names for what `c2nlos._sources` does. Nothing in `captures` imports them.
"""

from typing import Any

from c2nlos._arguments import File, Progress, checks_arguments
from c2nlos._sources.opening import open_source
from c2nlos.captures.options import (
    CaptureOptions,
    require_recording_options as require_recording_options,
)
from c2nlos.captures.preview import Preview
from c2nlos.model._grid import Grid
from c2nlos.model.sinogram import Sinogram

__all__ = ["CaptureOptions", "describe_capture", "load_grid", "load_preview", "load_sinogram"]

_NO_OPTIONS = CaptureOptions()


@checks_arguments
def load_sinogram(
    path: File,
    options: CaptureOptions = _NO_OPTIONS,
    progress: Progress | None = None,
    *,
    of_grid: str = "",
) -> Sinogram:
    """Read a circle, a whole recording, or 360 angles on a grid's inscribed circle.

    Any other wall points give a sinogram with a row for each of its `views`.
    What had to be assumed is logged. Counts taken from a grid are interpolated, so not whole.
    `of_grid` is logged too, if the file holds a grid.
    """
    return open_source(path, options).sinogram(progress, of_grid)


@checks_arguments
def load_grid(path: File, options: CaptureOptions = _NO_OPTIONS) -> Grid:
    """Read a scan of a whole rectangle, for the methods that need one."""
    return open_source(path, options).grid()


@checks_arguments
def describe_capture(path: File, options: CaptureOptions = _NO_OPTIONS) -> dict[str, Any]:
    """Say what an array file holds, in plain values. What it does not state is None.

    `needs` lists the options without which it cannot be used, and `assumed` what was assumed.
    """
    return open_source(path, options).describe()


def load_preview(path: File, options: CaptureOptions = _NO_OPTIONS) -> Preview:
    """Reduce an array file to a summed histogram and a slice. Its scale need not be known."""
    source = open_source(path, options)
    return source.preview(source.describe())
