"""The life of a track, whatever it follows: on trial, confirmed, coasting, lost, and back."""

import math
from collections.abc import Iterator
from typing import Generic, Self, TypeVar

import numpy as np

from c2nlos._util.arrays import Floats
from c2nlos.localize.tuning import TUNING

NO_TRACK = -1


def needed_nats(false_alarm_rate: float) -> float:
    """Return the score at which a track on trial is confirmed."""
    return TUNING.confirm_margin_nats - math.log(false_alarm_rate)


class Life:
    """`score` is the log-likelihood ratio, over revolutions, that the object exists."""

    def __init__(self, score: float) -> None:
        self.score = score
        self.id = NO_TRACK
        self.unseen_s = 0.0
        self.has_moved = False  # What has not may be part of the room.
        self.first_m: Floats | None = None  # Where the track settled.

    @property
    def position_m(self) -> Floats:
        """The newest estimate of x, y and z."""
        raise NotImplementedError

    @property
    def confirmed(self) -> bool:
        """Whether it has passed its trial, and so has an id."""
        return self.id != NO_TRACK

    def note_place(self, place_m: Floats, covariance_m2: Floats, least_m: float) -> None:
        """Set `has_moved` once it is surely, and by over `least_m`, away from where it settled."""
        if self.first_m is None:
            self.first_m = place_m.copy()
        gone_m = place_m - self.first_m
        if gone_m @ gone_m > least_m**2:
            spread_m2 = 2 * covariance_m2 + (least_m / 4) ** 2 * np.eye(len(gone_m))
            self.has_moved |= bool(gone_m @ np.linalg.solve(spread_m2, gone_m) > 16)

    def succeed(self, old: Self) -> None:
        """Carry on under the id of a track that turns out to be the same object."""
        self.id, self.has_moved = old.id, self.has_moved or old.has_moved

    def distance_m(self, other: Self) -> float:
        """Return the distance between the two estimates."""
        return math.dist(self.position_m, other.position_m)

    def could_be(self, other: Self, depth_m: float) -> bool:
        """Whether this object, since it was last seen, could have got to where `other` is."""
        return self.distance_m(other) < 0.15 + 3 * depth_m + 1.5 * self.unseen_s


Kind = TypeVar("Kind", bound=Life)


class Roster(Generic[Kind]):
    """`alive` is oldest first. A track that is lost can have its id back for `remember_s`."""

    def __init__(self, identities: Iterator[int], remember_s: float) -> None:
        self.alive: list[Kind] = []
        self._lost: list[Kind] = []
        self._identities, self._remember_s = identities, remember_s

    def clear(self) -> None:
        """Forget every track."""
        self.alive, self._lost = [], []

    def age(self, step_s: float) -> None:
        """Let time pass for the lost."""
        for lost in self._lost:
            lost.unseen_s += step_s
        self._lost = [lost for lost in self._lost if lost.unseen_s < self._remember_s]

    def end(self, track: Kind, may_return: bool = True) -> None:
        """Stop following a track."""
        self.alive.remove(track)
        if track.confirmed and may_return:
            self._lost.append(track)

    def heir_to(self, track: Kind, depth_m: float) -> Kind | None:
        """Return the nearest lost or coasting track that this new one could be."""
        unseen = [old for old in self.alive if old.confirmed and old.unseen_s > 0] + self._lost
        near = (old for old in unseen if old.could_be(track, depth_m))
        return min(near, key=track.distance_m, default=None)

    def confirm(self, track: Kind, depth_m: float) -> None:
        """Give a track an id: that of the one that it succeeds, or a new one."""
        if (old := self.heir_to(track, depth_m)) is None:
            track.id = next(self._identities)
            return
        track.succeed(old)
        self._lost = [lost for lost in self._lost if lost is not old]
        self.alive = [other for other in self.alive if other is not old]
