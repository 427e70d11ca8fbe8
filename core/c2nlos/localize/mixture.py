"""A Poisson mixture model of one set of photons: the background, and a band for each object."""

import copy
import functools
import math
from dataclasses import dataclass

import numpy as np

from c2nlos._util.arrays import Floats
from c2nlos._util.renamed import old_name_of, renamed
from c2nlos.localize import fit
from c2nlos.localize.bands import Bands, bulk
from c2nlos.localize.fit import LOG_WIDTH, PHOTONS, SHAPE_SIZE, SHARES
from c2nlos.localize.model_error import LEAST_ERROR, error_size, exclusive_share, update_model_error
from c2nlos.localize.photons import ARCS, STEP_OF_ROW, Photons
from c2nlos.localize.scan_geometry import geometry_of
from c2nlos.localize.search.votes import Peak

# With this prior covariance, position is all but unknown and velocity keeps its starting value.
FREE_POSITION = np.diag([1.0, 1.0, 1.0, 0.0, 0.0, 0.0])

# Fitting the band's width and shares to noise gains this many nats a photon, up to a limit.
_OVERFIT, _MOST_OVERFIT = 0.1, 12.0
# A large object's band is inexact, so photons beyond about 400 hardly improve its position.
_ERROR_FLOOR = 1 / 400


@dataclass(frozen=True, eq=False)
class Prior:
    """What is believed about an object before these photons."""

    shape: Floats
    covariance: Floats  # [6, 6] Of position and velocity.
    level_precision: float = 0.0  # Inverse variance of the level.
    photons_weight: float = 0.0  # The prior on brightness is worth this many photons.


class Curve:
    """One object in a mixture: its parameters, the results of its last fit, and its light.

    `fit.Estimate` describes the arrays. `density` and `model_error` have a value at each photon.
    """

    def __init__(self, prior: Prior) -> None:
        self.prior = prior
        self.shape = prior.shape.copy()
        self.covariance = np.zeros((6, 6))
        self.measured = np.zeros((8, 6))
        self.report = np.zeros(6)
        self.density = self.model_error = np.zeros(0)

    @classmethod
    def unknown(
        cls, state: Floats, level: float, photons: float, covariance: Floats = FREE_POSITION
    ) -> "Curve":
        """Start from a guess at position and velocity that the fit is free to leave."""
        shape = np.zeros(SHAPE_SIZE)
        shape[:LOG_WIDTH], shape[LOG_WIDTH], shape[PHOTONS] = state, level, photons
        shape[SHARES:] = 1 / ARCS
        return cls(Prior(shape, covariance))

    @classmethod
    def at(
        cls, peak: Peak, bands: Bands, speed_m_s: float = 0.0, covariance: Floats = FREE_POSITION
    ) -> "Curve":
        """Start from a peak of the votes, moving away from the circle at `speed_m_s`."""
        (x, y, z), rate = peak.position_m, speed_m_s / math.hypot(*peak.position_m)
        state = np.array([x, y, z, x * rate, y * rate, z * rate])
        level = min(bands.level_of(peak.width_m), bands.top_level)
        return cls.unknown(state, level, peak.photons, covariance)

    def freed(self, keep_velocity: bool) -> "Curve":
        """Return a copy of this curve with an uninformative prior. It shares this one's light."""
        free = Curve.unknown(self.shape[:LOG_WIDTH], self.level, self.shape[PHOTONS])
        free.shape[:] = self.shape
        if not keep_velocity:
            free.shape[3:LOG_WIDTH] = free.prior.shape[3:LOG_WIDTH] = 0.0
        free.density, free.model_error = self.density, self.model_error
        return free

    @property
    def level_information(self) -> float:
        """Inverse variance of the level."""
        return self.prior.level_precision + self.report.item(fit.WIDTH_INFORMATION)

    @property
    def level(self) -> float:
        """Width of the band, as `Bands` counts it."""
        return self.shape.item(LOG_WIDTH)

    @property
    def ratio(self) -> float:
        """Log-likelihood ratio of the last fit, against the same light without this object.

        It is reduced by what the band's freedom of shape gains from noise.
        """
        return self.report.item(fit.RATIO) - min(_OVERFIT * self.count, _MOST_OVERFIT)

    @property
    def count(self) -> float:
        """Photons that the last fit gave to this object."""
        return self.report.item(fit.COUNT)

    claim = slack = old_name_of("model_error")


@functools.lru_cache(maxsize=8)
def _gains(brightness: tuple[float, ...]) -> Floats:
    return np.asarray(np.array(brightness) / np.mean(brightness))


