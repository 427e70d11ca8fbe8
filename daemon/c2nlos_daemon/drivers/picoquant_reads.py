"""The two ways of emptying a PicoQuant time tagger's FIFO. Each `read` gives a new array."""

import time

import numpy as np

from c2nlos._util.arrays import Words
from c2nlos.rig.picoharp_fifo import ReadPacer
from c2nlos_daemon.drivers.phlib import Phlib

_PAGE_BYTES = 4096
_SHORTEST_S = 0.001


class SizedReads:
    """For the PicoHarp 300, whose read waits until its block is full."""

    def __init__(self, library: Phlib, index: int, pacer: ReadPacer) -> None:
        self._library, self._index, self._pacer = library, index, pacer
        self.is_drained = True

    @property
    def rest_s(self) -> float:
        """How long the next `read` can be put off without delaying any record."""
        return self._pacer.rest_s

    def read(self) -> Words:
        """Return the stream up to about the next marker, or all that is waiting."""
        buffer = np.empty(self._pacer.count, np.uint32)
        filled = self._library.read_fifo(self._index, buffer)
        self.is_drained = filled < len(buffer)
        words = buffer[:filled].copy() if self.is_drained else buffer
        self._pacer.update(words, time.perf_counter())
        return words


class WholeReads:
    """For the later models, whose read gives what is there, at once or within about 10 ms."""

    def __init__(self, library: Phlib, index: int) -> None:
        self._library, self._index = library, index
        records = library.model.buffer_records
        # A TimeHarp is fastest with a buffer that starts on a page.
        spare = np.empty(records + _PAGE_BYTES // 4, np.uint32)
        self._buffer = spare[-spare.ctypes.data % _PAGE_BYTES // 4 :][:records]
        self._due_s = self.rest_s = 0.0
        self.is_drained = True

    def read(self) -> Words:
        """Return all that is waiting."""
        if self.is_drained:  # Or a core would be spent on fetching a few records at a time.
            time.sleep(max(self._due_s - time.perf_counter(), 0.0))
        self._due_s = time.perf_counter() + _SHORTEST_S
        filled = self._library.read_fifo(self._index, self._buffer)
        self.is_drained = filled < len(self._buffer)
        return self._buffer[:filled].copy()
