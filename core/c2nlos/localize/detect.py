"""Decide how many objects there are, by a generalised likelihood-ratio test for each new one.

The detector searches the light that is still unexplained, fits the best candidate, tests it, and
searches again. A *sweep* refits each of several curves once, while the others are held fixed.
"""

import math
from dataclasses import replace

import numpy as np

from c2nlos._util.arrays import Floats
from c2nlos._util.units import FWHM_PER_SIGMA
from c2nlos.localize.bands import POINT_LEVEL, Bands
from c2nlos.localize.fit import CONTRAST, LOG_WIDTH, PHOTONS
from c2nlos.localize.merge_rules import same_body
from c2nlos.localize.mixture import Curve, Mixture
from c2nlos.localize.search.split_guess import halves
from c2nlos.localize.search.votes import Peak, Voter
from c2nlos.localize.tuning import TUNING, Tuning
from c2nlos.model.scan_pattern import ScanPattern, or_radius
from c2nlos.model.track import Track
from c2nlos.settings.search import Search

_STEPS = 25  # The most iterations of a fit that starts from a rough guess.
# A report is turned into the volume in this many steps, and by at most so many standard deviations.
_TURNS, _TURN_SIGMAS = 20, 1.5


@or_radius
class Detector:
    """Finds new curves in a mixture, for one volume, pattern and response."""

    def __init__(
        self, search: Search, pattern: ScanPattern, bands: Bands, tuning: Tuning = TUNING
    ) -> None:
        self.search, self.tuning = search, tuning
        searched = search if pattern.array is None else _widened(search)
        self.voter = Voter(searched, pattern, FWHM_PER_SIGMA * bands.sigma_m)
        # In an empty room, the best log-likelihood ratio exceeds this about once in a revolution.
        self.noise_ratio = math.log(self.voter.trials) + tuning.fit_freedom_nats
        self.threshold = self.noise_ratio - math.log(search.false_alarm_rate)
        self._searches, self._array = 0, pattern.array
        self._spans_m = spans_m = np.array([search.x_m, search.y_m, search.z_m])
        self._bounds_m = (spans_m + tuning.volume_margin_m * np.array([-1, 1])).ravel().tolist()

    def inside(self, state: Floats) -> bool:
        """Whether a position is in the search volume, give or take its error."""
        x, y, z = state[:3].tolist()
        left, right, low, high, near, far = self._bounds_m
        return bool(left <= x <= right and low <= y <= high and near <= z <= far)

    def admitted(self, state: Floats, found: Track) -> Track | None:
        """Return the report of an object with this fitted state, unless it is outside the volume.

        A small array hardly knows an object's direction, and would lose it at the volume's edge.
        There, the report is turned into the volume at the same range, if its error allows that.
        """
        if self._array is None:
            return found if self.inside(state) else None
        position_m, centre_m = np.array(found.position_m), self._array.centre_m
        if self.inside(position_m):
            return found
        turned_m, distance_m = position_m, math.dist(position_m, centre_m)
        for _ in range(_TURNS):
            apart_m = turned_m.clip(*self._spans_m.T) - centre_m
            turned_m = centre_m + apart_m * (distance_m / np.linalg.norm(apart_m))
        move_m = turned_m - position_m
        squared_sigmas = move_m @ np.linalg.solve(np.reshape(found.covariance_m2, (3, 3)), move_m)
        if not self.inside(turned_m) or squared_sigmas > _TURN_SIGMAS**2:
            return None
        x, y, z = turned_m.tolist()
        return replace(found, position_m=(x, y, z))

    def discover(
        self, mixture: Mixture, searches: int, sweeps: int = 4, only: set[int] | None = None
    ) -> list[Curve]:
        """Add the objects that pass the threshold, using at most about `searches` searches.

        They cover `only` these of the voter's shells, or all of them.
        """
        self._searches = searches
        found: list[Curve] = []
        shells = None
        while self._searches > 0:
            peaks = self.peaks(mixture, self.threshold, only=shells or only)
            # The search cuts the volume into shells of range. A new object only lowers the votes,
            # so a shell without a peak will not gain one.
            shells = shells or {peak.shell for peak in peaks}
            curve = self._next(mixture, peaks)
            if curve is None:
                break
            found += self._split_all(mixture, curve, sweeps)
            if len(found) > 1:
                found = self.settle(mixture, found, 1)
        return weed(mixture, found, sweeps, self.tuning) if len(found) > 2 else found

    def divide(self, mixture: Mixture, curve: Curve, searches: int, sweeps: int) -> None:
        """Split a curve of the mixture into as many objects as it holds."""
        self._searches = searches
        self._split_all(mixture, curve, sweeps)

    def settle(self, mixture: Mixture, curves: list[Curve], sweeps: int) -> list[Curve]:
        """Fit curves together, and drop those that turn out not to be objects of their own."""
        for _ in range(sweeps):
            for curve in curves:
                mixture.fit(curve, _STEPS)
        kept = sorted(curves, key=lambda curve: -curve.count)
        for curve in kept[::-1]:
            if not self._passes(mixture, curve):
                mixture.remove(curve)
                kept.remove(curve)
                for other in kept:
                    mixture.fit(other, _STEPS)
        return kept

    def peaks(
        self, mixture: Mixture, ratio: float, speed_m_s: float = 0.0, only: set[int] | None = None
    ) -> list[Peak]:
        """Search once for what might reach this likelihood ratio."""
        self._searches -= 1
        density = mixture.total + mixture.model_error
        return self.voter.peaks(
            mixture.photons,
            density,
            mixture.ambient_median,
            ratio - self.tuning.vote_loss_nats,
            speed_m_s,
            only,
        )

    def split(self, mixture: Mixture, whole: Curve, by_votes: bool, sweeps: int = 3) -> list[Curve]:
        """Replace a wide band with two objects, if they are distinct and fit clearly better.

        Returns the two, or an empty list. With `by_votes`, the first guess is a peak of the Hough
        transform, which finds a sharp curve inside a wide one. Otherwise it comes from how the
        band's width varies round the scan, which finds two similar curves that cross.
        """
        before = mixture.log_likelihood()
        mixture.remove(whole)
        parts = []
        if by_votes:
            if peaks := self.peaks(mixture, 0.0):
                sharp = Curve.at(min(peaks, key=lambda p: (p.width_m, -p.score)), mixture.bands)
                rest = Curve.unknown(whole.shape[:LOG_WIDTH], whole.level, whole.shape[PHOTONS] / 2)
                mixture.add(rest)
                top_level = max(whole.level - self.tuning.sharper_levels, POINT_LEVEL)
                parts = [rest, mixture.add(sharp, 8, top_level)]
        else:
            parts = [mixture.add(part) for part in halves(whole, mixture)]
        for _ in range(sweeps):
            for part in parts:
                mixture.fit(part, 3)
        if parts and all(self._passes(mixture, part) for part in parts):
            needed = max(
                self.threshold,
                self.tuning.split_nats_per_photon * min(part.count for part in parts),
            )
            if mixture.log_likelihood() > before + needed:
                return parts
        for part in parts:
            mixture.remove(part)
        mixture.update_model_error(mixture.add(whole))
        return []

    def resolve(self, mixture: Mixture, whole: Curve) -> list[Curve]:
        """Replace a wide band with the points that it holds, if they account for all its light.

        `split` fails on three or more points, since each lies within the band fitted to the rest.
        An extended object is left whole, because the parts taken from it widen when refitted.
        """
        before, had = mixture.log_likelihood(), set(mixture.curves)
        mixture.remove(whole)
        rest = mixture.add(whole.freed(keep_velocity=True))
        points: list[Curve] = []
        least_photons = self.tuning.left_over_share * whole.count
        while len(points) < self.search.max_objects and rest.level > self.tuning.point_log_width:
            if not (point := self._sharpest(mixture, rest, least_photons)):
                break
            points.append(point)
            for part in [rest, *points] * 2:
                mixture.fit(part, 3, None if part is rest else POINT_LEVEL)
            if rest.count < least_photons:
                mixture.remove(rest)
                break
        parts = [curve for curve in mixture.curves if curve not in had]
        for part in parts * 2:
            mixture.fit(part, 4)
        for part in sorted(parts, key=lambda part: part.count):  # A point may be found twice.
            twins = [o for o in parts if o is not part and same_body(part, o, mixture, self.tuning)]
            if twins and part.level < self.tuning.duplicate_log_width:
                mixture.remove(part)
                parts.remove(part)
                mixture.fit(twins[0], 8)
        if len(parts) > 1:
            gain = mixture.log_likelihood() - before
            if gain > self.tuning.split_nats_per_photon * whole.count and all(
                part.level < self.tuning.resolved_log_width and part.ratio > self.threshold
                for part in parts
            ):
                return parts
        for part in parts:
            mixture.remove(part)
        mixture.update_model_error(mixture.add(whole))
        return []

    def _sharpest(self, mixture: Mixture, rest: Curve, least_photons: float) -> Curve | None:
        """Add the sharp curve through the most photons that only the band `rest` explains."""
        density = mixture.total - rest.density + rest.density.max()
        peaks = self.voter.peaks(mixture.photons, density, mixture.ambient_median, -math.inf)
        finest_m = min(peak.width_m for peak in peaks)
        for peak in [peak for peak in peaks if peak.width_m == finest_m][: self.tuning.peaks_tried]:
            point = Curve.at(replace(peak, photons=rest.shape[PHOTONS] / 4), mixture.bands)
            mixture.add(point, 10, POINT_LEVEL)
            if point.ratio > 0 and point.count > least_photons:
                return point
            mixture.remove(point)
        return None

    def _passes(self, mixture: Mixture, curve: Curve) -> bool:
        return curve.ratio >= self.threshold and stands_alone(mixture, curve, self.tuning)

    def _next(self, mixture: Mixture, peaks: list[Peak]) -> Curve | None:
        for peak in peaks[: self.tuning.peaks_tried]:
            curve = mixture.add(Curve.at(peak, mixture.bands), _STEPS)
            if self._passes(mixture, curve):
                return curve
            mixture.remove(curve)
        return None

    def _split_all(self, mixture: Mixture, whole: Curve, sweeps: int) -> list[Curve]:
        is_too_faint = whole.ratio < self.tuning.split_thresholds * self.threshold
        if whole.level <= self.tuning.point_log_width or is_too_faint:
            return [whole]
        parts = self.split(mixture, whole, False, sweeps)
        if not parts and self._searches > 0:
            parts = self.split(mixture, whole, True, sweeps)
        pieces = [piece for part in parts for piece in self._split_all(mixture, part, sweeps)]
        return pieces or [whole]


