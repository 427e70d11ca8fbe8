"""One followed person: their cloud of particles, whether they exist, and what is reported."""

import math
from typing import NamedTuple, Self

import numpy as np

from c2nlos._util.arrays import Floats, Floats32
from c2nlos.localize.tuning import Tuning
from c2nlos.model.track import Track
from c2nlos.tracking._people import cloud
from c2nlos.tracking._people.outline import HALF_GAPS_M
from c2nlos.settings.search import Search
from c2nlos.tracking._people.planes import Floor
from c2nlos.tracking.life import Life

DEPTH_M = 0.2  # About how far a body reaches in range from its axis.
_USUAL_STATURE_M = 1.7
_MEMORY_S = 3.0  # A person's usual brightness and stature are means over about this long.
_STATURE_S = 10.0
_SETTLING_S = 0.15  # A new cloud moves as it settles, and that is not walking.
# How high the middle of the trunk is, for a body whose top is at each height. A child and an adult
# who sits have their trunks at nearly the same height, so the two need not be told apart.
_TOPS_M, _TRUNKS_M = (0.3, 0.95, 1.2, 1.5, 2.0), (0.15, 0.64, 0.76, 1.07, 1.39)
_LYING_M, _SITTING_SHARE = 0.62, 0.78
# The errors of the body's model last for many blocks, so a cloud is narrower than its true error.
# It is widened by this factor, and these standard deviations are added.
_WIDENING = 1.2
_AXIS_ERROR_M, _LYING_ERROR_M, _TRUNK_ERROR_M = 0.04, 0.1, 0.06


class Estimate(NamedTuple):
    """What is known of one person at one time."""

    id: int
    time_s: float
    moments: cloud.Moments
    stature_m: float  # Their height when they walk.
    photons: float
    is_seen: bool  # Otherwise their track is coasting.

    def track(self, time_s: float, floor: Floor) -> Track:
        """Describe them at a time near `self.time_s`."""
        x, z, vx, vz, height_m = self.moments.mean.tolist()
        ahead_s, covariance = time_s - self.time_s, self.moments.covariance.tolist()
        is_lying = height_m < _LYING_M
        is_low = height_m < _SITTING_SHARE * self.stature_m and (is_lying or math.hypot(vx, vz) < 1.5 * cloud.WALK.stroll_m_s)
        top_m = height_m if is_low else self.stature_m
        xx, xz, zz = (
            _WIDENING**2
            * (
                covariance[i][j]
                + ahead_s
                * (covariance[i][j + 2] + covariance[i + 2][j] + ahead_s * covariance[i + 2][j + 2])
            )
            for i, j in ((0, 0), (0, 1), (1, 1))
        )
        model_m2 = (_LYING_ERROR_M if is_lying else _AXIS_ERROR_M) ** 2
        # The light shows the top of a body, so only a lying one takes on all the floor's error.
        yy = (
            0.3 * (covariance[4][4] + (height_m - top_m) ** 2)
            + _TRUNK_ERROR_M**2
            + (floor.sigma_m * (1 if is_lying else 0.6)) ** 2
        )
        y = floor.y_m + float(np.interp(top_m, _TOPS_M, _TRUNKS_M))
        return Track(
            self.id,
            (x + vx * ahead_s, y, z + vz * ahead_s),
            (vx, 0.0, vz),
            (xx + model_m2, 0.0, xz, 0.0, yy, 0.0, xz, 0.0, zz + model_m2),
            top_m / math.sqrt(12),
            self.photons,
            "lying" if is_lying else "sitting" if is_low else "standing",
        )


def reported(estimates: list[Estimate], time_s: float, floor: Floor, search: Search) -> list[Track]:
    """Return the tracks of those who are in the search volume at this time, brightest first."""
    (left_m, right_m), (near_m, far_m) = search.x_m, search.z_m

    def is_inside(track: Track) -> bool:
        x_m, _, z_m = track.position_m
        return max(left_m - x_m, x_m - right_m, near_m - z_m, z_m - far_m) <= DEPTH_M

    tracks = (estimate.track(time_s, floor) for estimate in estimates)
    return sorted(filter(is_inside, tracks), key=lambda track: -track.photons)


