"""The recent past of a stream, live or from a file, in bounded memory."""

import threading
import time
from bisect import bisect_right
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypeVar, cast

import numpy as np

from c2nlos._util.arrays import Floats
from c2nlos.model.frame import Frame
from c2nlos.model.scan_pattern import CIRCLE, ScanPattern, or_radius
from c2nlos.protocol import messages
from c2nlos.protocol.messages import Body, FrameReader, Positions, Status
from c2nlos.settings._zones import Zone
from c2nlos.settings.base import Section
from c2nlos.settings.rig import Corner, Wall
from c2nlos.settings.search import Search
from c2nlos_clients.viewer import theme

_Section = TypeVar("_Section", bound=Section)

HISTORY_S = 30.0
MAX_EXPOSURE_S = 4.0
MAX_PHOTONS = 4_000_000
ALIGNMENT_REPORTS = 5
_TRUTH_LATE_FRAMES = 8  # The truth travels apart from the positions, and may arrive after them.
KEPT_S = {
    messages.STATUS: 0.0,
    messages.POSITIONS: HISTORY_S,
    messages.TRUTH: HISTORY_S,
    messages.PHOTONS: MAX_EXPOSURE_S,
    messages.ALIGNMENT: 1.0,
    messages.ROOM: 1.0,
}

# Columns of `Snapshot.history` and `Snapshot.truth`.
FRAME, TIME, ID = 0, 1, 2
XYZ = slice(3, 6)


@or_radius
@dataclass(frozen=True, eq=False)
class Snapshot:
    """Everything the docks draw from. It never changes, so freezing the display is keeping one."""

    latest: tuple[Positions, ...]  # As far back as `frames` go.
    history: Floats  # [rows, 6] One row for each track in each frame, oldest first.
    truth: Floats  # The same for the simulator's objects.
    frames: tuple[Frame, ...]
    alignment: tuple[Body, ...]
    status: Status | None
    pattern: ScanPattern
    search: Search
    colours: Mapping[int, str]  # Of every track in `history`.
    room: Body | None = None
    zones: tuple[Zone, ...] = ()
    wall: Wall = field(default_factory=Wall)
    corner: Corner = field(default_factory=Corner)
    furniture: Mapping[int, str] = field(default_factory=dict)  # Names, by their ids in `truth`.

    @property
    def radius_m(self) -> float:
        """Of the circle, or the RMS radius of a loop."""
        return self.pattern.radius_m

    @property
    def changeable_settings(self) -> dict[str, object]:
        """The settings that the viewer can change, by dotted key."""
        settings: dict[str, object] = {f"search.{key}": value for key, value in self.search}
        settings["zones"] = [dict(zone) for zone in self.zones]
        if not self.pattern.points_m:
            settings["scan.radius_m"] = self.radius_m
        return settings

    @property
    def positions(self) -> Positions | None:
        """The newest positions."""
        return self.latest[-1] if self.latest else None

    @property
    def time_s(self) -> float:
        """Stream time of the newest positions."""
        return self.positions.time_s if self.positions else 0.0

    @property
    def located_frames(self) -> tuple[Frame, ...]:
        """`frames`, without those that have overtaken their positions."""
        return self.frames[: bisect_right(self.frames, self.time_s, key=lambda f: f.time_s)]

    @property
    def left_out(self) -> dict[int, str]:
        """The detectors that are not in use, counted from 0, each with a sentence that says so.

        Only alignment reports give the reason, and they come only while a dock needs them.
        """
        reasons = {}
        if self.alignment:
            listed = enumerate(self.alignment[-1].get("detectors", ()))
            reasons = {k: f", because {each['left_out']}" for k, each in listed if each["left_out"]}
        elif self.frames and self.frames[-1].usable:
            in_use = enumerate(self.frames[-1].in_use)
            reasons = {k: "." for k, is_used in in_use if not is_used}
        return {k: f"Detector {k + 1} is left out{why}" for k, why in reasons.items()}

    def recent(self, rows: Floats, span_s: float) -> Floats:
        """Cut `history` or `truth` to the `span_s` that end with the newest positions."""
        first, last = np.searchsorted(rows[:, TIME], [self.time_s - span_s, self.time_s + 1e-3])
        return rows[first:last]

    def true_positions_m(self, frame: int) -> Floats:
        """Return [objects, 3]: where the simulator's objects were in a frame, or just before."""
        return self.true_rows(frame)[:, XYZ]

    def true_rows(self, frame: int) -> Floats:
        """Return the rows of `truth` for a frame, or for one just before it."""
        frames = self.truth[:, FRAME]
        last = int(np.searchsorted(frames, frame + 1))
        if not last or frames[last - 1] < frame - _TRUTH_LATE_FRAMES:
            return self.truth[:0]
        return self.truth[np.searchsorted(frames, frames[last - 1]) : last]


class _Rows:
    """A table that forgets old rows. Rows once handed out are never written again."""

    def __init__(self) -> None:
        self._table = np.empty((0, 6), order="F")
        self._count = 0

    @property
    def rows(self) -> Floats:
        return self._table[: self._count]

    def add(self, frame: int, time_s: float, objects: Sequence[Sequence[float]]) -> None:
        if self._count + len(objects) > len(self._table):
            kept = self.rows[self.rows[:, TIME] >= time_s - HISTORY_S]
            self._count = len(kept)
            self._table = np.empty((len(kept) + len(objects) + 1024, 6), order="F")
            self._table[: len(kept)] = kept
        for id_and_position in objects:
            self._table[self._count] = (frame, time_s, *id_and_position)
            self._count += 1


