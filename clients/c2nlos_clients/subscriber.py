"""Receive the daemon's stream."""

import time
from collections.abc import Iterable, Iterator
from typing import Self

import zmq

from c2nlos._arguments import checks_arguments
from c2nlos.protocol.messages import EVENTS, POSITIONS, Body, Positions, RunEvent, decode
from c2nlos.settings.addresses import DEFAULT_PUBLISH
from c2nlos_clients.connection import Keys, connect
from c2nlos_daemon.net.sockets import received

_WAKE_S = 0.2  # Windows notices Ctrl-C only between waits.
_MORE = int(zmq.RCVMORE)


@checks_arguments
class Subscriber:
    """A connection to the stream, which outlasts restarts of the daemon. Use it from one thread.

    `missed` counts the revolutions, within a run, for which no positions arrived: because this
    reader was slow, the daemon skipped them, or the scan was paused. `missed_events` counts the
    events that were lost because this reader was slow.
    """

    def __init__(
        self,
        address: str = DEFAULT_PUBLISH,
        topics: str | Iterable[str] = (POSITIONS,),
        keys: Keys = None,
    ) -> None:
        self.missed = self.missed_events = 0
        self._event_seq: int | None = None
        self._last = ("", 0)
        self._topics: set[str] = set()
        self._socket = connect(zmq.SUB, address, keys)
        for topic in [topics] if isinstance(topics, str) else topics:
            self.subscribe(topic)

    @checks_arguments
    def subscribe(self, topic: str) -> None:
        """Receive this topic too."""
        if topic not in self._topics:
            self._topics.add(topic)
            self._socket.subscribe(topic)

    @checks_arguments
    def unsubscribe(self, topic: str) -> None:
        """Stop receiving this topic."""
        if topic in self._topics:
            self._topics.remove(topic)
            self._socket.unsubscribe(topic)

    @checks_arguments
    def receive(self, timeout_s: float | None = None) -> tuple[str, Body] | None:
        """Return the next topic and map, with its arrays in it, or None after `timeout_s`."""
        deadline_s = time.perf_counter() + (float("inf") if timeout_s is None else timeout_s)
        first = None
        while first is None:
            left_s = max(deadline_s - time.perf_counter(), 0.0)
            first = received(self._socket, min(left_s, _WAKE_S))
            if first is None and left_s <= _WAKE_S:
                return None
        parts = [first]
        while self._socket.get(_MORE):
            parts.append(self._socket.recv())
        topic, body = decode(parts)
        if topic == POSITIONS:
            run, frame = self._last
            if body["run"] == run:
                self.missed += max(body["frame"] - frame - 1, 0)
            self._last = (body["run"], body["frame"])
        elif topic == EVENTS:
            if self._event_seq is not None:
                self.missed_events += max(body["seq"] - self._event_seq - 1, 0)
            self._event_seq = body["seq"]
        return topic, body

    def events(self) -> Iterator[RunEvent]:
        """Yield every event from now on, for ever, and pass over the other topics."""
        self.subscribe(EVENTS)
        messages = iter(self.receive, None)
        return (RunEvent.from_body(body) for topic, body in messages if topic == EVENTS)

    def __iter__(self) -> Iterator[Positions]:
        """Yield the positions of every revolution, for ever."""
        while message := self.receive():
            if message[0] == POSITIONS:
                yield Positions.from_body(message[1])

    def close(self) -> None:
        """Disconnect. Safe to repeat."""
        self._socket.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
