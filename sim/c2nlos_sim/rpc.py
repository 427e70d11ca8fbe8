"""How the drivers talk to the simulator's process: numbered requests, with deadlines.

Each message is one frame of msgpack, which at a thousand blocks a second costs far less than
several frames do.
"""

import math
import time
from contextlib import suppress
from typing import Any, NamedTuple

import msgpack
import zmq

from c2nlos.errors import DeviceError, InputError, StreamBrokenError
from c2nlos.protocol.messages import Body
from c2nlos.settings import Settings
from c2nlos.settings.addresses import is_loopback

WAIT_S = 0.1
_FIRST_CONTACT_S = 3.0
_SHORT_S = 0.002  # ZeroMQ counts whole milliseconds, so shorter waits are sleeps.
_OVERSLEEP_S = 0.0001
_LARGEST_REQUEST_BYTES = 1 << 24
_NOW, _MORE = int(zmq.NOBLOCK), int(zmq.SNDMORE)


class SimClient:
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
                "inside `c2nlos_daemon.supervisor.standalone.service_running`."
            )
        self.close()
        self._socket = zmq.Context.instance().socket(zmq.DEALER)
        self._socket.set(zmq.LINGER, 0)
        self._socket.set(zmq.RECONNECT_IVL, 25)
        self._socket.set(zmq.RCVTIMEO, round(WAIT_S * 1000))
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
        request = arguments | {"verb": verb, "number": self._number, "instance": self._instance}
        try:
            self._open_socket().send(msgpack.packb(request), _NOW)
        except zmq.Again:
            raise self._silence() from None

    def answer(self) -> Body | None:
        """Wait `WAIT_S` for the answer, and raise `DeviceError` once it is overdue."""
        socket = self._open_socket()
        with suppress(zmq.Again):
            body: Body = {}
            while body.get("number") != self._number:
                body = msgpack.unpackb(socket.recv())
            self._lost = False
            if "why" in body:
                raise (StreamBrokenError if body["broken"] else DeviceError)(body["why"])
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


class Request(NamedTuple):
    """A driver's request, and where its answer goes."""

    client: bytes
    body: Body


class Listener:
    """The simulator's end of every link."""

    def __init__(self, address: str) -> None:
        if not is_loopback(address):
            raise InputError(
                f"devices.service_address is {address!r}, but the simulator listens only on "
                "127.0.0.1. Leave it unset."
            )
        self._socket: zmq.Socket[bytes] = zmq.Context.instance().socket(zmq.ROUTER)
        self._socket.set(zmq.LINGER, 0)
        self._socket.set(zmq.MAXMSGSIZE, _LARGEST_REQUEST_BYTES)
        try:
            self._socket.bind(address)
        except zmq.ZMQError as error:
            self.close()
            raise DeviceError(
                f"The simulator cannot listen on {address}: {error.strerror}. Try again."
            ) from None

    def wait(self, duration_s: float) -> None:
        """Wait no longer than this. A request cuts a long wait short."""
        if duration_s > _SHORT_S:
            self._socket.poll(int(duration_s * 1000))
        elif duration_s > 0:
            time.sleep(duration_s)

    def next(self) -> Request | None:
        """Return a request that has arrived, if any. What is not a request is dropped."""
        try:
            client = self._socket.recv(_NOW)
        except zmq.Again:
            return None
        frame = self._socket.recv(copy=False)
        while frame.more:
            frame = self._socket.recv(copy=False)
        try:
            body = msgpack.unpackb(frame.buffer)
        except (ValueError, msgpack.UnpackException):
            return None
        return Request(client, body) if isinstance(body, dict) and "number" in body else None

    def answer(self, request: Request, body: Body, at_s: float = 0.0) -> None:
        """Answer, once `perf_counter` reaches `at_s`. A driver that has gone is not waited for."""
        packed = msgpack.packb(body | {"number": request.body["number"]})
        self._socket.send(request.client, _MORE)
        while (left_s := at_s - time.perf_counter()) > 0:
            if left_s > _OVERSLEEP_S:
                time.sleep(left_s - _OVERSLEEP_S)
        self._socket.send(packed)

    def refuse(self, request: Request, error: Exception) -> None:
        """Have the driver raise a `DeviceError`."""
        self.answer(request, {"why": str(error), "broken": isinstance(error, StreamBrokenError)})

    def close(self) -> None:
        """Let go of the address."""
        self._socket.close()
