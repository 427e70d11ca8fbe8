"""Phasor fields (Liu et al. 2019; Liu, Bauer and Velten 2020), for any laser and detector spots.

A grid's field is a convolution, which Fourier transforms make quick. That of any other capture is
back-projected.
"""

import logging
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.interpolate import CubicSpline

from c2nlos._util.arrays import Floats
from c2nlos._util.wording import named
from c2nlos.errors import InputError
from c2nlos.imaging import trust
from c2nlos.imaging._options import SHALLOWEST_M
from c2nlos.imaging._volumes import table_field
from c2nlos.imaging._volumes.diffraction import diffract
from c2nlos.imaging._volumes.grid_volume import Estimate, coarsened
from c2nlos.imaging._volumes.transient import Transient, prepare
from c2nlos.imaging.results import Volume
from c2nlos.model._grid import Grid
from c2nlos.model.sinogram import Sinogram

_PEAK_OVER_NOISE = 10.0  # What the choice of wavelength aims for, at the least.
# The shortest wavelength, in steps between spots. The phase turns faster if both ends move.
_PITCHES, _PITCHES_IF_FIXED = 2.5, 2.0
_PLANES_PER_WAVELENGTH = 5  # The pulse's envelope is smooth at this step.
_PLANES_AT_ONCE = 32  # A thin slab sees a short stretch of range, which takes fewer frequencies.
_FINER = 4  # Depths shown for each one that is worked out.

_Report = Callable[[float], None]
_log = logging.getLogger(__name__)


def phasor(
    grid: Grid | Sinogram,
    *,
    bins: int = 512,
    near_m: float | None = None,
    far_m: float | None = None,
    smoothing: float = 1.0,
    wavelength_m: float | None = None,
    progress: _Report | None = None,
    centre_m: tuple[float, float] | None = None,
    width_m: float | None = None,
    pixels: int | None = None,
) -> Volume:
    """Light the scene with a virtual pulse, and focus the wave that comes back to the wall.

    Unless given, the wavelength is the shortest that the spots' spacing, the bins, the response
    and the noise allow. `smoothing` scales how far above the noise the object must stand. The
    volume has at most `bins` depths. It lies over a grid's points, or spans other spots and the
    objects, unless `centre_m`, `width_m` or `pixels` set its frame.
    """
    report = progress or (lambda _: None)
    if wavelength_m is not None and wavelength_m < 4 * grid.bin_m:
        raise InputError(
            f"{named('wavelength_m')} is {wavelength_m:g} m, and these time bins cannot hold a "
            f"wave shorter than {4 * grid.bin_m:.3f} m. Leave it out, and it is chosen from the "
            "data."
        )
    first_m = wavelength_m or shortest_wavelength_m(grid)
    depths_m = (near_m, far_m)
    method: _OnGrid | _OnTable
    if isinstance(grid, Grid) and not (centre_m or width_m or pixels):
        method = _OnGrid(grid, first_m, depths_m)
    else:
        table = grid.as_table() if isinstance(grid, Grid) else grid
        method = _OnTable(table, first_m, depths_m, centre_m, width_m, pixels)
    tries = 0

    def trial_at(length_m: float) -> Estimate:
        nonlocal tries
        left = 0.3**tries  # The number of tries is not known, and each is quicker than the last.
        tries += 1
        share = method.trial_share
        return method.trial(length_m, lambda done: report(share * (1 - left * (1 - 0.7 * done))))

    def wanted_at(length_m: float) -> float:
        # A short wave has sharpness to spare, and more voxels in which noise can peak.
        spare = max(method.scan_m / 6 / length_m, 1) ** 0.4
        return method.wanted(_PEAK_OVER_NOISE * spare) * math.sqrt(smoothing)

    limits_m = (first_m, wavelength_m or method.scan_m / 2)
    trial, length_m = coarsened(trial_at, first_m, limits_m, wanted_at)
    if wavelength_m is None:
        cause = "noise allows" if length_m > first_m else "spacing and the response allow"
        _log.info(
            f"Using a wavelength of %.3f m, the shortest that the %s ({named('wavelength_m')} "
            "changes that).",
            *(length_m, cause),
        )
    volume = method.volume(trial, length_m, length_m / 2 if length_m > first_m else 0.0, report)
    z_m = np.linspace(volume.z_m[0], volume.z_m[-1], min(_FINER * (len(volume.z_m) - 1) + 1, bins))
    spline = CubicSpline(volume.z_m, np.eye(len(volume.z_m)))(z_m).astype(np.float32)
    spline[np.abs(spline) < 1e-6] = 0  # Numbers too small for single precision are slow.
    report(1.0)
    return replace(volume, values=np.maximum(np.tensordot(spline, volume.values, 1), 0), z_m=z_m)


def shortest_wavelength_m(grid: Grid | Sinogram) -> float:
    """Return the shortest wavelength, along the path, that the capture can carry without noise."""
    if isinstance(grid, Grid):
        pitch_m = float(max(grid.x_m[1] - grid.x_m[0], grid.y_m[1] - grid.y_m[0]))
        spacing_m = (_PITCHES if grid.fixed_m is None else _PITCHES_IF_FIXED) * pitch_m
    else:
        both_move = np.ptp(grid.views.spots_m, axis=1).any(axis=1).all()
        spacings = _PITCHES / math.sqrt(2) if both_move else _PITCHES_IF_FIXED
        # A few spots leave side lobes at any wavelength, and a long one would only add blur.
        spacing_m = min(
            spacings * table_field.spacing_m(grid.views), table_field.width_m(grid.views) / 6
        )
    return max(spacing_m, 6 * grid.bin_m, 2.5 * grid.response.fwhm_m if grid.response else 0.0)


