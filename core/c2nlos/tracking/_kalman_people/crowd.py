"""One iterated extended Kalman filter for everybody in the room, and for the room's brightness.

The measurement is a revolution's counts in every cell, and `light_model` predicts it. People light
the same cells, so one joint state is needed. There are thousands of cells but only tens of states,
so the update is done in information form. With the Jacobian H, the inverse variances W of the
cells, the predicted covariance P and the innovation y (the counts less their prediction):

    information  J = H' W H           score       s = H' W y
    gain         K = P (I + J P)^-1   correction  K s          new covariance  P - K J P

docs/methods.md has the rest of the equations.
"""

import itertools
import math
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from c2nlos._room.cells import CellGrid, neighbours
from c2nlos._util.arrays import Floats, Floats32, Ints
from c2nlos.tracking._kalman_people import body
from c2nlos.tracking._kalman_people.body import USUAL_BODY, BodyModel
from c2nlos.tracking._kalman_people.dynamics import (
    AMBIENT,
    EACH,
    FLOOR,
    GAIN,
    LATE,
    LOG_BRIGHTNESS,
    SHADOW,
    SHARED,
    VX,
    VZ,
    Dynamics,
    X,
    Z,
)
from c2nlos.tracking._kalman_people.light_model import PeopleLight, people_light
from c2nlos.tracking._people.corrections import ShadeDepth, ViewGains
from c2nlos.tracking._people.planes import BackWall

_MEASURED = VX  # One revolution's counts depend on this many of a person's states: not on velocity.
_ITERATIONS = 3
_CONVERGED_M = 0.02  # The update is not iterated if it moved nobody by more than this.
# The standard deviation of the model's error in one cell and one revolution, over the light there.
_BODY_ERROR, _SHADOW_ERROR = 1.2, 4.0
_RESEAT_STEPS_M = (-1.0, -0.65, -0.35, 0.35, 0.65, 1.0)
_RESEAT_NATS = 1.8
_RESEAT_SIGMAS = (0.15, 0.05, 0.6, 0.2)  # Added to the errors of x, z and their velocities.


@dataclass(frozen=True, eq=False)
class Surroundings:
    """What the counts depend on besides the state."""

    room: Floats32  # [view, cell] The empty room's photons in a revolution.
    is_open: Floats32  # [view, cell] 1 where the detector measures, and otherwise 0.
    wall: BackWall | None
    level: float  # The room's mean photons in a cell, which is the unit of the `AMBIENT` state.


@dataclass(frozen=True, eq=False)
class Linearization:
    """The measurement model about one state, and the Kalman gain that follows from it."""

    light: PeopleLight
    expected: Floats32  # [view, cell] The counts.
    weights: Floats32  # W
    jacobian: Floats32  # H', as [measured state, cell]
    weighted_jacobian: Floats32  # H' W
    information: Floats  # J
    gain: Floats  # K, as [state, measured state]
    posterior: Floats  # The covariance after the update.


@dataclass(frozen=True, eq=False)
class Prediction:
    """All of one step of the filter that can be worked out before the counts are known."""

    state: Floats
    covariance: Floats
    surroundings: Surroundings
    linear: Linearization


@dataclass(frozen=True, eq=False)
class Fit:
    """How one revolution was explained. People are named by their keys."""

    keys: tuple[int, ...]  # In the order of `linear.light`.
    linear: Linearization  # Of the last iteration.
    innovation: Floats32  # The counts less `linear.expected`.
    last_change: Floats  # Of the state, in the last iteration.
    first_score: Floats32  # The score and the information at the predicted state.
    first_information: Floats

    def light_of(self, key: int) -> Floats32:
        """Return one person's own photons by [view, cell]."""
        return np.asarray(self.linear.light.direct[self.keys.index(key), 0])

    def residual(self) -> Floats32:
        """Return the counts that the updated state leaves unexplained, to first order."""
        change = self.last_change[_measured_states(len(self.keys))].astype(np.float32)
        return self.innovation - (change @ self.linear.jacobian).reshape(self.innovation.shape)

    def log_likelihood_ratio(self, key: int) -> float:
        """Return the evidence for a person as they were predicted, against nobody being there.

        For their light a, that is a'Wy + a'Wa / 2, with a plus because a has already been taken
        from y. The derivative by log brightness is a itself, so the two terms are
        that state's score and half its information.
        """
        index = SHARED + _MEASURED * self.keys.index(key) + LOG_BRIGHTNESS
        return float(self.first_score[index] + self.first_information[index, index] / 2)


