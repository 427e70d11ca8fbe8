"""The people's tracker and filter as commit 8c0a9b4 called them. Only old paths lead here."""

from collections.abc import Iterator

import numpy as np

from c2nlos._room.background import Background
from c2nlos._util.arrays import Floats, Floats32
from c2nlos.localize.tuning import TUNING
from c2nlos.model.frame import Frame
from c2nlos.model.track import Track
from c2nlos.settings.search import Search
from c2nlos.tracking._kalman_people import crowd
from c2nlos.tracking._kalman_people.dynamics import EACH, SHARED
from c2nlos.tracking._people import tracker


class PeopleTracker(tracker.PeopleTracker):
    """It is configured as it is made, and its detections are its tracks."""

    def __init__(
        self, identities: Iterator[int], search: Search, frame: Frame, background: Background | None
    ) -> None:
        super().__init__(identities)
        self.configure(search, frame, background)
        self._tracks: list[Track] = []

    def follow(self, frame: Frame) -> list[Track]:
        """As `update`."""
        self._tracks = self.update(frame)
        return self._tracks

    def detections(self) -> list[Track]:
        """Return the tracks."""
        return self._tracks

    explore = tracker.PeopleTracker.after
    found_a_room = property(lambda self: bool(self.warnings()))


class Crowd(crowd.Crowd):
    """It holds its own prediction and fit, and people are numbered by their place in the state."""

    people = property(lambda self: self.state[SHARED:].reshape(-1, EACH))

    def keep(self, people: list[int]) -> None:  # type: ignore[override]
        """Drop everybody else, and number the rest again."""
        super().keep(people)
        self.keys = list(range(len(people)))

    def expect(self, step_s: float, room: Floats32, is_open: Floats32) -> None:
        """As `predict`."""
        self._prediction = self.predict(step_s, room, is_open, self.wall)

    def update(self, counts: Floats32) -> None:
        """As `correct`."""
        self._fit = self.correct(self._prediction, counts)

    def learn(self, step_s: float) -> Floats:
        """As `learn_corrections`. It returns each person's log-likelihood ratio."""
        self.learn_corrections(self._fit, self._fit.residual(), step_s)
        return np.array([self._fit.log_likelihood_ratio(key) for key in self.keys])


class RoomMean:
    """A running mean of the room's light."""

    def __init__(self, photons: Floats32, revolutions: float) -> None:
        self.photons, self.revolutions = photons, revolutions

    def learn(self, alone: Floats32, may_learn: Floats32, period_s: float) -> None:
        """Move the mean towards one revolution's light, in the cells where `may_learn` is 1."""
        self.revolutions = min(self.revolutions + 1, TUNING.room_memory_s / period_s)
        self.photons += may_learn * (alone - self.photons) * np.float32(1 / self.revolutions)