class _OnGrid:
    """Diffracts a grid. That is so quick that each trial of a wavelength is a whole volume."""

    trial_share = 1.0  # Of the progress.

    def __init__(
        self, grid: Grid, shortest_m: float, depths_m: tuple[float | None, float | None]
    ) -> None:
        self.scan_m = float(max(np.ptp(grid.x_m), np.ptp(grid.y_m)))
        self._grid, self._transient = grid, _prepared(grid, shortest_m, *depths_m)

    def wanted(self, peak_over_noise: float) -> float:
        return peak_over_noise

    def trial(self, wavelength_m: float, report: _Report) -> Estimate:
        grid, transient = self._grid, self._transient
        z_m = _planes_m(transient.span_m, wavelength_m)
        lights = np.stack([transient.light, transient.noise])
        slabs = np.array_split(z_m, math.ceil(len(z_m) / _PLANES_AT_ONCE))
        parts = []
        for slab_m in slabs:
            axes_m = (grid.x_m, grid.y_m)
            parts.append(
                diffract(lights, transient.ranges_m, axes_m, slab_m, wavelength_m, grid.fixed_m)
            )
            report(len(parts) / len(slabs))
        # A sheet's field falls as depth for a retroreflector, and as its cube for a scatterer.
        field, noise = np.concatenate(parts, axis=1) * (z_m**2).astype(np.float32)[:, None, None]
        return Estimate(field, noise, z_m, transient)

    def volume(
        self, trial: Estimate, wavelength_m: float, blur_m: float, report: _Report
    ) -> Volume:
        return trial.volume(self._grid, blur_m)


class _OnTable:
    """Back-projects any views. A trial of a wavelength takes every other voxel along each axis."""

    trial_share = 0.3

    def __init__(
        self,
        table: Sinogram,
        shortest_m: float,
        depths_m: tuple[float | None, float | None],
        centre_m: tuple[float, float] | None,
        width_m: float | None,
        pixels: int | None,
    ) -> None:
        self._views, self._response, self._pixels = table.views, table.response, pixels
        self.scan_m = table_field.width_m(self._views)
        wall_z_m = float(self._views.centre_m[2])
        near_m, far_m = (z_m and max(z_m - wall_z_m, table.bin_m) for z_m in depths_m)
        transient = _prepared(table, shortest_m, near_m, far_m)
        self._transient = transient = table_field.on_wall_at(transient, wall_z_m)
        (middle_m, side_m), front_m = table_field.scene_bounds(table)
        self._square = (centre_m or middle_m, width_m or side_m)
        self._span_m = transient.span_m
        if near_m is None:  # Every voxel costs time, so the empty depths in front are left out.
            front_m = min(front_m, transient.nearest_object_m, 0.9 * transient.span_m[1])
            self._span_m = (max(front_m, wall_z_m + SHALLOWEST_M), transient.span_m[1])
        shown = transient.light[:, transient.ranges_m >= self._span_m[0] - wall_z_m]
        transient.light[:] *= table_field.view_weights(self._views, shown)[:, None]

    def wanted(self, peak_over_noise: float) -> float:
        # Side lobes count as noise here. They keep the ratio near the root of the number of views,
        # whatever the wavelength, so no more than that can be asked.
        return min(2 * peak_over_noise, math.sqrt(len(self._views)) / 2)

    def trial(self, wavelength_m: float, report: _Report) -> Estimate:
        x_m, y_m, z_m = (axis_m[::2] for axis_m in self._axes_m(wavelength_m))
        return self._estimate((x_m, y_m, z_m), wavelength_m, report)

    def volume(
        self, trial: Estimate, wavelength_m: float, blur_m: float, report: _Report
    ) -> Volume:
        axes_m, done = self._axes_m(wavelength_m), self.trial_share
        estimate = self._estimate(
            axes_m, wavelength_m, lambda part: report(done + (1 - done) * part)
        )
        volume = estimate.volume_on(axes_m[:2], self._response, self.scan_m, blur_m)
        warnings = trust.check_wavelength(wavelength_m, self.scan_m)
        return trust.warned(volume, warnings or trust.check_points(len(self._views)))

    def _axes_m(self, wavelength_m: float) -> tuple[Floats, Floats, Floats]:
        across_m = table_field.axes_across(self._square, wavelength_m, self._pixels)
        return *across_m, _planes_m(self._span_m, wavelength_m)

    def _estimate(
        self, axes_m: tuple[Floats, Floats, Floats], wavelength_m: float, report: _Report
    ) -> Estimate:
        light = self._views, self._transient
        return table_field.table_estimate(*light, axes_m, wavelength_m, report)


def _prepared(
    light: Grid | Sinogram, shortest_m: float, near_m: float | None, far_m: float | None
) -> Transient:
    transient = prepare(light, math.ceil(16 * light.ranges_m[-1] / shortest_m), near_m, far_m)
    near_m, far_m = transient.span_m
    # Light from in front of a gate still reaches the far points of the wall, but not much of it.
    return replace(transient, span_m=(near_m or min(0.6 * transient.window_m[0], far_m / 2), far_m))


def _planes_m(span_m: tuple[float, float], wavelength_m: float) -> Floats:
    count = math.ceil((span_m[1] - span_m[0]) * _PLANES_PER_WAVELENGTH / wavelength_m) + 1
    return np.linspace(*span_m, max(count, 4))
