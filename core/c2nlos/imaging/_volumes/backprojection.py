"""Back-projection of a virtual pulse from any laser and detector spots, voxel by voxel.

It gives the field that `diffraction` gives for a grid, without needing one.
"""

import math
from collections.abc import Callable

import numpy as np
import scipy.sparse

from c2nlos._util.arrays import Floats, Floats32
from c2nlos._util.jit import compiled
from c2nlos.imaging._volumes.diffraction import ENVELOPE, TAILS, Waves
from c2nlos.model._view_table import ViewTable

_SAMPLES_PER_WAVE = 24  # Reading the nearest sample then errs by at most 7.5 degrees of phase.
_VIEWS_AT_ONCE = 128  # What neighbouring voxels read of so many waves stays in the cache.


def backproject(
    light: Floats32,
    ranges_m: Floats,
    views: ViewTable,
    voxels_m: Floats,
    wavelength_m: float,
    report: Callable[[float], None] = lambda _: None,
) -> Waves:
    """Focus `light[view, range]` on `voxels_m[..., 3]`, and return the field at each.

    A voxel's field is the sum over views of their histograms, convolved with the pulse and read at
    the path from the laser's spot to the detector's by way of the voxel. Each is weighted by the
    cosine of the voxel's angle from the z axis, as seen from the spot that differs between views.
    """
    step_m = wavelength_m / _SAMPLES_PER_WAVE
    first_m, pulses = _pulses(2 * ranges_m, wavelength_m, step_m)
    # In units of the step, a path is the number of its sample.
    voxels = np.ascontiguousarray(voxels_m.reshape(-1, 3) / step_m, np.float32)
    ends = sorted(views.spots_m, key=lambda spots_m: -np.ptp(spots_m, axis=0).max())
    spots = np.vstack([spots_m.T / step_m for spots_m in ends]).astype(np.float32)
    field = np.zeros(len(voxels), np.complex64)
    for start in range(0, len(views), _VIEWS_AT_ONCE):
        block = slice(start, start + _VIEWS_AT_ONCE)
        waves = np.ascontiguousarray((pulses @ light[block].T).T)
        own = np.ascontiguousarray(spots[:, block])
        _add_views(waves, own, voxels, np.float32(0.5 - first_m / step_m), field)
        report(min(block.stop / len(views), 1.0))
    return field.reshape(voxels_m.shape[:-1])


def _pulses(
    paths_m: Floats, wavelength_m: float, step_m: float
) -> tuple[float, scipy.sparse.csr_array]:
    """Return the first sample's path, and the matrix [sample, bin] that convolves with the pulse.

    Its first and last rows are empty, and stand for every path beyond them.
    """
    reach = math.ceil(TAILS * ENVELOPE * _SAMPLES_PER_WAVE)
    first_m = float(paths_m[0]) - (reach + 1) * step_m
    nearest = np.rint((paths_m - first_m) / step_m).astype(np.intp)
    samples = nearest[:, None] + np.arange(-reach, reach + 1)
    cycles = (first_m + samples * step_m - paths_m[:, None]) / wavelength_m
    pulse = np.exp(2j * np.pi * cycles - 0.5 * (cycles / ENVELOPE) ** 2).astype(np.complex64)
    bins = np.repeat(np.arange(len(paths_m)), samples.shape[1])
    shape = (samples.max() + 2, len(paths_m))
    return first_m, scipy.sparse.csr_array((pulse.ravel(), (samples.ravel(), bins)), shape)


@compiled
def _add_views(
    waves: Waves, spots: Floats32, voxels: Floats32, shift: np.float32, field: Waves
) -> None:
    """Add to each voxel's field the sample of each of `waves[view, sample]` at its path + `shift`.

    The rows of `spots` are x, y and z of one end of each view, and then those of the other.
    """
    views, samples = waves.shape
    flat, zero, last = waves.ravel(), np.float32(0), np.float32(samples - 1)
    places, weights = np.empty(views, np.uint32), np.empty(views, np.float32)
    for voxel in range(len(voxels)):
        x, y, z = voxels[voxel, 0], voxels[voxel, 1], voxels[voxel, 2]
        # The geometry has a loop of its own, in which the compiler works on many views at once.
        for view in range(views):
            dx, dy, dz = x - spots[0, view], y - spots[1, view], z - spots[2, view]
            one_leg = np.sqrt(dx * dx + dy * dy + dz * dz)
            weights[view] = max(dz, zero) / (one_leg + np.float32(1e-6))
            dx, dy, dz = x - spots[3, view], y - spots[4, view], z - spots[5, view]
            path = one_leg + np.sqrt(dx * dx + dy * dy + dz * dz)
            places[view] = view * samples + np.int32(min(max(path + shift, zero), last))
        real = imaginary = zero
        for view in range(views):
            wave = flat[places[view]]
            real += weights[view] * wave.real
            imaginary += weights[view] * wave.imag
        field[voxel] += complex(real, imaginary)
