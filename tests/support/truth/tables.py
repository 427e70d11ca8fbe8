"""Still captures from any laser and detector spots, rendered by brute force."""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from support.truth.hidden_scenes import SIGMA_M, wall

M_PER_S = 299_792_458 / 2


def scattered(count, seed=0, side_m=1.0):
    return np.random.default_rng(seed).uniform(-side_m / 2, side_m / 2, (count, 3)) * (1, 1, 0)


def keystoned(count=24):
    """A raster as mirrors draw it on a wall that they face at a slant."""
    spots = wall(1.0, count).reshape(-1, 3)
    return spots / (1 + 0.35 * spots[:, :1] + 0.1 * spots[:, 1:2])


def curved(count=24):
    spots = wall(1.0, count).reshape(-1, 3)
    spots[:, 2] = 0.6 * spots[:, 0] ** 2
    return spots


def _every_pair(laser, detector):
    return np.repeat(laser, len(detector), axis=0), np.tile(detector, (len(laser), 1))


# The laser's spots and the detector's. A single spot stands for all.
SPOTS = {
    "scattered": (scattered(500), scattered(500)),
    "curved wall": (curved(), curved()),
    "keystoned, 27 cm beside": (keystoned(), keystoned() + np.array([0.27, 0, 0])),
    "fixed detector": (scattered(500), np.array([0.1, -0.2, 0.0])),
    "fixed laser": (np.array([-0.3, 0.1, 0.0]), keystoned()),
    "every pair": _every_pair(scattered(5, 1), keystoned(12)),
}


def arrays(points, laser, detector, bin_m=0.006, bins=256, start_m=0.0, photons=2e3, ambient=1.0):
    """Our own arrays for these points: about `photons` a view, over `ambient` in each bin.

    `start_m` is the range at which bin 0 begins, for all views or for each.
    """
    points = np.atleast_2d(points)
    out, back = (
        np.linalg.norm(spots[:, None] - points, axis=2)
        for spots in np.broadcast_arrays(laser, detector)
    )
    fine = 8 * bins
    columns = np.floor(((out + back) / 2 - np.reshape(start_m, (-1, 1))) / (bin_m / 8))
    inside = (columns >= 0) & (columns < fine)
    cells = (fine * np.arange(len(out))[:, None] + columns)[inside].astype(int)
    strength = (out * back) ** -2
    light = np.bincount(cells, strength[inside], len(out) * fine).reshape(len(out), fine)
    light = gaussian_filter1d(light, 8 * SIGMA_M / bin_m, axis=1).reshape(-1, bins, 8).sum(axis=2)
    mean = photons * light / strength.sum(axis=1).mean() + ambient
    return {
        "counts": np.random.default_rng(1).poisson(mean),
        "laser_m": laser,
        "detector_m": detector,
        "bin_s": bin_m / M_PER_S,
        "start_s": np.asarray(start_m) / M_PER_S,
    }
