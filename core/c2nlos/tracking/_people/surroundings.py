"""Everything in the counts besides the people's own light, and how well it is known."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from c2nlos._as_built.body import PERSON_M
from c2nlos._room.cells import CELL_M, CellGrid, neighbours
from c2nlos._room.in_cells import CellRoom, Unexplained
from c2nlos._room.model import Arrays
from c2nlos._util.arrays import Floats, Floats32
from c2nlos.tracking._people.corrections import ShadeDepth, ViewGains
from c2nlos.tracking._people.indirect import add_indirect, cover_of
from c2nlos.tracking._people.matching import whiten
from c2nlos.tracking._people.outline import within_reach
from c2nlos.tracking._people.person import Person
from c2nlos.tracking._people.planes import BackWall, Floor, find_back_wall, find_floor_m
from c2nlos.tracking._people.templates import Templates

USUAL_FLOOR = Floor(-1.2, 0.15)
_STATED_FLOOR_SIGMA_M, _FOUND_FLOOR_SIGMA_M = 0.01, 0.04
_FIRST_LOOK_S = 0.1  # A room is learnt for this long before anybody is looked for in it.
_REVIEW_BLOCKS = 16  # The floor and the back wall are looked for this often.
_LATE_SHARE = 0.25  # This share of a body's light bounces once more on its way.
# The laser's relative power and the ambient light are random walks, with these variances a second.
_DRIFT_PER_S = np.diag([0.1, 0.02]) ** 2

# No model fits a body or a room exactly. Each error below is a share of the light that it is in.
# A noise is an error that differs from cell to cell.
_BODY_NOISE, _LIMB_NOISE, _SHADOW_NOISE = 0.6, 0.4, 1.2
_LIMB_FIT_NOISE = 0.3  # This replaces the body's and the limbs' noise while the limbs are fitted.
# These errors change slowly with range. Late light has bounced once more, and shade is the room's
# light that a body stops.
_LATE_ERROR, _SHADE_ERROR, _ROOM_ERROR = 1.0, 0.8, 0.005
_LEARNT_ROOM_ERROR = 0.03  # A learnt room also holds a little of the people who were in it.
# A leak is an error that may look just like another person.
_LIMB_LEAK, _SHADOW_LEAK, _SHADE_LEAK, _ROOM_LEAK = 0.1, 0.4, 0.18, 0.004
# A learnt room holds the shadows of its first seconds, and so its back wall is too dark in places.
_LEARNT_WALL_LEAK = 0.03
_YOUNG_ROOM_S = 3.0  # In a room that has been learnt for this long, the leak of limbs is doubled.
_VIEW_TRUST = 0.3  # A body's errors last, so a block says less of a view's gain than it seems to.
_LASTING_BLOCKS = 10.0  # The errors of a body's model last for about this many blocks.
_FLOOR_AFTER_S = 2.0  # Until then, a learnt room holds too much of people for a floor to be found.


class Block(NamedTuple):
    """The counts of a few revolutions in a row, by [view, cell]."""

    counts: Floats32
    is_open: Floats32  # 1 where the detector measures, and otherwise 0.
    revolutions: int
    time_s: float  # Its middle.


@dataclass
class Residual:
    """What is left of a block's photons in a revolution, and the errors to expect of it.

    Every array is by [view, cell]. `whiten` explains `variance`, `smooth` and `leak`.
    """

    photons: Floats32
    is_open: Floats32
    photon_variance: Floats32  # The part of `variance` that is not from errors of the model.
    variance: Floats32
    smooth: Floats32
    leak: Floats32
    shade: Floats32  # The room's light that people would stop, if their shadows had a depth of 1.
    reaches: dict[Person, Floats32]  # The most light of each person within a limb's length.
    leaks: dict[Person, Floats32]  # Each person's part of `leak`.
    limbs: dict[Person, Floats32] = field(default_factory=dict)  # Fitted, but still in `photons`.

    @cached_property
    def weights(self) -> Floats32:
        """The inverse of `variance`, and 0 where nothing is measured."""
        return self.is_open / self.variance

    def limb_weights(self, person: Person) -> Floats32:
        """Return the weights for a fit of this person's limbs, which are most of their error."""
        errors = np.square(_LIMB_FIT_NOISE * self.reaches[person])
        return np.asarray(self.is_open / (self.photon_variance + errors))

    def take_out_limbs(self, brighter_than: float) -> None:
        """Take out the limbs of everybody who gives at least this many photons.

        That helps far dimmer people. Somebody's equal could lose their own light to the limbs.
        """
        for person in [each for each in self.limbs if each.light.sum() >= brighter_than]:
            self.photons -= self.limbs.pop(person)

    def whitened(self, person: Person | None = None) -> Floats32:
        """Prepare it for `match`. A person's own limbs are no reason to doubt that person."""
        leak = self.leak - self.leaks[person] if person else self.leak
        return whiten(self.photons, self.variance, self.smooth, leak, self.is_open)


