"""Turn a histogram sequence into the frames that the localizer takes.

The wall points become an array of views, and each histogram becomes the photons of its view.
"""

import logging
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from c2nlos._room.background import BIN_M, MAP_ANGLES, Background
from c2nlos._util.arrays import Floats, Floats32, Ints
from c2nlos._util.moved import old_names
from c2nlos.errors import InputError
from c2nlos.ingest.stage import NEAR_M
from c2nlos.localize.extent import binning_errors_m
from c2nlos.localize.frame_model import range_span_m
from c2nlos.model._background_cut import after_cut, cut_for, even_light
from c2nlos.model._faulty_points import fault_warnings, faulty_points
from c2nlos.model._photon_scale import first_frames, measure_scale
from c2nlos.model.frame import SECTORS, Frame
from c2nlos.model.gaps import bridged
from c2nlos.model.histogram_sequence import HistogramSequence
from c2nlos.model.response import Response
from c2nlos.model.scan_pattern import ScanPattern
from c2nlos.model.sinogram import as_events
from c2nlos.settings.search import Search

_MOST_PHOTONS = 100_000  # In a usual frame. Brighter sequences are scaled down.
_FIRST_STEPS = 8  # The time between frames is the median of these.
_BACKGROUND_FRAMES = 1000

_log = logging.getLogger(__name__)

__getattr__ = old_names(__name__)


