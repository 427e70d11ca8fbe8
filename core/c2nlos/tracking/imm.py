"""Motion as a mixture of Kalman filters, from nearly still to abrupt.

The state is position, velocity and acceleration. The filters trade estimates as the evidence for
them changes (interacting multiple models), so no object needs its own tuning.
"""

import functools

import numpy as np

from c2nlos._util.arrays import Floats
from c2nlos._util.jit import compiled
from c2nlos.localize.fit import assimilate

_MODELS, _SIZE = 6, 9
_JERK_M2_S5 = np.array([0.01, 0.3, 3, 30, 300, 3000])  # Spectral density of acceleration's change.
_KICK_M2_S3 = np.array([0, 0, 0, 0, 0, 10.0])  # The same for velocity: bounces and sudden stops.
_ACCELERATION_S = 3.0  # Acceleration fades over this time.
_SWITCHES_HZ = 0.3 * (np.eye(_MODELS, k=1) + np.eye(_MODELS, k=-1))
_SWITCHES_HZ += 0.03 * np.triu(np.ones(_MODELS), 2)
_SWITCHES_HZ[-1, :-1] = 4.0  # An abrupt change is soon over.
_FIRST_WEIGHTS = np.array([0.2, 0.2, 0.2, 0.2, 0.19, 0.01])
_FIRST_ACCELERATION_M2_S4 = np.minimum(2 * _JERK_M2_S5, 150)
# Real paths are smoother than the random ones modelled, which leaves errors a little smaller.
# The second model leads on gentle curves, where the first one's share of the mixture lags behind.
_SMOOTHNESS = np.array([0.74, 1.5, 1.05, 0.95, 0.95, 1.0])


@functools.lru_cache(maxsize=64)
def _dynamics(step_s: float) -> tuple[Floats, Floats, Floats]:
    """Return the transition, each model's process noise, and the chances of switching."""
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
    return move, noise, switch / switch.sum(axis=1, keepdims=True)


@compiled
def _blend(means: Floats, covariances: Floats, weights: Floats, mean: Floats, cov: Floats) -> None:
    """Write the mean and covariance of a mixture, for as many leading values as `mean` has."""
    for i in range(len(mean)):
        mean[i] = 0.0
        for m in range(_MODELS):
            mean[i] += weights[m] * means[m, i]
    for i in range(len(mean)):
        for j in range(len(mean)):
            cov[i, j] = 0.0
            for m in range(_MODELS):
                apart = (means[m, i] - mean[i]) * (means[m, j] - mean[j])
                cov[i, j] += weights[m] * (covariances[m, i, j] + apart)


@compiled
def _advance(
    means: Floats, covariances: Floats, weights: Floats, move: Floats, noise: Floats, switch: Floats
) -> None:
    """Mix the models and move each on by one step, in place."""
    mixed, mixed_cov = np.empty((_MODELS, _SIZE)), np.empty((_MODELS, _SIZE, _SIZE))
    came_from, arrived = np.empty(_MODELS), np.zeros(_MODELS)
    for m in range(_MODELS):
        for k in range(_MODELS):
            arrived[m] += weights[k] * switch[k, m]
        for k in range(_MODELS):
            came_from[k] = weights[k] * switch[k, m] / arrived[m]
        _blend(means, covariances, came_from, mixed[m], mixed_cov[m])
    for m in range(_MODELS):
        weights[m] = arrived[m]
        for i in range(_SIZE):
            means[m, i] = 0.0
            for a in range(3):
                means[m, i] += move[i // 3, a] * mixed[m, 3 * a + i % 3]
            for j in range(i + 1):
                value = noise[m, i // 3, j // 3] if i % 3 == j % 3 else 0.0
                for a in range(3):
                    for b in range(3):
                        part = mixed_cov[m, 3 * a + i % 3, 3 * b + j % 3]
                        value += move[i // 3, a] * move[j // 3, b] * part
                covariances[m, i, j] = covariances[m, j, i] = value


class Motion:
    """`state` [6] and `covariance` [6, 6] are the estimate of position and velocity."""

    def __init__(self, state: Floats, covariance: Floats) -> None:
        self.state, self.covariance = state.copy(), covariance.copy()
        self._weights = _FIRST_WEIGHTS.copy()
        self._means = np.zeros((_MODELS, _SIZE))
        self._covariances = np.zeros((_MODELS, _SIZE, _SIZE))
        self._means[:, :6], self._covariances[:, :6, :6] = state, covariance
        self._covariances[:, 6:, 6:] = np.multiply.outer(_FIRST_ACCELERATION_M2_S4, np.eye(3))
        self._models = list(zip(self._means, self._covariances, strict=True))

    @property
    def error_covariance(self) -> Floats:
        """The covariance to report."""
        return float(_SMOOTHNESS @ self._weights) * self.covariance

    def predict(self, step_s: float) -> None:
        """Move on in time."""
        dynamics = _dynamics(max(round(step_s, 5), 1e-5))
        _advance(self._means, self._covariances, self._weights, *dynamics)
        _blend(self._means, self._covariances, self._weights, self.state, self.covariance)

    def update(self, measured: Floats) -> None:
        """Take in a revolution's log-likelihood, in the form that `assimilate` reads."""
        evidence = np.array([assimilate(*model, measured)[0] for model in self._models])
        self._weights *= np.exp(evidence - evidence.max())
        self._weights /= self._weights.sum()
        _blend(self._means, self._covariances, self._weights, self.state, self.covariance)
