"""Photons in the form that the search and the fit read."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from c2nlos._util.arrays import Floats32, Ints

VOTE_ANGLES = 128  # Steps of angle in the search.
ARCS = 16  # Parts of the circle that can differ in brightness.
X, Y, DELAY, RANGE = range(4)


@dataclass(frozen=True, eq=False)
class Photons:
    """Photon events of one revolution, or of several.

    The rows of `table[4, n]` are the spot's `X` and `Y` in metres, the `DELAY` in seconds after
    the instant that positions refer to, and the `RANGE` in metres.
    """

    table: Floats32
    row: Ints  # [n] Angle, in steps of a turn / ROWS.
    radius_m: float
    exposure: float  # Revolutions' worth of photons: under 1 when thinned, over 1 when pooled.

    @classmethod
    def on_circle(
        cls,
        radius_m: float,
        angle_rad: Floats32,
        range_m: Floats32,
        delay_s: Floats32 | float = 0.0,
        exposure: float = 1.0,
    ) -> "Photons":
        """Make them from the angle of the spot."""
        table = np.empty((4, len(range_m)), np.float32)
        np.cos(angle_rad, out=table[X])
        np.sin(angle_rad, out=table[Y])
        table[:2] *= radius_m
        table[DELAY], table[RANGE] = delay_s, range_m
        row = np.floor(angle_rad * np.float32(VOTE_ANGLES / (2 * np.pi))).astype(np.int64)
        row &= VOTE_ANGLES - 1
        return cls(table, row, radius_m, exposure)

    @classmethod
    def pooled(cls, parts: Sequence["Photons"], ages_s: Sequence[float]) -> "Photons":
        """Join revolutions, each of them `ages_s` older than the instant of the result."""
        table = np.concatenate([part.table for part in parts], axis=1)
        table[DELAY] -= np.repeat(np.array(ages_s, np.float32), [len(part) for part in parts])
        row = np.concatenate([part.row for part in parts])
        return cls(table, row, parts[0].radius_m, sum(part.exposure for part in parts))

    def __len__(self) -> int:
        return len(self.row)


ROWS = VOTE_ANGLES  # Its name in release 0.1.0.