@renamed(smooth="ambient", typical="ambient_median", known="clutter")
class Mixture:
    """The density of light at each photon, per turn and metre, and the curves that add to it.

    `total` is all the light. `model_error` is the further light that the curves and the clutter
    could account for, as their models are not exact.
    """

    def __init__(
        self,
        photons: Photons,
        bands: Bands,
        ambient: Floats,
        ambient_median: float,
        clutter: Floats | None,
    ) -> None:
        """`ambient` is the smooth light, and `clutter` that of a captured background."""
        self.photons, self.bands = photons, bands
        self.ambient, self.ambient_median = ambient, ambient_median
        self._clutter = clutter
        self._gains = _gains(photons.brightness or (1.0,) * photons.pattern.detectors)
        self.geometry = geometry_of(photons.pattern)
        self.total = ambient.copy() if clutter is None else ambient + clutter
        self.model_error = np.zeros(len(ambient)) if clutter is None else LEAST_ERROR * clutter
        self.curves: list[Curve] = []
        self.zero_mean_m = self.zero_swing_m = 0.0  # As in `Frame`: errors of time zero.

    def add(self, curve: Curve, steps: int = 0, top_level: float | None = None) -> Curve:
        """Add a curve's light, after fitting it if `steps` allows."""
        curve.density, curve.model_error = np.zeros(len(self.total)), np.zeros(len(self.total))
        self.curves.append(curve)
        self.fit(curve, steps, top_level)
        return curve

    def remove(self, curve: Curve) -> None:
        """Take a curve's light away."""
        self.curves.remove(curve)
        self.total -= curve.density
        np.maximum(self.total, self.ambient, out=self.total)
        self.model_error -= curve.model_error

    def fit(self, curve: Curve, steps: int, top_level: float | None = None) -> None:
        """Fit one curve with the others held fixed, in at most `steps` iterations."""
        self.fit_light(curve, steps, top_level)
        if steps:
            self.update_model_error(curve)

    def fit_light(self, curve: Curve, steps: int, top_level: float | None = None) -> None:
        """As `fit`, but leave the curve's model error out of date."""
        photons, bands, prior = self.photons, self.bands, curve.prior
        exposure, spots_m = float(photons.exposure), self.geometry.step_spots_m
        top_level = float(bands.top_level if top_level is None else top_level)
        error_floor = _ERROR_FLOOR * bulk(bands.depth_m(curve.level)) ** 2
        weights = prior.level_precision, prior.photons_weight
        limits = top_level, error_floor, self.geometry.direction_weight
        fit.fit_shape(
            fit.Events(photons.table, photons.row, exposure, STEP_OF_ROW, spots_m, self._gains),
            fit.BandTable(bands.tables, bands.each_limits, bands.start_m, bands.step_m),
            fit.Densities(self.ambient, self.total, curve.density),
            fit.FitPrior(prior.shape, prior.covariance, *weights, *limits),
            fit.Estimate(curve.shape, curve.covariance, curve.measured, curve.report),
            steps,
        )

    def update_model_error(self, curve: Curve) -> None:
        """Bring a curve's model error up to date. `fit` does so too."""
        photons, shape = self.photons, curve.shape
        count = float(shape[PHOTONS]) * photons.exposure
        size = error_size(self.bands.depth_m(curve.level), count, self.bands.late_share)
        residual_m = np.empty(len(photons), np.float32)
        fit.range_residuals(photons.table, shape, residual_m)
        update_model_error(
            residual_m, photons.row, shape, size, curve.density, curve.model_error, self.model_error
        )

    def exclusive_share(self, curve: Curve) -> float:
        """Return the share of a curve's photons that no other curve, or clutter, could explain."""
        return exclusive_share(curve.density, self.total, curve.model_error, self.model_error)

    def freed(self, curves: list[Curve]) -> "Mixture":
        """Return a scratch copy that holds only these curves, without their priors."""
        trial = Mixture(self.photons, self.bands, self.ambient, self.ambient_median, self._clutter)
        for curve in curves:
            trial.update_model_error(trial.add(curve.freed(keep_velocity=True)))
        return trial

    def scratch(self) -> "Mixture":
        """Return a copy in which `freed` copies of the curves can be fitted."""
        scratch = copy.copy(self)
        scratch.total, scratch.model_error = self.total.copy(), self.model_error.copy()
        return scratch

    @renamed(smooth="ambient")
    def set_ambient(self, ambient: Floats) -> None:
        """Replace the background."""
        self.total -= self.ambient
        np.maximum(self.total, 0.0, out=self.total)
        self.total += ambient
        self.ambient = ambient

    def log_likelihood(self) -> float:
        """Return the Poisson log-likelihood, up to a constant that the curves do not affect."""
        expected = self.photons.exposure * sum(curve.shape[PHOTONS] for curve in self.curves)
        return float(np.log(self.total).sum() - expected)

    smooth = old_name_of("ambient")
    typical = old_name_of("ambient_median")
    claims = all_slack = old_name_of("model_error")
    purity, shade, set_smooth = exclusive_share, update_model_error, set_ambient
    renew_slack = update_model_error
