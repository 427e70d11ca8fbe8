"""How a simulated driver talks to the simulator's process: numbered requests, with deadlines."""

import math
from typing import Any

import zmq

from c2nlos.errors import DeviceError, StreamBrokenError
from c2nlos.messages import Body, decode, encode
from c2nlos.settings import Settings

WAIT_S = 0.1
_FIRST_CONTACT_S = 3.0


class Link:
    """One connection, bound to the simulator that first answered it."""

    def __init__(self, settings: Settings) -> None:
        self._address = settings.devices.service_address
        # Under the supervisor's patience, so that the fault is blamed on the simulator.
        self._patience_s = 0.75 * settings.supervision.hang_s
        self._socket: zmq.Socket[bytes] | None = None
        self._instance: str | None = None
        self._number = self._waits_left = 0
        self._lost = False

    @property
    def is_open(self) -> bool:
        """Whether `open` has succeeded, and `close` not followed."""
        return self._socket is not None

    def open(self) -> None:
        """Attach to whichever simulator is running."""
        if not self._address:
            raise DeviceError(
                "The simulator is not running. Use its drivers through `c2nlos run --sim`, or "
                "inside `c2nlos_daemon.standalone.service_running`."
            )
        self.close()
        self._socket = zmq.Context.instance().socket(zmq.DEALER)
        self._socket.linger, self._socket.reconnect_ivl = 0, 25
        self._instance, self._lost = None, False
        try:
            self._socket.connect(self._address)
            self._instance = self.ask("hello")["instance"]
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        """Let go. Safe to repeat."""
        if self._socket is not None:
            self._socket.close()
            self._socket = None

    def ask(self, verb: str, **arguments: Any) -> Body:
        """Send a request and wait for its answer."""
        self.send(verb, **arguments)
        while (answer := self.answer()) is None:
            pass
        return answer

    def send(self, verb: str, **arguments: Any) -> None:
        """Send a request. Answers to earlier ones are ignored from now on."""
        self._number += 1
        patience_s = max(self._patience_s, _FIRST_CONTACT_S if self._instance is None else 0)
        self._waits_left = 1 if self._lost else math.ceil(patience_s / WAIT_S)
        request = arguments | {"number": self._number, "instance": self._instance}
        try:
            self._open_socket().send_multipart(encode(verb, request), zmq.NOBLOCK)
        except zmq.Again:
            raise self._silence() from None

    def answer(self) -> Body | None:
        """Wait `WAIT_S` for the answer, and raise `DeviceError` once it is overdue."""
        socket = self._open_socket()
        while socket.poll(round(WAIT_S * 1000)):
            outcome, body = decode(socket.recv_multipart())
            if body["number"] == self._number:
                self._lost = False
                if outcome != "ok":
                    raise (StreamBrokenError if outcome == "broken" else DeviceError)(body["why"])
                return body
        # Waits are counted, not timed, so that a pause of this process is not held against it.
        self._waits_left -= 1
        if self._waits_left <= 0:
            raise self._silence()
        return None

    def _open_socket(self) -> "zmq.Socket[bytes]":
        if self._socket is None:
            raise DeviceError("The simulated device is closed. Open it first.")
        return self._socket

    def _silence(self) -> DeviceError:
        self._lost = True
        return DeviceError(
            "The simulator does not answer: its process has ended or is starved of CPU. "
            "Close other heavy programs, or raise supervision.hang_s."
        )
