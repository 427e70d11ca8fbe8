"""A picture of the Hough transform's votes, in the paper's amplitude and phase."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from c2nlos._util.arrays import Floats, Floats32, Ints
from c2nlos.localize.frame_model import FrameModel
from c2nlos.localize.photons import Photons
from c2nlos.localize.search.votes import Voter
from c2nlos.model.frame import Frame
from c2nlos.model.scan_pattern import ScanPattern
from c2nlos.settings.search import Search

_AMPLITUDES, _PHASES = 96, 180


@dataclass(frozen=True, eq=False)
class ParameterSpace:
    """`values[amplitude, phase]` is the best vote over all offsets, and 0 outside the volume."""

    values: Floats32
    amplitude_m2: Floats
    phase_rad: Floats  # From -pi to pi.


def sinusoid_of(position_m: Sequence[float], radius_m: float) -> tuple[float, float, float]:
    """Return amplitude, phase and offset of range² = offset - amplitude cos(phase - angle)."""
    x, y, z = position_m
    return 2 * radius_m * math.hypot(x, y), math.atan2(y, x), x * x + y * y + z * z + radius_m**2


def parameter_space(frames: Sequence[Frame], search: Search) -> ParameterSpace | None:
    """Add up the votes of the frames on the newest circle. None if no frame is usable.

    Not for use from two threads at once.
    """
    usable = [frame for frame in frames if frame.usable]
    if not usable:
        return None
    newest = usable[-1]
    voter, lookup, axes = _plan(search, newest.pattern, round(newest.response.fwhm_m, 3))
    light = FrameModel(search, newest, None)
    parts = [light.read(frame) for frame in usable if frame.pattern == newest.pattern]
    pool = Photons.pooled([photons for photons, _, _ in parts], [0.0] * len(parts))
    density = len(parts) * np.concatenate([smooth for _, smooth, _ in parts])
    voter.peaks(pool, density, light.ambient_median * pool.exposure, math.inf)
    shells = zip(voter.last_votes(), lookup, strict=True)
    best = np.max([np.append(votes, np.float32(0))[cells] for (_, votes), cells in shells], axis=0)
    return ParameterSpace(best, *axes)


@functools.lru_cache(maxsize=2)
def _plan(
    search: Search, pattern: ScanPattern, fwhm_m: float
) -> tuple[Voter, list[Ints], tuple[Floats, Floats]]:
    """Return a voter, each shell's nearest cell to every pixel, and the picture's axes."""
    voter = Voter(search, pattern, max(fwhm_m, 0.001))
    reach_m = math.hypot(*(max(-low, high) for low, high in (search.x_m, search.y_m)))
    out_m = (np.arange(_AMPLITUDES) + 0.5) * (reach_m / _AMPLITUDES)
    phase_rad = (np.arange(_PHASES) + 0.5) * (2 * np.pi / _PHASES) - np.pi
    pixels_m = np.multiply.outer(out_m, np.stack([np.cos(phase_rad), np.sin(phase_rad)], axis=-1))
    lookup = []
    for places_m, _ in voter.last_votes():
        tree = KDTree(places_m + pattern.centre_m)
        spacing_m = max(np.diff(np.unique(side)).min(initial=1.0) for side in places_m.T)
        lookup.append(tree.query(pixels_m, distance_upper_bound=0.8 * spacing_m)[1])
    return voter, lookup, (2 * pattern.mean_aperture_m * out_m, phase_rad)
