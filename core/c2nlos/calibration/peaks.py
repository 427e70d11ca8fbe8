"""Find the wall's return among arrival times. Times are one-way ranges in metres."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage, signal

from c2nlos._util.arrays import Floats, Ints
from c2nlos._util.units import FWHM_PER_SIGMA

_SIGNIFICANCE = 7.0
_SMOOTHING_M = 0.005
_BACKGROUND_M = 0.6
_FAINTEST_WALL = 0.05  # Of the brightest return, which may be a retroreflector's.
_FARTHEST_OBJECT_M = 6.0


@dataclass(frozen=True, eq=False)
class Histogram:
    """Arrivals from one still spot. Bin `i` is centred on `start_m + i * bin_m` after the pulse."""

    counts: Floats
    start_m: float
    bin_m: float
    period_m: float
    duration_s: float

    @property
    def centres_m(self) -> Floats:
        """Centre of each bin."""
        return self.start_m + self.bin_m * np.arange(len(self.counts), dtype=np.float64)


@dataclass(frozen=True)
class Peak:
    """A return that stands out."""

    at_m: float
    fwhm_m: float
    height: float
    photons: float


def wrapped(delays_m: Floats, period_m: float) -> Floats:
    """Return differences of delay the shorter way round the laser's period."""
    return (delays_m + period_m / 2) % period_m - period_m / 2


def balance(
    offsets_m: Floats, counts: Floats, groups: Ints, start_m: Floats, kernel_m: float
) -> tuple[Floats, Floats]:
    """Climb from `start_m` to the peak of each group's smoothed arrivals; return it and its error.

    A tail or an even background barely moves this peak, and moves every group's alike. The error
    is infinite where a group has no peak.
    """
    peaks_m = start_m.copy()
    for _ in range(8):
        u = (offsets_m - peaks_m[groups]) / kernel_m
        bell = np.exp(-0.5 * u * u)
        pull, slope, noise, total = (
            np.bincount(groups, counts * bell * term, len(peaks_m))
            for term in (u, 1 - u * u, bell * u * u, 1.0)
        )
        peaks_m += kernel_m * pull / np.maximum(slope, 0.3 * total + 1e-9)
    is_peak = slope > 3 * np.sqrt(total + 1)
    return peaks_m, np.where(is_peak, kernel_m * np.sqrt(noise) / np.maximum(slope, 1e-9), np.inf)


def kernel_for(fwhm_m: float, bin_m: float) -> float:
    """Return the kernel that suits a return, and is too wide to feel the bins."""
    return max(1.2 * fwhm_m / FWHM_PER_SIGMA, bin_m)


def refine(histogram: Histogram, near_m: float, kernel_m: float) -> tuple[float, float]:
    """Return the peak closest to `near_m`, in the same laser period, and its error."""
    offsets_m = wrapped(histogram.centres_m - near_m, histogram.period_m)
    close = np.abs(offsets_m) < 10 * kernel_m
    groups = np.zeros(np.count_nonzero(close), np.int64)
    peak_m, error_m = balance(
        offsets_m[close], histogram.counts[close], groups, np.zeros(1), kernel_m
    )
    return near_m + float(peak_m[0]), float(error_m[0])


def find_peaks(histogram: Histogram) -> list[Peak]:
    """Return the returns that stand well clear of the noise, the highest first."""
    bin_m, sigma = histogram.bin_m, max(_SMOOTHING_M / histogram.bin_m, 0.7)
    smooth = ndimage.gaussian_filter1d(histogram.counts, sigma, mode="wrap")
    margin = min(max(round(_BACKGROUND_M / bin_m), 8), len(smooth))
    tops, found = signal.find_peaks(
        np.pad(smooth, margin, mode="wrap"), prominence=0.5, width=0, wlen=2 * margin + 1
    )
    peaks = []
    for top, height, width in zip(
        tops - margin, found["prominences"], found["widths"], strict=True
    ):
        if 0 <= top < len(smooth) and height**2 > _SIGNIFICANCE**2 * smooth[top] / (2 * sigma):
            fwhm_m = bin_m * np.sqrt(max(width**2 - (FWHM_PER_SIGMA * sigma) ** 2, 1))
            at_m, _ = refine(histogram, histogram.centres_m[top], kernel_for(fwhm_m, bin_m))
            peaks.append(Peak(at_m, float(fwhm_m), float(height), float(height * width)))
    return sorted(peaks, key=lambda peak: -peak.height)


def pick_walls(histograms: Sequence[Histogram], least_motion_m: float) -> list[Peak | None]:
    """Choose the wall's return at each of several spots, with nothing known beforehand.

    A reflection in the optics stays put whatever the mirrors do. Of the returns that move, the
    wall's comes first, as hidden objects are lit by it. `least_motion_m` is how far the
    wall's return should move even with no slant; if that is too little to see, none is ruled out.
    """
    period_m, tolerance_m = histograms[0].period_m, max(0.001, 0.15 * histograms[0].bin_m)
    spots = [find_peaks(histogram) for histogram in histograms]

    def after_m(peak: Peak, other: Peak) -> float:
        return float(wrapped(np.array(peak.at_m - other.at_m), period_m))

    def moves(peak: Peak) -> bool:
        same = [any(abs(after_m(peak, other)) < tolerance_m for other in spot) for spot in spots]
        return sum(same) < 0.85 * len(spots)

    moving = [[peak for peak in spot if moves(peak)] for spot in spots]
    # Where nothing much moves, the mirrors may be at fault, which a later check can say.
    heights = [sum(spot[0].height for spot in each if spot) for each in (moving, spots)]
    walls: list[Peak | None] = []
    for spot in (
        moving if least_motion_m > 3 * tolerance_m and heights[0] > 0.02 * heights[1] else spots
    ):
        rivals = {
            after_m(peak, spot[0]): peak
            for peak in spot
            if peak.height > _FAINTEST_WALL * spot[0].height
            and after_m(peak, spot[0]) > -min(_FARTHEST_OBJECT_M, period_m / 3)
        }
        walls.append(rivals[min(rivals)] if rivals else None)
    return walls