class Person(Life):
    """`score` is the logarithm of the odds that they exist."""

    def __init__(
        self,
        score: float,
        particles: Floats32,
        time_s: float,
        shape: tuple[int, int],
        tuning: Tuning,
    ) -> None:
        super().__init__(score, tuning)
        self.age_s, self.stature_m = 0.0, _USUAL_STATURE_M
        self.usual_brightness = 0.0
        self.proven_s = self._stature_weight = 0.0
        self.pair_nats = np.zeros(len(HALF_GAPS_M))  # The evidence that they are two people.
        # Their own light, and that which their shadow takes from the back wall, by [view, cell].
        self.light: Floats32 = np.zeros(shape, np.float32)
        self.shadow: Floats32 = np.zeros(shape, np.float32)
        self._mean_light, self.life_nats = self.light, 0.0
        self.take(particles, time_s)

    def take(self, particles: Floats32, time_s: float) -> None:
        """Replace the cloud with one of equal weights."""
        self.particles, self.time_s, self.moments = particles, time_s, cloud.moments(particles)
        self.brightness = float(particles[cloud.BRIGHTNESS].sum()) / particles.shape[1]

    def grow_older(self, step_s: float) -> None:
        """Update what is learnt slowly about them."""
        self.age_s += step_s
        self.usual_brightness += (self.brightness - self.usual_brightness) * min(
            step_s / min(self.age_s, _MEMORY_S), 1
        )
        _, _, vx, vz, height_m = self.moments.mean.tolist()
        is_walking = math.hypot(vx, vz) > 1.5 * cloud.WALK.stroll_m_s
        if is_walking or height_m > _SITTING_SHARE * self.stature_m:
            # Height shows best where the light is brightest, which is near the wall.
            weight = step_s * math.sqrt(float(self.light.sum())) * (1.0 if is_walking else 0.2)
            self._stature_weight = self._stature_weight * math.exp(-step_s / _STATURE_S) + weight
            self.stature_m += (height_m - self.stature_m) * weight / (self._stature_weight + 1e-30)
        if self.age_s > _SETTLING_S and not self.has_moved:
            self.note_place(
                self.moments.mean[:2], self.moments.covariance[:2, :2], self.tuning.walked_m
            )

    def test_for_life(self, residual: Floats32, weights: Floats32, step_s: float) -> None:
        """Add up the evidence that their light changes as predicted, which furniture's does not.

        `residual` is what the predicted light leaves. Its rival is their own mean light so far.
        """
        if self.age_s < _SETTLING_S:
            self._mean_light = self.light.copy()
            return
        # Each is fitted at any brightness, as furniture dims and brightens under passing shadows.
        light = residual + self.light
        moving, still = (
            max(float(np.vdot(shape * weights, light)), 0) ** 2 / (2 * float(np.vdot(shape * weights, shape)) + 1e-30)
            for shape in (self.light, self._mean_light)
        )
        self.life_nats = max(self.life_nats + moving - still, 0)
        change = self.light - self._mean_light
        self._mean_light += change * np.float32(step_s / (self.age_s - _SETTLING_S + 2 * step_s))

    @property
    def position_m(self) -> Floats:
        """Their place on the floor plan, with y = 0."""
        return np.array([self.moments.mean[cloud.X], 0.0, self.moments.mean[cloud.Z]])

    def could_be(self, other: Self, depth_m: float) -> bool:
        """Compare ranges alone, since a faint track is poorly known along its arc of equal range."""
        apart_m = math.hypot(*self.position_m) - math.hypot(*other.position_m)
        return abs(apart_m) < 3 * depth_m + self.tuning.hidden_speed_m_s * self.unseen_s

    def estimate(self) -> Estimate:
        """Sum up what is known of them now."""
        photons = float(self.light.sum())
        return Estimate(
            self.id, self.time_s, self.moments, self.stature_m, photons, not self.unseen_s
        )
