"""Cut a stream of T3 words into revolutions of photons.

Every decision is taken at a record that depends on the stream alone, so the revolutions, and the
record that releases each, are the same however the words are cut into blocks.
"""

import itertools
import math
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from c2nlos._util.arrays import Floats32, Ints, Words
from c2nlos._util.jit import compiled
from c2nlos._util.units import RANGE_M_PER_S
from c2nlos.ingest._pulses import Pulses
from c2nlos.ingest.markers import MarkerClock, Revolution
from c2nlos.ingest.t3 import INVALID, MARKER, Decoder
from c2nlos.ingest.window import bins_within, open_bins
from c2nlos.model.stream import DISORDER_S, StreamInfo
from c2nlos.settings.detectors import RigDetector
from c2nlos.settings.rig import Scan

MAX_HELD = 1 << 22  # Photons waiting for a marker: 46 MB.
CHANNELS = 64

_MISPLACED_S = 200e-6
_BRIGHT_PHOTONS = 32  # Between two overflows.
_TIDY_S = 0.02
_MAX_SHUFFLE = 32
_HELD, _NOW, _INVALID = range(3)
# A photon's owner is its detector's index, plus `_GATED` if that detector's gate is shut.
_GATED, _NOBODY = 64, 255


class RawPhotons(NamedTuple):
    """Photons as the time tagger saw them, before time zero is removed."""

    turn: Floats32  # 0 to 1 through the revolution.
    delay_m: Floats32  # Time since the window opened, as one-way range.


Cut = tuple[Revolution, list[RawPhotons]]  # With the photons of each detector.


