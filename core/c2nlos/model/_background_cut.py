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

from c2nlos._util.arrays import Floats

_MOST_CUT = 4.0  # A larger cut would let small errors of the background pass for objects.


def even_light(photons: Floats, is_open: NDArray[np.bool_]) -> Floats:
    """Return the ambient light: each point's mean over the dimmer half of the open bins."""
    by_range = photons.sum(axis=0) / np.maximum(is_open.sum(axis=0), 1)
    is_dim = is_open & (by_range <= np.median(by_range))
    levels = (photons * is_dim).sum(axis=1) / np.maximum(is_dim.sum(axis=1), 1)
    return np.where(is_open, levels.clip(0)[:, None], 0.0)


def cut_for(background: Floats, most_photons: int) -> float:
    """Return the cut that leaves this background half of `most_photons`, if it has more."""
    return min(max(math.sqrt(2 * background.sum() / most_photons), 1.0), _MOST_CUT)


def after_cut(photons: Floats, background: Floats, cut: float) -> Floats:
    """Return what the photons become.

    A negative value is taken off the same bin of the points that follow. Clipping it to zero would
    add light, and hide noise.
    """
    light = (photons - background * (1 - 1 / cut)) / cut
    if light.min() >= 0:
        return light
    running = np.maximum.accumulate(light.cumsum(axis=0).clip(0), axis=0)
    return np.diff(running, axis=0, prepend=0.0)
