"""Messages parked in a temporary file, so that a long stream costs disk and not memory."""

import tempfile
import threading
import weakref
from array import array
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator, Sequence

import msgpack

from c2nlos.protocol.messages import Body, decode

PROGRESS = "progress"  # The topic on which the reader of a recording says how far it has got.


class MessageCache:
    """An append-only store of encoded messages, found again by topic and time. Thread-safe."""

    def __init__(self) -> None:
        self.size = 0
        self._file = tempfile.TemporaryFile(prefix="c2nlos-view-")  # noqa: SIM115
        weakref.finalize(self, self._file.close)  # An export may outlast the cache's owner.
        self._lock = threading.Lock()
        self._times_s: dict[str, array[float]] = defaultdict(lambda: array("d"))
        self._places: dict[str, array[int]] = defaultdict(lambda: array("q"))

    def add(self, time_s: float, parts: Sequence[bytes]) -> None:
        """Keep a message. Times must not decrease within a topic."""
        packed = msgpack.packb(parts)
        topic = parts[0].decode()
        with self._lock:
            self._file.seek(self.size)
            self._file.write(len(packed).to_bytes(4, "little") + packed)
            self._places[topic].append(self.size)
            self._times_s[topic].append(time_s)
            self.size += 4 + len(packed)

    def count(self, topic: str, until_s: float = float("inf")) -> int:
        """Count a topic's messages up to and including a time."""
        with self._lock:
            return bisect_right(self._times_s[topic], until_s)

    def time_s(self, topic: str, number: int) -> float:
        """Return the time of a topic's message."""
        with self._lock:
            return self._times_s[topic][number]

    def read(self, topic: str, first: int, last: int) -> Iterator[Body]:
        """Yield a topic's messages from number `first` up to, but not including, `last`."""
        for number in range(first, last):
            with self._lock:
                self._file.seek(self._places[topic][number])
                packed = self._file.read(int.from_bytes(self._file.read(4), "little"))
            yield decode(msgpack.unpackb(packed))[1]
