"""A capture reduced to what a first look needs, and a check of its time zero."""

from dataclasses import dataclass

import numpy as np

from c2nlos._util.arrays import Floats, Floats32
from c2nlos._util.wording import named
from c2nlos.captures.capture import Capture
from c2nlos.captures.sampling import Sampler
from c2nlos.model.scan_pattern import ScanPattern
from c2nlos.model.sinogram import Sinogram

_AT_WALL_M = 0.02
_WALL_WIDTH_M = 0.04  # At half maximum. The light of an object is broader, summed over the wall.
_MOST_POINTS = 32  # Along each side of a grid, for the summed histogram.


@dataclass(frozen=True, eq=False)
class Preview:
    """A summed histogram and a slice. Whatever is None is not known.

    The slice is a circle, a loop or all the views of a table, or the middle row of a grid.
    """

    histogram: Floats
    bin_m: float | None = None
    start_m: float | None = None  # Range of the centre of bin 0.
    rows: Floats32 | None = None  # [point, bin]
    spots_m: tuple[Floats, Floats] | None = None  # Of the laser and the detector, for each row.
    is_grid: bool = False
    in_file_bins: bool = True  # Whether the bins are numbered as in the file.
    is_table: bool = False

    @classmethod
    def of_sinogram(cls, sinogram: Sinogram) -> "Preview":
        """Preview a sinogram. Of several detectors, it shows the first."""
        values, axis_m = sinogram.of_detector(0).values, (sinogram.bin_m, sinogram.start_m)
        spots_m = sinogram.pattern.sampled(len(values))
        return cls(values.sum(axis=0, dtype=np.float64), *axis_m, values, spots_m, False, False)

    @classmethod
    def of(cls, capture: Capture) -> "Preview":
        """Preview a capture, whose scale need not be known."""
        shape, bin_m, edge_m = capture.values.shape, capture.bin_m, capture.edge_m
        start_m, sampler = None, None
        if bin_m and isinstance(edge_m, np.ndarray):  # Each point has its own time zero.
            sampler = Sampler(capture, capture.span_m or (1.0, 1.0), bin_m)
            start_m = sampler.start_m
        elif bin_m and edge_m is not None:
            start_m = float(edge_m) + bin_m / 2

        def read(*spot: int | slice) -> Floats32:
            return sampler.histograms(*spot) if sampler else capture.values[spot].astype(np.float32)

        if not capture.is_grid:
            rows = read(slice(None))
            histogram = rows.sum(axis=0, dtype=np.float64)
        else:
            half, step = shape[1] // 2, shape[0] // _MOST_POINTS + 1
            lines = range(half - shape[1] // 32 - (shape[1] % 2 == 0), half + shape[1] // 32 + 1)
            rows = np.sum([read(slice(None), line) for line in lines], axis=0)
            sums = [read(i, slice(None)).sum(axis=0, dtype=float) for i in range(0, shape[0], step)]
            histogram = np.sum(sums, axis=0) * shape[0] / len(sums)
        kinds = capture.is_grid, sampler is None, capture.scan == "table"
        return cls(histogram, bin_m, start_m, rows, _spots_m(capture), *kinds)

    def misplaced_wall(self) -> str | None:
        """Say so if the brightest bin looks like the wall's return, and is not at time zero."""
        if not (self.bin_m and self.start_m is not None and self.in_file_bins):
            return None
        light = self.histogram - np.median(self.histogram)
        peak = int(light.argmax())
        peak_m = self.start_m + peak * self.bin_m
        is_sharp = (light > light[peak] / 2).sum() * self.bin_m < _WALL_WIDTH_M + self.bin_m
        if not light[peak] > 0 or not is_sharp or abs(peak_m) < _AT_WALL_M + self.bin_m:
            return None
        if self.rows is None or self.spots_m is None:
            return None
        # Light that goes straight from one spot to the other arrives at half their distance.
        direct_m = np.linalg.norm(np.subtract(*self.spots_m), axis=1) / 2
        if np.abs(direct_m - peak_m).max() < _AT_WALL_M + self.bin_m:
            return None
        # The wall is at one range from every point. So is an object, from a circle round it.
        is_level = np.mean(np.abs(self.rows.argmax(axis=1) - peak) * self.bin_m < _AT_WALL_M) > 0.9
        could_be_object = not self.is_grid and peak_m > np.ptp(self.spots_m[0][:, 0]) / 2
        if not is_level or could_be_object:
            return None
        return (
            f"Every point is brightest near bin {peak}, which is {peak_m:.3f} m from the time zero "
            f"in use. If that is the wall's own return, give {named('zero_bin', peak)}."
        )


def _spots_m(capture: Capture) -> tuple[Floats, Floats] | None:
    if capture.span_m is None:
        return None
    count, pattern = len(capture.values), capture.pattern
    if not capture.is_grid:
        return pattern.with_radius(capture.span_m[0] / 2).sampled(count)
    spots_m = np.outer(np.linspace(-0.5, 0.5, count), (capture.span_m[0], 0, 0))
    spots_m[:, :2] += capture.centre_m
    return spots_m, _other_end_m(pattern, spots_m)


def _other_end_m(pattern: ScanPattern, spots_m: Floats) -> Floats:
    return np.tile((*pattern.at_m, 0.0), (len(spots_m), 1)) if pattern.aim == "fixed" else spots_m
