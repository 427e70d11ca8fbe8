"""Open a client's socket to the daemon."""

import os
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import zmq
from zmq.utils.monitor import recv_monitor_message

from c2nlos.errors import InputError
from c2nlos.settings.addresses import normalize_address, reachable
from c2nlos_daemon.net.keys import present_keys
from c2nlos_daemon.net.sockets import Socket, tune

Keys = str | os.PathLike[str] | None


def connect(kind: int, address: str, keys: Keys) -> Socket:
    """Return a socket that connects, and reconnects, in the background."""
    return _connected(zmq.Context.instance().socket(kind), address, keys)


@contextmanager
def watched(
    kind: int, address: str, keys: Keys
) -> Iterator[tuple[Socket, Callable[[float], bool]]]:
    """Yield a socket, and a test that waits some seconds for the daemon to be at its other end.

    ZeroMQ's `immediate` option would tell too, but it discards an unread reply when the daemon
    leaves, as it does on `stop`.
    """
    socket: Socket = zmq.Context.instance().socket(kind)
    events = zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED
    there = False

    def connected(timeout_s: float) -> bool:
        nonlocal there
        deadline_s = time.monotonic() + timeout_s
        while not there and (left_s := deadline_s - time.monotonic()) > 0:
            if monitor.poll(round(min(left_s, 0.2) * 1000)):
                there = recv_monitor_message(monitor)["event"] == zmq.EVENT_HANDSHAKE_SUCCEEDED
        there = there and not monitor.poll(0)
        return there

    # By default the name comes from a file descriptor, which the next socket may reuse too soon.
    with socket, socket.get_monitor_socket(events, f"inproc://{uuid.uuid4()}") as monitor:
        try:
            yield _connected(socket, address, keys), connected
        finally:
            if not socket.closed:
                socket.disable_monitor()


def _connected(socket: Socket, address: str, keys: Keys) -> Socket:
    try:
        address = reachable(normalize_address(address))
        tune(socket)
        socket.reconnect_ivl_max = 250
        socket.tcp_keepalive, socket.tcp_keepalive_idle = 1, 10
        if keys is not None:
            present_keys(socket, keys)
        socket.connect(address)
    except zmq.ZMQError as error:
        socket.close()
        raise InputError(f"Cannot connect to {address}: {error}. Check the address.") from error
    except InputError:
        socket.close()
        raise
    return socket
