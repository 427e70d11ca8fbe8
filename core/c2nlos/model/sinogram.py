"""A dense transient sinogram: what whole-capture localization and imaging take."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from c2nlos._util.arrays import Floats, Floats32, Ints
from c2nlos.model._view_table import ViewTable
from c2nlos.model.frame import Frame
from c2nlos.model.response import Response
from c2nlos.model.rig_errors import RigErrors
from c2nlos.model.scan_pattern import CIRCLE, ScanPattern


@dataclass(frozen=True, eq=False)
class Sinogram:
    """Light against angle and range, with the wall at range 0.

    Row `i` is at angle `2 pi i / rows`, from +x towards +y. Column `j` is centred on the one-way
    range `start_m + j * bin_m`. Values are photon counts where `is_counts`, and otherwise in any
    unit. The wall's own return may be present. `response` is None where the data shows none.

    With several detectors, the rows of each one's whole revolution follow those of the one before.
    If the pattern is an array of views, row `i` is view `i`, and its angle only numbers it.
    """

    values: Floats32
    radius_m: float
    bin_m: float
    start_m: float = 0.0
    response: Response | None = None
    is_counts: bool = True
    pattern: ScanPattern = CIRCLE  # A circle takes its radius from `radius_m`.
    rig_errors: RigErrors = RigErrors()  # noqa: RUF009

    def __post_init__(self) -> None:
        object.__setattr__(self, "pattern", self.pattern.with_radius(self.radius_m))

    @property
    def angles_rad(self) -> Floats:
        """Angle of each row."""
        detectors = self.pattern.detectors
        angles_rad = np.linspace(0, 2 * np.pi, len(self.values) // detectors, endpoint=False)
        return np.tile(angles_rad, detectors)

    @property
    def views(self) -> ViewTable:
        """The spots of each row."""
        return self.pattern.views(len(self.values) // self.pattern.detectors)

    def of_detector(self, index: int) -> "Sinogram":
        """Return the rows of one detector, counted from 0."""
        values = np.split(self.values, self.pattern.detectors)[index]
        return replace(self, values=values, pattern=self.pattern.each[index])

    @property
    def ranges_m(self) -> Floats:
        """Centre of each column."""
        return self.start_m + self.bin_m * np.arange(self.values.shape[1], dtype=np.float64)


def bin_frames(
    frames: Iterable[Frame], angles: int, start_m: float, bin_m: float, bins: int, detector: int = 0
) -> Floats32:
    """As `bin_detectors`, by [angle, range] for one detector, counted from 0."""
    own = (frame.of_detector(detector) for frame in frames)
    return np.asarray(bin_detectors(own, angles, start_m, bin_m, bins)[0])


def bin_detectors(
    frames: Iterable[Frame], angles: int, start_m: float, bin_m: float, bins: int
) -> Floats32:
    """Count photons by [detector, angle, range], leaving out those beyond either end.

    Row `i` is centred on the angle `2 pi i / angles`, and column `j` on `start_m + j * bin_m`.
    """
    counts = np.zeros(angles * bins, np.float32)
    for frame in frames:
        if (missing := frame.pattern.detectors * angles * bins - len(counts)) > 0:
            counts = np.pad(counts, (0, missing))
        column = (frame.range_m - np.float32(start_m - bin_m / 2)) / np.float32(bin_m)
        inside = (column >= 0) & (column < bins)
        row = frame.nearest_views(angles)[inside]
        np.add.at(counts, row * bins + column[inside].astype(np.intp), np.float32(1))
    return counts.reshape(-1, angles, bins)


def as_events(values: Floats, unit: float) -> tuple[Ints, Ints, Floats, Floats]:
    """Turn light [row, column] into photons worth `unit` each, at even steps of its running sum.

    Returns each one's row and column, then its place from 0 to 1 within each of those. Spread
    evenly like that, they cannot beat against the bins of a later histogram.
    """
    running = np.cumsum(values)
    steps = np.arange(int(running[-1] / unit) if len(running) else 0, dtype=np.float64)
    row, column = np.divmod(np.searchsorted(running, (steps + 0.5) * unit), max(values.shape[1], 1))
    return row, column, steps * 0.7548776662466927 % 1, steps * 0.6180339887498949 % 1
