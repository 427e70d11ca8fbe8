"""Photons in the form that the search and the fit read."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from c2nlos._util.arrays import Floats32, Ints
from c2nlos.model.scan_pattern import ScanPattern

VOTE_ANGLES = 128  # Steps of angle in the search.
ARCS = 16  # Parts of the circle that can differ in brightness.
DELAY, RANGE, X, Y, DETECTOR_X, DETECTOR_Y = range(6)


@dataclass(frozen=True, eq=False)
class Photons:
    """Photon events of one revolution, or of several.

    The rows of `table` are the `DELAY` in seconds after the instant that positions refer to, the
    `RANGE`, and the laser's `X` and `Y`. The detector's follow, unless it is confocal.
    """

    table: Floats32
    row: Ints  # [n] Angle, in steps of a turn / ROWS.
    pattern: ScanPattern
    exposure: float  # Revolutions' worth of photons: under 1 when thinned, over 1 when pooled.

    @classmethod
    def on_pattern(
        cls,
        pattern: ScanPattern,
        angle_rad: Floats32,
        range_m: Floats32,
        delay_s: Floats32 | float = 0.0,
        exposure: float = 1.0,
    ) -> "Photons":
        """Make them from each one's angle along the pattern."""
        spots_m = pattern.rows_m(angle_rad)
        table = np.empty((X + len(spots_m), len(range_m)), np.float32)
        table[DELAY], table[RANGE], table[X:] = delay_s, range_m, spots_m
        row = np.floor(angle_rad * np.float32(VOTE_ANGLES / (2 * np.pi))).astype(np.int64)
        row &= VOTE_ANGLES - 1
        return cls(table, row, pattern, exposure)

    @classmethod
    def on_circle(cls, radius_m: float, *events: Any, **options: Any) -> "Photons":
        """As `on_pattern`, for a confocal circle."""
        return cls.on_pattern(ScanPattern(radius_m), *events, **options)

    @classmethod
    def pooled(cls, parts: Sequence["Photons"], ages_s: Sequence[float]) -> "Photons":
        """Join revolutions, each of them `ages_s` older than the instant of the result."""
        table = np.concatenate([part.table for part in parts], axis=1)
        table[DELAY] -= np.repeat(np.array(ages_s, np.float32), [len(part) for part in parts])
        row = np.concatenate([part.row for part in parts])
        return cls(table, row, parts[0].pattern, sum(part.exposure for part in parts))

    def __len__(self) -> int:
        return len(self.row)


ROWS = VOTE_ANGLES  # Its name in release 0.1.0.
