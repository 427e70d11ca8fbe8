"""The PicoHarp's buffer: words leave in blocks, and a stalled reader makes it overrun."""

from collections import deque

import numpy as np

from c2nlos.arrays import Words

DEPTH = 262_144
BLOCK_STEP = 512
LARGEST_BLOCK = 131_072
WATCHDOG_S = 0.08

_BLOCK_S = 0.001
_RATE_MEMORY_S = 0.05
_MOST_WORDS = 8_000_000


class Fifo:
    """Holds words until they are read.

    Words that pile up because the simulator itself ran late are not the reader's fault. So only
    the time that the reader is reported away counts towards an overrun.
    """

    def __init__(self) -> None:
        self._chunks: deque[Words] = deque()
        self._recent_words = self._recent_s = self._neglected = 0.0
        self.words = 0
        self.overrun = False

    @property
    def rate_hz(self) -> float:
        """Words a second lately, and at least 1."""
        return max(1.0, self._recent_words / self._recent_s) if self._recent_s else 1.0

    @property
    def block_words(self) -> int:
        """The size of read that a driver would choose at this rate."""
        steps = max(1, round(self.rate_hz * _BLOCK_S / BLOCK_STEP))
        return min(steps * BLOCK_STEP, LARGEST_BLOCK)

    def put(self, words: Words, duration_s: float) -> None:
        """Add the words of the last `duration_s`."""
        kept = max(0.0, 1 - duration_s / _RATE_MEMORY_S)
        self._recent_words = self._recent_words * kept + len(words)
        self._recent_s = self._recent_s * kept + duration_s
        if len(words) and not self.overrun:
            self._chunks.append(words)
            self.words += len(words)

    def reader_away(self, duration_s: float) -> None:
        """Note that nobody was reading for this long."""
        self._neglected = min(self._neglected + duration_s * self.rate_hz, self.words)
        if self._neglected > DEPTH or self.words > _MOST_WORDS:
            self._chunks.clear()
            self.words, self.overrun = 0, True

    def take(self, waited_s: float) -> Words | None:
        """Return a block, or what there is once the watchdog has fired, or None until then."""
        if self.words >= self.block_words:
            count = min(self.words // BLOCK_STEP * BLOCK_STEP, LARGEST_BLOCK)
        elif waited_s >= WATCHDOG_S:
            count = self.words
        else:
            return None
        block, filled = np.empty(count, np.uint32), 0
        while filled < count:
            chunk = self._chunks.popleft()
            part = min(len(chunk), count - filled)
            block[filled : filled + part] = chunk[:part]
            filled += part
            if part < len(chunk):
                self._chunks.appendleft(chunk[part:])
        self.words -= count
        self._neglected = max(0.0, self._neglected - count)
        return block
