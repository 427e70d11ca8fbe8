"""Guess the two curves that a wide band may really be, from how its width varies."""

import math

import numpy as np

from c2nlos.localize.extent import depths_around_m
from c2nlos.localize.fit import LOG_WIDTH, PHOTONS, WAVES
from c2nlos.localize.mixture import Curve, Mixture

# Half the gap between two curves is a constant plus a sinusoid. These are its possible shapes.
_LEANS, _PHASES = np.meshgrid(np.linspace(0, np.pi / 2, 7), np.arange(24) * (np.pi / 12))
_GAPS = np.reshape(
    [np.cos(_LEANS), np.sin(_LEANS) * np.sin(_PHASES), np.sin(_LEANS) * np.cos(_PHASES)], (3, -1)
).T
_PROFILES = np.abs(_GAPS @ WAVES[:3])
_OWN_SHARE = 0.8  # Where the band is narrowest, this much of it is the parts' own depth.
_NORMS = np.linalg.norm(_PROFILES, axis=1)


def halves(whole: Curve, mixture: Mixture) -> list[Curve]:
    """Return two curves either side of `whole`, far apart where it is wide."""
    radius_m = mixture.photons.radius_m
    depths_m2 = depths_around_m(whole, mixture) ** 2
    own_m2 = _OWN_SHARE * depths_m2.min()
    fits_m = _PROFILES @ np.sqrt(depths_m2 - own_m2) / _NORMS
    best = fits_m.argmax()
    x, y, z = whole.shape[:3].tolist()
    offset_m2 = x * x + y * y + z * z + radius_m**2
    gap_m2 = _GAPS[best] * (fits_m[best] / _NORMS[best] * 2 * math.sqrt(offset_m2))
    level = mixture.bands.level_of(math.sqrt(own_m2 + mixture.bands.sigma_m**2))
    parts = []
    for constant_m2, sine_m2, cosine_m2 in (gap_m2.tolist(), (-gap_m2).tolist()):
        state = whole.shape[:LOG_WIDTH].copy()
        state[:2] = x - cosine_m2 / (2 * radius_m), y - sine_m2 / (2 * radius_m)
        z2 = offset_m2 + constant_m2 - state[0] ** 2 - state[1] ** 2 - radius_m**2
        state[2] = math.sqrt(max(z2, z * z / 4))
        parts.append(Curve.unknown(state, max(level - 1, 0.0), whole.shape[PHOTONS] / 2))
    return parts
