"""The back half of the one path that live and recorded streams share: jobs in, objects out."""

from collections.abc import Callable

from c2nlos._room.background import Background, BackgroundCapture
from c2nlos.model.frame import Frame
from c2nlos.pipeline.job import NO_ORDERS, Job, Orders
from c2nlos.settings.search import Search
from c2nlos.tracking.localizer import Localizer, OnTracks, Result

_ROOM_LASTS_S = 1.5  # The localizer gives the room's light about twice a second, if it has any.


class LearningWatch:
    """Tells from a localizer's results whether it is learning the room."""

    def __init__(self) -> None:
        self._left_s = 0.0

    @property
    def is_learning(self) -> bool:
        """Whether the newest picture of the room is recent, and of a room that is being learnt."""
        return self._left_s > 0

    def see(self, frame: Frame, result: Result) -> None:
        """Take the next result. Pauses and unusable frames do not age the last picture."""
        if result.room is not None:
            self._left_s = _ROOM_LASTS_S if result.room.is_learning else 0.0
        elif frame.usable:
            self._left_s -= frame.period_s


class BackEnd:
    """A localizer that obeys the settings and background orders carried by each job."""

    def __init__(
        self,
        search: Search,
        background: Background | None = None,
        first_id: int = 0,
        detections: bool = True,
        snapshot: bytes | None = None,
        localizer: Callable[..., Localizer] = Localizer,
    ) -> None:
        self._localizer = localizer(search, background, first_id, detections, snapshot=snapshot)
        self._search = search
        self._obeyed = NO_ORDERS["serial"]
        self._capture: BackgroundCapture | None = None
        self._captured: Background | None = None

    @property
    def background(self) -> Background | None:
        """The background in use."""
        return self._localizer.background

    @background.setter
    def background(self, background: Background | None) -> None:
        self._localizer.background = background

    def adopt(self, orders: Orders) -> None:
        """Take these orders as already obeyed, by a back end that this one replaces."""
        self._obeyed = orders["serial"]

    def take_captured(self) -> Background | None:
        """Return a capture that has just finished, once. It is already in use."""
        captured, self._captured = self._captured, None
        return captured

    def snapshot(self) -> bytes | None:
        """Return what has been learnt of the room, for a back end that is to carry on from here."""
        return self._localizer.snapshot()

    def predict(self) -> None:
        """Use idle time to shorten the next `step`. No result changes."""
        self._localizer.predict()

    def warnings(self) -> list[str]:
        """Say in plain words what is wrong at present."""
        return self._localizer.warnings()

    def step(self, job: Job, on_tracks: OnTracks | None = None) -> Result:
        """Localize one revolution. Jobs come in order, and any may be skipped."""
        if job.search is not self._search:
            self._search = job.search
            self._localizer.retune(job.search)
        orders, frames_left = job.orders, job.orders["frames_left"]
        if orders["serial"] != self._obeyed:
            self._obeyed = orders["serial"]
            self._capture = BackgroundCapture() if frames_left else None
            if orders["kind"] == "clear":
                self._localizer.background = None
        result = self._localizer.step(job.frame, on_tracks)
        if self._capture is not None:
            if frames_left and job.frame.usable:
                self._capture.add(job.frame)
                frames_left -= 1
            if not frames_left:
                if self._capture.revolutions:
                    self._captured = self._localizer.background = self._capture.finish()
                self._capture = None
        return result