class SequenceFrames:
    """Yields a frame for each of a sequence's. `background` is its empty room, if it has one.

    One photon of a frame stands for `unit` of the sequence's values.
    """

    def __init__(
        self, sequence: HistogramSequence, search: Search, response: Response | None = None
    ) -> None:
        self._sequence, first = sequence, first_frames(sequence)
        faults = faulty_points(first, sequence.valid)
        for warning in fault_warnings(faults):
            _log.warning("%s", warning)
        live = np.setdiff1d(sequence.live_points, list(faults))
        self._points = live[sequence.views.take(live).compact_order()]
        self.pattern = self._pattern_in(0)
        self._response = response or Response.for_bins(sequence.bin_m)
        self._near_m = min(NEAR_M, 0.8 * search.z_m[0])
        self._choose_bins(range_span_m(search, self.pattern)[1] + 1.0)
        steps_s = np.diff(sequence.time_s[: _FIRST_STEPS + 1])
        self.period_s = float(np.median(steps_s)) if len(steps_s) else 0.1

        self._scale = measure_scale(first[:, self._points, self._columns], self._used)
        usual = first.mean(axis=0)
        empty, usual = self._empty_room(usual), self._photons(usual)
        self._still = even_light(usual, self._is_open) * self._is_open if empty is None else empty
        self._cut = cut = cut_for(self._still, search.max_photons)
        self._thinning = max(after_cut(usual, self._still, cut).sum() / _MOST_PHOTONS, 1.0)
        self.unit = self._scale.gain * cut * self._thinning
        self.background = None if empty is None else self._as_map(empty / cut**2 / self._thinning)

    def __iter__(self) -> Iterator[Frame]:
        sequence, views = self._sequence, self.pattern.all_views
        wall = np.zeros(SECTORS, np.float32)
        zero_mean_m, zero_swing_m = binning_errors_m(sequence.bin_m, len(views))
        for index, histograms in enumerate(sequence.counts):
            point, column, across, along = self._events(histograms)
            turn = views.turns(point, across)
            range_m = self._start_m[point] + (column + along) * sequence.bin_m
            sector = (turn * SECTORS).astype(np.intp)
            kept = np.flatnonzero(
                (range_m >= self._gate_m[sector]) & (range_m < self._far_m[sector])
            )
            pattern = self._pattern_in(index) if sequence.is_moving else self.pattern
            yield Frame(
                index=index,
                time_s=float(sequence.time_s[index]),
                period_s=self.period_s,
                radius_m=pattern.radius_m,
                start_angle_rad=0.0,
                turn=turn[kept].astype(np.float32),
                range_m=range_m[kept].astype(np.float32),
                near_m=self._near_m,
                far_m=self._far_m,
                wall_photons=wall,
                response=self._response,
                zero_mean_m=zero_mean_m,
                zero_swing_m=zero_swing_m,
                pattern=pattern,
                gate_m=self._gate_m,
            )

    def _events(self, histograms: NDArray[Any]) -> tuple[Ints, Ints, Floats, Floats]:
        light = after_cut(self._photons(histograms), self._still, self._cut)
        return as_events(light, max(self._thinning, light.sum() / (10 * _MOST_PHOTONS)))

    def _pattern_in(self, frame: int) -> ScanPattern:
        return ScanPattern(array=self._sequence.views_in(frame).take(self._points))

    def _choose_bins(self, far_m: float) -> None:
        """Keep the columns that reach into the search volume, and find each sector's gate."""
        sequence, bin_m = self._sequence, self._sequence.bin_m
        start_m, valid = sequence.start_m[self._points], sequence.valid[self._points]
        bins = np.arange(valid.shape[1])
        used = valid & (bins + 1 > (self._near_m - start_m[:, None]) / bin_m)
        used &= bins < (far_m - start_m[:, None]) / bin_m
        if not len(columns := np.flatnonzero(used.any(axis=0))):
            raise InputError(
                f"None of its valid bins lies between {self._near_m:.2f} and {far_m:.2f} m of "
                "range, where the search volume is. Check `start_s`, `bin_s` and `valid`."
            )
        self._columns = slice(columns[0], columns[-1] + 1)
        self._used = used = used[:, self._columns]
        self._start_m = start_m + columns[0] * bin_m
        # A few bad bins amid good ones are filled in, or their neighbours would stand out.
        self._is_open = np.maximum.accumulate(used, axis=1)
        self._is_open &= np.maximum.accumulate(used[:, ::-1], axis=1)[:, ::-1]
        self._with_holes = np.flatnonzero((self._is_open & ~used).any(axis=1))
        opens_m = self._start_m + used.argmax(axis=1) * bin_m
        ends_m = opens_m + self._is_open.sum(axis=1) * bin_m
        self._gate_m = np.maximum(_by_sector(opens_m, np.maximum), np.float32(self._near_m))
        self._far_m = np.maximum(_by_sector(ends_m, np.minimum), self._gate_m)

    def _photons(self, histograms: NDArray[Any]) -> Floats:
        """Return the photons in the chosen points and columns of a frame, with holes filled."""
        photons = self._scale.photons(histograms[self._points, self._columns])
        holed = self._with_holes
        photons[holed] = bridged(photons[holed], self._used[holed])
        photons *= self._is_open
        return photons

    def _empty_room(self, usual: Floats) -> Floats | None:
        """Return the photons of the sequence's `background`, unless it cannot be the room's."""
        if (empty := self._sequence.background) is None:
            return None
        usual_sum, empty_sum = (
            values[self._points, self._columns].sum(where=self._used) for values in (usual, empty)
        )
        if empty_sum > 0 and usual_sum < empty_sum / 2:
            _log.warning(
                "`counts` is far dimmer than `background`, so that is not used. It should be one "
                "frame of the empty room, and not have been taken off `counts`."
            )
            return None
        return self._photons(empty).clip(0)

    def _as_map(self, light: Floats) -> Background:
        """Share light [point, bin] out among the rows and ranges that every background has."""
        wanted_m = BIN_M * np.arange(math.ceil(self._far_m.max() / BIN_M) + 2)
        edges_m = self._sequence.bin_m * np.arange(light.shape[1] + 1)
        row_edges = np.linspace(0, len(light), MAP_ANGLES + 1)
        below = np.zeros((MAP_ANGLES, len(wanted_m)))
        for point, (start_m, own) in enumerate(zip(self._start_m, light, strict=True)):
            shares = np.diff(row_edges.clip(point, point + 1))
            rows = np.flatnonzero(shares)
            nearer = np.interp(wanted_m, start_m + edges_m, np.append(0, own.cumsum()))
            below[rows] += np.outer(shares[rows], nearer)
        counts = np.diff(np.rint(below * _BACKGROUND_FRAMES)).astype(np.uint32)
        pattern = self.pattern
        return Background(counts, _BACKGROUND_FRAMES, pattern.radius_m, self.period_s, 0.0, pattern)


def _by_sector(values: Floats, choose: np.ufunc) -> Floats32:
    """Return `choose` over the points that share each sector."""
    repeated = np.repeat(values, SECTORS).reshape(SECTORS, -1)
    return np.asarray(choose.reduce(repeated, axis=1), np.float32)
