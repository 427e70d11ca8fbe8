"""CURVE keys: make them, and put them on a socket at either end."""

import os
import threading
from contextlib import suppress
from pathlib import Path
from typing import Any

import zmq
from zmq.auth import certs
from zmq.utils import z85

from c2nlos.errors import InputError

SERVER_PUBLIC, SERVER_SECRET = "server.key", "server.key_secret"
CLIENT_PUBLIC, CLIENT_SECRET = "client.key", "client.key_secret"
_KEY_BYTES = 32


def make_keys(folder: Path) -> None:
    """Write a key pair for the daemon and one for its clients. Existing keys are never replaced."""
    names = (SERVER_PUBLIC, SERVER_SECRET, CLIENT_PUBLIC, CLIENT_SECRET)
    if any((folder / name).exists() for name in names):
        raise InputError(f"{folder} already holds keys. Use them, or name a new folder.")
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        for name in (SERVER_SECRET, CLIENT_SECRET):
            (folder / name).touch(mode=0o600)
        for owner in ("server", "client"):
            certs.create_certificates(folder, owner)
    except OSError as error:
        raise InputError(f"Cannot write in {folder}: {error.strerror}. Choose another.") from error


def _load(folder: str | os.PathLike[str], name: str) -> tuple[bytes, bytes]:
    path = Path(folder, name)
    try:
        public, secret = certs.load_certificate(path)
        needed = (secret or b"") if name.endswith("_secret") else public
        if all(len(z85.decode(key)) == _KEY_BYTES for key in (public, needed)):
            return public, needed
    except Exception:  # The z85 decoder raises several kinds.
        pass
    raise InputError(
        f"{path} is missing or is not a key. Make keys with `c2nlos keys FOLDER`; a client needs "
        f"{SERVER_PUBLIC} and {CLIENT_SECRET} from that folder."
    )


def require_keys(socket: zmq.Socket[Any], folder: str) -> None:
    """Admit only clients with a `*.key` file in `folder`. Call once a context, before binding."""
    socket.curve_publickey, socket.curve_secretkey = _load(folder, SERVER_SECRET)
    socket.curve_server = True
    files = [path for path in Path(folder).glob("*.key") if path.name != SERVER_PUBLIC]
    allowed = {z85.decode(_load(folder, path.name)[0]) for path in files}
    door: zmq.Socket[bytes] = zmq.Context.shadow(socket.context.underlying).socket(zmq.REP)
    door.linger = 0
    door.bind("inproc://zeromq.zap.01")
    threading.Thread(target=_admit, args=(door, allowed), name="keys", daemon=True).start()


def _admit(door: zmq.Socket[bytes], allowed: set[bytes]) -> None:
    # pyzmq's own authenticator thread needs tornado on Windows.
    with door, suppress(zmq.ContextTerminated):
        while True:
            version, number, *_, key = door.recv_multipart()
            door.send_multipart(
                [version, number, b"200" if key in allowed else b"400", b"", b"", b""]
            )


def present_keys(socket: zmq.Socket[Any], folder: str | os.PathLike[str]) -> None:
    """Prove who we are to the daemon, and make it prove who it is. Call before connecting."""
    socket.curve_serverkey = _load(folder, SERVER_PUBLIC)[0]
    socket.curve_publickey, socket.curve_secretkey = _load(folder, CLIENT_SECRET)