class Store:
    """Takes messages on one thread and gives snapshots on another."""

    def __init__(self) -> None:
        self.arrived_s: dict[str, float] = {}  # By topic, on the monotonic clock.
        self._lock = threading.Lock()
        self._read_frame = FrameReader()
        self._status: Status | None = None
        self._pattern = CIRCLE
        self._search, self._wall, self._corner = Search(), Wall(), Corner()
        self._zones: tuple[Zone, ...] = ()
        self._furniture: dict[int, str] = {}
        self._snapshot: Snapshot | None = None
        self._begin_run()

    def _begin_run(self) -> None:
        self._latest: deque[Positions] = deque()
        self._history, self._truth = _Rows(), _Rows()
        self._frames: deque[Frame] = deque()
        self._photons = 0
        self._room: Body | None = None
        self._colours: dict[int, str] = {}
        self._alignment: deque[Body] = deque(maxlen=ALIGNMENT_REPORTS)

    def take(self, topic: str, body: Body) -> None:
        """Keep what a message says."""
        with self._lock:
            if topic == messages.POSITIONS:
                self._take_positions(Positions.from_body(body))
            elif topic == messages.PHOTONS:
                self._take_frame(self._read_frame(body))
            elif topic == messages.TRUTH:
                self._take_truth(body)
            elif topic == messages.ALIGNMENT:
                self._alignment.append(body)
            elif topic == messages.ROOM:
                self._room = body
            elif topic == messages.STATUS:
                self._search = _known(Search, body["search"])
                self._wall = _known(Wall, body.get("wall", {}))
                self._corner = _known(Corner, body.get("corner", {}))
                self._zones = tuple(_known(Zone, keys) for keys in body.get("zones", ()))
                pattern = ScanPattern.from_keys(body.get("pattern", body))
                self._pattern = self._pattern if pattern == self._pattern else pattern
                self._status = cast(Status, body)
            self.arrived_s[topic] = time.monotonic()
            self._snapshot = None

    def forget(self, topic: str) -> None:
        """Drop the pictures' data when its topic is left, so that it cannot come back as new."""
        with self._lock:
            if topic == messages.PHOTONS:
                self._frames.clear()
                self._photons = 0
            elif topic == messages.ALIGNMENT:
                self._alignment.clear()
            self._snapshot = None

    def snapshot(self) -> Snapshot:
        """Return the present state: the same object until a message comes."""
        with self._lock:
            if self._snapshot is None:
                # Nothing says that a background was cleared: its pictures just stop coming.
                now_s = self._latest[-1].time_s if self._latest else 0.0
                if self._room and now_s > self._room["time_s"] + 2 * KEPT_S[messages.ROOM]:
                    self._room = None
                self._snapshot = Snapshot(
                    tuple(self._latest),
                    self._history.rows,
                    self._truth.rows,
                    tuple(self._frames),
                    tuple(self._alignment),
                    self._status,
                    self._pattern,
                    self._search,
                    self._colours,
                    self._room,
                    self._zones,
                    self._wall,
                    self._corner,
                    self._furniture,
                )
            return self._snapshot

    def _take_positions(self, positions: Positions) -> None:
        if self._latest and positions.run != self._latest[-1].run:
            self._begin_run()
        objects = [(track.id, *track.position_m) for track in positions.tracks]
        self._history.add(positions.frame, positions.time_s, objects)
        if any(track.id not in self._colours for track in positions.tracks):
            self._colour_newcomers([track.id for track in positions.tracks])
        self._latest.append(positions)
        while self._latest[0].time_s < positions.time_s - MAX_EXPOSURE_S:
            self._latest.popleft()

    def _colour_newcomers(self, in_view: Sequence[int]) -> None:
        remembered = np.unique(self._history.rows[:, ID]).astype(int).tolist()
        colours = {each: self._colours[each] for each in remembered if each in self._colours}
        for each in in_view:
            if each not in colours:
                colours[each] = theme.track_colour(each, [colours.get(other) for other in in_view])
        self._colours = colours

    def _take_truth(self, body: Body) -> None:
        rows = self._truth.rows
        if len(rows) and body["frame"] < rows[-1, FRAME]:
            self._truth = _Rows()
        by_id = {each.get("id", i): each for i, each in enumerate(body["objects"])}
        self._furniture = {i: each["name"] for i, each in by_id.items() if each.get("is_furniture")}
        objects = [(i, *each["position_m"]) for i, each in by_id.items()]
        self._truth.add(body["frame"], body["time_s"], objects)

    def _take_frame(self, frame: Frame) -> None:
        frames = self._frames
        while frames and (
            frames[-1].index >= frame.index
            or frames[0].pattern != frame.pattern
            or frames[0].time_s < frame.time_s - MAX_EXPOSURE_S
            or self._photons > MAX_PHOTONS
        ):
            self._photons -= len(frames.popleft().turn)
        frames.append(frame)
        self._photons += len(frame.turn)


def of_detector(body: Body, key: str, detector: int) -> Floats:
    """Return one detector's array from a message. It is all zeros if there is no such detector."""
    rows = body.get(f"{key}_by_detector", [body[key]])
    return np.asarray(rows[detector] if detector < len(rows) else np.zeros_like(rows[0]))


def _known(section: type[_Section], keys: Mapping[str, object]) -> _Section:
    """Read a section of a daemon's settings, ignoring keys added by later releases."""
    return section.model_validate({key: keys[key] for key in keys if key in section.model_fields})
