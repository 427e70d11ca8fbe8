"""Write an image or a volume as arrays or as a picture."""

import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

from c2nlos.captures.export import require_suffix, write_arrays
from c2nlos.captures.preview import Preview
from c2nlos.files.output import replacing
from c2nlos.imaging.results import Image, Volume

if TYPE_CHECKING:
    from matplotlib.figure import Figure

RESULT_VERSION = 1
RESULT_SUFFIXES = (".npz", ".mat", ".png")


def save(
    result: Image | Volume, path: str | Path, *, title: str = "", source: Path | None = None
) -> None:
    """Write .npz, .mat or a labelled .png under `title`. `source` is never overwritten."""
    path = Path(path)
    suffix = require_suffix(path, RESULT_SUFFIXES)
    with replacing(path, source=source) as scratch:
        if suffix == ".png":
            _draw(result, title, scratch)
        else:
            write_arrays(scratch, _arrays(result))


def _arrays(result: Image | Volume) -> dict[str, Any]:
    shared = {"c2nlos_result_version": RESULT_VERSION, "x_m": result.x_m, "y_m": result.y_m}
    if result.warnings:
        shared["warnings"] = "\n".join(result.warnings)
    if isinstance(result, Volume):
        return shared | {"volume": result.values, "z_m": result.z_m}
    arrays = shared | {"image": result.values, "depth_m": result.depth_m, "tilt": result.tilt}
    return arrays if result.time_s is None else arrays | {"time_s": result.time_s}


def _draw(result: Image | Volume, title: str, path: Path) -> None:
    from c2nlos.imaging import pictures  # Matplotlib takes a second to load.

    if isinstance(result, Volume):
        figure = pictures.volume_figure(result, title)
    else:
        figure = pictures.image_figure(result, title)
    _write_png(figure, path)


def save_look(
    preview: Preview, path: str | Path, *, title: str = "", source: Path | None = None
) -> None:
    """Write the picture of a first look as a .png."""
    from c2nlos.imaging.first_look import look_figure

    require_suffix(Path(path), (".png",))
    with replacing(Path(path), source=source) as scratch:
        _write_png(look_figure(preview, title), scratch)


def _write_png(figure: "Figure", path: Path) -> None:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        figure.savefig(path, format="png")
