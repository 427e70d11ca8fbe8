"""Propose photons mostly from the points of a body that can be bright, so that few are wasted."""

import numpy as np

from c2nlos._util.arrays import Floats
from c2nlos_sim.paths import SampledPath
from c2nlos_sim.photons import brightest_echoes
from c2nlos_sim.shapes import OFFSET, SWING

_LEVELS = 8
_PLACES = 32
_MARGIN = 1.15  # For places and spots between those tried.


def weighted_points(
    surface: Floats, path: SampledPath, spots_m: Floats, front_m: float, reach_m: float
) -> tuple[Floats, float]:
    """Return a matt surface with each point repeated by the most light that it gives on its path.

    An eighth column holds that light, as a share of the bound on the whole body, whose front and
    reach from the scan's centre are given. Also returns the share of proposals still needed.
    """
    steps = len(path.places_m) - 1
    most = np.zeros(len(surface))
    for step in np.unique(np.linspace(0, steps - 1, _PLACES).astype(int)):
        place_m, next_m = path.places_m[step : step + 2]
        velocity_m_s = (next_m - place_m) * steps / path.duration_s
        aside_m = max(np.hypot(*place_m[:2]) - reach_m, 0.0)
        for stride in (1, -1):
            moved, found = surface.copy(), np.zeros((2, len(surface)))
            moved[:, OFFSET] += place_m + np.outer(stride * surface[:, SWING], velocity_m_s)
            brightest_echoes(moved, spots_m[0], spots_m[1], found)
            np.maximum(most, found[0] * (aside_m**2 + (place_m[2] - front_m) ** 2) ** 2, out=most)
    copies = np.clip(np.ceil(_MARGIN * _LEVELS * most), 1, _LEVELS).astype(int)
    points = np.column_stack([surface, copies / _LEVELS]).repeat(copies, axis=0)
    return points, float(copies.mean() / _LEVELS)
