"""Set up the 3D problem for one circle, and solve it."""

import math
from collections.abc import Callable

import numpy as np
import scipy.fft
from scipy.ndimage import gaussian_filter1d

from c2nlos.arrays import Floats, Floats32
from c2nlos.imaging.admm import Admm, Chain, operator_norm
from c2nlos.imaging.cone import Cone, Filter
from c2nlos.imaging.lightcone import to_depths, to_squares
from c2nlos.imaging.results import Volume
from c2nlos.imaging.target import Target, evened, find_targets, no_light
from c2nlos.imaging.views import Views, circle_m
from c2nlos.response import Response
from c2nlos.sinogram import Sinogram

_MOST_ANGLES = 180
SP = 0.02
TV = 0.002
HP = 1


def admm(
    sinogram: Sinogram,
    *,
    pixels: int = 64,
    bins: int = 512,
    width_m: float | None = None,
    far_m: float | None = None,
    iterations: int = 200,
    sparsity: float = 1.0,
    smoothing: float = 1.0,
    progress: Callable[[float], None] | None = None,
) -> Volume:
    """Recover a volume of `pixels` by `pixels` by at most `bins` from a single circle.

    It spans the circle and the objects found, or `width_m` about the origin, and their depths up
    to `far_m`. `sparsity` and `smoothing` scale the two priors.
    """
    views = Views.of(sinogram)
    targets = [t for t in find_targets(views) if far_m is None or t.centre_m[2] < far_m]
    if not targets:
        raise no_light(views, far_m)
    targets = [t for t in targets if t.photons > 0.02 * targets[0].photons]
    light, ranges_m = _light(targets), targets[0].views.ranges_m
    x_m, y_m = _across(targets, sinogram.radius_m, pixels, width_m)
    first_m = min(ranges_m[t.columns][0] for t in targets)
    last_m = max(ranges_m[t.columns][-1] for t in targets)
    near_m = max(min(first_m, *(t.centre_m[2] - 2 * t.spread_m for t in targets)) - 0.08, 0.02)
    far_m = min(
        far_m or math.inf, last_m, max(t.centre_m[2] + 3 * t.spread_m + 0.1 for t in targets)
    )

    # Bins much finer than the delay between neighbouring columns would resolve nothing more.
    blur_m2 = sinogram.radius_m * (x_m[1] - x_m[0])
    bin_m2 = max((far_m**2 - near_m**2) / bins, blur_m2 / 2, last_m * (ranges_m[1] - ranges_m[0]))
    depths = max(min(math.ceil((far_m**2 - near_m**2) / bin_m2), bins), 4)
    # Beyond the light the histograms are known to be empty, as far as they were measured.
    count = math.ceil((min(1.3 * last_m, ranges_m[-1]) ** 2 - near_m**2) / bin_m2)
    count = scipy.fft.next_fast_len(min(max(count, 8), 4 * bins), real=True)
    data = to_squares(light, ranges_m, near_m**2 + bin_m2 * np.arange(count + 1))
    spots_m = circle_m(sinogram.radius_m, len(data))
    if len(data) > _MOST_ANGLES:
        starts = np.linspace(0, len(data), _MOST_ANGLES, endpoint=False).astype(int)
        sizes = np.diff(starts, append=len(data))[:, None]
        data, spots_m = (np.add.reduceat(rows, starts) / sizes for rows in (data, spots_m))

    # Backprojection dwells on low frequencies. Weighting the residual against them makes the
    # problem far better conditioned, and leaves an exact fit exact.
    frequency = scipy.fft.rfftfreq(2 * count)
    weighting = np.sqrt(frequency + HP / count) * np.exp(
        -2 * (np.pi * frequency * 0.5 * blur_m2 / bin_m2) ** 2
    )
    response = _transfer(sinogram.response, (first_m + last_m) / bin_m2, frequency)
    cone = Cone(spots_m, x_m, y_m, bin_m2, depths, count)
    operator = Chain(cone, Filter(weighting * response))
    operator.scale = 1 / operator_norm(operator, cone.volume_shape)
    data = Filter(weighting).forward((data / np.abs(data).max()).astype(np.float32))
    # With a sparsity of `empty` or more, the solution would be all zero.
    empty = float(operator.adjoint(data).max())
    solver = Admm(operator, data, cone.volume_shape, SP * sparsity * empty, TV * smoothing * empty)
    for done in range(iterations):
        solver.step()
        if progress:
            progress((done + 1) / iterations)
    edges_m2 = near_m**2 + bin_m2 * np.arange(depths + 1)
    z_m = np.linspace(near_m, math.sqrt(edges_m2[-1]), 2 * depths + 1)[1::2]
    return Volume(to_depths(solver.volume, edges_m2, z_m), x_m, y_m, z_m)


def _light(targets: list[Target]) -> Floats32:
    """Return the targets' light, each made equally bright from every spot as the model has it."""
    views = targets[0].views
    excess = targets[0].backdrop.removed_from(views.counts)
    light = np.zeros_like(excess)
    for target in targets:
        even = evened(excess, views.ranges_m, target.columns)
        light[:, target.columns] = (even * views.ranges_m**4)[:, target.columns]
    return light


def _across(
    targets: list[Target], radius_m: float, pixels: int, width_m: float | None
) -> tuple[Floats, Floats]:
    """Return the voxels' centres in x and y."""
    corners_m = [(-radius_m, -radius_m), (radius_m, radius_m)]
    for target in targets:
        x_m, y_m, z_m = target.centre_m
        reach_m = min(2.5 * target.spread_m + 0.05, z_m)
        corners_m += [(x_m - reach_m, y_m - reach_m), (x_m + reach_m, y_m + reach_m)]
    low_m, high_m = np.min(corners_m, axis=0), np.max(corners_m, axis=0)
    middle_m = np.zeros(2) if width_m else (low_m + high_m) / 2
    offsets_m = np.linspace(-0.5, 0.5, pixels) * (width_m or (high_m - low_m).max())
    return middle_m[0] + offsets_m, middle_m[1] + offsets_m


def _transfer(response: Response | None, bins_per_m: float, frequency: Floats) -> Floats:
    """Transform of the response, stretched to squared range as at the middle of the scene."""
    if response is None:
        return np.ones(len(frequency))
    phases = np.outer(frequency, response.offsets_m * bins_per_m)
    return np.asarray(np.exp(-2j * np.pi * phases) @ response.shares)
