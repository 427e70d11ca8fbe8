"""A capture's own noise: how large it is, and two halves that share the light but not the noise."""

import numpy as np
import scipy.fft
from scipy.ndimage import uniform_filter1d

from c2nlos._util.arrays import Floats, Floats32

_MOST_PSEUDO_COUNTS = 1e8
_ROWS_SUMMED = 12


def half_difference(counts: Floats32) -> Floats32:
    """Deal the photons to two halves at random, and return one half less the other.

    The halves are `(counts + difference) / 2` and `(counts - difference) / 2`. The difference has
    the mean and the variance that a coin for each photon would give, and counts need not be whole.
    """
    counts = np.maximum(counts, 0)
    signs = np.random.default_rng(0).integers(0, 2, counts.shape, np.int8) * np.int8(2) - np.int8(1)
    return np.asarray(np.minimum(np.sqrt(counts), counts) * signs)


def as_counts(values: Floats32) -> Floats32:
    """Scale intensities [rows, bins] so that their variance is about their mean.

    Data with a background taken off gets one put back, since counts cannot be negative.
    """
    top = float(np.abs(values).max())
    if top == 0:
        return values
    sample = values[:, :: values.size // 2**18 + 1].astype(np.float64) / top
    below = sample[sample < -1e-6]
    offset = -float(np.percentile(below, 1)) if len(below) else 0.0
    middle, reach = len(values) // 2, max(2**19 // values.shape[1], _ROWS_SUMMED)
    rows = values[max(middle - reach, 0) : middle + reach].astype(np.float64) / top
    # Interpolation hides the noise from one estimate, and smoothing in time from the other.
    per_count = max(_between_spots(sample + offset), _between_bins(rows + offset))
    total = (sample.mean() + offset) * values.size
    scale = 1 / max(per_count, total / _MOST_PSEUDO_COUNTS, 1e-9)
    return np.maximum((values / np.float32(top) + np.float32(offset)) * np.float32(scale), 0)


def _between_spots(values: Floats) -> float:
    """Variance over mean. Neighbouring spots see nearly the same light, so the rest is noise."""
    variance = np.diff(values, 2, axis=0) ** 2 / 6
    level = uniform_filter1d(values, 3, axis=0)[1:-1]
    lit = level > 1e-9
    return float(np.minimum(variance[lit] / level[lit], 1).mean()) if lit.any() else 0.0


def _between_bins(values: Floats) -> float:
    """Variance over mean, from the roughness in time of sums of rows, which may share noise."""
    size = min(_ROWS_SUMMED, max(len(values) // 30, 1))
    sums = values[: len(values) // size * size].reshape(-1, size, values.shape[1]).sum(axis=1)
    variance, level = (np.diff(sums, 4, axis=1) ** 2).sum(axis=0) / 70, sums[:, 2:-2].sum(axis=0)
    lit = level > 1e-3 * np.percentile(level, 90) + 1e-9 if len(level) else level > 0
    return float(np.median(variance[lit] / level[lit])) if lit.any() else 0.0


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
