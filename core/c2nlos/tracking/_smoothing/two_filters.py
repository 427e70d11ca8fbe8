"""The maths of a two-filter smoother with interacting multiple models (IMM).

One IMM filter runs forwards in time and another backwards. At each revolution, the product of their
two estimates rests on every measurement of the track. With one model, that would be the result of
a Rauch-Tung-Striebel smoother. With several, the process noise suits each stretch of the path: a
still object is averaged for seconds, and a bounce stays sharp. docs/methods.md has the equations.
"""

import functools
from typing import NamedTuple, Self

import numpy as np

from c2nlos._util.arrays import Floats
from c2nlos.localize.fit import assimilate
from c2nlos.model.track import Vector
from c2nlos.tracking._points.imm import Models, advance
from c2nlos.tracking.life import rounded_step_s

# The state is position, velocity and acceleration. The models differ in the spectral density of
# the acceleration's change. In the last one, a collision also changes the velocity at once.
_JERK_M2_S5 = np.array([1e-5, 3e-3, 0.1, 1, 10, 100, 3000, 3000])
_COLLISION_M_S = 3.0
_MODELS = len(_JERK_M2_S5)
_NEXT_MODEL_HZ = 0.04  # The rate of changes to the next calmer or livelier model.
_ANY_MODEL_HZ = 0.0005  # The rate of changes to each of the others.
_COLLISIONS_HZ = 0.02
# Before its first sighting, an object's position, velocity and acceleration are this uncertain.
_UNKNOWN = np.diag(np.repeat([1.0, 3.0, 5.0], 3) ** 2)


@functools.lru_cache(maxsize=1024)  # It must hold every step across a gap, in both directions.
def _dynamics(step_s: float) -> tuple[Floats, Floats, Floats]:
    """Return the transition matrix, each model's process noise, and the switching matrix.

    A negative step goes back in time.
    """
    t = step_s
    move = np.array([[1, t, t * t / 2], [0, 1, t], [0, 0, 1]])
    jerk = [[t**4 / 20, t**3 / 8, t**2 / 6], [t**3 / 8, t**2 / 3, t / 2], [t**2 / 6, t / 2, 1]]
    noise = np.multiply.outer(_JERK_M2_S5 * abs(t), jerk)
    noise[-1, :2, :2] += _COLLISION_M_S**2 * np.array([[t * t / 3, t / 2], [t / 2, 1]])
    return np.kron(move, np.eye(3)), np.kron(noise, np.eye(3)), _switching(abs(t))


def _switching(step_s: float) -> Floats:
    """Return the probability that each row's model is followed by each column's."""
    smooth = _MODELS - 1
    rates_hz = _ANY_MODEL_HZ + _NEXT_MODEL_HZ * (np.eye(smooth, k=1) + np.eye(smooth, k=-1))
    rates_hz -= np.diag(rates_hz.sum(axis=1))
    decays_hz, modes = np.linalg.eigh(rates_hz)  # These give the exponential of the matrix.
    collides = -np.expm1(-_COLLISIONS_HZ * step_s)
    switching = np.full((_MODELS, _MODELS), collides)
    switching[:-1, :-1] = (1 - collides) * modes * np.exp(decays_hz * step_s) @ modes.T
    switching[-1, :-1] = (1 - collides) / smooth  # After a collision, any model may follow.
    return switching


class Belief(NamedTuple):
    """What the sightings on one side of `time_s` say about an object's motion at that time."""

    time_s: float
    models: Models
    step_s: float = 0.01  # The time over which it was last predicted.

    @classmethod
    def unknown(cls, time_s: float, position_m: Floats | Vector) -> Self:
        """Return a belief that says next to nothing, for a track's first sighting to correct."""
        means = np.zeros((_MODELS, 9))
        means[:, :3] = position_m
        covariances = np.tile(_UNKNOWN, (_MODELS, 1, 1))
        return cls(time_s, Models(means, covariances, _dynamics(0.01)[2][-1]))

    def at(self, time_s: float) -> Self:
        """Return the prediction for a later or an earlier time."""
        step_s = rounded_step_s(abs(time_s - self.time_s))
        dynamics = _dynamics(step_s if time_s > self.time_s else -step_s)
        return type(self)(time_s, advance(self.models, *dynamics), step_s)

    def given(self, measured: Floats) -> Self:
        """Return the belief after the Kalman update of each model by a sighting's measurement."""
        means, covariances = self.models.means.copy(), self.models.covariances.copy()
        fits = [assimilate(means[m], covariances[m], measured)[0] for m in range(_MODELS)]
        probabilities = _normalised(np.array(fits), self.models.probabilities)
        return self._replace(models=Models(means, covariances, probabilities))

    def density_after_break(self, position_m: Floats, covariance_m2: Floats) -> float:
        """Return the probability, per cubic metre, that a lost object is found again there.

        A collision is as likely a reason for losing it as any other, however rare collisions are.
        """
        means, covariances, probabilities = self.models
        probabilities = (probabilities + np.eye(_MODELS)[-1]) / 2
        apart_m = position_m - means[:, :3]
        log_densities, _ = _gaussian(apart_m, covariances[:, :3, :3] + covariance_m2)
        return float(probabilities @ np.exp(log_densities) / (2 * np.pi) ** 1.5)


def moments(models: Models) -> tuple[Floats, Floats]:
    """Return the mean [6] and the covariance [6, 6] of position and velocity over all models."""
    means, covariances, probabilities = models
    mean = probabilities @ means[:, :6]
    apart = means[:, :6] - mean
    within = np.tensordot(probabilities, covariances[:, :6, :6], 1)
    return mean, within + (apart.T * probabilities) @ apart


# The pairs of a forward and a backward model that are combined: each with itself, and each with
# the collision. Other changes of model are gradual, and the filters' own mixing covers them.
_IS_PAIR = np.eye(_MODELS, dtype=bool)
_IS_PAIR[-1] = _IS_PAIR[:, -1] = True
_EARLIER, _LATER = np.nonzero(_IS_PAIR)


def combined(forward: Belief, backward: Belief) -> Models:
    """Multiply two beliefs about one time, which must have no measurement in common."""
    past, future = forward.models, backward.models
    means, covariances = past.means[_EARLIER], past.covariances[_EARLIER]
    apart = future.means[_LATER] - means
    log_densities, inverses = _gaussian(apart, covariances + future.covariances[_LATER])
    gains = covariances @ inverses
    # Both filters' probabilities hold the prior of the models, so it is divided out once.
    switching = _dynamics(backward.step_s)[2]
    priors = past.probabilities[:, None] * switching * (future.probabilities / switching[-1])
    return Models(
        means + (gains @ apart[..., None])[..., 0],
        gains @ future.covariances[_LATER],
        _normalised(log_densities, priors[_IS_PAIR]),
    )


def _gaussian(apart: Floats, covariances: Floats) -> tuple[Floats, Floats]:
    """Return each zero-mean Gaussian's log density but for its factors of 2 pi, and its inverse."""
    inverses = np.asarray(np.linalg.inv(covariances), float)
    squared_sigmas = np.einsum("mi,mij,mj->m", apart, inverses, apart)
    return -(squared_sigmas + np.linalg.slogdet(covariances)[1]) / 2, inverses


def _normalised(log_likelihoods: Floats, priors: Floats) -> Floats:
    log_weights = log_likelihoods + np.log(priors + 1e-300)
    weights = np.exp(log_weights - log_weights.max())
    return np.asarray(weights / weights.sum())
