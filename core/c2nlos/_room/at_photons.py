"""The kinds of room for the tracker of small objects, which wants the light at each photon.

These hold only the clutter, which is sharp in range. `ambient` fits the smooth light under it.
"""

from typing import NamedTuple

import numpy as np

from c2nlos._room.background import Background
from c2nlos._room.clutter import ArrayDetail, Clutter, LearntCounts
from c2nlos._room.model import Arrays, RoomModel
from c2nlos._util.arrays import Floats, Floats32
from c2nlos.model.frame import Frame
from c2nlos.model.room_light import RoomLight

_BETWEEN_RENEWALS = 6  # Revolutions. Renewing every detector at once would hold the tracker up.


class Events(NamedTuple):
    """The photons of one revolution that the tracker reads."""

    turn: Floats32  # With several detectors, `Frame.place`.
    range_m: Floats32


class Unexplained(NamedTuple):
    """`weights` is how much each photon counts for the room: little if a moving object gave it."""

    events: Events
    weights: Floats


class NoClutter(RoomModel[Events, Unexplained]):
    """A room that returns no light of its own."""

    def expected(self, where: Events) -> Floats | None:
        """Return None, as there is only ambient light."""
        return None


class CapturedClutter(RoomModel[Events, Unexplained]):
    """A room that was captured while it was empty."""

    def __init__(
        self,
        background: Background | None,
        span_m: tuple[float, float],
        detail: ArrayDetail | None = None,
    ) -> None:
        self._clutter = None if background is None else Clutter(background, *span_m, detail)

    def expected(self, where: Events) -> Floats | None:
        """Return the density at each photon, per turn, metre and revolution."""
        return self._clutter.density(*where) if self._clutter else None

    def picture(self) -> RoomLight | None:
        """Return the clutter in coarse cells."""
        return self._clutter.picture(self.is_learning) if self._clutter else None


class LearntClutter(CapturedClutter):
    """A room that is learnt from the revolutions as they come, starting from any capture."""

    is_learning = True

    def __init__(
        self,
        background: Background | None,
        span_m: tuple[float, float],
        memory_s: float,
        detectors: int = 1,
        detail: ArrayDetail | None = None,
    ) -> None:
        super().__init__(background, span_m, detail)
        self._span_m, self._detail = span_m, detail
        self._counts = LearntCounts(span_m[1], background, memory_s, detectors)
        self._due: list[int] = []  # The detectors whose clutter is to be estimated again.
        self._wait = 0

    @property
    def is_ready(self) -> bool:
        """Whether a first estimate of the clutter has been made."""
        return self._clutter is not None

    def learn(self, frame: Frame, remainder: Unexplained) -> None:
        """Count the photons, and now and then estimate the clutter again."""
        if self._counts.add(*remainder.events, remainder.weights, frame.period_s, frame.in_use):
            if self._clutter is None or frame.pattern.detectors == 1:
                self._clutter = Clutter(self._counts, *self._span_m, self._detail)
            elif not self._due:
                self._due = list(range(frame.pattern.detectors))
        self._wait -= 1
        if self._clutter and self._due and self._wait <= 0:
            detector, self._wait = self._due.pop(), _BETWEEN_RENEWALS
            if frame.in_use[detector]:
                self._clutter.renew(self._counts, detector)

    def state(self) -> Arrays:
        """Return the counts, and the number of revolutions that they are from."""
        if not self.is_ready:
            return {}
        return {"counts": self._counts.counts, "revolutions": np.array(self._counts.revolutions)}

    def restore(self, state: Arrays) -> None:
        """Take the counts, as far as they reach in range."""
        self._counts.start_from(state["counts"], float(state["revolutions"]))
        self._clutter = Clutter(self._counts, *self._span_m, self._detail)


def room_at_photons(
    background: Background | None,
    learns: bool,
    span_m: tuple[float, float],
    memory_s: float,
    detectors: int = 1,
    detail: ArrayDetail | None = None,
) -> RoomModel[Events, Unexplained]:
    """Choose the kind of room. One that `learns` forgets over `memory_s`."""
    if learns:
        return LearntClutter(background, span_m, memory_s, detectors, detail)
    return NoClutter() if background is None else CapturedClutter(background, span_m, detail)
