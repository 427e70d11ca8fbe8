"""Open a client's socket to the daemon."""

import os

import zmq

from c2nlos.addresses import normalize_address, reachable
from c2nlos.errors import InputError
from c2nlos_daemon.curve import present_keys
from c2nlos_daemon.sockets import Socket, tune

Keys = str | os.PathLike[str] | None


def connect(kind: int, address: str, keys: Keys) -> Socket:
    """Return a socket that connects, and reconnects, in the background."""
    address = reachable(normalize_address(address))
    socket: Socket = zmq.Context.instance().socket(kind)
    try:
        tune(socket)
        socket.reconnect_ivl_max = 250
        socket.immediate = kind == zmq.DEALER  # Writable only while the daemon is there.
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