class Surroundings:
    """The room, its floor and back wall, the laser's power and the ambient light.

    `state` is the laser's power relative to the room's model, and the change in ambient light
    relative to the room's mean. A Kalman filter follows the two.
    """

    def __init__(self, grid: CellGrid, room: CellRoom, floor_m: float | None) -> None:
        self.grid, self.room = grid, room
        self._is_floor_stated = floor_m is not None
        self.floor = USUAL_FLOOR if floor_m is None else Floor(floor_m, _STATED_FLOOR_SIGMA_M)
        self.templates = Templates(grid, self.floor.y_m)
        self.wall: BackWall | None = None
        self.state, self._covariance = np.array([1.0, 0.0]), np.diag([0.2, 0.0]) ** 2
        self._shade = ShadeDepth(grid.shape[1])
        self._view_gains = ViewGains(grid.views)
        self._level, self._blocks = 0.0, 0
        self._stale_shapes: list[int] = []

    @property
    def view_gains(self) -> Floats:
        """How bright a body is in each view, apart from its distance and its bearing."""
        return self.grid.gains * self._view_gains.gains

    @property
    def room_light(self) -> Floats32:
        """The empty room's photons, at the laser's present power and ambient level."""
        return self._scaled(self.room.photons)

    @property
    def wall_photons_m2(self) -> float:
        """The back wall's brightness at present, or 0 if there is no such wall."""
        return self.wall.photons_m2 * float(self.state[0]) if self.wall else 0.0

    def set_wall(self, wall: BackWall | None) -> None:
        """Take this for the back wall."""
        self.wall = wall
        if wall and abs(wall.range_m - self.templates.wall_m) > CELL_M / 2:
            self.templates.build_shadows(wall.range_m)

    def _set_floor(self, y_m: float) -> None:
        self.floor, templates = Floor(y_m, _FOUND_FLOOR_SIGMA_M), self.templates
        if abs(y_m - templates.floor_m) > _FOUND_FLOOR_SIGMA_M:
            templates.floor_m = y_m
            self._stale_shapes = list(range(len(templates.bodies.light)))

    def review(self, block: Block) -> bool:
        """Look for the floor and the back wall, if it is time to.

        Returns whether the room is known well enough to look for people. If not, it learns.
        """
        room, templates = self.room, self.templates
        if room.is_learning and room.age_s < _FIRST_LOOK_S:
            room.learn(
                None,
                Unexplained(
                    block.counts / np.float32(block.revolutions), block.is_open, block.revolutions
                ),
            )
            return False
        is_due = (room.is_learning or not self._blocks) and math.isfinite(room.revolutions)
        seen = self.grid, room.photons, block.is_open, room.revolutions
        if is_due and self._blocks % _REVIEW_BLOCKS == 0:
            self.set_wall(find_back_wall(*seen))
            may_move = room.age_s > _FLOOR_AFTER_S or not room.is_learning
            if may_move and not self._is_floor_stated and (y_m := find_floor_m(*seen)) is not None:
                self._set_floor(y_m)
        elif self._stale_shapes:  # One is built in each block, so that no revolution is late.
            templates.build_body(self._stale_shapes.pop())
        self._blocks += 1
        return True

    def explain(self, block: Block, people: Sequence[Person], step_s: float) -> Residual:
        """Take the room and these people's light from a block, and follow the laser's power."""
        still = self.room.photons
        self._level = float(still.sum() / block.is_open.sum()) + 1e-3
        room = self._scaled(still)
        direct, shadows, late, shade, reach, leak = np.zeros((6, *still.shape), np.float32)
        # A body fits worse in a young room, which holds a part of its light, and on an array whose
        # pixels differ.
        youth = _YOUNG_ROOM_S / self.room.age_s if self.room.is_learning else 0.0
        limb_leak = _LIMB_LEAK * (1 + youth) + self._view_gains.unevenness
        reaches = {person: within_reach(person.light) for person in people}
        leaks = {
            person: limb_leak * reaches[person] - _SHADOW_LEAK * person.shadow for person in people
        }
        for person in people:
            direct += person.light
            shadows += person.shadow
            reach += reaches[person]
            leak += leaks[person]
            x_m, z_m, *_, height_m = person.moments.mean.tolist()
            cover = cover_of(x_m - self.grid.centre_m[0], z_m) * (height_m / PERSON_M[1]) ** 1.5
            # The shade of a doubtful person would leave unexplained light that spoke for them.
            add_indirect(person.light, room, cover * person.confirmed, late, shade)
        late *= _LATE_SHARE
        shaded = self._shade.depth * shade
        added = direct + shadows + late - shaded
        # The room's estimate has noise of its own, which would bias the weights and the laser's
        # power. Each cell's neighbours have nearly the same light, and independent noise.
        nearby = neighbours(still)
        lit = np.maximum(self._scaled(nearby), 0)
        noise = np.maximum(lit + added, 0.05 * self._level)
        noise *= 1 / block.revolutions + 1 / self.room.revolutions
        variance = (
            noise
            + np.square(_BODY_NOISE * direct + _LIMB_NOISE * reach)
            + np.square(_SHADOW_NOISE * shadows)
        )
        room_error = _LEARNT_ROOM_ERROR if self.room.is_learning else _ROOM_ERROR
        smooth = _LATE_ERROR * late + _SHADE_ERROR * (shade / 2 + shaded) + room_error * lit
        leak += _ROOM_LEAK * lit + _SHADE_LEAK * (shade / 2 + shaded)
        if self.room.is_learning and self.wall and people:
            leak += _LEARNT_WALL_LEAK * lit * (self.grid.ranges_m > self.wall.range_m - CELL_M)

        photons = block.counts / np.float32(block.revolutions) - added
        # An error that changes slowly is shared by about 20 cells, and so counts that many times.
        self._follow_power(
            photons - room, nearby, block.is_open / (variance + 20 * smooth**2), step_s
        )
        photons -= self._scaled(still)
        return Residual(
            photons, block.is_open, noise, variance, smooth, leak, shade, reaches, leaks
        )

    def learn(self, block: Block, left: Residual, step_s: float) -> None:
        """Update the slow corrections and the room, from what the people leave unexplained."""
        if lights := [person.light for person in left.reaches if person.confirmed]:
            self._view_gains.learn(
                np.sum(lights, axis=0), left.photons, np.float32(_VIEW_TRUST) * left.weights, step_s
            )
        self._shade.learn(left.shade, left.photons, left.weights, step_s)
        if self.room.is_learning:
            # Cells that a person lights or shadows count less, as the body's model errs there.
            errors = np.zeros_like(left.photons)
            for person, reach in left.reaches.items():
                errors += _LIMB_NOISE * reach + _BODY_NOISE * person.light - person.shadow
            noise = left.photon_variance
            clarity = left.is_open * noise / (noise + _LASTING_BLOCKS * errors**2)
            alone = self.room.photons + left.photons / np.float32(self.state[0])
            self.room.learn(None, Unexplained(alone, clarity, block.revolutions))

    def add_to_room(self, light: Floats32) -> None:
        """Take this light, at the laser's present power, to be the room's own from now on."""
        self.room.photons += light / np.float32(self.state[0])

    def snapshot(self) -> Arrays:
        """Return what has been learnt, apart from the room's own light."""
        return {
            "state": self.state,
            "shade_sums": self._shade.sums,
            "view_sums": self._view_gains.sums,
        }

    def restore(self, snapshot: Arrays) -> None:
        """Carry on from a snapshot in the same cells."""
        self.state = np.array(snapshot["state"], float).reshape(2)
        self._view_gains.restore(snapshot["view_sums"])
        self._shade.restore(snapshot["shade_sums"])

    def _follow_power(
        self, residual: Floats32, room: Floats32, weights: Floats32, step_s: float
    ) -> None:
        jacobian = np.stack([room.ravel(), np.full(room.size, self._level, np.float32)])
        weighted = jacobian * weights.ravel()
        predicted = self._covariance + _DRIFT_PER_S * step_s
        self._covariance = np.linalg.solve(
            np.eye(2) + predicted @ (weighted @ jacobian.T), predicted
        )
        self.state = self.state + self._covariance @ (weighted @ residual.ravel())
        self.state[0] = max(self.state[0], 0.02)

    def _scaled(self, room: Floats32) -> Floats32:
        power, ambient = self.state.tolist()
        return np.asarray(room * power + ambient * self._level)
