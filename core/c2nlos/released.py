"""Functions and classes of commits 771675b and 8c0a9b4 whose arguments have since changed.

Each calls today's code. They are reached through their old import paths, and nothing else uses
them.
"""

from typing import Any, NamedTuple

import numpy as np

from c2nlos._util.arrays import Floats, Floats32, Ints
from c2nlos._util.renamed import renamed
from c2nlos._util.units import RANGE_M_PER_S
from c2nlos.ingest.framing import RawPhotons
from c2nlos.ingest.time_zero.wall import WallTimeZero
from c2nlos.ingest.time_zero.wall_search import WallSearch
from c2nlos.localize import fit, model_error
from c2nlos.localize.photons import STEP_OF_ROW
from c2nlos.localize.scan_geometry import geometry_of
from c2nlos.model._photon_scale import measure_scale
from c2nlos.model.scan_pattern import ScanPattern
from c2nlos.model.stream import StreamInfo
from c2nlos.settings import Settings


def _fit_flat(
    table: Floats32,
    row: Ints,
    spots_m: Floats,
    exposure: float,
    bands: Floats32,
    limits: Floats,
    start_m: float,
    step_m: float,
    ambient: Floats,
    total: Floats,
    own: Floats,
    shape: Floats,
    prior: Floats,
    prior_covariance: Floats,
    level_precision: float,
    top_level: float,
    photons_weight: float,
    flaw: float,
    steps: int,
    covariance: Floats,
    measured: Floats,
    report: Floats,
) -> None:
    fit.fit_shape(
        fit.Events(table, row, exposure, STEP_OF_ROW, spots_m, np.ones(1)),
        fit.BandTable(bands[None], limits[None], start_m, step_m),
        fit.Densities(ambient, total, own),
        fit.FitPrior(prior, prior_covariance, level_precision, photons_weight, top_level, flaw),
        fit.Estimate(shape, covariance, measured, report),
        steps,
    )


def fit_band_on_spots(
    table: Floats32, row: Ints, spots_m: Floats, *arguments: Any, **named: Any
) -> None:
    """As `fit.fit_shape`. `spots_m[step]` is the laser's x and y, then the detector's."""
    with_z_m = np.pad(spots_m.reshape(-1, 2, 2), ((0, 0), (0, 0), (0, 1)))
    _fit_flat(table, row, with_z_m, *arguments, **named)


@renamed(smooth="ambient")
def fit_band(table: Floats32, row: Ints, radius_m: float, *arguments: Any, **named: Any) -> None:
    """As `fit_band_on_spots`, on a confocal circle."""
    spots_m = geometry_of(ScanPattern(radius_m)).spots_m
    fit_band_on_spots(table, row, spots_m, *arguments, **named)


def renew_slack(
    gap_m: Floats32,
    row: Ints,
    shape: Floats,
    doubt: float,
    photons: float,
    width_m: float,
    own: Floats,
    slack: Floats,
    all_slack: Floats,
) -> None:
    """As `model_error.update_model_error`."""
    size = model_error.ErrorSize(doubt, photons, width_m)
    model_error.update_model_error(gap_m, row, shape, size, own, slack, all_slack)


@renamed(claim="slack", claims="all_slack")
def cast_shadow(table: Floats32, row: Ints, shape: Floats, *arguments: Any, **named: Any) -> None:
    """As `renew_slack`, from the photons' table."""
    gap_m = np.empty(len(row), np.float32)
    fit.range_residuals(table, shape, gap_m)
    renew_slack(gap_m, row, shape, *arguments, **named)


purity = renamed(claim="slack", claims="all_slack")(model_error.exclusive_share)


def noise_model(values: Floats) -> tuple[float, float]:
    """Return `unit` and `offset` for which (values + offset) / unit has about Poisson noise."""
    scale = measure_scale(values, np.ones(values.shape[1:], bool))
    return scale.gain, -float(scale.offsets.mean())


class Ranged(NamedTuple):
    """One revolution with time zero removed, without the range at which a gate opens."""

    turn: Floats32
    range_m: Floats32
    near_m: float
    far_m: Floats32
    wall_photons: Floats32


class TimeZero(WallTimeZero):
    """Follows the wall's return, given only what the search knows."""

    def __init__(self, search: WallSearch) -> None:
        window = search.window
        stream = StreamInfo(RANGE_M_PER_S / window.period_m, window.bin_m / RANGE_M_PER_S)
        super().__init__(Settings().changed({"scan.radius_m": search.radius_m}), stream)
        self.search = search

    def step(self, photons: RawPhotons, time_s: float, near_m: float) -> Any:
        """Return the photons beyond `near_m` with their ranges, or None without a time zero."""
        ranged = super().step(photons, time_s, near_m)
        self.learn()
        return ranged and Ranged(*ranged[:-1])
