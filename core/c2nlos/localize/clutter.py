"""The light of still clutter: what a background capture holds beyond the smooth background."""

import numpy as np

from c2nlos._util.arrays import Floats, Floats32
from c2nlos.localize.background import BIN_M, Background

# Boxes of rows by columns, and how many standard deviations of noise each must clear.
_SCALES = (((1, 1), 3.0), ((3, 3), 1.5), ((9, 5), 1.0), ((21, 15), 1.0))


def _box_mean(counts: Floats32, rows: int, columns: int) -> Floats32:
    """Average over a box with odd sides, round the circle and up to the ends of the range."""
    padded = np.pad(counts, ((rows // 2,) * 2, (0, 0)), mode="wrap")
    summed = np.zeros_like(counts)
    for row in range(rows):
        summed += padded[row : row + len(counts)]
    padded = np.pad(summed, ((0, 0), (columns // 2,) * 2), mode="edge")
    for column in range(columns):
        if column != columns // 2:
            summed += padded[:, column : column + counts.shape[1]]
    return summed / np.float32(rows * columns)


class Clutter:
    """Density of clutter per turn, metre and revolution.

    Bright clutter is kept sharp, and dim clutter is averaged until it stands clear of the noise.
    The map errs high: too little light would leave a false object, too much only hides dim ones.
    """

    def __init__(self, background: Background, near_m: float, far_m: float) -> None:
        self._first = min(int(near_m / BIN_M), background.counts.shape[1] - 1)
        counts = background.counts[:, self._first : int(far_m / BIN_M) + 2].astype(np.float32)
        # Most stretches of range hold no clutter, so a low quantile of them is the ambient level.
        stretches = np.array_split(counts.mean(axis=0), max(1, counts.shape[1] // 25))
        means = np.array([stretch.mean() for stretch in stretches])
        level = np.float32(np.quantile(means[means >= 0.05 * np.median(means)], 0.25))
        excess = np.zeros_like(counts)
        for box, sigmas in _SCALES:
            mean = _box_mean(counts, *box)
            noise = np.sqrt((level + np.float32(0.3 / np.prod(box))) / np.float32(np.prod(box)))
            np.maximum(excess, (mean - level) * (mean > level + 2 * sigmas * noise), out=excess)
        self._density = excess * np.float32(len(counts) / BIN_M / background.revolutions)
        self.photons = float(excess.sum()) / background.revolutions  # In a revolution.

    def density(self, turn: Floats32, range_m: Floats32) -> Floats:
        """Look up each photon."""
        rows, columns = self._density.shape
        row = (turn * np.float32(rows)).astype(np.intp) % rows
        column = (range_m * np.float32(1 / BIN_M)).astype(np.intp) - self._first
        inside = (column >= 0) & (column < columns)
        found = self._density.take(row * columns + column, mode="clip")
        density: Floats = np.multiply(found, inside, dtype=np.float64)
        return density
