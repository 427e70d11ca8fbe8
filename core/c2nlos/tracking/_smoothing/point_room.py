"""Keep a small object that rests at first out of the room that smoothing learns.

An object is learnt as a part of the room until it has moved. The first pass therefore hands on only
what it learnt after the first movement. The second pass starts with that room, so whatever it finds
is likely to be an object, and is not learnt for a while.
"""

from collections.abc import Sequence

import numpy as np

from c2nlos._room.at_photons import Events, Unexplained
from c2nlos._room.model import Arrays, RoomModel
from c2nlos.localize.mixture import Curve
from c2nlos.model.frame import Frame
from c2nlos.tracking._points.track_state import TrackState

_SHORTEST_S = 2.0  # A room that is learnt from less would be too noisy.
_SUMS = ("counts", "revolutions")  # In the first pass nothing is forgotten, so these only grow.


class PointRoom:
    """Watches over one learnt room, from one `configure` of the tracker to the next."""

    def __init__(self, room: RoomModel[Events, Unexplained]) -> None:
        self._room = room
        self._before_movement: Arrays = {}
        self._since_movement_s = 0.0
        self.is_restored = False  # Whether the room was known from the start.

    def curves_not_to_learn(self, frame: Frame, alive: Sequence[TrackState]) -> list[Curve]:
        """Take in a revolution's tracks, and return the curves that are no part of the room."""
        if self._before_movement:
            self._since_movement_s += frame.period_s
        elif any(each.confirmed and each.has_moved for each in alive):
            self._before_movement = {key: np.copy(sums) for key, sums in self._room.state().items()}

        def may_yet_move(state: TrackState) -> bool:
            is_recent = state.hits * frame.period_s < state.tuning.room_memory_s
            return self.is_restored and state.confirmed and is_recent

        return [each.curve for each in alive if each.has_moved or may_yet_move(each)]

    def snapshot(self) -> Arrays:
        """Return the room for the second pass. It names no object, as they start elsewhere."""
        state = dict(self._room.state())
        if self._since_movement_s >= _SHORTEST_S:
            state |= {key: np.maximum(state[key] - self._before_movement[key], 0) for key in _SUMS}
        return state and {**state, "moved": np.zeros((0, 4))}
