"""The kinds of room for the tracker of people, which wants the light in cells of view and range."""

import math
from typing import NamedTuple

import numpy as np

from c2nlos._room.background import Background
from c2nlos._room.cells import CELL_M, CellGrid
from c2nlos._room.even_level import clipped_level
from c2nlos._room.model import Arrays, RoomModel
from c2nlos._util.arrays import Floats32
from c2nlos.localize.tuning import TUNING, Tuning
from c2nlos.model.frame import Frame
from c2nlos.model.room_light import RoomLight

_STRETCH_CELLS = 4
_SURVEY_S = 0.5
_LEAST_WEIGHT_SHARE = 0.3  # A cell that somebody has long hidden is still not learnt in one block.


class Unexplained(NamedTuple):
    """The mean counts of some revolutions, less the people's light."""

    photons: Floats32
    may_learn: Floats32  # From 0 to 1: how much each cell's value is worth.
    revolutions: int = 1


class CellRoom(RoomModel[CellGrid, Unexplained]):
    """A room that was captured while it was empty, and the base of the other kinds.

    `photons[view, cell]` is the mean light in a revolution. `revolutions` is how many that mean is
    from, and so says how much noise it has.
    """

    is_surveying = False  # While this is true, the room needs each revolution before the tracker.

    def __init__(self, grid: CellGrid, photons: Floats32 | None = None, revolutions: float = 0):
        self._grid, self.revolutions = grid, revolutions
        self.age_s = revolutions * grid.period_s  # How long the room has been watched.
        self.photons = np.zeros(grid.shape, np.float32) if photons is None else photons

    @property
    def is_ready(self) -> bool:
        """Whether any light has been counted."""
        return self.revolutions > 0

    @property
    def effective_revolutions(self) -> float:
        """How many revolutions a plain mean would need to have as little noise."""
        # Weights that fade count for more than their sum: twice as much in the long run.
        return self.revolutions * (1.6 if self.is_learning else 1.0)

    def learn(self, frame: Frame | None, remainder: Unexplained) -> None:
        """Take in light. No frame is needed, since the grid knows the scan."""

    def expected(self, where: CellGrid) -> Floats32:
        """Return the photons by [view, cell]."""
        return self.photons

    def picture(self) -> RoomLight | None:
        """Return the light in the tracker's own cells."""
        if not 0 < self.revolutions < math.inf:
            return None
        return RoomLight(self.photons, self._grid.start_m, CELL_M, self.is_learning)


class AmbientCells(CellRoom):
    """A room that is taken to return no light of its own, so that each detector's is even.

    The first half second is a survey, which measures that level. It also tests the assumption, and
    sets `has_own_light` if the counts contradict it.
    """

    def __init__(self, grid: CellGrid, tuning: Tuning) -> None:
        super().__init__(grid)
        self._tuning, self._sum, self._frames = tuning, np.zeros(grid.shape, np.float32), 0
        self.is_surveying, self.has_own_light = True, False

    def learn(self, frame: Frame | None, remainder: Unexplained) -> None:
        """Add a revolution to the survey, if that is still going on."""
        if not self.is_surveying:
            return
        self._sum += remainder.photons
        self._frames += 1
        each = (
            np.split(values, self._grid.detectors) for values in (self._sum, remainder.may_learn)
        )
        found = [
            ambient_only(own, is_open, self._tuning) for own, is_open in zip(*each, strict=True)
        ]
        level = np.vstack([own for own, _ in found])
        self.has_own_light = any(is_raised for _, is_raised in found)
        self.photons, self.revolutions = level / np.float32(self._frames), math.inf
        self.is_surveying = self._frames * self._grid.period_s <= _SURVEY_S


class LearntCells(CellRoom):
    """A room whose light is a weighted running mean, which forgets over `memory_s`.

    At first it forgets sooner, since its first revolutions hold people who had not been found.
    """

    is_learning = True

    def __init__(
        self,
        grid: CellGrid,
        memory_s: float,
        photons: Floats32 | None = None,
        revolutions: float = 0,
    ) -> None:
        super().__init__(grid, photons, revolutions)
        self._memory_s = memory_s
        self._weights = np.full(grid.shape, revolutions, np.float32)

    def learn(self, frame: Frame | None, remainder: Unexplained) -> None:
        """Move the mean towards this light."""
        step_s = remainder.revolutions * self._grid.period_s
        self.age_s += step_s
        kept = math.exp(-step_s / min(2 * self.age_s, self._memory_s))
        self.revolutions = kept * self.revolutions + remainder.revolutions
        added = remainder.may_learn * np.float32(remainder.revolutions)
        least = _LEAST_WEIGHT_SHARE * self.revolutions * (self._weights > 0) + 1e-9
        self._weights = np.maximum(kept * self._weights + added, least, dtype=np.float32)
        self.photons += added / self._weights * (remainder.photons - self.photons)
        # Negative light would cancel that of a false person, and so keep them alive.
        np.maximum(self.photons, 0, out=self.photons)

    def state(self) -> Arrays:
        """Return the mean, its weights, and how many revolutions and seconds it is from."""
        if not self.is_ready:
            return {}
        sizes = {"revolutions": np.array(self.revolutions), "age_s": np.array(self.age_s)}
        return {"photons": self.photons, "weights": self._weights, **sizes}

    def restore(self, state: Arrays) -> None:
        """Take the mean, which must be in this grid's cells."""
        self.photons, self._weights = (
            np.array(state[name], np.float32).reshape(self._grid.shape)
            for name in ("photons", "weights")
        )
        self.revolutions, self.age_s = float(state["revolutions"]), float(state["age_s"])
        if not (self.revolutions > 0 and self.age_s > 0):
            raise ValueError("the room is from no revolution")


def room_in_cells(
    grid: CellGrid, background: Background | None, learns: bool, tuning: Tuning
) -> CellRoom:
    """Choose the kind of room."""
    if background is None:
        return LearntCells(grid, tuning.room_memory_s) if learns else AmbientCells(grid, tuning)
    if background.had_motion:  # Such a capture holds a smear of the person who moved.
        return LearntCells(grid, tuning.room_memory_s)
    captured = grid.captured(background), background.revolutions
    if learns:
        return LearntCells(grid, tuning.room_memory_s, *captured)
    return CellRoom(grid, *captured)


def ambient_only(
    counts: Floats32, is_open: Floats32, tuning: Tuning = TUNING
) -> tuple[Floats32, bool]:
    """Return the even light under these counts, and whether a room's light stands above it.

    People raise only a part of the ranges, whereas a room's floor and walls raise nearly all.
    """
    whole = counts.shape[1] // _STRETCH_CELLS * _STRETCH_CELLS
    sums, cells = (
        values[:, :whole].reshape(len(counts), -1, _STRETCH_CELLS).sum(axis=(0, 2))
        for values in (counts * is_open, is_open)
    )
    is_measured = cells > 0.3 * cells.max()
    if not is_measured.any():
        return np.zeros_like(counts), False
    means, cells = sums[is_measured] / cells[is_measured], cells[is_measured]
    level = clipped_level(means, cells, 1 / cells)
    raised = int(np.sum(means > 1.3 * level + 4 * np.sqrt((level + 1 / cells) / cells)))
    return np.full_like(counts, level), raised * _STRETCH_CELLS * CELL_M > tuning.room_depth_m