def _widened(search: Search) -> Search:
    """Return a volume that holds this one and the default one, for the search on an array.

    With few views, a bright object outside the volume would otherwise be taken for several inside
    it, each of which shares its range in some of the views.
    """
    spans_m = {
        key: (*getattr(search, key), *getattr(Search(), key)) for key in ("x_m", "y_m", "z_m")
    }
    return search.model_copy(update={key: (min(own), max(own)) for key, own in spans_m.items()})


def is_redundant(mixture: Mixture, curve: Curve, sweeps: int, tuning: Tuning = TUNING) -> bool:
    """Whether the other curves take over this one's light, once they are free to widen."""
    others = [other for other in mixture.curves if other is not curve]
    if curve.level <= tuning.point_log_width or not others:
        return False
    # In the refit, a dimmer curve may leave its own object and take over this one. Only the dimmer
    # object's likelihood is then lost, so the loss allowed is set by the dimmest curve.
    dimmest = min(each.count for each in mixture.curves)
    to_beat = mixture.log_likelihood() - tuning.keep_nats_per_photon * dimmest
    trial = mixture.freed(others)
    for other in trial.curves * sweeps:
        trial.fit(other, 3)
    return trial.log_likelihood() > to_beat


def weed(
    mixture: Mixture, curves: list[Curve], sweeps: int, tuning: Tuning = TUNING
) -> list[Curve]:
    """Drop those of these curves that are redundant, and return the rest."""
    for curve in sorted(curves, key=lambda curve: curve.count):
        if is_redundant(mixture, curve, sweeps, tuning):
            mixture.remove(curve)
            for other in mixture.curves * sweeps:
                mixture.fit(other, 3)
    return [curve for curve in curves if curve in mixture.curves]


def needed_contrast(curve: Curve, mixture: Mixture, tuning: Tuning) -> float:
    """Return the least contrast. A wide band can fit a smooth error of the background."""
    breadth = mixture.bands.depth_m(curve.level) / tuning.broad_band_m
    return tuning.least_contrast * (1 + breadth**2)


def stands_alone(mixture: Mixture, curve: Curve, tuning: Tuning = TUNING) -> bool:
    """Whether a fitted curve is an object, rather than an error in the model of the other light."""
    return bool(
        curve.count >= tuning.least_photons
        and curve.report[CONTRAST] >= needed_contrast(curve, mixture, tuning)
        and mixture.exclusive_share(curve) >= tuning.least_exclusive_share
        and not any(
            other is not curve and same_body(curve, other, mixture, tuning)
            for other in mixture.curves
        )
    )
