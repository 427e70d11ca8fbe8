"""An image by phasor fields: the volume seen from the front, or one plane of it."""

from collections.abc import Callable

import numpy as np
from scipy.ndimage import label, map_coordinates

from c2nlos._util.arrays import Floats, Floats32
from c2nlos.imaging._options import SHALLOWEST_M, ImageOptions
from c2nlos.imaging._volumes import table_field
from c2nlos.imaging._volumes.phasor import phasor
from c2nlos.imaging.results import Image, Volume
from c2nlos.model._grid import Grid
from c2nlos.model.sinogram import Sinogram

_SLAB_M = 0.1  # Depths worked out on each side of a level plane that the user gives.
_BRIGHT = 0.4  # Of the brightest pixel. Dimmer ones may be side lobes, so they set no depth.


def front_view(
    light: Sinogram | Grid, options: ImageOptions, progress: Callable[[float], None] | None
) -> Image:
    """Show the brightest voxel behind each pixel, or with `depth_m` the field on that plane.

    Without `depth_m`, the image's depth is the mean depth of its brightest object.
    """
    depth_m, tilt = options.depth_m, options.tilt or (0.0, 0.0)
    scan_m = table_field.width_m(light.views)
    slab_m = _SLAB_M + float(np.abs(tilt).sum()) * (options.width_m or 2 * scan_m) / 2
    volume = phasor(
        light,
        near_m=depth_m and max(depth_m - slab_m, SHALLOWEST_M / 2),
        far_m=depth_m and depth_m + slab_m,
        smoothing=options.smoothing,
        progress=progress,
        centre_m=options.centre_m,
        width_m=options.width_m,
    )
    x_m, y_m = (
        np.linspace(axis_m[0], axis_m[-1], options.pixels or 128)
        for axis_m in (volume.x_m, volume.y_m)
    )
    across_m, up_m = np.meshgrid(x_m, y_m)
    places = [_places(up_m, volume.y_m), _places(across_m, volume.x_m)]
    if depth_m is None:
        values = _sampled(volume.values.max(axis=0), places, order=3)
        depth_m = _object_depth_m(volume)
    else:
        z_m = depth_m + tilt[0] * (across_m - x_m.mean()) + tilt[1] * (up_m - y_m.mean())
        values = _sampled(volume.values, [_places(z_m, volume.z_m), *places], order=1)
    return Image(values, x_m, y_m, depth_m, tilt, warnings=volume.warnings)


def _places(wanted_m: Floats, axis_m: Floats) -> Floats:
    """Return where positions lie along an even axis, counted in its steps."""
    return np.interp(wanted_m, axis_m, np.arange(len(axis_m)))


def _sampled(values: Floats32, places: list[Floats], order: int) -> Floats32:
    return np.asarray(np.maximum(map_coordinates(values, places, order=order, mode="nearest"), 0))


def _object_depth_m(volume: Volume) -> float:
    """Return the mean depth of the bright patch that holds the brightest pixel."""
    front, z_m = volume.values.max(axis=0), volume.z_m[volume.values.argmax(axis=0)]
    patches = label(front >= _BRIGHT * front.max())[0]
    is_object = patches == patches.flat[front.argmax()]
    return float(np.average(z_m[is_object], weights=front[is_object].astype(float) ** 2 + 1e-30))
