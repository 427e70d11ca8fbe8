"""The light of still clutter: what a background capture holds beyond the smooth background."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from c2nlos._room.background import BIN_M, Background
from c2nlos._room.even_level import quartile_level
from c2nlos._room.still_light import MAP_ANGLES, box_sums, map_indices
from c2nlos._util.arrays import Floats, Floats32
from c2nlos.localize.tuning import TUNING
from c2nlos.model.room_light import RoomLight

# Boxes of rows by columns, and how many standard deviations of noise each must clear.
_SCALES = (((1, 1), 3.0), ((3, 3), 1.5), ((9, 5), 1.0), ((21, 15), 1.0))
_FIRST_S, _RENEW_S = 0.5, 1.0


class ArrayDetail(NamedTuple):
    """How finely an array's light can vary, and the ranges at which most of its views measure."""

    views: int
    width_m: float
    open_m: tuple[float, float]

    def even_level(self, counts: NDArray[Any]) -> tuple[float, float]:
        """Return the even light in a map's cells, and the mean of the light that is above it."""
        first, last = (round(edge_m / BIN_M) for edge_m in self.open_m)
        by_range = counts[:, min(first, counts.shape[1] - 1) : max(last, first + 1)].mean(axis=0)
        level = float(quartile_level(_stretch_means(by_range)))
        return level, float((by_range - level).clip(0).mean())


