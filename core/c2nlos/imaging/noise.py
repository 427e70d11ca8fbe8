"""A capture's own noise: how large it is, and two halves that share the light but not the noise."""

import numpy as np
import scipy.fft

from c2nlos._util.arrays import Floats32
from c2nlos.model._photon_scale import measure_scale


def half_difference(counts: Floats32) -> Floats32:
    """Deal the photons to two halves at random, and return one half less the other.

    The halves are `(counts + difference) / 2` and `(counts - difference) / 2`. The difference has
    the mean and the variance that a coin for each photon would give, and counts need not be whole.
    """
    counts = np.maximum(counts, 0)
    signs = np.random.default_rng(0).integers(0, 2, counts.shape, np.int8) * np.int8(2) - np.int8(1)
    return np.asarray(np.minimum(np.sqrt(counts), counts) * signs)


def as_counts(values: Floats32) -> Floats32:
    """Turn intensities [rows, bins] into the photons that would have their noise."""
    scale = measure_scale(values[None], np.ones(values.shape, bool))
    above = values - scale.offsets[:, None].astype(np.float32)  # A grid is too large for doubles.
    return np.asarray(np.maximum(above / scale.gain, 0))


def least_error_blur(picture: Floats32, noise: Floats32) -> float:
    """Return the Gaussian blur, in pixels, that brings `picture` nearest to its noise-free self.

    `noise` is a sample of the picture's noise. The error is Stein's unbiased estimate.
    """
    power, noise_power = (scipy.fft.dctn(a.astype(np.float64)) ** 2 for a in (picture, noise))
    down, across = (np.pi * np.arange(side) / side for side in picture.shape)
    widths = np.append(0, np.geomspace(0.4, max(picture.shape) / 6, 24))

    def error(width: float) -> float:
        kept = np.outer(np.exp(-0.5 * (down * width) ** 2), np.exp(-0.5 * (across * width) ** 2))
        return float(((1 - kept) ** 2 * power + 2 * kept * noise_power).sum())

    return float(min(widths, key=error))
