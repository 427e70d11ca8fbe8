"""Measure the instrument's response from the wall's return."""

import math

import numpy as np

from c2nlos.arrays import Floats
from c2nlos.response import Response

_BINS_PER_KERNEL = 24
_LEAD_KERNELS = 2
_TAIL_M = 0.25
_MAX_BINS = 1500
_GROWTH = 8
_ENOUGH_PHOTONS = 100_000
_REVIEW_S = 5.0
_CHANGED = 0.05  # Share of the light that must have moved for a settled response to be replaced.
_CUT_RISE_M = 0.0024  # 16 ps from half to full height, faster than a laser and detector manage.


class ResponseMeter:
    """Gather residuals about the wall's curve, and offer a response that seldom changes.

    `peak_m` is where the response peaks, from the curve. Time zero is the curve plus `peak_m`, and
    the response is measured from time zero too, so a fit with it is unbiased wherever that lies.
    """

    def __init__(self, kernel_m: float) -> None:
        self.kernel_m = kernel_m
        self.bin_m = kernel_m / _BINS_PER_KERNEL
        self.start_m = -_LEAD_KERNELS * kernel_m
        bins = math.ceil((max(_TAIL_M, 6 * kernel_m) - self.start_m) / self.bin_m)
        self.counts = np.zeros(min(bins, _MAX_BINS))
        self.response = Response.gaussian(80.0)
        self.peak_m = 0.0
        self._photons = 0.0
        self._wanted = 0.0
        self._review_at_s: float | None = None  # Set once the response has settled.

    def review(self, photons: float, time_s: float) -> None:
        """Take note of more wall photons in `counts`, and renew the response if it is due."""
        self._photons += photons
        is_settled = self._review_at_s is not None
        if self._photons < self._wanted or time_s < (self._review_at_s or 0):
            return
        measured = measure_response(self.counts, self.start_m, self.bin_m, self.kernel_m / 1.5)
        if measured and (not is_settled or _difference(measured[0], self.response) > _CHANGED):
            self.response, self.peak_m = measured
        self._wanted = min(_GROWTH * self._photons, _ENOUGH_PHOTONS)
        if self._photons >= _ENOUGH_PHOTONS:
            self.counts[:] = self._photons = 0
            self._review_at_s = time_s + _REVIEW_S


def measure_response(
    counts: Floats, start_m: float, bin_m: float, width_m: float
) -> tuple[Response, float] | None:
    """Return the response in a histogram of a return near 0, and where its peak lies.

    `start_m` is the edge of the first bin and `width_m` a rough full width at half maximum. The
    level at the far end is taken for background. Returns None if nothing stands above it.
    """
    centres_m = start_m + bin_m * (np.arange(len(counts)) + 0.5)
    level = float(counts[-len(counts) // 6 :].mean())
    photons = float((counts - level)[np.abs(centres_m) < 1.5 * width_m].sum())
    if photons < 10:
        return None
    # Smooth less as photons gather, and more where they are few: in the tail.
    blur = 0.7 * photons**-0.2 * (width_m + 2 * np.maximum(np.abs(centres_m) - width_m / 2, 0))
    half = np.maximum(blur / bin_m, 0.5)
    shape = _smooth(counts, half) - level
    top = int(np.argmax(np.where(np.abs(centres_m) < width_m, shape, -np.inf)))
    if shape[top] <= 0:
        return None
    faint = np.flatnonzero(shape < np.maximum(np.sqrt(level / half), 2e-4 * shape[top]))
    first = int(faint[faint < top].max(initial=-1)) + 1
    last = int(faint[faint > top].min(initial=len(shape)))
    shape[:first] = shape[last:] = 0
    crest = np.maximum(shape - 0.8 * shape[top], 0)
    peak_m = float(crest @ centres_m / crest.sum())

    above = centres_m[shape > shape[top] / 2]
    rise_m, fall_m = peak_m - above[0] + bin_m / 2, above[-1] - peak_m + bin_m / 2
    if rise_m < _CUT_RISE_M and fall_m > 2 * rise_m:
        # A gate or the window's edge cut the wall's rise off. Objects still have theirs.
        peak_m -= rise_m
        rising = centres_m < centres_m[top]
        ahead_m = np.maximum(peak_m - centres_m[rising], 0)
        shape[rising] = shape[top] * 0.5 ** ((ahead_m / (0.6 * (fall_m + rise_m))) ** 2)
        first = int(np.argmax(shape > 2e-4 * shape[top]))
    shares = shape[first:last]
    return Response(shares / shares.sum(), float(centres_m[first]) - peak_m, bin_m), peak_m


def _smooth(counts: Floats, half: Floats) -> Floats:
    """Average over `half` bins either side of each."""
    edges = np.arange(len(counts) + 1.0)
    total = np.concatenate([[0.0], np.cumsum(counts)])
    low, high = np.maximum(edges[1:] - 0.5 - half, 0), np.minimum(edges[1:] - 0.5 + half, edges[-1])
    return np.asarray((np.interp(high, edges, total) - np.interp(low, edges, total)) / (high - low))


def _difference(a: Response, b: Response) -> float:
    """Return the share of `a` that `b` lacks. Both have the same bin width."""
    other = np.interp(a.offsets_m, b.offsets_m, b.shares, left=0, right=0)
    return float(np.maximum(a.shares - other, 0).sum())
