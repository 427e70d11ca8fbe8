"""The markers of a loop, and its revolutions numbered as the daemon would number them."""

import math

import numpy as np

from c2nlos.settings.simulator import Simulator

_RINGING_S = 2e-6


class Revolutions:
    """Keeps the beat of the mirrors. Times are in laser periods since the rig was made."""

    def __init__(self, truth: Simulator) -> None:
        self._truth = truth
        self._first = self._period = math.inf
        self._turn = 0
        self.ended: list[tuple[int, float, float]] = []  # Frame, start and end.
        self.begin_stream(0.0, np.random.default_rng(0))

    def begin_stream(self, now: float, rng: np.random.Generator) -> None:
        """Number frames afresh, from the next marker that gets through."""
        self._rng = rng
        self._frame: int | None = None
        self._frame_start = 0.0
        self._whole = False
        self._due: list[int] = []
        self.ended.clear()
        if self._first < math.inf:
            self._turn = math.ceil((now - self._first) / self._period)

    def begin_loop(self, now: float, period: float) -> None:
        """Give a marker now, and every `period` after."""
        self._first, self._period, self._turn, self._whole = now, period, 0, False

    def halt(self) -> None:
        """Give no more markers."""
        self._first = math.inf

    def markers_before(self, end: int) -> list[int]:
        """Return the markers not yet given that fall before `end`, and note what they close."""
        while self._first < math.inf and (at := self._first + self._turn * self._period) < end:
            self._turn += 1
            lost, doubled = self._rng.random(2) < (
                self._truth.marker_loss,
                self._truth.marker_doubling,
            )
            if self._frame is not None:
                if self._whole:
                    self.ended.append((self._frame, self._frame_start, at))
                self._frame += max(1, round((at - self._frame_start) / self._period))
            elif not lost:
                self._frame = 0
            self._frame_start, self._whole = at, True
            if not lost:
                self._due += [int(at), int(at + _RINGING_S * self._truth.laser_hz)][: 1 + doubled]
        markers = sorted(at for at in self._due if at < end)
        self._due = [at for at in self._due if at >= end]
        return markers
