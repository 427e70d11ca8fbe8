"""The state of the people's filter, its priors, and how it changes with time."""

import math
from typing import NamedTuple

import numpy as np

from c2nlos._util.arrays import Floats
from c2nlos.tracking._kalman_people.body import BodyModel

# The state begins with what everybody shares: the room's brightness relative to its model, the
# change in ambient light, the floor's y, the share of a body's light that bounces once more and so
# comes late, and the strength of the shadows on the back wall.
GAIN, AMBIENT, FLOOR, LATE, SHADOW = range(5)
SHARED = 5
# Each person then has these. The first six are as in a pose, which `body` describes.
X, Z, HEIGHT, BLUR, HEADING_COS, HEADING_SIN, LOG_BRIGHTNESS, VX, VZ = range(9)
EACH = 9

USUAL_FLOOR_M = -1.2
FLOOR_SIGMA_M = 0.15
WALK_M2_S3 = 0.4  # The spectral density of a walker's acceleration.
_SPEED_S = 2.0  # Velocity decays over this time, which keeps that of a faint track within reason.
_TURN_S = 0.25  # A walker turns to face their way over this time.
_STROLL_M_S = 0.3  # Somebody much slower than this keeps their heading.
_HEADING_SIGMA = 0.3
# These three are random walks, with this standard deviation after one second.
_GAIN_IN_1_S, _AMBIENT_IN_1_S, _BRIGHTNESS_IN_1_S = 0.1, 0.02, 0.15
_SHARED_LIMITS = {
    GAIN: (0.02, 50),
    AMBIENT: (-np.inf, np.inf),
    FLOOR: (-2.5, 0.5),
    LATE: (0, 0.5),
    SHADOW: (0.05, 1.5),
}
_EACH_LIMITS = {
    X: (-11, 11),
    Z: (0.2, 11),
    HEIGHT: (1, 2.1),
    BLUR: (0.7, 2.2),
    HEADING_COS: (-1.3, 1.3),
    HEADING_SIN: (-1.3, 1.3),
    LOG_BRIGHTNESS: (-20, 30),
    VX: (-4, 4),
    VZ: (-4, 4),
}


class MeanReverting(NamedTuple):
    """An Ornstein-Uhlenbeck process: a state that wanders about `mean`, by `sigma`."""

    mean: float
    sigma: float
    memory_s: float


