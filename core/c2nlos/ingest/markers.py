"""Turn marker times into numbered revolutions, through lost, doubled and late markers.

All times are in laser pulses. Nothing here depends on anything but the markers given so far.
"""

import math
from collections import deque
from itertools import pairwise
from statistics import median
from typing import NamedTuple

MAX_LOST = 16  # Markers in a row. A longer silence is a pause.
RATES_HZ = (4.0, 1250.0)

_BOUNCE_S = 200e-6
_STRAY_LIFE_S = 0.6
# As shares of a period:
_SAME = 0.02  # Two intervals agree, or a marker is the one that was due.
_IN_STEP = 0.003  # Markers that come back this near the old beat never left it.
_PUNCTUAL = 2e-4
# Lost markers also make even intervals, so a multiple of the period needs this many in a row.
_CONVINCING = 8


class Revolution(NamedTuple):
    """One turn of the mirrors."""

    number: int
    start: float
    end: float
    follows: bool  # False for the first after a pause.


class MarkerClock:
    """A flywheel that locks to the markers. `expected_hz` only makes locking quicker."""

    def __init__(self, sync_rate_hz: float, expected_hz: float) -> None:
        self.period = sync_rate_hz / expected_hz
        self.faults = {"lost_markers": 0, "doubled_markers": 0, "late_markers": 0}
        self._sync_rate_hz = sync_rate_hz
        self._edge: tuple[int, float] | None = None  # The newest revolution's number and start.
        self._follows = False
        self._beat: deque[tuple[int, int]] = deque(maxlen=8)  # Empty unless locked.
        self._errors: deque[float] = deque(maxlen=9)
        self._recent: deque[int] = deque(maxlen=_CONVINCING + 1)
        self._strays: deque[int] = deque(maxlen=16)

    def mark(self, time: int) -> list[Revolution]:
        """Take a marker, and return the revolutions that it completes."""
        if self._recent and time - self._recent[-1] < _BOUNCE_S * self._sync_rate_hz:
            self.faults["doubled_markers"] += 1
            return []
        self._recent.append(time)
        if self._edge is None:
            self._edge = (0, time)
        if self._beat and (period := self._new_rate()):
            self._strays.append(time)
            return self._lock(period)
        if (revolutions := self._follow(time)) is not None:
            self.faults["doubled_markers"] += max(len(self._strays) - len(revolutions) + 1, 0)
            self._strays.clear()
            return revolutions
        self._strays.append(time)
        # While the old beat may yet return, a few stray pulses must not take over.
        if self._bridges(time) and len(self._strays) < 4:
            return []
        period = self._stray_period()
        return self._lock(period) if period else []

    def finish(self) -> list[Revolution]:
        """Make what can be made of a stream too short to have locked."""
        if self._edge is None or self._edge[0] > 0 or len(self._strays) < 2:
            return []
        intervals = [b - a for a, b in pairwise(self._strays)]
        even = _agree(min(intervals), max(intervals)) and self._is_possible(intervals[-1])
        return self._lock(intervals[-1]) if even else []

    def interrupt(self) -> None:
        """Give up the revolution under way. Numbers carry on by elapsed time."""
        for memory in (self._beat, self._errors, self._recent, self._strays):
            memory.clear()

    def is_due(self, time: int) -> bool:
        """Tell whether a marker at this time would be right on the beat."""
        if self._edge is None or not self._bridges(time):
            return False
        turns = (time - self._edge[1]) / self.period
        return abs(turns - round(turns)) <= _IN_STEP

    def needed_since(self, now: int) -> float:
        """Return the time before which no photon can be part of a revolution still to come."""
        if self._strays and now - self._strays[-1] > _STRAY_LIFE_S * self._sync_rate_hz:
            self._strays.clear()
        if self._edge and self._bridges(now - round(_SAME * self.period)):
            return self._edge[1]
        self._beat.clear()
        return self._strays[0] if self._strays else now - _BOUNCE_S * self._sync_rate_hz

    def _bridges(self, time: int) -> bool:
        return bool(self._beat) and time - self._beat[-1][1] < (MAX_LOST + 1.5) * self.period

    def _is_possible(self, period: float) -> bool:
        return RATES_HZ[0] <= self._sync_rate_hz / period <= RATES_HZ[1]

    def _follow(self, time: int) -> list[Revolution] | None:
        """Advance to a marker that is on the beat, or return None."""
        if self._edge is None or not self._bridges(time):
            return None
        first, start = self._edge
        turns = round((time - start) / self.period)
        number = first + turns
        due = median(at + (number - n) * self.period for n, at in list(self._beat)[-5:])
        error = abs(time - due)
        usual = 5 * median(self._errors) if len(self._errors) >= 3 else math.inf
        allowed = _SAME * self.period
        if turns > 1:
            allowed = min(max(_IN_STEP * self.period, turns * usual), 2 * allowed)
        if turns < 1 or error > allowed:
            return None
        end: float = time
        if error > turns * max(usual, _PUNCTUAL * self.period, 3):
            # The mirrors are steadier than this marker, so the flywheel knows better.
            self.faults["late_markers"] += 1
            end = due
        self.faults["lost_markers"] += turns - 1
        self._errors.append(error / turns)
        self._beat.append((number, time))
        self.period = median((b - a) / (m - n) for (n, a), (m, b) in pairwise(self._beat))
        edges = [start + (end - start) * k / turns for k in range(turns)] + [end]
        follows, self._follows, self._edge = self._follows, True, (number, end)
        return [
            Revolution(first + k, edges[k], edges[k + 1], follows or k > 0) for k in range(turns)
        ]

    def _new_rate(self) -> float | None:
        """Return the period of a long even run of markers, if it is not the present one."""
        if len(self._recent) <= _CONVINCING:
            return None
        last = self._recent[-1] - self._recent[-2]
        if _agree(last, self.period) or not self._is_possible(last):
            return None
        return last if all(_agree(b - a, last) for a, b in pairwise(self._recent)) else None

    def _stray_period(self) -> float | None:
        """Return the period that best explains the strays, once there are enough of them."""
        *earlier, time = self._strays
        margins = {
            time - at: self._evidence(time - at) - self._evidence_needed(time - at)
            for at in reversed(earlier)
            if self._is_possible(time - at)
        }
        best = max(margins, key=margins.__getitem__, default=None)
        return best if best and margins[best] >= 0 else None

    def _evidence(self, period: float) -> float:
        """Count the strays on this beat, less the faults that it would take."""
        chain, strays = self._chain(period), list(reversed(self._strays))
        scores = []
        for on_beat, time in enumerate(chain, 1):
            lost = round((chain[0] - time) / period) + 1 - on_beat
            extra = strays.index(time) + 1 - on_beat
            scores.append(on_beat - 0.6 * lost - 0.5 * extra)
        return max(scores)

    def _evidence_needed(self, period: float) -> int:
        multiple = round(period / self.period)
        if not _agree(period, multiple * self.period):
            return 4
        return 2 if multiple == 1 else _CONVINCING

    def _chain(self, period: float) -> list[int]:
        """Return the strays that keep time with the newest, newest first."""
        chain = [self._strays[-1]]
        for time in reversed(self._strays):
            turns = (chain[-1] - time) / period
            if 1 <= round(turns) <= MAX_LOST + 1 and abs(turns - round(turns)) <= _SAME:
                chain.append(time)
        return chain

    def _lock(self, period: float) -> list[Revolution]:
        """Start a beat at the earliest stray that keeps time with the newest, and replay it."""
        number, start = self._edge or (0, 0)
        chain = self._chain(period)
        self.faults["doubled_markers"] += len(self._strays) - len(chain)
        first = chain.pop()
        if 0 < number < 2 * _CONVINCING and period < 0.6 * self.period:
            # The first lock took every second or third marker, and so counted too slowly.
            number = round(number * self.period / period)
        self._edge = (number + max(round((first - start) / period), 0), first)
        self.period, self._follows = period, False
        for memory in (self._beat, self._errors, self._strays):
            memory.clear()
        self._beat.append((self._edge[0], first))
        return [turn for time in reversed(chain) for turn in self._follow(time) or ()]


def _agree(a: float, b: float) -> bool:
    return abs(a - b) <= _SAME * b
