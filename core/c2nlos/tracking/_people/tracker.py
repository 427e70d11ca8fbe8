"""Follow people through a room, and learn the room's light meanwhile."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import count, islice

import numpy as np

from c2nlos._room.background import Background
from c2nlos._room.cells import CellGrid
from c2nlos._room.in_cells import AmbientCells, CellRoom, LearntCells, Unexplained, room_in_cells
from c2nlos._room.model import Arrays
from c2nlos._util.arrays import Floats32
from c2nlos._util.wording import named
from c2nlos.model._candidate import Candidate
from c2nlos.model.frame import Frame
from c2nlos.model.room_light import RoomLight
from c2nlos.model.track import Track
from c2nlos.settings.search import Search
from c2nlos.trackers import Tracker
from c2nlos.tracking._people.crowd import Crowd
from c2nlos.tracking._people.estimate import Estimate, reported
from c2nlos.tracking._people.hindsight import History
from c2nlos.tracking._people.planes import BackWall
from c2nlos.tracking._people.surroundings import Block

BLOCK_S = 0.03  # Revolutions are summed over about this long, in which a person moves little.
_REVIEW_FRAMES = 16  # The gate's edges are looked for this often.
_SNAPSHOT_AGE_S = 0.07  # About how much older a snapshot's clouds are than the next revolution.
_BY_CELL = ("photons", "weights", "is_open", "shade_sums", "lights")  # Their last axis is range.


class PeopleTracker(Tracker):
    """Sums revolutions into blocks for the filter, and reports its newest estimates.

    The work on a block is spread over the revolutions of the next one, and is done after their
    tracks have been sent. Each track is carried forward to its own revolution by its velocity.
    """

    uses_background = True
    _history: History | None = None
    _estimates: list[Estimate]

    def configure(self, search: Search, frame: Frame, background: Background | None) -> None:
        """Start afresh, since the cells depend on the scan and on the search volume."""
        super().configure(search, frame, background)
        self._grid = grid = CellGrid(search, frame)
        # The cells that have always been inside the gate, and those of them that are in use now.
        self._within_gate = np.ones(grid.shape, np.float32)
        self._has_seen = self._in_use = frame.in_use
        self._review_open_cells(frame)
        self._frames, self._time_s = 0, frame.time_s - frame.period_s
        self._block_size = max(round(BLOCK_S / frame.period_s), 1)
        self._begin(room_in_cells(grid, background, search.learn_background, self.tuning))

    def update(self, frame: Frame) -> list[Track]:
        """Add the revolution to its block, and return the confirmed people, brightest first."""
        if frame.in_use != self._in_use:
            self._change_detectors(frame)
        if not 0 < frame.time_s - self._time_s < self.tuning.remember_s:
            self._drop_block()
            self._crowd.clear()
        self._time_s, self._frames = frame.time_s, self._frames + 1
        if self._frames < _REVIEW_FRAMES:  # Time zero, and so the gate's edge, is still settling.
            self._review_open_cells(frame)
        counts = self._grid.count(frame)
        if self._room.is_surveying:
            self._survey(counts)
        self._counts += counts
        self._times_s.append(frame.time_s)
        if self._history:
            self._history.add_revolution(frame.time_s)
        if self._block_size == 1:  # A slow frame leaves time enough to use it at once.
            self._start_block()
            self._finish_block()
        return reported(self._estimates, frame.time_s, self._crowd.around.floor, self.search)

    def after(self, frame: Frame) -> None:
        """Do a share of the filter's work."""
        if len(self._times_s) == self._block_size:
            self._start_block()
        parts = len(self._crowd.roster.alive) + 2
        for _ in islice(self._work, max(math.ceil(parts / self._block_size), 2)):
            pass
        self._estimates = self._crowd.estimates()
        if self._frames % _REVIEW_FRAMES == 0:
            self._review_open_cells(frame)

    def strongest_rejected(self) -> Candidate | None:
        """Return the likeliest person, and why they are not reported."""
        return self._crowd.strongest_rejected()

    def room_light(self) -> RoomLight | None:
        """Return the room's light as it is now, if it has been captured or learnt."""
        picture = self._room.picture()
        return picture and replace(picture, photons=self._crowd.around.room_light * self._is_open)

    def warnings(self) -> list[str]:
        """Say so if the room is being learnt although nobody asked for that."""
        if not self._room.is_learning or self.search.learn_background or self.background:
            return []
        return [
            "The room returns light of its own and has no background, so it is being learnt. "
            "People are reported once they have walked. Capture a background, or use "
            f"{named('learn_background', True)}, and this warning goes."
        ]

    def snapshot(self) -> Arrays:
        """Return the learnt room, with the people in it."""
        if not (room := self._room.state()):
            return {}
        cells = {"is_open": self._within_gate, "start_m": np.array(self._grid.start_m)}
        # Smoothing restores the room at the recording's start, where the people were elsewhere.
        people = self._crowd.snapshot(with_people=not self._history)
        return {**room, **self._crowd.around.snapshot(), **people, **cells}

    def restore(self, snapshot: Arrays) -> None:
        """Carry on from a snapshot, unless the room has been captured and is not to be learnt."""
        if not (self._room.is_learning or self._room.is_surveying):
            return
        start_m = float(snapshot["start_m"])
        snapshot = {
            name: self._grid.in_own_cells(values, start_m) if name in _BY_CELL else values
            for name, values in snapshot.items()
        }
        if not self._room.is_learning:
            self._begin(LearntCells(self._grid, self.tuning.room_memory_s))
        self._room.restore(snapshot)
        self._within_gate *= snapshot["is_open"]
        self._is_open *= snapshot["is_open"]
        self._crowd.around.restore(snapshot)
        self._crowd.restore(snapshot, self._time_s, _SNAPSHOT_AGE_S)
        self._estimates = self._crowd.estimates()

    def keep_history(self) -> None:
        """Keep every block from now on, in a temporary file."""
        self._history = History()

    def smoothed(self) -> Iterator[Sequence[Track]] | None:
        """Follow the people again, backwards and forwards, and combine the two."""
        return self._history.smoothed() if self._history else None

    @classmethod
    def warm_up(cls, frame: Frame) -> None:
        """Call every compiled function once, by following a made-up person before a wall."""
        tracker = cls(count())
        tracker.configure(Search(x_m=(-0.2, 0.2), z_m=(1.9, 2.1)), frame, None)
        tracker._crowd.around.set_wall(BackWall(2.5, 1.0))
        for step in range(4 * tracker._block_size):
            later = replace(frame, time_s=frame.time_s + step * frame.period_s)
            tracker.update(later)
            tracker.after(later)

    def _begin(self, room: CellRoom) -> None:
        self._room = room
        self._crowd = Crowd(self._grid, self.search, room, self.identities, self.tuning)
        self._drop_block()
        if self._history:
            self._history.begin(self._crowd, self.search)

    def _drop_block(self) -> None:
        self._counts: Floats32 = np.zeros(self._grid.shape, np.float32)
        self._times_s: list[float] = []
        self._work: Iterator[None] = iter(())
        self._estimates = []

    def _start_block(self) -> None:
        self._finish_block()
        block = Block(
            self._counts, self._is_open, len(self._times_s), sum(self._times_s) / len(self._times_s)
        )
        self._counts, self._times_s = np.zeros_like(self._counts), []
        if block.is_open.any():
            self._work = self._crowd.take(block)
            if self._history:
                self._history.add_block(block)

    def _finish_block(self) -> None:
        for _ in self._work:
            pass
        self._estimates = self._crowd.estimates()

    def _review_open_cells(self, frame: Frame) -> None:
        in_use = self._grid.in_use(frame)
        self._within_gate *= self._grid.is_open(frame) | ~in_use
        self._is_open: Floats32 = self._within_gate * in_use

    def _change_detectors(self, frame: Frame) -> None:
        """Carry on with these detectors, or start afresh if the room is unknown to one of them."""
        is_new = any(
            now and not seen for now, seen in zip(frame.in_use, self._has_seen, strict=True)
        )
        if is_new and (self.background is None or self.background.had_motion):
            self.configure(self.search, frame, self.background)
        self._in_use = frame.in_use
        self._counts[:], self._times_s = 0, []  # A block must be from one set of detectors.
        self._review_open_cells(frame)

    def _survey(self, counts: Floats32) -> None:
        """Measure the ambient light, and begin to learn the room if it has light of its own."""
        self._room.learn(None, Unexplained(counts, self._is_open))
        if isinstance(self._room, AmbientCells) and self._room.has_own_light:
            self._begin(LearntCells(self._grid, self.tuning.room_memory_s))
