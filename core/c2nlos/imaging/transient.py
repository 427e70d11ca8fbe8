"""Prepare a full grid for LCT and f-k, and cut their result to the depths asked for."""

import math

import numpy as np

from c2nlos._util.arrays import Floats, Floats32
from c2nlos.captures.capture import Grid
from c2nlos.errors import InputError
from c2nlos.imaging.ambient import NEAREST_M, find_ambient
from c2nlos.imaging.lightcone import rebin
from c2nlos.imaging.views import as_counts


def scene_light(grid: Grid, bins: int, far_m: float | None = None) -> tuple[Floats32, Floats]:
    """Return the scene's own light as [y, x, range] from the wall out, and the bins' centres.

    There are at most `bins`, none finer than the grid's own. They end at `far_m`, or otherwise a
    little behind the last of the light.
    """
    rows = grid.values.reshape(-1, grid.values.shape[2])
    end_m = grid.start_m + (rows.shape[1] - 0.5) * grid.bin_m
    if not rows[:, grid.ranges_m > NEAREST_M].any():
        raise InputError(
            f"The grid holds no light from beyond {NEAREST_M} m of the wall. Check the bin width "
            "and time zero with `c2nlos info`."
        )
    counts = rows if grid.is_counts else as_counts(rows)
    ambient = find_ambient(counts, grid.ranges_m, np.ones(len(rows)))
    if far_m is None and ambient.bands:
        far_m = 1.25 * grid.ranges_m[max(band.stop for band in ambient.bands) - 1]
    end_m = min(far_m or end_m, end_m)
    bins = max(min(bins, math.ceil(end_m / grid.bin_m - 1e-6)), 8)
    edges_m = np.linspace(0, end_m, bins + 1)
    light = rebin(ambient.removed_from(counts), (edges_m - grid.start_m) / grid.bin_m + 0.5)
    return light.reshape(*grid.values.shape[:2], bins), (edges_m[1:] + edges_m[:-1]) / 2
