"""The light of one set of photons, shared out among the background and the objects."""

import copy
import math
from dataclasses import dataclass

import numpy as np

from c2nlos._util.arrays import Floats
from c2nlos._util.renamed import old_name_of, renamed
from c2nlos.localize import fit
from c2nlos.localize.bands import Bands, bulk
from c2nlos.localize.fit import LOG_WIDTH, PHOTONS, SHAPE_SIZE, SHARES
from c2nlos.localize.model_error import SURE_DOUBT, exclusive_share, renew_slack, slack_of
from c2nlos.localize.photons import ARCS, Photons
from c2nlos.localize.scan_geometry import geometry_of
from c2nlos.localize.search.votes import Peak

# Position all but unknown, and velocity held at its starting value.
FREE_POSITION = np.diag([1.0, 1.0, 1.0, 0.0, 0.0, 0.0])

_OVERFIT, _MOST_OVERFIT = 0.1, 12.0  # For each photon, until the prior on the shape gives way.
_FLAW = 1 / 400  # Of a large object's band: more photons than this hardly add to what is known.


@dataclass(frozen=True, eq=False)
class Prior:
    """What is believed about an object before these photons."""

    shape: Floats
    covariance: Floats  # [6, 6] Of position and velocity.
    level_precision: float = 0.0
    photons_weight: float = 0.0


class Curve:
    """One object's band. `shape` is laid out as `fit` says."""

    def __init__(self, prior: Prior) -> None:
        self.prior = prior
        self.shape = prior.shape.copy()
        self.covariance = np.zeros((6, 6))
        self.measured = np.zeros((8, 6))
        self.report = np.zeros(6)
        self.density = self.slack = np.zeros(0)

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
        """Return a stand-in for this curve in its mixture, to be fitted without its prior."""
        free = Curve.unknown(self.shape[:LOG_WIDTH], self.level, self.shape[PHOTONS])
        free.shape[:] = self.shape
        if not keep_velocity:
            free.shape[3:LOG_WIDTH] = free.prior.shape[3:LOG_WIDTH] = 0.0
        free.density, free.slack = self.density, self.slack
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

    claim = old_name_of("slack")


@renamed(smooth="ambient", typical="ambient_median", known="clutter")
class Mixture:
    """Densities are per turn and metre, at each photon.

    `total` is all the light. `all_slack` is what the curves and the clutter could account for if
    their models are not exact.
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
        self.geometry = geometry_of(photons.pattern)
        self.total = ambient.copy() if clutter is None else ambient + clutter
        self.all_slack = np.zeros(len(ambient)) if clutter is None else SURE_DOUBT * clutter
        self.curves: list[Curve] = []
        self.zero_mean_m = self.zero_swing_m = 0.0  # Errors that all its ranges share.

    def add(self, curve: Curve, steps: int = 0, top_level: float | None = None) -> Curve:
        """Add a curve's light, after fitting it if `steps` allows."""
        curve.density, curve.slack = np.zeros(len(self.total)), np.zeros(len(self.total))
        self.curves.append(curve)
        self.fit(curve, steps, top_level)
        return curve

    def remove(self, curve: Curve) -> None:
        """Take a curve's light away."""
        self.curves.remove(curve)
        self.total -= curve.density
        np.maximum(self.total, self.ambient, out=self.total)
        self.all_slack -= curve.slack

    def fit(self, curve: Curve, steps: int, top_level: float | None = None) -> None:
        """Fit one curve with the others held."""
        self.fit_light(curve, steps, top_level)
        if steps:
            self.renew_slack(curve)

    def fit_light(self, curve: Curve, steps: int, top_level: float | None = None) -> None:
        """As `fit`, but leave the curve's slack out of date."""
        photons, bands, prior = self.photons, self.bands, curve.prior
        fit.fit_band(
            photons.table,
            photons.row,
            self.geometry.spots_m,
            float(photons.exposure),
            bands.table,
            bands.limits,
            bands.start_m,
            bands.step_m,
            self.ambient,
            self.total,
            curve.density,
            curve.shape,
            prior.shape,
            prior.covariance,
            prior.level_precision,
            float(bands.top_level if top_level is None else top_level),
            prior.photons_weight,
            _FLAW * bulk(bands.depth_m(curve.level)) ** 2,
            steps,
            curve.covariance,
            curve.measured,
            curve.report,
        )

    def renew_slack(self, curve: Curve) -> None:
        """Bring a curve's slack up to date. Fitting does so too."""
        count = float(curve.shape[PHOTONS]) * self.photons.exposure
        spread = slack_of(self.bands.depth_m(curve.level), count, self.bands.late_share)
        gap_m = np.empty(len(self.total), np.float32)
        fit.range_residuals(self.photons.table, curve.shape, gap_m)
        renew_slack(
            gap_m,
            self.photons.row,
            curve.shape,
            *spread,
            curve.density,
            curve.slack,
            self.all_slack,
        )

    def exclusive_share(self, curve: Curve) -> float:
        """Return the share of a curve's photons that no other curve, or clutter, could explain."""
        return exclusive_share(curve.density, self.total, curve.slack, self.all_slack)

    def freed(self, curves: list[Curve]) -> "Mixture":
        """Return a scratch copy that holds only these curves, without their priors."""
        trial = Mixture(self.photons, self.bands, self.ambient, self.ambient_median, self._clutter)
        for curve in curves:
            trial.renew_slack(trial.add(curve.freed(keep_velocity=True)))
        return trial

    def scratch(self) -> "Mixture":
        """Return a copy with the same curves, in which they can be refitted."""
        scratch = copy.copy(self)
        scratch.total, scratch.all_slack = self.total.copy(), self.all_slack.copy()
        return scratch

    @renamed(smooth="ambient")
    def set_ambient(self, ambient: Floats) -> None:
        """Replace the background."""
        self.total -= self.ambient
        np.maximum(self.total, 0.0, out=self.total)
        self.total += ambient
        self.ambient = ambient

    def log_likelihood(self) -> float:
        """Return it up to a constant that does not depend on the curves."""
        expected = self.photons.exposure * sum(curve.shape[PHOTONS] for curve in self.curves)
        return float(np.log(self.total).sum() - expected)

    smooth = old_name_of("ambient")
    typical = old_name_of("ambient_median")
    claims = old_name_of("all_slack")
    purity, shade, set_smooth = exclusive_share, renew_slack, set_ambient
