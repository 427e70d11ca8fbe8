"""One followed person: where they are, whether they have walked, and whether they are real."""

import math
from typing import Self

import numpy as np

from c2nlos._util.arrays import Floats
from c2nlos.localize.tuning import TUNING, Tuning
from c2nlos.tracking._kalman_people.dynamics import LOG_BRIGHTNESS, X, Z
from c2nlos.tracking.life import Life

DEPTH_M = 0.2  # About how far a body reaches in range from its axis.
_STILL_M = 0.12
_SETTLING_S = 0.15  # A new track moves as its filter settles, and that is not walking.


class Person(Life):
    """`key` names the person in the filter, and `state` is their part of its newest estimate."""

    def __init__(self, score: float, state: Floats, key: int = 0, tuning: Tuning = TUNING) -> None:
        super().__init__(score, tuning)
        self.key, self.state = key, state.copy()
        self.age_s = 0.0
        self.crowded_s = 0.0  # How long they have been too near to somebody who was found earlier.
        self.still_s = 0.0  # How long they have stayed near `_rest_m`.
        self._rest_m = state[:2].copy()

    @property
    def position_m(self) -> Floats:
        """Their place on the floor plan, with y = 0."""
        return np.array([self.state[X], 0.0, self.state[Z]])

    @property
    def brightness(self) -> float:
        """It is in proportion to the body's albedo and width, and does not depend on its place."""
        return math.exp(self.state[LOG_BRIGHTNESS])

    def could_be(self, other: Self, depth_m: float) -> bool:
        """Compare ranges alone, since a track that strays does so along its arc of equal range."""
        apart_m = math.hypot(*self.state[:2]) - math.hypot(*other.state[:2])
        return abs(apart_m) < 3 * depth_m + self.tuning.hidden_speed_m_s * self.unseen_s

    def move(self, state: Floats, covariance: Floats, step_s: float) -> None:
        """Take the filter's newest estimate."""
        self.state, place_m = state.copy(), state[:2]
        self.age_s += step_s
        self.still_s += step_s
        if math.dist(place_m, self._rest_m) > _STILL_M:
            self._rest_m, self.still_s = place_m.copy(), 0.0
        if self.age_s > _SETTLING_S and not self.has_moved:
            self.note_place(place_m, covariance[:2, :2], self.tuning.walked_m)
