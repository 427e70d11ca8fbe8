"""The phasor field of any table of views: where to work it out, how finely, and its noise."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from c2nlos._util.arrays import Floats, Floats32
from c2nlos.imaging._planes.subject import find_subjects
from c2nlos.imaging._volumes.backprojection import backproject
from c2nlos.imaging._volumes.diffraction import Waves
from c2nlos.imaging._volumes.grid_volume import Estimate
from c2nlos.imaging._volumes.transient import Transient
from c2nlos.imaging.views import Views
from c2nlos.model._view_table import ViewTable
from c2nlos.model.sinogram import Sinogram

Square = tuple[tuple[float, float], float]  # The x and y of its middle, and its side.

_PIXELS = (64, 128)  # The fewest and the most along a side, unless the user chooses.
_HALF_WIDTH = 1.75  # Of an even patch, in standard deviations.
_MARGIN = 0.1  # Of an object's depth, for the error of its moments and for its blur.
_KERNEL, _NEIGHBOURS = 2.0, 48  # Its deviation in spacings, and how many views it covers.
_HOT_RATIO = 4.0  # Of a view's light to that of its brighter neighbours.
_FAINTEST = 0.02  # Of the strongest object's light. Fainter ones do not enlarge the volume.


def spacing_m(views: ViewTable) -> float:
    """Return the usual distance from a view to its two nearest, over both of their spots.

    On a grid that is the pitch if one spot is fixed, and the pitch times root 2 if both move.
    """
    pairs_m = np.unique(np.hstack(views.spots_m).round(3), axis=0)
    apart_m = KDTree(pairs_m).query(pairs_m, [2, 3])[0]
    return float(np.median(apart_m.mean(axis=1)))


def width_m(views: ViewTable) -> float:
    """Return the longest side of the area that either end scans."""
    return float(np.ptp(views.spots_m, axis=1)[:, :2].max())


def view_weights(views: ViewTable, light: Floats32) -> Floats32:
    """Return a weight for each of `light[view, range]`, with a mean of about 1.

    The field is an integral over the wall, so a cluster of spots must not outweigh a lone one. The
    weight is therefore the inverse of a Gaussian kernel's estimate of the views' density. A view
    with far stronger light than those round it is a hot pixel, and is scaled down to theirs.
    """
    pairs_m = np.hstack(views.spots_m)
    apart_m, near = KDTree(pairs_m).query(pairs_m, min(_NEIGHBOURS, len(views)))
    areas = 1 / np.exp(-0.5 * (apart_m / (_KERNEL * spacing_m(views))) ** 2).sum(axis=1)
    strength = np.sqrt(np.einsum("ij,ij->i", light, light, dtype=np.float64))
    usual = np.quantile(strength[near], 0.9, axis=1, method="lower")
    is_hot = (strength > _HOT_RATIO * usual) & (usual > 0)
    damping = np.divide(usual, strength, out=np.ones_like(usual), where=is_hot)
    return np.asarray(damping * areas / areas.mean(), np.float32)


def scene_bounds(sinogram: Sinogram) -> tuple[Square, float]:
    """Return a square that holds the spots and the objects, and a depth in front of the objects.

    The objects are placed by their light's moments. Where none stands out, the depth is infinite.
    """
    subjects = find_subjects(Views.of(sinogram))
    corners_m, near_m = np.vstack(sinogram.views.spots_m)[:, :2], math.inf
    for subject in subjects:
        if subject.photons > _FAINTEST * subjects[0].photons:
            *middle_m, depth_m = subject.centre_m
            reach_m = min(_HALF_WIDTH * subject.spread_m + _MARGIN * depth_m, depth_m)
            corners_m = np.vstack([corners_m, np.add.outer((-reach_m, reach_m), middle_m)])
            near_m = min(near_m, max(depth_m - reach_m, depth_m / 2))
    x_m, y_m = ((corners_m.min(axis=0) + corners_m.max(axis=0)) / 2).tolist()
    return ((x_m, y_m), float(np.ptp(corners_m, axis=0).max())), near_m


def axes_across(square: Square, wavelength_m: float, pixels: int | None) -> tuple[Floats, Floats]:
    """Return the voxels' centres in x and y. Unless counted, they are half a wavelength apart."""
    (x_m, y_m), side_m = square
    pixels = pixels or int(np.clip(math.ceil(2 * side_m / wavelength_m), *_PIXELS))
    offsets_m = np.linspace(-side_m / 2, side_m / 2, pixels)
    return x_m + offsets_m, y_m + offsets_m


def on_wall_at(transient: Transient, wall_z_m: float) -> Transient:
    """Turn a transient's depths, which count from the wall, into z."""
    return replace(
        transient,
        span_m=(transient.span_m[0] + wall_z_m, transient.span_m[1] + wall_z_m),
        window_m=(transient.window_m[0] + wall_z_m, transient.window_m[1] + wall_z_m),
        nearest_object_m=transient.nearest_object_m + wall_z_m,
    )


def table_estimate(
    views: ViewTable,
    transient: Transient,
    axes_m: tuple[Floats, Floats, Floats],
    wavelength_m: float,
    report: Callable[[float], None],
) -> Estimate:
    """Back-project two halves of the views on to voxels with these x, y and z.

    The sum of the halves is the field, and their difference is its noise. That holds in any unit,
    and includes the side lobes that sparse spots leave. Neighbouring views go to different halves,
    so that the scene's own light cancels in the difference.
    """
    voxels_m = np.stack(np.meshgrid(*axes_m[::-1], indexing="ij")[::-1], axis=-1)
    tosses = np.random.default_rng(0).integers(0, 2, len(views) // 2 + 1)
    half_of = (np.arange(len(views)) + np.repeat(tosses, 2)[: len(views)]) % 2

    def field_of(half: int) -> Waves:
        rows = np.flatnonzero(half_of == half)
        light = transient.light[rows], transient.ranges_m, views.take(rows)
        return backproject(*light, voxels_m, wavelength_m, lambda done: report((half + done) / 2))

    one, other = field_of(0), field_of(1)
    gains = ((axes_m[2] - views.centre_m[2]) ** 2).astype(np.float32)[:, None, None]  # As a grid's.
    return Estimate((one + other) * gains, (one - other) * gains, axes_m[2], transient)