def _stretch_means(by_range: Floats32) -> Floats32:
    stretches = np.array_split(by_range, max(1, len(by_range) // 25))
    return np.array([stretch.mean() for stretch in stretches])


def _excess_on_array(counts: Floats32, level: float, detail: ArrayDetail) -> Floats32:
    """Return an array's counts beyond the even light. Its views need not be like each other."""
    view = (np.arange(len(counts)) * 2 + 1) * detail.views // (2 * len(counts))
    _, firsts, rows = np.unique(view, return_index=True, return_counts=True)
    means = np.divide(np.add.reduceat(counts, firsts), rows[:, None], dtype=np.float32)
    columns = 2 * int(detail.width_m / BIN_M / 2) + 1
    means = box_sums(means, 1, columns) / np.float32(columns)
    own = np.repeat(means - level, rows, axis=0)
    # A short capture leaves holes in dim clutter, which the light around them partly fills.
    box, _ = _SCALES[-1]
    around = box_sums(counts, *box) / np.float32(np.prod(box)) - level
    return np.asarray(np.maximum(own, around / 2).clip(0))


def _excess(counts: Floats32) -> Floats32:
    """Return what one detector's counts hold beyond the even light and its noise."""
    # Most stretches of range hold no clutter. The nearly dark ones are outside the gate.
    means = _stretch_means(counts.mean(axis=0))
    level = quartile_level(means[means >= 0.05 * np.median(means)])
    excess = np.zeros_like(counts)
    for box, sigmas in _SCALES:
        mean = box_sums(counts, *box) / np.float32(np.prod(box))
        noise = np.sqrt((level + np.float32(0.3 / np.prod(box))) / np.float32(np.prod(box)))
        np.maximum(excess, (mean - level) * (mean > level + 2 * sigmas * noise), out=excess)
    return excess


class Clutter:
    """Density of clutter per turn, metre and revolution.

    Bright clutter is kept sharp, and dim clutter is averaged until it stands clear of the noise.
    The map errs high: too little light would leave a false object, too much only hides dim ones.
    An array's map is instead averaged to the `detail` that its light is known to have.
    """

    def __init__(
        self,
        background: "Background | LearntCounts",
        near_m: float,
        far_m: float,
        detail: ArrayDetail | None = None,
    ) -> None:
        self._detail = detail
        self._first = min(int(near_m / BIN_M), background.counts.shape[1] - 1)
        self._columns = slice(self._first, int(far_m / BIN_M) + 2)
        self._density: Floats32 = np.empty(background.counts[:, self._columns].shape, np.float32)
        self._photons = [0.0] * (len(self._density) // MAP_ANGLES)
        for detector in range(len(self._photons)):
            self.renew(background, detector)

    @property
    def photons(self) -> float:
        """The clutter's photons in a revolution."""
        return sum(self._photons)

    def renew(self, background: "Background | LearntCounts", detector: int) -> None:
        """Estimate one detector's clutter from these counts."""
        rows = slice(detector * MAP_ANGLES, (detector + 1) * MAP_ANGLES)
        counts = background.counts[rows, self._columns].astype(np.float32)
        if self._detail is None:
            excess = _excess(counts)
        else:
            level, _ = self._detail.even_level(background.counts)
            excess = _excess_on_array(counts, level, self._detail)
        per_count = len(self._density) / BIN_M / background.revolutions
        self._density[rows] = excess * np.float32(per_count)
        self._photons[detector] = float(excess.sum()) / background.revolutions

    def density(self, turn: Floats32, range_m: Floats32) -> Floats:
        """Return the density at each photon. With several detectors, `turn` is `Frame.place`."""
        rows, columns = self._density.shape
        row = (turn * np.float32(rows)).astype(np.intp) % rows
        column = (range_m * np.float32(1 / BIN_M)).astype(np.intp) - self._first
        inside = (column >= 0) & (column < columns)
        found = self._density.take(row * columns + column, mode="clip")
        density: Floats = np.multiply(found, inside, dtype=np.float64)
        return density

    def picture(self, is_learning: bool) -> RoomLight:
        """Return the clutter in coarser cells, for the viewer."""
        rows, columns = self._density.shape
        cells = self._density[:, : columns // 5 * 5].reshape(rows // 5, 5, -1, 5).sum(axis=(1, 3))
        return RoomLight(
            cells * np.float32(BIN_M / rows), self._first * BIN_M, 5 * BIN_M, is_learning
        )


class LearntCounts:
    """Photons by turn and range, counted as frames come, and forgotten over `memory_s`."""

    def __init__(
        self,
        far_m: float,
        start: Background | None,
        memory_s: float = TUNING.room_memory_s,
        detectors: int = 1,
    ) -> None:
        self.counts = np.zeros((detectors * MAP_ANGLES, int(far_m / BIN_M) + 2), np.float32)
        self.revolutions = self._age_s = self._renewed_s = 0.0
        self._memory_s = memory_s
        self._missed = np.zeros(detectors)  # Revolutions without each, since the last renewal.
        if start is not None:
            self.start_from(start.counts, start.revolutions)

    def start_from(self, counts: NDArray[Any], revolutions: float) -> None:
        """Take earlier counts, as far as they reach in range."""
        known = counts[:, : self.counts.shape[1]]
        self.counts[:, : known.shape[1]], self.revolutions = known, revolutions

    def add(
        self,
        turn: Floats32,
        range_m: Floats32,
        weights: Floats,
        period_s: float,
        in_use: tuple[bool, ...] = (True,),
    ) -> bool:
        """Count a revolution's photons. Return whether it is time to make a new `Clutter`."""
        indices = map_indices(turn, range_m, *self.counts.shape[::-1])
        self._missed += np.logical_not(in_use)
        np.add.at(self.counts.ravel(), indices, (weights * (indices >= 0)).astype(np.float32))
        self.revolutions, self._age_s = self.revolutions + 1, self._age_s + period_s
        if self._age_s - self._renewed_s < min(max(self._renewed_s, _FIRST_S), _RENEW_S):
            return False
        # The map is too large to scale in every revolution, so it forgets only at these moments.
        kept = min(self._memory_s / period_s / self.revolutions, 1.0)
        # What a detector counted while it was in use stands in for the time that it was left out.
        scales = kept * self.revolutions / np.maximum(self.revolutions - self._missed, 1)
        self.counts *= np.repeat(scales.astype(np.float32), MAP_ANGLES)[:, None]
        self._missed[:] = 0
        self.revolutions, self._renewed_s = kept * self.revolutions, self._age_s
        return True
