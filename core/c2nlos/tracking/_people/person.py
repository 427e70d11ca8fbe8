"""One followed person: their cloud of particles, and what is learnt slowly about them."""

import math
from typing import Self

import numpy as np

from c2nlos._util.arrays import Floats, Floats32
from c2nlos.localize.tuning import Tuning
from c2nlos.tracking._people import cloud
from c2nlos.tracking._people.estimate import SITTING_SHARE, WALKING_M_S, Estimate
from c2nlos.tracking.life import Life

SETTLING_S = 0.15  # A new cloud moves as it settles, and that is not walking.
_USUAL_STATURE_M = 1.7
_BRIGHTNESS_MEMORY_S, _STATURE_MEMORY_S = 3.0, 10.0
# The numbers that a snapshot holds of each person.
_FACTS = (
    "id",
    "score",
    "has_moved",
    "age_s",
    "proven_s",
    "life_nats",
    "has_walked",
    "usual_brightness",
    "stature_m",
    "_stature_weight",
)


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
        self.age_s = 0.0
        self.trust = 1.0  # The share of their light's information that the model's errors leave.
        self.proven_s = 0.0  # For how long their light has been plain to see.
        self.life_nats = 0.0  # The evidence that they are not furniture.
        self.has_walked = False  # Whether that evidence has been enough for good.
        self.pair_nats: Floats = np.zeros(1)  # The evidence that they are two people.
        self.usual_brightness = 0.0
        self.stature_m, self._stature_weight = _USUAL_STATURE_M, 0.0
        # Their own light, its mean of late, and what their shadow takes from the back wall.
        self.light: Floats32 = np.zeros(shape, np.float32)
        self.mean_light: Floats32 = self.light.copy()
        self.shadow: Floats32 = self.light.copy()
        self.take(particles, time_s)

    def take(self, particles: Floats32, time_s: float) -> None:
        """Replace the cloud with one of equal weights."""
        self.particles, self.time_s, self.moments = particles, time_s, cloud.moments(particles)
        self.brightness = float(particles[cloud.BRIGHTNESS].sum()) / particles.shape[1]

    def grow_older(self, step_s: float) -> None:
        """Update their usual brightness, their stature, and whether they have moved."""
        self.age_s += step_s
        share = min(step_s / min(self.age_s, _BRIGHTNESS_MEMORY_S), 1)
        self.usual_brightness += share * (self.brightness - self.usual_brightness)
        x_m, z_m, vx, vz, height_m = self.moments.mean.tolist()
        is_walking = math.hypot(vx, vz) > WALKING_M_S
        if is_walking or height_m > SITTING_SHARE * self.stature_m:
            # Height shows best where the light is brightest, and a walker is sure to be upright.
            weight = step_s * math.sqrt(float(self.light.sum())) * (1.0 if is_walking else 0.2)
            self._stature_weight *= math.exp(-step_s / _STATURE_MEMORY_S)
            self._stature_weight += weight
            self.stature_m += (height_m - self.stature_m) * weight / (self._stature_weight + 1e-30)
        if self.age_s > SETTLING_S and not self.has_moved:
            # Only range counts, since a cloud on something still can wander along its arc.
            range_m = np.array([math.hypot(x_m, z_m)])
            self.note_place(range_m, np.zeros((1, 1)), self.tuning.walked_m)

    @property
    def position_m(self) -> Floats:
        """Their place on the floor plan, with y = 0."""
        return np.array([self.moments.mean[cloud.X], 0.0, self.moments.mean[cloud.Z]])

    def could_be(self, other: Self, depth_m: float) -> bool:
        """Compare ranges alone, since a faint track is poorly known along its arc."""
        apart_m = math.hypot(*self.position_m) - math.hypot(*other.position_m)
        return abs(apart_m) < 3 * depth_m + self.tuning.hidden_speed_m_s * self.unseen_s

    def estimate(self, room_confusion: float) -> Estimate:
        """Sum up what is known of them now."""
        photons, confusion = float(self.light.sum()), room_confusion + 1.5 * (1 - self.trust)
        return Estimate(
            self.id,
            self.time_s,
            self.moments,
            self.stature_m,
            photons,
            not self.unseen_s,
            confusion,
        )

    def facts(self) -> list[float]:
        """Return the numbers that `recall` needs."""
        return [float(getattr(self, name)) for name in _FACTS]

    def recall(self, facts: list[float]) -> None:
        """Carry on from the `facts` of an earlier run."""
        for name, value in zip(_FACTS, facts, strict=True):
            setattr(self, name, type(getattr(self, name))(value))