def _measured_states(people: int) -> Ints:
    firsts = range(SHARED, SHARED + EACH * people, EACH)
    return np.array([*range(SHARED), *(first + i for first in firsts for i in range(_MEASURED))])


class Crowd:
    """Each revolution takes `predict`, `correct` and `learn_corrections`.

    `dynamics` says how `state` is laid out. A person keeps one key for as long as they are in it.
    """

    def __init__(
        self, grid: CellGrid, floor_m: float | None, model: BodyModel = USUAL_BODY
    ) -> None:
        self._grid, self._model, self._dynamics = grid, model, Dynamics(floor_m, model)
        self.state, self.covariance = self._dynamics.first_shared()
        self.keys: list[int] = []
        self.view_gains, self.shade = ViewGains(grid.views), ShadeDepth(grid.shape[1])
        self.wall: BackWall | None = None
        self._level = 0.0

    def __len__(self) -> int:
        return len(self.keys)

    def state_of(self, key: int) -> Floats:
        """Return one person's part of the state, as a view of it."""
        return self.state[self._part(key)]

    def covariance_of(self, person: int) -> Floats:
        """Return the covariance of the state of the person with this key, as a view of it."""
        return self.covariance[self._part(person), self._part(person)]

    def _part(self, key: int) -> slice:
        first = SHARED + EACH * self.keys.index(key)
        return slice(first, first + EACH)

    def poses(self, state: Floats | None = None) -> Floats:
        """Return each person's pose, as `body` lays it out, for this state or the present one."""
        state = self.state if state is None else state
        poses = np.empty((len(self), body.POSE_SIZE))
        poses[:, : body.FLOOR] = state[SHARED:].reshape(-1, EACH)[:, : body.FLOOR]
        poses[:, body.FLOOR] = state[FLOOR]
        return poses

    def add(self, x_m: float, z_m: float, brightness: float) -> int:
        """Add a person at a first guess, and return their key."""
        mean, covariance = self._dynamics.first_person(x_m, z_m, brightness)
        self.state = np.append(self.state, mean)
        self.covariance = np.pad(self.covariance, (0, EACH))
        self.keys.append(key := max(self.keys, default=-1) + 1)
        self.covariance_of(key)[:] = covariance
        return key

    def keep(self, people: Collection[int]) -> None:
        """Drop everybody whose key is not among these."""
        parts = [range(len(self.state))[self._part(key)] for key in people]
        kept = [*range(SHARED), *itertools.chain(*parts)]
        self.state, self.covariance = self.state[kept], self.covariance[np.ix_(kept, kept)]
        self.keys = list(people)

    def predict(
        self, step_s: float, room: Floats32, is_open: Floats32, wall: BackWall | None
    ) -> Prediction:
        """Return the prediction for `step_s` from now, and leave the filter as it is."""
        level = self._level or float(room.sum() / is_open.sum()) + 1e-3
        surroundings = Surroundings(room, is_open, wall, level)
        state, covariance = self._dynamics.predict(self.state, self.covariance, step_s)
        return Prediction(
            state, covariance, surroundings, self._linearize(state, covariance, surroundings)
        )

    def correct(self, prediction: Prediction, counts: Floats32) -> Fit:
        """Do the measurement update, and linearize again for as long as it moves somebody far."""
        prior, state, linear = prediction.state, prediction.state, prediction.linear
        for iteration in range(_ITERATIONS):
            if iteration:
                linear = self._linearize(state, prediction.covariance, prediction.surroundings)
            innovation = counts - linear.expected
            score = linear.weighted_jacobian.dot(innovation.ravel())
            if iteration:  # The correction starts from the prior, not from the last iterate.
                score = score + linear.information @ (state - prior)[_measured_states(len(self))]
            else:
                first = score, linear.information
            before, state = state, self._dynamics.within_limits(prior + linear.gain.dot(score))
            change = state - before
            moves_m = change[SHARED:].reshape(-1, EACH)[:, [X, Z]].ravel().tolist()
            if all(abs(move_m) < _CONVERGED_M for move_m in moves_m):
                break
        self.state, self.covariance = state, linear.posterior
        self.wall, self._level = prediction.surroundings.wall, prediction.surroundings.level
        return Fit(tuple(self.keys), linear, innovation, change, *first)

    def learn_corrections(self, fit: Fit, residual: Floats32, step_s: float) -> None:
        """Update the slow corrections to the model that are not a part of the state."""
        light, weights = fit.linear.light, fit.linear.weights
        if fit.keys:
            self.view_gains.learn(light.direct[:, 0].sum(axis=0), residual, weights, step_s)
        self.shade.learn(light.shade, residual, weights, step_s)

    def reseat(self, person: int, excess: Floats32, weights: Floats32) -> bool:
        """Move a faint person along their arc of equal range, if that fits `excess` clearly better.

        A faint person is known well in range and poorly along that arc. The filter is linear about
        its estimate, so once it has strayed along the arc it would not find its way back.
        """
        first, dark = self._part(person).start, np.zeros_like(excess)
        aside_m, z_m = self.state[first + X] - self._grid.centre_m[0], self.state[first + Z]
        range_m, bearing = math.hypot(aside_m, z_m), math.atan2(aside_m, z_m)
        now = self._render(self.state, dark, self.wall, 0).total(0.0, self.shade.depth)
        best, best_nats = None, _RESEAT_NATS
        for step_m in _RESEAT_STEPS_M:
            trial, turned = self.state.copy(), bearing + step_m / range_m
            trial[first + X] = self._grid.centre_m[0] + range_m * math.sin(turned)
            trial[first + Z] = max(range_m * math.cos(turned), 0.3)
            change = self._render(trial, dark, self.wall, 0).total(0.0, self.shade.depth) - now
            if (nats := float(np.vdot(change * weights, excess - change / 2))) > best_nats:
                best, best_nats = trial, nats
        if best is None:
            return False
        self.state, moving = best, first + np.array([X, Z, VX, VZ])
        self.covariance[moving, moving] += np.square(_RESEAT_SIGMAS)
        return True

    def room_light(self, room: Floats32) -> Floats32:
        """Return the empty room's light at the laser's present power and ambient level."""
        return _scaled(room, self.state, self._level)

    def _render(
        self, state: Floats, room: Floats32, wall: BackWall | None, derivatives: int
    ) -> PeopleLight:
        poses = self.poses(state)
        brightness = np.exp(state[SHARED + LOG_BRIGHTNESS :: EACH])
        strength = float(state[SHADOW] * state[GAIN])
        wall = wall and BackWall(wall.range_m, wall.photons_m2 * strength)
        gains = self.view_gains.gains
        return people_light(
            self._grid, poses, brightness, gains, room, wall, derivatives, self._model
        )

    def _linearize(self, state: Floats, covariance: Floats, around: Surroundings) -> Linearization:
        """Work out the counts that `state` would give, their variances and their Jacobian."""
        room = _scaled(around.room, state, around.level)
        light = self._render(state, room, around.wall, body.POSE_SIZE)
        from_people = light.total(state[LATE], self.shade.depth)
        # The room's estimate has noise of its own, which would bias the weights and the `GAIN`
        # state. Each cell's neighbours have nearly the same light, and independent noise.
        nearby = neighbours(around.room)
        variance = np.maximum(
            _scaled(nearby, state, around.level) + from_people, np.float32(0.05 * around.level)
        )
        shadows = light.shadows[:, 0].sum(axis=0)
        model_error = np.float32(_BODY_ERROR) * light.direct[:, 0].sum(axis=0)
        variance += np.square(model_error + np.float32(_SHADOW_ERROR) * shadows)
        weights = around.is_open / variance

        rows = np.empty((SHARED + _MEASURED * len(self), *room.shape), np.float32)
        rows[GAIN], rows[AMBIENT], rows[LATE] = nearby, around.level, light.late
        rows[FLOOR] = light.direct[:, 1 + body.FLOOR].sum(axis=0)
        rows[SHADOW] = shadows * np.float32(-1 / state[SHADOW])
        each = rows[SHARED:].reshape(len(self), _MEASURED, *room.shape)
        each[:, :LOG_BRIGHTNESS] = light.direct[:, 1 : 1 + body.FLOOR]
        each[:, X] -= light.shadows[:, 1]
        each[:, LOG_BRIGHTNESS] = light.direct[:, 0]
        jacobian = rows.reshape(len(rows), -1)

        weighted = jacobian * weights.ravel()
        information = (weighted @ jacobian.T).astype(np.float64)
        measured = _measured_states(len(self))
        cross = covariance[:, measured]  # Between every state and those that are measured.
        gain = np.linalg.solve(np.eye(len(rows)) + cross[measured] @ information, cross.T).T
        posterior = covariance - gain @ information @ cross.T
        return Linearization(
            light,
            room + from_people,
            weights,
            jacobian,
            weighted,
            information,
            gain,
            (posterior + posterior.T) / 2,
        )


def _scaled(room: Floats32, state: Floats, level: float) -> Floats32:
    return room * np.float32(state[GAIN]) + np.float32(state[AMBIENT] * level)
