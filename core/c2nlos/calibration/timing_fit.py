"""Fit the delay and the response together, in the form that a rig without a wall return uses."""

import numpy as np
from scipy.optimize import least_squares
from scipy.stats import exponnorm, norm

from c2nlos._util.arrays import Floats
from c2nlos._util.units import FWHM_PER_SIGMA
from c2nlos.calibration.peaks import Histogram, Peak, wrapped
from c2nlos.calibration.windows import M_PER_PS


def fit_timing(histogram: Histogram, peak: Peak) -> tuple[float, dict[str, float]]:
    """Return the delay of a return's Gaussian core, and the response's keys of `[time_zero]`."""
    offsets_m = wrapped(histogram.centres_m - peak.at_m, histogram.period_m)
    near = (offsets_m > -4 * peak.fwhm_m) & (offsets_m < 0.1 + 6 * peak.fwhm_m)
    counts = histogram.counts[near]
    edges_m = offsets_m[near] + np.array([[-0.5], [0.5]]) * histogram.bin_m

    def residuals(values: Floats) -> Floats:
        core_m, fwhm_ps, fraction, tail_ps, photons, level = values
        sigma_m = fwhm_ps * M_PER_PS / FWHM_PER_SIGMA
        tail = exponnorm.cdf(edges_m, tail_ps * M_PER_PS / sigma_m, core_m, sigma_m)
        below = (1 - fraction) * norm.cdf(edges_m, core_m, sigma_m) + fraction * tail
        expected = photons * np.maximum(below[1] - below[0], 0) + level
        return np.asarray(np.sqrt(expected + 0.375) - np.sqrt(counts + 0.375))  # Even in noise.

    fwhm_ps = float(np.clip(peak.fwhm_m / M_PER_PS, 2, 1900))
    start = [0, fwhm_ps, 0.2, 2 * fwhm_ps, counts.sum(), counts.min() + 0.1]
    bounds = [-np.inf, 1, 0, fwhm_ps / 2, 0, 0], [np.inf, 2000, 1, 5000, np.inf, np.inf]
    core_m, *shape = least_squares(residuals, start, bounds=bounds, x_scale="jac").x[:4].tolist()
    keys = "response_fwhm_ps", "response_tail_fraction", "response_tail_ps"
    return peak.at_m + core_m, dict(zip(keys, shape, strict=True))
