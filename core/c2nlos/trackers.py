"""The interface that a tracker fills in: revolutions of photons go in, and tracks come out.

A tracker of your own is a subclass of `Tracker`, named by an entry point in the group
`c2nlos.trackers` and chosen with `search.tracker`.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any, ClassVar

from c2nlos._arguments import Progress
from c2nlos._room.background import Background
from c2nlos._room.model import Arrays
from c2nlos.localize.tuning import TUNING, Tuning
from c2nlos.model._candidate import Candidate
from c2nlos.model.frame import Frame
from c2nlos.model.room_light import RoomLight
from c2nlos.model.track import Track
from c2nlos.settings.search import Search

__all__ = ["Background", "Candidate", "Frame", "Search", "Track", "Tracker", "Tuning"]


class Tracker(ABC):
    """Follows objects from one revolution to the next. Only `update` must be written.

    The calls are `configure`, and then `update` and `after` for each revolution. Revolutions come
    in order, but some may be missing. The same calls must always give the same tracks, so that a
    recording gives the live results again.
    """

    uses_background: ClassVar[bool] = (
        False  # If it does not, the user is warned that it ignores it.
    )
    thinned = 0  # Photons of the last revolution that were left out to save time.
    report_smoothing: Progress | None = (
        None  # `smoothed` may tell it what share of its work is done.
    )

    def __init__(self, identities: Iterator[int], tuning: Tuning = TUNING) -> None:
        """Take the source of ids: `next(self.identities)` is the id for a new track."""
        self.identities, self.tuning = identities, tuning

    def configure(self, search: Search, frame: Frame, background: Background | None) -> None:
        """Take the settings and the empty room. `frame` is the next that `update` will be given.

        It is called at the start, and again whenever the settings, background or scan change.
        """
        self.search, self.background = search, background

    @abstractmethod
    def update(self, frame: Frame) -> Sequence[Track]:
        """Take in a revolution, and return the objects that are known, strongest first.

        The tracks are published as soon as this returns, so leave slow work to `after`.
        """

    def after(self, frame: Frame) -> None:
        """Do the work on that revolution which its tracks need not wait for."""

    def predict(self, step_s: float) -> Any:
        """Return the part of the next `update` that needs no photons, without changing anything.

        The daemon calls this while it waits for a revolution. If the result is not None and the
        revolution does come `step_s` later, the result is given to `update` as a second argument.
        """
        return None

    def detections(self) -> Sequence[Track] | None:
        """Return what the last revolution shows by itself, or None to report the tracks instead."""
        return None

    def room_light(self) -> RoomLight | None:
        """Return the still light that is being ignored, for the viewer."""
        return None

    def warnings(self) -> list[str]:
        """Say in whole sentences what is wrong at present."""
        return []

    def strongest_rejected(self) -> Candidate | None:
        """Return what came nearest to being reported in the last revolution, and why it was not.

        It is called after `after`, in some of the revolutions of a file that give no tracks, and
        never live. It may be slow, but must not change any later result.
        """
        return None

    def snapshot(self) -> Arrays:
        """Return whatever would be slow to learn again, as named arrays of numbers.

        The daemon stores it in each new recording, so that `track` can carry on from there.
        """
        return {}

    def restore(self, snapshot: Arrays) -> None:
        """Carry on from a `snapshot` of the same scan. It is called after the first `configure`."""

    def keep_history(self) -> None:
        """Keep from now on whatever `smoothed` will need.

        It is called before the first `configure`, and only when the tracks are to be smoothed.
        """

    def smoothed(self) -> Iterator[Sequence[Track]] | None:
        """Return the tracks as the whole recording shows them, or None for the general smoother.

        It is called once, after the last revolution. The iterator yields the objects, strongest
        first, for each call of `update` since `keep_history`, in order.
        """
        return None

    @classmethod
    def warm_up(cls, frame: Frame) -> None:
        """Compile or load whatever would delay the first revolution. `frame` is a made-up one."""
