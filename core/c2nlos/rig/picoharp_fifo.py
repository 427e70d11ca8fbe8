"""How many records to ask the PicoHarp for.

A read returns only when its block is full, or after 80 ms. So a large block delays the photons in
it, while small ones cost a USB round trip each and can let the FIFO overflow. Nothing can be done
with a revolution until it is whole, so the best block ends just after a marker.
"""

import math
from collections import deque

import numpy as np

from c2nlos._util.arrays import Words
from c2nlos.model.stream import DISORDER_S

BLOCK = 512
MOST_RECORDS = 131_072
WRAP_SYNCS = 65_536

_OVERFLOW = 0xF0000000
_SPECIAL = np.uint32(_OVERFLOW)  # And above: overflows and markers.
_MOST_REST_S = 0.003
_SLOW_BLOCK_S = 0.0003
_OVERDUE = 1.1  # A marker this late is not waited for.
_SPARE_RECORDS = 8
_RATE_MEMORY_S = 0.02
_REVIEW_S = 1.0


class ReadPacer:
    """Asks for the stream up to the next marker, `read_s` at most, or all that waits when behind.

    Rates are measured in the stream's own time, so a burst of catching up does not inflate them.
    `rest_s` is how long the next read can be put off, which leaves a core to a finished revolution.
    """

    def __init__(self, read_s: float, sync_rate_hz: float, now_s: float, marker: int = 1) -> None:
        self.count, self.rest_s = BLOCK, 0.0
        self._read_s = read_s
        self._sync_rate_hz = sync_rate_hz
        self._then_s = self._reviewed_s = now_s
        self._marker_bit = 1 << 15 + marker
        self._turns: deque[int] = deque(maxlen=3)  # Records in each of the last revolutions.
        self._nsync = self._since_marker = 0
        self._records = self._span_s = self._behind_s = 0.0

    def update(self, words: Words, now_s: float) -> None:
        """Choose the next `count`, given what the last read returned and when."""
        nsync = words.item(-1) % WRAP_SYNCS if len(words) else self._nsync
        special = [(at, words.item(at)) for at in (words >= _SPECIAL).nonzero()[0].tolist()]
        markers = [at for at, word in special if word & self._marker_bit]
        syncs = WRAP_SYNCS * [word for _, word in special].count(_OVERFLOW) + nsync - self._nsync
        span_s = max(syncs, 0) / self._sync_rate_hz
        kept = math.exp(-span_s / _RATE_MEMORY_S)
        self._records = kept * self._records + len(words)
        self._span_s = kept * self._span_s + span_s

        emptied = len(words) < self.count
        late_s = now_s - self._then_s - span_s
        self._behind_s = 0.0 if emptied else max(0.0, self._behind_s + late_s)
        self._nsync, self._then_s = nsync, now_s

        wanted_s = max(self._read_s, self._behind_s)
        reviewing = self._behind_s > self._read_s and now_s - self._reviewed_s > _REVIEW_S
        if reviewing:
            wanted_s += min(wanted_s, _RATE_MEMORY_S)
        rate_hz = self._records / self._span_s if self._span_s else 0.0
        self.count = min(max(round(wanted_s * rate_hz / BLOCK), 1) * BLOCK, MOST_RECORDS)
        until_marker = self._until_marker(markers, len(words), rate_hz)
        self.rest_s = 0.0
        if self._behind_s <= self._read_s:
            self.count = min(self.count, until_marker)
            if markers and rate_hz:
                self.rest_s = min(_MOST_REST_S, self.count / rate_hz / 2)
        if reviewing and self.count < MOST_RECORDS:
            # Clocks drift, so part of the backlog may be imagined. This longer read clears the
            # real part, and the rest is forgotten.
            self._behind_s, self._reviewed_s = 0.0, now_s

    def _until_marker(self, markers: list[int], records: int, rate_hz: float) -> int:
        """Return the smallest block that is likely to complete a revolution."""
        last = -self._since_marker
        for at in markers[-4:]:
            self._turns.append(at - last)
            last = at
        self._since_marker = records - last
        turn = sorted(self._turns)[len(self._turns) // 2] if self._turns else 0
        if self._since_marker > _OVERDUE * turn:
            return MOST_RECORDS
        if self._since_marker < _SPARE_RECORDS + 2 * DISORDER_S * rate_hz:
            return BLOCK  # The marker came so near the end that its revolution is still held.
        # Falling short costs only another read, so allow for the photons' own noise. Where a block
        # is slow to fill, fall short on purpose: the rest is decoded meanwhile.
        short = max(1.5 * math.sqrt(turn), 0.8 * BLOCK * (rate_hz * _SLOW_BLOCK_S < BLOCK))
        left = turn - self._since_marker - short
        return max(math.ceil(left / BLOCK), 1) * BLOCK
