"""Tie the time tagger's clock to the host's."""

import math

_WINDOW_S = 1.0


class HostClock:
    """Estimates when an instant of the stream happened on the host's clock.

    A record cannot arrive before it happens, so the block that arrived soonest gives the best
    offset. Only the last one to two seconds count, because the clocks drift apart.
    """

    def __init__(self) -> None:
        self._window = -1
        self._soonest_ns = self._previous_ns = math.inf

    def saw(self, stream_s: float, arrived_unix_ns: int) -> None:
        """Note that the record at `stream_s` had arrived by then."""
        if (window := int(stream_s / _WINDOW_S)) != self._window:
            self._window, self._previous_ns, self._soonest_ns = window, self._soonest_ns, math.inf
        self._soonest_ns = min(self._soonest_ns, arrived_unix_ns - round(stream_s * 1e9))

    def unix_ns(self, stream_s: float) -> int:
        """Convert, once at least one block has been seen."""
        return int(min(self._soonest_ns, self._previous_ns)) + round(stream_s * 1e9)
