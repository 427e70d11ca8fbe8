"""Rayleigh-Sommerfeld diffraction of a virtual pulse, from the wall to parallel planes."""

import math

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from c2nlos._util.arrays import Floats, Floats32
from c2nlos._util.jit import compiled

Waves = NDArray[np.complex64]

ENVELOPE = 0.65  # Standard deviation of the pulse's Gaussian envelope, in wavelengths.
TAILS = 2.8  # The pulse and its spectrum are cut at so many standard deviations.


def diffract(
    lights: Floats32,
    ranges_m: Floats,
    axes_m: tuple[Floats, Floats],
    z_m: Floats,
    wavelength_m: float,
    fixed_m: tuple[float, float] | None = None,
) -> Waves:
    """Focus each of `lights[n, y, x, range]` on the depths `z_m`, giving fields [n, z, y, x].

    A voxel's field is the sum over wall points of their histograms, convolved with the pulse and
    read at the voxel's path, each weighted by the cosine of its angle from the wall's normal.
    The path is twice the range. It begins and ends at the wall point, or one end is at `fixed_m`.
    """
    x_m, y_m = axes_m
    height, width = lights.shape[1:3]
    legs = 2 if fixed_m is None else 1
    lateral_m2 = (y_m - y_m[0])[:, None] ** 2 + (x_m - x_m[0]) ** 2
    fixed_m2 = lateral_m2
    if fixed_m is not None:
        fixed_m2 = (y_m - fixed_m[1])[:, None] ** 2 + (x_m - fixed_m[0]) ** 2
    longest_m = sum(math.sqrt(z_m[-1] ** 2 + part.max()) for part in (lateral_m2, fixed_m2))
    waves, first, step = _at_the_wall(lights, 2 * ranges_m, (2 * z_m[0], longest_m), wavelength_m)
    rows, columns = (scipy.fft.next_fast_len(2 * side - 1) for side in (height, width))
    spectra = scipy.fft.fft2(waves, (rows, columns))
    down, across = _cosines(height, rows), _cosines(width, columns)
    # For a complex array seen as real, whose last axis alternates real and imaginary parts.
    across = np.kron(across.T, np.eye(2, dtype=np.float32))
    fields = np.empty((len(lights), len(z_m), height, width), np.complex64)
    count = waves.shape[1]
    for layer, depth_m in enumerate(z_m.tolist()):
        distance_m = np.sqrt(lateral_m2 + depth_m**2)
        kernels = _phases(legs * distance_m, first, step, count, depth_m / distance_m)
        # The kernel is even in x and y, so a quarter of it and of its transform is enough.
        quarter = (down @ kernels.view(np.float32)).reshape(-1, 2 * width) @ across
        transfer = quarter.view(np.complex64).reshape(count, len(down), -1)
        if fixed_m is None:
            fields[:, layer] = _inverse(_summed(spectra, transfer), height, width)
            continue
        other_leg = _phases(np.sqrt(fixed_m2 + depth_m**2), first, step, count, 1.0)
        for field, spectrum in zip(fields, spectra, strict=True):
            field[layer] = 0
            for one in range(count):  # One frequency at a time stays in the cache.
                plane = _summed(spectrum[None, one : one + 1], transfer[one : one + 1])
                field[layer] += _inverse(plane, height, width)[0] * other_leg[one]
    return fields


def _at_the_wall(
    lights: Floats32, paths_m: Floats, needed_m: tuple[float, float], wavelength_m: float
) -> tuple[Waves, float, float]:
    """Return the pulse's phasors [n, frequency, y, x], the first wavenumber and their step."""
    sigma_m = ENVELOPE * wavelength_m
    reach_m = TAILS * sigma_m
    start, stop = np.searchsorted(paths_m, (needed_m[0] - reach_m, needed_m[1] + reach_m))
    used = slice(min(start, len(paths_m) - 1), stop + 1)
    paths_m = paths_m[used]
    # A sum of frequencies repeats along the path, and no repeat may fall on a path that is read.
    period_m = max(needed_m[1] - paths_m[0], paths_m[-1] - needed_m[0]) + reach_m
    step = 2 * np.pi / period_m
    half = math.ceil(TAILS / sigma_m / step)
    offsets = step * np.arange(-half, half + 1)
    wavenumbers = 2 * np.pi / wavelength_m + offsets
    weights = np.exp(-0.5 * (offsets * sigma_m) ** 2)
    basis = np.exp(-1j * np.outer(paths_m, wavenumbers)) * (weights / weights.sum())
    rows = lights.reshape(-1, lights.shape[3])[:, used]
    waves = (rows @ basis.astype(np.complex64).view(np.float32)).view(np.complex64)
    return np.moveaxis(waves.reshape(*lights.shape[:3], -1), 3, 1), wavenumbers[0], step


def _cosines(side: int, padded: int) -> Floats32:
    """The Fourier transform of an even line, as [wavenumber, offset] with both from 0."""
    matrix = 2 * np.cos(2 * np.pi * np.outer(np.arange(padded // 2 + 1), np.arange(side)) / padded)
    matrix[:, 0] = 1
    return np.asarray(matrix, np.float32)


def _phases(path_m: Floats, first: float, step: float, count: int, gain: Floats | float) -> Waves:
    """Return `gain * exp(i k path)` for evenly spaced wavenumbers k, as [k, y, x]."""
    phases = np.empty((count, *path_m.shape), np.complex64)
    phases[0], turn = gain * np.exp(1j * first * path_m), np.exp(1j * step * path_m)
    turn = turn.astype(np.complex64)
    for one in range(1, count):
        np.multiply(phases[one - 1], turn, out=phases[one])
    return phases


def _inverse(planes: Waves, height: int, width: int) -> Waves:
    planes = scipy.fft.ifft(planes, axis=1, overwrite_x=True)[:, :height]
    return np.asarray(scipy.fft.ifft(planes, axis=2, overwrite_x=True)[..., :width])


@compiled
def _summed(spectra: Waves, quarter: Waves) -> Waves:
    """Multiply `spectra[n, k]` by the even transform whose quarter is given, and sum over k."""
    count, frequencies, rows, columns = spectra.shape
    total = np.zeros((count, rows, columns), np.complex64)
    line = np.empty(columns, np.complex64)
    for k in range(frequencies):
        for j in range(quarter.shape[1]):
            half = quarter[k, j]
            for i in range(len(half)):
                line[i] = half[i]
            for i in range(len(half), columns):
                line[i] = half[columns - i]
            for side in range(2 if 0 < 2 * j < rows else 1):
                row = rows - j if side else j
                for n in range(count):
                    out, spectrum = total[n, row], spectra[n, k, row]
                    for i in range(columns):
                        out[i] += spectrum[i] * line[i]
    return total
