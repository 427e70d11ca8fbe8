"""Make a volume by any method."""

from collections.abc import Callable
from typing import Any

from c2nlos._arguments import checks_arguments
from c2nlos.errors import InputError
from c2nlos.imaging._choice import with_method
from c2nlos.imaging._options import VolumeOptions as VolumeOptions
from c2nlos.imaging._volumes.circle_volume import circle_volume
from c2nlos.imaging._volumes.fk import fk
from c2nlos.imaging._volumes.lct import lct
from c2nlos.imaging._volumes.phasor import phasor
from c2nlos.imaging.results import Volume
from c2nlos.model._grid import Grid
from c2nlos.model.sinogram import Sinogram

_METHODS: dict[str, Callable[..., Volume]] = {
    "admm": circle_volume,
    "lct": lct,
    "fk": fk,
    "phasor": phasor,
}


_DEFAULTS = VolumeOptions()


@checks_arguments
def make_volume(
    source: Sinogram | Grid,
    options: VolumeOptions = _DEFAULTS,
    progress: Callable[[float], None] | None = None,
) -> Volume:
    """Reconstruct a sinogram by admm or phasor, or a grid by lct, fk or phasor."""
    given: dict[str, Any] = with_method(options, source).given()
    method, bins = given.pop("method"), given.pop("depths")
    if method != "phasor" and isinstance(source, Sinogram) != (method == "admm"):
        raise InputError("admm takes what load_sinogram gives, and lct and fk what load_grid does.")
    if method == "phasor" and options.width_m:
        given["centre_m"] = (0.0, 0.0)
    return _METHODS[method](source, bins=bins, progress=progress, **given)
