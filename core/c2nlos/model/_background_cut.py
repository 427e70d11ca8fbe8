"""Make an array's bright background take fewer photons, without losing a faint object in it.

A large array can hold far more background photons than a fit can take, and thinning all the light
alike would sink the object into the noise. Instead, n photons over a background of b become

    (n - b) / cut + b / cut².

Their variance is then still their mean, and the object stands as many standard deviations above
the noise as it did. All arrays here are photons by [point, bin], with neighbours in a row.
"""

import math

import numpy as np
from numpy.typing import NDArray

from c2nlos._util.arrays import Floats, Floats32

_MOST_CUT = 4.0  # A larger cut would let small errors of the background pass for objects.


def even_light(photons: Floats | Floats32, is_open: NDArray[np.bool_]) -> Floats:
    """Return the ambient light [point, 1]: each point's mean over the dimmer of the open bins."""
    by_range = photons.sum(axis=0) / np.maximum(is_open.sum(axis=0), 1)
    is_dim = is_open & (by_range <= np.median(by_range[is_open.any(axis=0)]))
    levels = (photons * is_dim).sum(axis=1) / np.maximum(is_dim.sum(axis=1), 1)
    return np.asarray(levels.clip(0)[:, None])


def cut_for(background: Floats, most_photons: int) -> float:
    """Return the cut that leaves this background half of `most_photons`, if it has more."""
    return min(max(math.sqrt(2 * background.sum() / most_photons), 1.0), _MOST_CUT)


def after_cut(photons: Floats | Floats32, background: Floats, cut: float) -> Floats:
    """Return what the photons become.

    A negative value is taken off the same bin of the points that follow. Clipping it to zero would
    add light, and hide noise.
    """
    light = background * (1 / cut - 1)  # The rest is done in place, as a frame can be large.
    light += photons
    light /= cut
    if light.min() < 0:
        light.cumsum(axis=0, out=light)
        np.maximum.accumulate(light.clip(0, out=light), axis=0, out=light)
        light[1:] -= light[:-1]
    return light