class Framer:
    """Hold photons until the markers say which revolution they belong to.

    Without `detectors` there is one, which has the input `scan.channel`, or every input.
    `histograms[detector, dtime]` counts every photon, whether or not a revolution takes it.
    """

    def __init__(
        self, stream: StreamInfo, scan: Scan, detectors: Sequence[RigDetector] = ()
    ) -> None:
        self.clock = MarkerClock(stream.sync_rate_hz, scan.rate_hz)
        self._stream = stream
        self._decoder = Decoder(stream.record_type)
        self.records = 0
        self.markers = 0  # Records, on any input.
        self.markers_by_input = [0, 0, 0, 0]
        self.pulses = Pulses()  # On the other inputs.
        self.last_marker = 0  # On the scan's input.
        self.photons_by_channel = np.zeros(CHANNELS, np.int64)
        self.histograms = np.zeros((len(detectors) or 1, self._decoder.layout.bins), np.int64)
        self.histogram = self.histograms[0]
        self.overrun_photons = 0
        self._state = np.zeros(3, np.int64)
        self._sync = np.empty(1 << 16, np.int64)
        self._dtime = np.empty(1 << 16, np.int16)
        self._owner = np.empty(1 << 16, np.uint8)
        self._waiting: deque[Revolution] = deque()
        self._disorder = math.ceil(DISORDER_S * stream.sync_rate_hz)
        self._tidy_at = 0
        self.reconfigure(scan, detectors)

    def reconfigure(self, scan: Scan, detectors: Sequence[RigDetector] = ()) -> None:
        """Use these from the next record on. There must be as many detectors as before."""
        self.scan, stream = scan, self._stream
        by_delay = any(detector.window_ns or detector.gate_ns for detector in detectors)
        # [input, dtime] Without windows and gates, one column stands for every dtime.
        self._owners = np.full(
            (CHANNELS, len(self.histogram) if by_delay else 1), _NOBODY, np.uint8
        )
        if not detectors:
            self._owners[scan.channel - 1 if scan.channel else slice(None)] = 0
        for k, detector in enumerate(detectors):
            row = detector.input - 1 if detector.input else slice(None)
            window, gate = bins_within(stream, detector.window_ns), open_bins(stream, detector)
            self._owners[row, window.start : window.stop] = k + _GATED
            self._owners[row, gate.start : gate.stop] = k
        self._first_bins = np.array(
            [open_bins(stream, d).start for d in detectors] or [0], np.int64
        )

    @property
    def now(self) -> int:
        """Laser pulses from the start of the stream to the newest record."""
        return int(self._state[_NOW])

    @property
    def invalid_records(self) -> int:
        """Words that mean nothing in this layout."""
        return int(self._state[_INVALID])

    def feed(self, words: Words) -> Iterator[tuple[Revolution, RawPhotons]]:
        """As `cuts`, with only the first detector's photons."""
        return _of_first(self.cuts(words))

    def finish(self) -> Iterator[tuple[Revolution, RawPhotons]]:
        """As `last_cuts`, with only the first detector's photons."""
        return _of_first(self.last_cuts())

    def cuts(self, words: Words) -> Iterator[Cut]:
        """Yield the revolutions that these words complete. The iterator must be run to its end."""
        sync, value, kind = self._decoder.records(words)
        self.records += len(sync)
        at = 0
        while at < len(sync):
            deadline = self._tidy_at
            if self._waiting:
                deadline = min(deadline, self._release_at(self._waiting[0]))
            at, is_stopped = _collect(
                sync,
                value,
                kind,
                MARKER,
                INVALID,
                at,
                deadline,
                self._owners,
                self._state,
                self._sync,
                self._dtime,
                self._owner,
                self.histograms,
                self.photons_by_channel,
            )
            if not is_stopped:
                return
            if kind[at - 1] == MARKER:
                self._take_marker(int(sync[at - 1]), int(value[at - 1]))
            yield from self._release(self.now)
            self._tidy()

    def last_cuts(self) -> Iterator[Cut]:
        """Yield the whole revolutions still held at the end of the stream."""
        self._waiting.extend(self.clock.finish())
        return self._release(math.inf)

    def gap(self, lost_s: float) -> None:
        """Carry on after records were lost and the tagger's clock began again."""
        self._state[_NOW] += round(lost_s * self._stream.sync_rate_hz)
        self._decoder = Decoder(self._stream.record_type, self.now)
        self.last_marker = self.now
        self.clock.interrupt()
        # A revolution whose closing marker came is whole, and goes out with the next record.
        self._state[_HELD] = self._count_before(self._waiting[-1].end) if self._waiting else 0

    def _release_at(self, revolution: Revolution) -> int:
        return math.ceil(revolution.end) + self._disorder

    def _take_marker(self, time: int, mask: int) -> None:
        self.markers += 1
        for bit in range(4):
            self.markers_by_input[bit] += mask >> bit & 1
        if others := mask & ~(1 << self.scan.marker - 1):
            self.pulses.add(self._pulse_time(time) / self._stream.sync_rate_hz, others)
        if mask == others:
            return
        if not self.clock.is_due(time):
            # A marker written on the wrong side of an overflow reads a whole wrap off.
            wrap, margin = self._decoder.layout.wrap, _MISPLACED_S * self._stream.sync_rate_hz
            for moved in (time - wrap, time + wrap):
                if abs(moved - self.now) < min(margin, wrap / 4) and self.clock.is_due(moved):
                    time = moved
        self._state[_NOW] = max(self.now, time)
        self.last_marker = time
        self._waiting.extend(self.clock.mark(time))

    def _pulse_time(self, time: int) -> int:
        """Correct a pulse that was written on the wrong side of an overflow.

        With no beat to check it against, a late one is told by the silence before it. That means
        something only if the light was too bright for a silence to be chance.
        """
        wrap = self._decoder.layout.wrap
        margin = min(_MISPLACED_S * self._stream.sync_rate_hz, wrap / 4)
        if abs(time + wrap - self.now) < margin:
            return time + wrap
        if abs(time - wrap - self.now) < margin:
            recent = self._state[_HELD] - self._count_before(self.now - wrap)
            return time - wrap if recent >= _BRIGHT_PHOTONS else time
        return time

    def _release(self, now: float) -> Iterator[Cut]:
        first = 0
        while self._waiting and self._release_at(self._waiting[0]) <= now:
            revolution = self._waiting.popleft()
            if not revolution.follows:
                first = max(first, self._count_before(revolution.start))
            last = max(first, self._count_before(revolution.end))
            photons = self._photons(revolution, slice(first, last))
            first = last
            yield revolution, photons
        self._drop_first(first)

    def _photons(self, revolution: Revolution, held: slice) -> list[RawPhotons]:
        """Return each detector's photons among those held, in order of time."""
        sync, dtime, count = self._sync[held], self._dtime[held], len(self._first_bins)
        edges = [0, len(sync)]
        if count > 1 or self._first_bins[0]:
            sorted_sync, sorted_dtime = np.empty_like(sync), np.empty_like(dtime)
            ends = np.zeros(count + 1, np.int64)
            _sort(sync, dtime, self._owner[held], self._first_bins, ends, sorted_sync, sorted_dtime)
            sync, dtime, edges = sorted_sync, sorted_dtime, [0, *ends[:-1].tolist()]
        turn, delay_m = np.empty((2, len(sync)), np.float32)
        bin_m = self._stream.resolution_s * RANGE_M_PER_S
        _place(sync, dtime, float(revolution.start), float(revolution.end), bin_m, turn, delay_m)
        return [RawPhotons(turn[a:b], delay_m[a:b]) for a, b in itertools.pairwise(edges)]

    def _tidy(self) -> None:
        """Let go of photons that no revolution will want, and make room for more."""
        if self.now >= self._tidy_at:
            self._tidy_at = self.now + math.ceil(_TIDY_S * self._stream.sync_rate_hz)
            if not self._waiting:
                wanted = self.clock.needed_since(self.now) - self._disorder
                self._drop_first(self._count_before(wanted))
        if self._state[_HELD] == len(self._sync) < MAX_HELD:
            self._sync = np.concatenate([self._sync, self._sync])
            self._dtime = np.concatenate([self._dtime, self._dtime])
            self._owner = np.concatenate([self._owner, self._owner])
        elif self._state[_HELD] == len(self._sync):
            self.overrun_photons += len(self._sync)
            self._state[_HELD] = 0
            self.clock.interrupt()

    def _count_before(self, time: float) -> int:
        return int(self._sync[: self._state[_HELD]].searchsorted(math.ceil(time)))

    def _drop_first(self, count: int) -> None:
        if count:
            held = int(self._state[_HELD])
            self._sync[: held - count] = self._sync[count:held]
            self._dtime[: held - count] = self._dtime[count:held]
            self._owner[: held - count] = self._owner[count:held]
            self._state[_HELD] = held - count


