"""Measure the instrument's response from the wall's return."""

import math

import numpy as np

from c2nlos._util.arrays import Floats
from c2nlos.model.response import Response

_BIN_M = 0.0008
_LEAD_KERNELS = 2
_TAIL_M = 0.25
_MAX_BINS = 800
_GROWTH = 8
_ENOUGH_PHOTONS = 100_000
_REVIEW_S = 5.0
_CHANGED = 0.05  # Share of the light that must have moved for a settled response to be replaced.
_CUT_RISE_M = 0.0012  # 8 ps: a sharper rise than any laser and detector give.
_SLOWEST_RISE_M = 0.006  # Half width. A slower fall is the tail, which the rise does not share.


class ResponseMeter:
    """Gather residuals about the wall's curve, and offer a response that seldom changes.

    `peak_m` is where the response peaks, from the curve. Time zero is the curve plus `peak_m`, and
    the response is measured from time zero too, so a fit with it is unbiased wherever that lies.
    """

    def __init__(self, kernel_m: float) -> None:
        self.kernel_m = kernel_m
        self.start_m = -_LEAD_KERNELS * kernel_m
        span_m = max(_TAIL_M, 6 * kernel_m) - self.start_m
        self.bin_m = max(min(kernel_m / 24, _BIN_M), span_m / _MAX_BINS)
        self.counts = np.zeros(math.ceil(span_m / self.bin_m))
        self.response = Response.gaussian(80.0)
        self.peak_m = 0.0
        self.measured_with = 0.0  # Photons.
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
            self.measured_with = self._photons
        self._wanted = min(_GROWTH * self._photons, _ENOUGH_PHOTONS)
        if self._photons >= _ENOUGH_PHOTONS / 2:
            self.counts[:] = self._photons = 0
            self._review_at_s = time_s + _REVIEW_S


def peak_error(photons: float, per_pulse: float) -> float:
    """Return the error of a return's delay, as a share of its width.

    One part is the noise in a shape measured with these photons. The other is pile-up, which
    makes a return of `per_pulse` photons a laser pulse seem early.
    """
    return math.hypot(0.7 / math.sqrt(max(photons, 1.0)), 0.12 * per_pulse)


def measure_response(
    counts: Floats, start_m: float, bin_m: float, width_m: float
) -> tuple[Response, float] | None:
    """Return the response in a histogram of a return near 0, and where its peak lies.

    `start_m` is the edge of the first bin and `width_m` a rough full width at half maximum. The
    level at the far end is taken for background. Returns None if nothing stands above it.
    """
    centres_m = start_m + bin_m * (np.arange(len(counts)) + 0.5)
    far_end = counts[-len(counts) // 6 :]
    # On the high side, since a pedestal left in would pass for a large share of the light.
    level = (far_end.sum() + math.sqrt(far_end.sum())) / len(far_end)
    is_core = np.abs(centres_m) < 1.5 * width_m
    photons = float((counts - level)[is_core].sum())
    if photons < 10:
        return None
    # Smooth less as photons gather, and more where they are few: in the tail.
    blur = 0.9 * photons**-0.25 * (width_m + 2 * np.maximum(np.abs(centres_m) - width_m / 2, 0))
    half = np.maximum(blur / bin_m, 0.5)
    shape = _smooth(_smooth(counts, half), half) - level
    top = int(np.argmax(np.where(is_core, shape, -np.inf)))
    if shape[top] <= 0:
        return None
    crest = np.maximum(shape - 0.8 * shape[top], 0) * is_core
    peak_m = float(crest @ centres_m / crest.sum())

    edge = _cut_edge(counts - level, shape, top, bin_m) if photons > 200 else None
    if edge is not None:
        # A gate or the window cut the wall's rise off, at its peak. Objects still have theirs.
        peak_m, top = start_m + edge * bin_m, min(round(edge + _CUT_RISE_M / bin_m), top)
        shape[top:] = _smooth(counts[top:], half[top:]) - level
        fall_m = centres_m[top + np.argmax(shape[top:] < shape[top] / 2)] - peak_m
        ahead_m = np.maximum(peak_m - centres_m[:top], 0)
        shape[:top] = shape[top] * 0.5 ** (
            (ahead_m / min(max(fall_m, bin_m), _SLOWEST_RISE_M)) ** 2
        )

    faint = np.flatnonzero(shape <= np.maximum(np.sqrt(level / half), 2e-4 * shape[top]))
    first = int(faint[faint < top].max(initial=-1)) + 1
    shares = shape[first : int(faint[faint > top].min(initial=len(shape)))]
    if shares.min() <= 0:
        return None
    return Response(shares / shares.sum(), float(centres_m[first]) - peak_m, bin_m), peak_m


def _cut_edge(excess: Floats, shape: Floats, top: int, bin_m: float) -> float | None:
    """Return the place, in bins, at which a return begins at full height, if it does."""
    width = np.count_nonzero(shape > shape[top] / 2)
    first = max(top - 2 * int(width), 0)
    mass = np.maximum.accumulate(np.cumsum(excess[first : top + width])) / shape[top]
    # At full height from the start, the light between these two marks takes 0.18 widths.
    toe, knee = np.interp([0.02 * width, 0.2 * width], mass, first + 1 + np.arange(len(mass)))
    slowness = knee - toe - 0.18 * width
    is_cut = slowness < min(0.12 * width, _CUT_RISE_M / bin_m)
    return float(max(knee - 0.2 * width, 0)) if is_cut else None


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