class Dynamics:
    """The motion model. `floor_m` is the floor's y, if the user has stated it."""

    def __init__(self, floor_m: float | None, model: BodyModel) -> None:
        floor = MeanReverting(USUAL_FLOOR_M, FLOOR_SIGMA_M, 10.0)
        floor = floor if floor_m is None else MeanReverting(floor_m, 0.01, 300.0)
        self._shared = {
            LATE: MeanReverting(0.25, 0.1, 20.0),
            SHADOW: MeanReverting(0.8, 0.25, 10.0),
            FLOOR: floor,
        }
        self._each = {
            HEIGHT: MeanReverting(model.usual_height_m, 0.12, 30.0),
            BLUR: MeanReverting(1.0, 0.2, 3.0),
        }
        self._shared_limits = np.array(list(_SHARED_LIMITS.values())).T
        self._shared_limits[:, FLOOR] += floor.mean - USUAL_FLOOR_M
        # These depend only on the step and the number of people, which seldom change.
        self._transitions: dict[tuple[float, int], tuple[Floats, Floats, Floats]] = {}
        self._limits: dict[int, Floats] = {}

    def first_shared(self) -> tuple[Floats, Floats]:
        """Return the prior mean and covariance of the state, while there is nobody."""
        mean, sigmas = np.zeros((2, SHARED))
        mean[GAIN], sigmas[GAIN] = 1.0, 0.2
        return _with_priors(mean, sigmas, self._shared)

    def first_person(self, x_m: float, z_m: float, brightness: float) -> tuple[Floats, Floats]:
        """Return the prior mean and covariance of a person whom the search has just found."""
        mean, sigmas = np.zeros((2, EACH))
        mean[[X, Z, LOG_BRIGHTNESS]] = x_m, z_m, math.log(brightness)
        sigmas[[X, Z, LOG_BRIGHTNESS]] = 0.2, 0.12, 0.35
        sigmas[[HEADING_COS, HEADING_SIN]], sigmas[[VX, VZ]] = 0.6, 0.7
        return _with_priors(mean, sigmas, self._each)

    def predict(self, state: Floats, covariance: Floats, step_s: float) -> tuple[Floats, Floats]:
        """Return the mean F x + u and the covariance F P F' + Q, with headings then turned."""
        key = round(step_s, 4), len(state)
        if key not in self._transitions:
            self._transitions = {key: self._transition(*key)}
        transition, offset, process_noise = self._transitions[key]
        state = transition @ state + offset
        covariance = transition @ covariance @ transition.T + process_noise
        for first in range(SHARED, len(state), EACH):
            _turn_towards_velocity(state, covariance, first, key[0])
        return state, covariance

    def within_limits(self, state: Floats) -> Floats:
        """Return the state clipped to what is physically possible."""
        if len(state) not in self._limits:
            each = [np.array(list(_EACH_LIMITS.values())).T] * ((len(state) - SHARED) // EACH)
            self._limits[len(state)] = np.hstack([self._shared_limits, *each])
        lowest, highest = self._limits[len(state)]
        return np.asarray(np.minimum(np.maximum(state, lowest), highest))

    def _transition(self, t: float, size: int) -> tuple[Floats, Floats, Floats]:
        """Return F, u and Q for a step of `t` seconds."""
        transition, offset, noise = np.eye(size), np.zeros(size), np.zeros((size, size))
        noise[GAIN, GAIN], noise[AMBIENT, AMBIENT] = _GAIN_IN_1_S**2 * t, _AMBIENT_IN_1_S**2 * t
        walk_noise = WALK_M2_S3 * np.array([[t**3 / 3, t**2 / 2], [t**2 / 2, t]])
        reverting = dict(self._shared)
        for first in range(SHARED, size, EACH):
            reverting |= {first + index: process for index, process in self._each.items()}
            noise[first + LOG_BRIGHTNESS, first + LOG_BRIGHTNESS] = _BRIGHTNESS_IN_1_S**2 * t
            for pair in ((first + X, first + VX), (first + Z, first + VZ)):
                transition[np.ix_(pair, pair)] = [[1, t], [0, math.exp(-t / _SPEED_S)]]
                noise[np.ix_(pair, pair)] = walk_noise
        for index, (mean, sigma, memory_s) in reverting.items():
            kept = math.exp(-t / memory_s)
            transition[index, index], offset[index] = kept, (1 - kept) * mean
            noise[index, index] = (1 - kept**2) * sigma**2
        return transition, offset, noise


def _with_priors(
    mean: Floats, sigmas: Floats, reverting: dict[int, MeanReverting]
) -> tuple[Floats, Floats]:
    for index, process in reverting.items():
        mean[index], sigmas[index] = process.mean, process.sigma
    return mean, np.diag(sigmas**2)


def _turn_towards_velocity(state: Floats, covariance: Floats, first: int, step_s: float) -> None:
    """People face the way that they walk, and keep their heading when they stop.

    `first` is where the person's part of the state begins.
    """
    vx, vz = state[first + VX : first + EACH].tolist()
    variance = covariance.item(first + VX, first + VX) + covariance.item(first + VZ, first + VZ)
    speed2 = vx * vx + vz * vz
    rate = min(step_s / _TURN_S * (speed2 + variance) / (speed2 + variance + _STROLL_M_S**2), 1.0)
    # These are the cosine and sine of twice the direction, shrunk while that is uncertain.
    walked = np.array([vx * vx - vz * vz, 2 * vx * vz]) / (speed2 + variance / 2)
    heading = slice(first + HEADING_COS, first + HEADING_SIN + 1)
    state[heading] += rate * (walked - state[heading])
    covariance[heading] *= 1 - rate
    covariance[:, heading] *= 1 - rate
    covariance[heading, heading] += np.eye(2) * (rate * (2 - rate) * _HEADING_SIGMA**2)
