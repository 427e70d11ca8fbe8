"""Histograms seen from known spots: the one input of every reconstruction on a plane."""

from dataclasses import dataclass, replace

import numpy as np

from c2nlos._util.arrays import Floats, Floats32
from c2nlos.imaging.noise import as_counts
from c2nlos.model.gaps import fill_gaps
from c2nlos.model.response import Response
from c2nlos.model.scan_pattern import ScanPattern
from c2nlos.model.sinogram import Sinogram

__all__ = ["Views", "as_counts", "circle_m", "midpoints_m", "sum_columns"]


@dataclass(frozen=True, eq=False)
class Views:
    """Counts against spot and range, with `counts[i, j]` centred on `start_m + j * bin_m`.

    `spots_m` and `half_baselines_m` are the midpoints and half baselines of a `ViewTable`. For a
    still scene they are those of the scan. In the frame of a moving object the spots lie wherever
    its motion carried them, also off the wall's plane, and differ in how long they were watched.
    """

    counts: Floats32
    spots_m: Floats  # [rows, 3]
    exposure: Floats  # [rows], in any unit.
    start_m: float
    bin_m: float
    response: Response | None
    half_baselines_m: Floats | None = None  # [rows, 3] None if confocal.
    detectors: int = 1  # Each revolution's rows are those of this many detectors in turn.
    is_table: bool = False  # If so, neighbouring rows need not see alike.

    @classmethod
    def of(cls, sinogram: Sinogram) -> "Views":
        """View what a sinogram measured, scaled if need be so that its noise is like counts'."""
        counts, first = fill_gaps(sinogram.values, sinogram.bin_m)
        # Counts that were interpolated from a grid share their photons with their neighbours.
        if not sinogram.is_counts or (sinogram.values % 1).any():
            counts = as_counts(counts)
        detectors = sinogram.pattern.detectors
        spots_m, baselines_m = midpoints_m(sinogram.pattern, len(counts) // detectors)
        axis = sinogram.start_m + first * sinogram.bin_m, sinogram.bin_m
        views = cls(
            counts, spots_m, np.ones(len(counts)), *axis, sinogram.response, baselines_m, detectors
        )
        return replace(views, is_table=sinogram.pattern.array is not None)

    @property
    def is_still(self) -> bool:
        """Whether every row was watched equally long, unlike those of a moving object."""
        return bool(np.ptp(self.exposure) == 0)

    @property
    def ends_m(self) -> tuple[Floats, Floats]:
        """The laser's spots and the detector's."""
        half_m = 0.0 if self.half_baselines_m is None else self.half_baselines_m
        return self.spots_m + half_m, self.spots_m - half_m

    @property
    def ranges_m(self) -> Floats:
        """Centre of each column."""
        return self.start_m + self.bin_m * np.arange(self.counts.shape[1], dtype=np.float64)

    def binned(self, bin_m: float) -> "Views":
        """Sum whole columns into bins no wider than `bin_m`."""
        size = max(min(int(bin_m / self.bin_m), self.counts.shape[1] // 8), 1)
        return replace(
            self,
            counts=sum_columns(self.counts, size),
            start_m=self.start_m + (size - 1) * self.bin_m / 2,
            bin_m=size * self.bin_m,
        )


def midpoints_m(pattern: ScanPattern, count: int) -> tuple[Floats, Floats | None]:
    """Return the spots of `count` rows for each detector, and their half baselines if any."""
    views = pattern.views(count)
    return views.midpoints_m.copy(), None if pattern.is_confocal else views.half_baselines_m


def circle_m(radius_m: float, count: int) -> Floats:
    """Return the spots [count, 3] of a confocal circle."""
    return midpoints_m(ScanPattern(radius_m), count)[0]


def sum_columns(values: Floats32, size: int) -> Floats32:
    """Sum each `size` neighbours along the last axis, and drop what is left over."""
    if size == 1:
        return values
    end = values.shape[-1] // size * size
    total = values[..., 0:end:size].copy()
    for offset in range(1, size):
        total += values[..., offset:end:size]
    return total
