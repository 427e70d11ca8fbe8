"""Bounded ZeroMQ sockets, and errors about them that a user can act on."""

import errno
import time
from collections.abc import Mapping
from typing import Any

import zmq

from c2nlos.errors import InputError
from c2nlos.protocol.wire import pack

Socket = zmq.Socket[bytes]

QUEUE_MESSAGES = 256  # Two seconds of revolutions.
FLUSH_MS = 500
_QUIET_S = 0.02
_RECONNECT_MS = 25
# Plain numbers: arithmetic on pyzmq's flags is slow enough to show in the latency.
_NOW, _EVENTS, _READABLE = int(zmq.NOBLOCK), int(zmq.EVENTS), int(zmq.POLLIN)
_TIMEOUT, _MORE = int(zmq.RCVTIMEO), int(zmq.SNDMORE)
_LARGEST_PUBLIC_BYTES = 1 << 20


def tune(socket: zmq.Socket[Any], linger_ms: int = 0) -> None:
    """Bound a new socket's queues and its wait at closing."""
    socket.sndhwm = socket.rcvhwm = QUEUE_MESSAGES
    socket.linger = linger_ms
    socket.reconnect_ivl = _RECONNECT_MS


def bind(socket: zmq.Socket[Any], address: str, option: str | None = None) -> None:
    """Bind, or say why not. `option` names a public socket's flag and setting."""
    if option:
        socket.maxmsgsize = _LARGEST_PUBLIC_BYTES
        # A domain turns off ZeroMQ's oldest framing, which any stray TCP client can pass for.
        socket.zap_domain = b"c2nlos"
    try:
        socket.bind(address)
    except zmq.ZMQError as error:
        other = f"choose another address with --{option}" if option else "try again"
        if error.errno in (zmq.EADDRINUSE, errno.EACCES):
            raise InputError(
                f"{address} is already in use or reserved, probably by another c2nlos daemon. "
                f"Stop that one (`c2nlos ctl stop`), or {other}."
            ) from None
        raise InputError(
            f"Cannot listen on {address}: {error.strerror}. Give an IP address of this computer "
            f"or *, or {other}."
        ) from None


def offer(socket: Socket, topic: str, body: Mapping[str, Any]) -> bool:
    """Send unless the queue is full, and tell which. A sender never waits on a later stage."""
    return offer_packed(socket, pack(topic, body))


def offer_packed(socket: Socket, message: bytes) -> bool:
    """As `offer`, for a message that is already bytes."""
    try:
        socket.send(message, _NOW)
    except zmq.Again:
        return False
    return True


def send_parts(socket: Socket, parts: list[bytes]) -> None:
    """Do as `send_multipart` does, without its checks."""
    for part in parts[:-1]:
        socket.send(part, _MORE)
    socket.send(parts[-1])


def received(socket: Socket, timeout_s: float) -> bytes | None:
    """Return the next frame, or None if it does not come in time."""
    socket.set(_TIMEOUT, round(timeout_s * 1000))
    try:
        return socket.recv()
    except zmq.Again:
        return None


def waiting(socket: Socket, timeout_s: float = 0.0) -> list[bytes]:
    """Wait for a frame, then return all that have arrived, up to one queue's worth."""
    first = received(socket, timeout_s) if timeout_s else None
    frames = [] if first is None else [first]
    while len(frames) < QUEUE_MESSAGES and int(socket.get(_EVENTS)) & _READABLE:
        frames.append(socket.recv())
    return frames


def remaining(socket: Socket) -> list[bytes]:
    """Return the last frames of a sender that has ended. One that goes on is left after a second.

    The final wait is made whatever the time, as this process may have been paused.
    """
    frames: list[bytes] = []
    deadline_s = time.perf_counter() + 1.0
    while (more := waiting(socket, _QUIET_S)) and time.perf_counter() < deadline_s:
        frames += more
    return frames + more + waiting(socket, _QUIET_S)
