"""Decide how many objects there are: search what is unexplained, fit, test, and search again."""

import math

import numpy as np

from c2nlos.arrays import Floats
from c2nlos.localize.bands import Bands
from c2nlos.localize.kernels import CONTRAST
from c2nlos.localize.mixture import FREE_POSITION, Curve, Mixture
from c2nlos.localize.votes import Peak, Voter
from c2nlos.settings.search import Search

SAME_OBJECT = 2.2  # Curves closer than this many joint widths are parts of one object.
POINT_LEVEL = 1.2  # A band no wider than this cannot hide two objects.

_STEPS = 25
_VOTE_LOSS = 11.0  # A cell's score can fall this far short of the fitted likelihood ratio.
_DISTRUST = 1.5  # Weight of the claims on a photon, against its vote for a new object.
_LEAST_CONTRAST = 0.2
_LEAST_PURITY = 0.6
_LEAST_PHOTONS = 4.5
_MARGIN_M = 0.03


class Detector:
    """Finds new curves in a mixture, for one volume, circle and response."""

    def __init__(self, search: Search, radius_m: float, bands: Bands) -> None:
        self.search = search
        self.voter = Voter(search, radius_m, 2.355 * bands.sigma_m)
        # The best ratio that noise gives passes this about once in a revolution.
        self.noise_ratio = math.log(self.voter.trials) + 1.5
        self.threshold = self.noise_ratio - math.log(search.false_alarm_rate)
        self._searches = 0

    def inside(self, state: Floats) -> bool:
        """Whether a position is in the search volume, give or take its error."""
        spans = (self.search.x_m, self.search.y_m, self.search.z_m)
        return all(
            low - _MARGIN_M <= value <= high + _MARGIN_M
            for value, (low, high) in zip(state[:3].tolist(), spans, strict=True)
        )

    def discover(self, mixture: Mixture, searches: int, sweeps: int = 4) -> list[Curve]:
        """Add the objects that pass the threshold, using at most about `searches` searches."""
        self._searches = searches
        found: list[Curve] = []
        while self._searches > 0:
            curve = self._next(mixture)
            if curve is None:
                break
            found += self._split(mixture, curve, sweeps)
            if len(found) > 1:
                found = self.settle(mixture, found, 1)
        return found

    def settle(self, mixture: Mixture, curves: list[Curve], sweeps: int) -> list[Curve]:
        """Fit curves together, and drop those that turn out not to be objects of their own."""
        for _ in range(sweeps):
            for curve in curves:
                mixture.fit(curve, _STEPS)
        kept = sorted(curves, key=lambda curve: -curve.ratio)
        for curve in kept[::-1]:
            if curve.ratio < self.threshold or not stands_alone(mixture, curve):
                mixture.remove(curve)
                kept.remove(curve)
                for other in kept:
                    mixture.fit(other, _STEPS)
        return kept

    def peaks(self, mixture: Mixture, ratio: float, speed_m_s: float = 0.0) -> list[Peak]:
        """Search once for what might reach this likelihood ratio."""
        self._searches -= 1
        density = mixture.total + _DISTRUST * mixture.claims
        return self.voter.peaks(
            mixture.photons, density, mixture.typical, ratio - _VOTE_LOSS, speed_m_s
        )

    def split(self, mixture: Mixture, curve: Curve) -> list[Curve]:
        """Try once to replace a curve of the mixture with two. Returns whichever stay in it."""
        self._searches = 2
        return self._split(mixture, curve, 3)

    def _next(self, mixture: Mixture) -> Curve | None:
        for peak in self.peaks(mixture, self.threshold)[:2]:
            curve = mixture.add(curve_at(peak, mixture.bands), _STEPS)
            if curve.ratio >= self.threshold and stands_alone(mixture, curve):
                return curve
            mixture.remove(curve)
        return None

    def _split(self, mixture: Mixture, whole: Curve, sweeps: int) -> list[Curve]:
        """Replace a wide band with two objects, if they are distinct and fit clearly better."""
        if whole.level <= POINT_LEVEL or self._searches < 2:
            return [whole]
        to_beat = mixture.log_likelihood() + self.threshold
        mixture.remove(whole)
        narrow = max(0.0, whole.level - 4)
        parts: list[Curve] = []
        for _ in range(2):
            peaks = self.peaks(mixture, 0.0)
            if peaks:
                peak = min(peaks, key=lambda peak: (peak.width_m, -peak.score))
                part = curve_at(peak, mixture.bands)
                parts.append(mixture.add(part, 6, max(narrow, 1.0)))
        for _ in range(sweeps):
            for part in parts:
                mixture.fit(part, 4)
        if (
            len(parts) == 2
            and mixture.log_likelihood() > to_beat
            and all(p.ratio >= self.threshold and stands_alone(mixture, p) for p in parts)
        ):
            return [piece for part in parts for piece in self._split(mixture, part, sweeps)]
        for part in parts:
            mixture.remove(part)
        mixture.shade(mixture.add(whole))
        return [whole]


def curve_at(
    peak: Peak, bands: Bands, speed_m_s: float = 0.0, covariance: Floats = FREE_POSITION
) -> Curve:
    """Start a curve from a peak of the votes, moving away from the circle at `speed_m_s`."""
    position_m = np.array(peak.position_m)
    state = np.append(position_m, position_m * (speed_m_s / math.hypot(*peak.position_m)))
    level = min(bands.level_of(peak.width_m), bands.top_level)
    return Curve.unknown(state, level, peak.photons, covariance)


def stands_alone(mixture: Mixture, curve: Curve) -> bool:
    """Whether a fitted curve is more than a flaw in the model of the other light.

    Bright light makes any flaw significant, so a likelihood ratio cannot tell.
    """
    return bool(
        curve.count >= _LEAST_PHOTONS
        and curve.report[CONTRAST] >= _LEAST_CONTRAST
        and mixture.purity(curve) >= _LEAST_PURITY
        and all(
            other is curve or mixture.separation(curve, other) >= SAME_OBJECT
            for other in mixture.curves
        )
    )
