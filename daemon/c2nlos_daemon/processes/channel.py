"""A worker's line to the supervisor: orders come down it; replies, reports and logs go up."""

import logging
from collections import deque
from dataclasses import dataclass
from typing import Any

import zmq

from c2nlos.protocol.messages import Body, unpack
from c2nlos.settings import Settings
from c2nlos_daemon.net.sockets import FLUSH_MS, QUEUE_MESSAGES, offer, tune, waiting


@dataclass(frozen=True)
class WorkerConfig:
    """What every worker is told at birth. The addresses are all on loopback."""

    settings: Settings
    link_address: str  # Bound by the supervisor.
    jobs_address: str  # Bound by the localizer.
    outbox_address: str  # Bound by the publisher.


class SupervisorChannel(logging.Handler):
    """The worker's end. Any thread may `post` or log; only the main thread does the rest."""

    def __init__(self, context: zmq.SyncContext, address: str, identity: bytes) -> None:
        super().__init__(logging.INFO)
        self._socket = context.socket(zmq.DEALER)
        tune(self._socket, FLUSH_MS)
        self._socket.identity = identity
        self._socket.connect(address)
        self._posted: deque[tuple[str, Body]] = deque(maxlen=QUEUE_MESSAGES)

    def post(self, kind: str, /, **body: Any) -> None:
        """Queue a message for the next `deliver`."""
        self._posted.append((kind, body))

    def deliver(self) -> None:
        """Send what is queued, as far as the supervisor has room."""
        while self._posted:
            message = self._posted.popleft()
            if not offer(self._socket, *message):
                self._posted.appendleft(message)
                return

    def send(self, kind: str, /, **body: Any) -> None:
        """Send a message now."""
        self.post(kind, **body)
        self.deliver()

    def busy(self, for_s: float) -> None:
        """Announce a silence, so that it is not taken for a hang."""
        self.send("busy", for_s=for_s)

    def orders(self, timeout_s: float = 0.0) -> list[tuple[str, Body]]:
        """Return the verb and arguments of each order that has come."""
        return [unpack(packed) for packed in waiting(self._socket, timeout_s)]

    def emit(self, record: logging.LogRecord) -> None:
        """Pass a log record on to the one log."""
        self.post("log", level=record.levelno, text=record.getMessage())