def _of_first(cuts: Iterable[Cut]) -> Iterator[tuple[Revolution, RawPhotons]]:
    return ((revolution, photons[0]) for revolution, photons in cuts)


@compiled
def _sort(
    sync: Ints,
    dtime: NDArray[np.int16],
    owner: NDArray[np.uint8],
    first_bins: Ints,
    ends: Ints,
    sorted_sync: Ints,
    sorted_dtime: NDArray[np.int16],
) -> None:
    """Sort photons by detector with a counting sort, and count dtime from each one's first bin.

    `ends` begins as zeros, and is left with the index at which each detector's photons end.
    """
    for i in range(len(owner)):
        ends[np.uint64(owner[i]) + np.uint64(1)] += 1
    for k in range(1, len(ends)):
        ends[k] += ends[k - 1]
    for i in range(len(owner)):
        place = np.uint64(ends[owner[i]])
        sorted_sync[place], sorted_dtime[place] = sync[i], dtime[i] - first_bins[owner[i]]
        ends[owner[i]] += 1


@compiled
def _collect(
    sync: Ints,
    value: NDArray[np.int16],
    kind: NDArray[np.int8],
    marker_kind: int,
    invalid_kind: int,
    start: int,
    deadline: int,
    owners: NDArray[np.uint8],
    state: Ints,
    held_sync: Ints,
    held_dtime: NDArray[np.int16],
    held_owner: NDArray[np.uint8],
    histograms: Ints,
    by_channel: Ints,
) -> tuple[int, bool]:
    """Hold photons in order of time, until a marker, the deadline or a full buffer.

    Returns the number of the next record, and whether one of those three stopped it.
    """
    held, now = state[_HELD], state[_NOW]
    is_stopped = False
    at, last_column = start, np.uint16(owners.shape[1] - 1)
    while at < len(sync) and not is_stopped:
        this = kind[at]
        if this == invalid_kind:
            state[_INVALID] += 1
        elif this == marker_kind:
            is_stopped = True
        else:
            time = sync[at]
            now = max(now, time)
            if this >= 0:
                by_channel[np.uint8(this)] += 1
                dtime = value[at]
                owner = owners[np.uint8(this), min(np.uint16(dtime), last_column)]
                if owner != _NOBODY:
                    histograms[np.uint8(owner % _GATED), np.uint16(dtime)] += 1
                if owner < _GATED:
                    slot = held
                    while slot > 0 and held_sync[slot - 1] > time:
                        if held - slot == _MAX_SHUFFLE:
                            time = held_sync[slot - 1]
                            break
                        held_sync[slot] = held_sync[slot - 1]
                        held_dtime[slot] = held_dtime[slot - 1]
                        held_owner[slot] = held_owner[slot - 1]
                        slot -= 1
                    place = np.uint64(slot)  # An unsigned index needs no test for being negative.
                    held_sync[place], held_dtime[place] = time, dtime
                    held_owner[place] = owner
                    held += 1
            is_stopped = now >= deadline or held == len(held_sync)
        at += 1
    state[_HELD] = held
    state[_NOW] = now
    return at, is_stopped


@compiled
def _place(
    sync: Ints,
    dtime: NDArray[np.int16],
    start: float,
    end: float,
    bin_m: float,
    turn: Floats32,
    delay_m: Floats32,
) -> None:
    origin = int(start)
    fraction, per_pulse = start - origin, 1 / (end - start)
    for i in range(len(sync)):
        pulses = sync[i] - origin
        turn[i] = min(max((pulses - fraction) * per_pulse, 0.0), 0.9999999)
        # Spread evenly within its bin, or the bins would beat against every later histogram.
        within = ((sync[i] & 0xFFFFFF) * 0x9E3779B1 & 0xFFFFFFFF) / 0x100000000
        delay_m[i] = (dtime[i] + within) * bin_m


Photons = RawPhotons  # Earlier releases used this name.
