"""What LCT, f-k and phasor fields share: smoothing to suit the noise, and checks of the result.

They are linear, so the difference between two halves of the photons, put through the same method,
shows the noise of the volume.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from c2nlos._util.arrays import Floats, Floats32
from c2nlos._util.units import FWHM_PER_SIGMA
from c2nlos._util.wording import named
from c2nlos.errors import InputError
from c2nlos.imaging import trust
from c2nlos.imaging._volumes.transient import Transient, prepare
from c2nlos.imaging.results import Volume
from c2nlos.model._grid import Grid
from c2nlos.model.response import Response

Field = NDArray[Any]  # [z, y, x], real or complex.
Solver = Callable[[Floats32, Floats, Grid, Callable[[float], None]], Field]

_PEAK_OVER_NOISE = 15.0  # What smoothing aims for. More would blur away as much as it gains.
_NOISE_PEAKS = 5.0  # Standard deviations that noise alone reaches somewhere in a volume.
_DEPTH_BLUR = 0.5  # Of the blur across the wall, as depth is resolved about twice as well.
_RESPONSE_BLUR = 0.1  # Of the response's width: finer detail cannot be the scene's.


class Estimate:
    """A field and its noise, with how far its object stands above that noise."""

    def __init__(self, field: Field, noise: Field, z_m: Floats, transient: Transient) -> None:
        self.field, self.noise, self.z_m, self.transient = field, noise, z_m, transient
        self.values = _brightness(field)
        peaks = self.values.max(axis=(1, 2))
        self._levels = np.sqrt(np.square(np.abs(noise)).mean(axis=(1, 2), dtype=np.float64)) + 1e-30
        # What is left of the wall's tail stands above the noise too, and must not be the measure.
        likely = z_m >= min(transient.nearest_object_m, z_m[-1])
        sure = np.where(likely, peaks - _NOISE_PEAKS * self._levels, -np.inf)
        layer = np.argmax(sure if sure.max() > 0 else np.where(likely, peaks / self._levels, -1))
        self.peak_over_noise = float(peaks[layer] / self._levels[layer])
        self._most_noise = max(self._levels[layer], peaks[layer] / _PEAK_OVER_NOISE)

    def volume(self, grid: Grid, blur_m: float) -> Volume:
        """Return the volume with its warnings. `blur_m` is the width of the smoothing applied."""
        scan_m = float(max(np.ptp(grid.x_m), np.ptp(grid.y_m)))
        return self.volume_on((grid.x_m, grid.y_m), grid.response, scan_m, blur_m)

    def volume_on(
        self, axes_m: tuple[Floats, Floats], response: Response | None, scan_m: float, blur_m: float
    ) -> Volume:
        """As `volume`, given the voxels' x and y, and the capture's response and width."""
        # Making up for the falloff raises far noise, which must not outshine the object.
        gains = np.minimum(self._most_noise / self._levels, 1).astype(np.float32)[:, None, None]
        volume = Volume(self.values * gains, *axes_m, self.z_m)
        halves = (
            (_brightness(half(self.field, self.noise)) * gains).max(axis=0)
            for half in (np.add, np.subtract)
        )
        warnings = (
            trust.check_peak(self.peak_over_noise)
            or trust.check_halves(trust.agreement(*halves))
            or trust.check_blur(blur_m, scan_m)
        )
        warnings += trust.check_response(response, volume.brightest_m[2], scan_m)
        return trust.warned(volume, warnings + trust.check_edges(volume, self.transient.window_m))


def _brightness(field: Field) -> Floats32:
    return np.asarray(np.abs(field) if np.iscomplexobj(field) else np.maximum(field, 0))


def coarsened(
    estimate_at: Callable[[float], Estimate],
    scale_m: float,
    limits_m: tuple[float, float],
    wanted_at: Callable[[float], float],
) -> tuple[Estimate, float]:
    """Raise a scale of smoothing until the object is `wanted_at(scale)` times its noise.

    Returns the estimate and the scale. Once raised at all, that stays within `limits_m`.
    """
    while True:
        estimate, wanted = estimate_at(scale_m), wanted_at(scale_m)
        if estimate.peak_over_noise >= wanted or scale_m >= limits_m[1]:
            return estimate, scale_m
        # The ratio grows a little faster than the scale.
        step = np.clip((wanted / max(estimate.peak_over_noise, 1)) ** 0.6, 1.08, 1.5)
        scale_m = float(np.clip(scale_m * step, *limits_m))


def linear_volume(
    solve: Solver,
    grid: Grid,
    bins: int,
    span_m: tuple[float | None, float | None],
    smoothing: float,
    progress: Callable[[float], None] | None,
) -> Volume:
    """Solve a confocal grid, and blur the result no more than its noise calls for."""
    if grid.fixed_m is not None:
        raise InputError(
            "This grid is not confocal: its laser or its detector stays at one spot. Use "
            f"{named('method', 'phasor')}."
        )
    report = progress or (lambda _: None)
    transient = prepare(grid, bins, *span_m)
    ranges_m, shown = transient.ranges_m, transient.shown
    field = solve(transient.light, ranges_m, grid, lambda done: report(0.45 * done))[shown]
    noise = solve(transient.noise, ranges_m, grid, lambda done: report(0.45 + 0.45 * done))[shown]
    axes_m = (ranges_m[shown] / _DEPTH_BLUR, grid.y_m, grid.x_m)

    def estimate_at(sigma_m: float) -> Estimate:
        fields = (_blurred(part, axes_m, sigma_m) for part in (field, noise))
        return Estimate(next(fields), next(fields), ranges_m[shown], transient)

    least_m = smoothing * _RESPONSE_BLUR * grid.response.fwhm_m if grid.response else 0.0
    limits_m = (0.3 * (grid.x_m[1] - grid.x_m[0]), float(np.ptp(grid.x_m)) / 8)
    wanted = _PEAK_OVER_NOISE * math.sqrt(smoothing)
    estimate, sigma_m = coarsened(
        estimate_at, min(least_m, limits_m[1]), limits_m, lambda _: wanted
    )
    report(1.0)
    trust.say_blur(FWHM_PER_SIGMA * sigma_m, grid.x_m[1] - grid.x_m[0])
    return estimate.volume(grid, FWHM_PER_SIGMA * sigma_m)


def _blurred(field: Field, axes_m: tuple[Floats, Floats, Floats], sigma_m: float) -> Field:
    """Blur with a Gaussian. Products of matrices are several times quicker than a filter here."""
    for axis, axis_m in enumerate(axes_m):
        if sigma_m < 0.28 * (axis_m[1] - axis_m[0]):  # Neighbours would weigh next to nothing.
            continue
        weights = np.exp(-0.5 * ((axis_m[:, None] - axis_m) / sigma_m) ** 2)
        weights[weights < 1e-6] = 0  # Numbers too small for single precision are slow.
        weights = (weights / weights.sum(axis=1).max()).astype(np.float32)
        if axis == 2:
            field = field @ weights
        else:
            parts = field.view(np.float32)
            lines = parts.reshape(len(field), -1) if axis == 0 else parts
            field = (weights @ lines).reshape(parts.shape).view(field.dtype)
    return field
