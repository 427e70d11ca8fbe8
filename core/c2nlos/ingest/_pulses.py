"""Pulses on the marker inputs that the scan does not use, such as a camera's."""

from collections import deque

from c2nlos.model._events import RunEvent

MAX_PULSES_HZ = 1000  # On each input.
_MOST_HELD = 1 << 18  # Most readers of a stream never take them. No block of words has more.


class Pulses:
    """Turns pulses into events. Those that pass the limit within a second are only counted."""

    def __init__(self) -> None:
        self.events: deque[RunEvent] = deque(maxlen=_MOST_HELD)
        self.unlisted = 0
        self._tally: dict[int, tuple[int, int]] = {}  # By input: the newest second, and its count.

    def add(self, time_s: float, mask: int) -> None:
        """Take a marker record. Bit 0 of its mask stands for input 1."""
        for number in (bit + 1 for bit in range(4) if mask >> bit & 1):
            second, count = self._tally.get(number, (-1, 0))
            count = count + 1 if int(time_s) == second else 1
            self._tally[number] = int(time_s), count
            # The spare one is for a source at the limit whose clock runs faster than the tagger's.
            if count <= MAX_PULSES_HZ + 1:
                self.events.append(RunEvent(time_s, "marker", str(number)))
            else:
                self.unlisted += 1
