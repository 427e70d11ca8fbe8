"""An interacting multiple model (IMM) filter for one object's motion.

Six Kalman filters run side by side on a state of position, velocity and acceleration. They differ
only in their process noise, from nearly still to abrupt. Each has a probability, which rises when
it predicts the photons well, so no object needs its own tuning. docs/methods.md has the equations.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from c2nlos._util.arrays import Floats
from c2nlos._util.jit import compiled
from c2nlos.localize.fit import assimilate
from c2nlos.tracking.life import rounded_step_s

_MODELS, _SIZE = 6, 9
_JERK_M2_S5 = np.array([0.01, 0.3, 3, 30, 300, 3000])  # Spectral density of acceleration's change.
_KICK_M2_S3 = np.array([0, 0, 0, 0, 0, 10.0])  # The same for velocity: bounces and sudden stops.
_ACCELERATION_S = 3.0  # Acceleration fades over this time.
# The rate at which an object changes from the model of each row to that of each column.
_SWITCHES_HZ = 0.3 * (np.eye(_MODELS, k=1) + np.eye(_MODELS, k=-1))
_SWITCHES_HZ += 0.03 * np.triu(np.ones(_MODELS), 2)
_SWITCHES_HZ[-1, :-1] = 4.0  # An abrupt change is soon over.
_FIRST_WEIGHTS = np.array([0.2, 0.2, 0.2, 0.2, 0.19, 0.01])
_FIRST_ACCELERATION_M2_S4 = np.minimum(2 * _JERK_M2_S5, 150)
_FIRST_COVARIANCES = np.multiply.outer(_FIRST_ACCELERATION_M2_S4, np.diag([0] * 6 + [1] * 3))
# The reported covariance is multiplied by these, weighted by the models' probabilities. They make
# the 95 % ellipsoid hold the truth about 95 % of the time. Real paths are smoother than random
# ones, so most are near or below 1. The second model is the likeliest on a gentle curve. There the
# first model lags and biases the combined estimate, so the second factor is raised to cover that.
_SMOOTHNESS = np.array([0.74, 1.5, 1.05, 0.95, 0.95, 1.0])


class Models(NamedTuple):
    """Each model's estimate, and the probability that it is the one that holds."""

    means: Floats  # [model, 9]
    covariances: Floats  # [model, 9, 9]
    probabilities: Floats


@functools.lru_cache(maxsize=64)
def _dynamics(step_s: float) -> tuple[Floats, Floats, Floats]:
    """Return the transition matrix F, each model's process noise Q, and the switching matrix."""
    t = step_s
    move = np.array([[1, t, t * t / 2], [0, 1, t], [0, 0, np.exp(-t / _ACCELERATION_S)]])
    jerk = [
        [t**5 / 20, t**4 / 8, t**3 / 6],
        [t**4 / 8, t**3 / 3, t**2 / 2],
        [t**3 / 6, t**2 / 2, t],
    ]
    kick = np.array([[t**3 / 3, t**2 / 2, 0], [t**2 / 2, t, 0], [0, 0, 0]])
    noise = np.multiply.outer(_JERK_M2_S5, jerk) + np.multiply.outer(_KICK_M2_S3, kick)
    switch = np.eye(_MODELS) + _SWITCHES_HZ * t
    return np.kron(move, np.eye(3)), np.kron(noise, np.eye(3)), switch / switch.sum(axis=1)[:, None]


@compiled
def _blend(means: Floats, covariances: Floats, weights: Floats, mean: Floats, cov: Floats) -> None:
    """Write the mean and covariance of the position and velocity of a mixture."""
    for i in range(6):
        total = 0.0
        for m in range(_MODELS):
            total += weights[m] * means[m, i]
        mean[i] = total
        for j in range(i + 1):
            total = 0.0
            for m in range(_MODELS):
                apart = (means[m, i] - mean[i]) * (means[m, j] - mean[j])
                total += weights[m] * (covariances[m, i, j] + apart)
            cov[i, j] = cov[j, i] = total


def _advance(means: Floats, covariances: Floats, probabilities: Floats, step_s: float) -> Models:
    return advance(Models(means, covariances, probabilities), *_dynamics(step_s))


def advance(models: Models, transition: Floats, process_noise: Floats, switching: Floats) -> Models:
    """Do the IMM's mixing step, and then each Kalman filter's prediction."""
    means, covariances, probabilities = models
    predicted_probabilities = probabilities @ switching
    # Row j holds the probability that the object was in each model, given that it is now in j.
    mixing = switching.T * probabilities / predicted_probabilities[:, None]
    mixed_means = mixing @ means
    apart = means - mixed_means[:, None]
    mixed = (mixing @ covariances.reshape(len(means), -1)).reshape(covariances.shape)
    mixed += (apart.mT * mixing[:, None]) @ apart
    moved = transition @ mixed @ transition.T
    predicted_covariances = (moved + moved.mT) / 2 + process_noise
    return Models(mixed_means @ transition.T, predicted_covariances, predicted_probabilities)


class Motion:
    """`state` [6] and `covariance` [6, 6] are the combined estimate of position and velocity."""

    def __init__(self, state: Floats, covariance: Floats) -> None:
        self.state, self.covariance = state.copy(), covariance.copy()
        means, covariances = np.zeros((_MODELS, _SIZE)), _FIRST_COVARIANCES.copy()
        means[:, :6], covariances[:, :6, :6] = state, covariance
        self._models = Models(means, covariances, _FIRST_WEIGHTS.copy())

    @property
    def error_covariance(self) -> Floats:
        """The covariance to report."""
        return float(_SMOOTHNESS.dot(self._models.probabilities)) * self.covariance

    def look_ahead(self, step_s: float) -> Models:
        """Return the prediction for `step_s` from now, and leave the filter as it is."""
        return _advance(*self._models, rounded_step_s(step_s))

    def predict(self, step_s: float, prediction: Models | None = None) -> None:
        """Move on in time. `prediction` is what `look_ahead` gave for this step, if called."""
        self._combine(prediction or self.look_ahead(step_s))

    def update(self, measured: Floats) -> None:
        """Update each filter by a revolution's measurement, in the form that `assimilate` reads.

        Each model's probability is multiplied by the likelihood that it gave to the measurement.
        """
        means, covariances, before = self._models
        log_likelihoods = [
            assimilate(means[m], covariances[m], measured)[0] for m in range(_MODELS)
        ]
        most = max(log_likelihoods)
        weights = [
            probability * math.exp(log_likelihood - most)
            for probability, log_likelihood in zip(before.tolist(), log_likelihoods, strict=True)
        ]
        total = sum(weights)
        self._combine(Models(means, covariances, np.array([weight / total for weight in weights])))

    def _combine(self, models: Models) -> None:
        self._models = models
        _blend(*models, self.state, self.covariance)
