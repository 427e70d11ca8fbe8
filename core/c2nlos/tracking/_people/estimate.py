"""From the summary of a person's cloud to the track that is reported."""

import math
from typing import NamedTuple

import numpy as np

from c2nlos.model.track import Track
from c2nlos.settings.search import Search
from c2nlos.tracking._people.cloud import VX, VZ, Moments, X, Z
from c2nlos.tracking._people.planes import Floor

DEPTH_M = 0.2  # About how far a body reaches in range from its axis.
WALKING_M_S = 0.6
SITTING_SHARE = 0.78  # Somebody who is still, and below this share of their stature, is sitting.
_LYING_M = 0.62
# How high the middle of the trunk is, for a body whose top is at each height. A child and an adult
# who sits have their trunks at nearly the same height, so the two need not be told apart.
_TOPS_M, _TRUNKS_M = (0.3, 0.95, 1.2, 1.5, 2.0), (0.15, 0.64, 0.76, 1.07, 1.39)
# The errors of the body's model last for many blocks, so a cloud is narrower than its true error.
# It is widened by this factor, and these standard deviations are added. The benchmarks of people
# measure how often the resulting ellipse holds the truth.
_WIDENING = 1.45
_AXIS_ERROR_M, _LYING_ERROR_M, _TRUNK_ERROR_M = 0.037, 0.1, 0.06


class Estimate(NamedTuple):
    """What is known of one person at one time."""

    id: int
    time_s: float
    moments: Moments
    stature_m: float  # Their height when they stand.
    photons: float
    is_seen: bool  # If not, their track is coasting.
    confusion: float  # What company and a young room add to the model's variance, as a share of it.

    def track(self, time_s: float, floor: Floor) -> Track:
        """Describe them at a time near `self.time_s`."""
        x, z, vx, vz, height_m = self.moments.mean.tolist()
        posture = self._posture(height_m, math.hypot(vx, vz))
        # One block says little about a height, so somebody who stands is given their stature.
        top_m = self.stature_m if posture == "standing" else height_m
        ahead_s, covariance = time_s - self.time_s, self.moments.covariance.tolist()

        def carried_m2(i: int, j: int, velocity_i: int, velocity_j: int) -> float:
            mixed = covariance[i][velocity_j] + covariance[velocity_i][j]
            later = covariance[i][j] + ahead_s * mixed
            return _WIDENING**2 * float(later + ahead_s**2 * covariance[velocity_i][velocity_j])

        model_m = _LYING_ERROR_M if posture == "lying" else _AXIS_ERROR_M
        model_m2 = model_m**2 * (1 + self.confusion)
        xx, zz = carried_m2(X, X, VX, VX) + model_m2, carried_m2(Z, Z, VZ, VZ) + model_m2
        xz = carried_m2(X, Z, VX, VZ)
        # The light shows the top of a body, so only a lying one takes on all the floor's error.
        floor_error_m = floor.sigma_m * (1 if posture == "lying" else 0.6)
        top_m2 = covariance[-1][-1] + (height_m - top_m) ** 2
        yy = 0.3 * top_m2 + _TRUNK_ERROR_M**2 + floor_error_m**2
        y = floor.y_m + float(np.interp(top_m, _TOPS_M, _TRUNKS_M))
        return Track(
            self.id,
            (x + vx * ahead_s, y, z + vz * ahead_s),
            (vx, 0.0, vz),
            (xx, 0.0, xz, 0.0, yy, 0.0, xz, 0.0, zz),
            top_m / math.sqrt(12),
            self.photons,
            posture,
        )

    def _posture(self, height_m: float, speed_m_s: float) -> str:
        if height_m < _LYING_M:
            return "lying"
        is_low = height_m < SITTING_SHARE * self.stature_m
        return "sitting" if is_low and speed_m_s < WALKING_M_S else "standing"


def is_inside(x_m: float, z_m: float, search: Search) -> bool:
    """Whether any part of a body whose axis is here lies in the search volume."""
    (left_m, right_m), (near_m, far_m) = search.x_m, search.z_m
    return max(left_m - x_m, x_m - right_m, near_m - z_m, z_m - far_m) <= DEPTH_M


def reported(estimates: list[Estimate], time_s: float, floor: Floor, search: Search) -> list[Track]:
    """Return the tracks of those who are in the search volume at this time, brightest first."""
    tracks = (estimate.track(time_s, floor) for estimate in estimates)
    inside = (t for t in tracks if is_inside(t.position_m[0], t.position_m[2], search))
    return sorted(inside, key=lambda track: -track.photons)
