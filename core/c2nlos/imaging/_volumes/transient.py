"""Prepare a capture for LCT, f-k or phasor: the scene's own light, and a sample of its noise."""

import math
from dataclasses import dataclass

import numpy as np

from c2nlos._room.sinogram_ambient import NEAREST_M, find_ambient
from c2nlos._util.arrays import Floats, Floats32
from c2nlos._util.wording import named
from c2nlos.errors import InputError
from c2nlos.imaging.lightcone import rebin
from c2nlos.imaging.noise import as_counts, half_difference
from c2nlos.model._grid import Grid
from c2nlos.model.gaps import fill_gaps
from c2nlos.model.sinogram import Sinogram

_FADE_M = 0.06


@dataclass(frozen=True, eq=False)
class Transient:
    """Light from the wall out, with no ambient light, and faded at its ends."""

    light: Floats32  # [y, x, range] of a grid, or [view, range].
    noise: Floats32  # One half of the photons less the other.
    ranges_m: Floats
    span_m: tuple[float, float]  # The depths to show.
    window_m: tuple[float, float]  # The ranges that were measured, less the wall's own.
    nearest_object_m: float  # A little in front of the first light that stands out.

    @property
    def shown(self) -> slice:
        """The bins whose ranges are within `span_m`."""
        first, stop = np.searchsorted(self.ranges_m, self.span_m).tolist()
        first = min(first, len(self.ranges_m) - 2)
        return slice(first, max(stop, first + 2))


def prepare(
    grid: Grid | Sinogram, bins: int, near_m: float | None = None, far_m: float | None = None
) -> Transient:
    """Take off all but the scene's light, and rebin it to at most `bins`, no finer than its own.

    The depths to show end at `far_m`, or otherwise a little behind the last of the light.
    """
    values, first = fill_gaps(grid.values, grid.bin_m)
    rows = values.reshape(-1, values.shape[-1])
    ranges_m = grid.ranges_m[first : first + rows.shape[1]]
    if not rows[:, np.searchsorted(ranges_m, NEAREST_M, "right") :].any():
        raise InputError(
            f"The capture holds no light from beyond {NEAREST_M} m of the wall. Check the bin "
            "width and time zero with `c2nlos info --out look.png`."
        )
    counts = rows if grid.is_counts else as_counts(rows)
    ambient = find_ambient(counts, ranges_m, np.ones(len(rows)))
    opens_m, closes_m = ranges_m[ambient.first] - grid.bin_m / 2, ranges_m[-1] + grid.bin_m / 2
    if (near_m or 0) >= closes_m or (far_m or math.inf) <= opens_m / 2:
        raise InputError(
            f"The capture's light is from {opens_m:.2f} to {closes_m:.2f} m. Give "
            f"{named('near_m')} and {named('far_m')}, or an image's {named('depth_m')}, so that "
            "they include some of that."
        )
    end_m = closes_m
    if far_m is not None and isinstance(grid, Grid):
        # The far corners of the wall see that depth at a longer range.
        end_m = min(math.hypot(far_m, np.ptp(grid.x_m) / 2, np.ptp(grid.y_m) / 2) + _FADE_M, end_m)
    elif ambient.bands and near_m is None and far_m is None:
        end_m = min(1.25 * ranges_m[max(band.stop for band in ambient.bands) - 1], end_m)
    bins = max(min(bins, math.ceil(end_m / grid.bin_m - 1e-6)), 8)
    edges_m = np.linspace(0, end_m, bins + 1)
    centres_m = (edges_m[1:] + edges_m[:-1]) / 2
    edges = (np.maximum(edges_m, opens_m) - ranges_m[0]) / grid.bin_m + 0.5
    light = rebin(counts, edges)
    noise = half_difference(light)
    light -= ambient.levels @ rebin(ambient.shapes, edges)
    # An abrupt end would come into focus as a sheet.
    inside = np.clip(np.minimum(centres_m - opens_m, end_m - centres_m) / _FADE_M, 0, 1)
    fade = (np.sin(np.pi / 2 * inside) ** 2).astype(np.float32)
    shape = (*values.shape[:-1], bins)
    span_m = (near_m or 0.0, min(far_m or end_m, end_m))
    light, noise = (light * fade).reshape(shape), (noise * fade).reshape(shape)
    starts_m = [ranges_m[band.start] for band in ambient.bands]
    nearest_m = 0.7 * min(starts_m) if starts_m and near_m is None else 0.0
    return Transient(light, noise, centres_m, span_m, (opens_m, closes_m), nearest_m)


def scene_light(grid: Grid, bins: int, far_m: float | None = None) -> tuple[Floats32, Floats]:
    """Return the light of `prepare` up to `far_m`, and the bins' centres."""
    transient = prepare(grid, bins, far_m=far_m)
    return transient.light[..., transient.shown], transient.ranges_m[transient.shown]
