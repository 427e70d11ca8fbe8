"""Control a running daemon."""

import time
from collections.abc import Iterable, Mapping
from typing import Any, Self, cast

import msgpack
import zmq

from c2nlos._arguments import checks_arguments
from c2nlos._util.wording import named
from c2nlos.errors import C2nlosError, InputError
from c2nlos.protocol.messages import PROTOCOL_VERSION, Body, Status
from c2nlos.settings.addresses import DEFAULT_CONTROL, normalize_address
from c2nlos_clients.connection import Keys, watched

_WORK_S = 60.0  # Ramps, and waiting in turn behind another client's request.


def _plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else str(value)


@checks_arguments
class Control:
    """The control verbs. Each returns when the daemon has done what was asked.

    A refused request raises `InputError`, and a fault or silence `C2nlosError`. `timeout_s` is how
    long to look for the daemon; a request that timed out that way is never delivered later.
    """

    def __init__(
        self, address: str = DEFAULT_CONTROL, keys: Keys = None, timeout_s: float = 3.0
    ) -> None:
        self._address, self._keys, self._timeout_s = normalize_address(address), keys, timeout_s

    def status(self) -> Status:
        """Return the state of the daemon and of each of its processes."""
        return cast(Status, self._ask("status", 0.0)["status"])

    def pause(self) -> None:
        """Close the shutter and park the mirrors. A recording carries on."""
        self._ask("pause")

    def resume(self) -> None:
        """Scan again, after a pause or a fault."""
        self._ask("resume")

    @checks_arguments
    def record(self, name: str | None = None, notes: str = "") -> str:
        """Start recording in the daemon's recordings folder, and return the file's path.

        `notes` are kept inside the file, and `c2nlos info` shows them.
        """
        noted = {"notes": notes} if notes else {}  # An older daemon refuses the key.
        return str(self._ask("record", name=name, **noted)["path"])

    def stop_recording(self) -> str:
        """Close the recording, and return its path."""
        return str(self._ask("record", stop=True)["path"])

    @checks_arguments
    def note(self, text: str) -> str | None:
        """Mark this moment with a text, which is published as an event.

        Returns the recording's path once the note is on disk, or None if nothing is being recorded.
        """
        return cast(str | None, self._ask("note", text=text)["path"])

    @checks_arguments
    def background(self, duration_s: float = 2.0, name: str | None = None) -> str:
        """Capture the still scene and ignore it from now on. Return the saved file's path."""
        reply = self._ask("background", _WORK_S + duration_s, duration_s=duration_s, name=name)
        return str(reply["path"])

    def clear_background(self) -> None:
        """Stop using a background."""
        self._ask("background", clear=True)

    @checks_arguments
    def set(self, changes: Mapping[str, Any] | Iterable[tuple[str, Any]]) -> None:
        """Change `scan.radius_m`, `zones` or any `search` key, all together or not at all."""
        self._ask("set", changes=dict(changes))

    @checks_arguments
    def set_zones(self, zones: Iterable[Mapping[str, Any]]) -> None:
        """Replace all the zones. Each has the keys of `[[zones]]`, as in `status()["zones"]`."""
        self.set({"zones": [dict(zone) for zone in zones]})

    def stop(self) -> None:
        """Stop the daemon. On return the mirrors are parked and the recording is closed."""
        self._ask("stop")

    def _ask(self, verb: str, work_s: float = _WORK_S, /, **arguments: object) -> Body:
        request = msgpack.packb({"v": PROTOCOL_VERSION, "verb": verb, **arguments}, default=_plain)
        # A fresh socket each time, so that no request waits in a queue to move a laser later.
        with watched(zmq.DEALER, self._address, self._keys) as (socket, connected):
            if not connected(self._timeout_s):
                raise self._silence()
            socket.send_multipart([b"", request])
            deadline_s = time.monotonic() + self._timeout_s + work_s
            while not socket.poll(100):
                gone = not connected(0.0) or time.monotonic() > deadline_s
                if gone and not socket.poll(0):
                    raise self._silence()
            raw = socket.recv_multipart()[-1]
        try:
            reply: Body = msgpack.unpackb(raw)
            ok = reply["ok"]
        except (ValueError, TypeError, LookupError, msgpack.UnpackException):
            raise InputError(f"{self._address} is not a c2nlos daemon. Check the port.") from None
        if not ok:
            raise (InputError if reply.get("refused") else C2nlosError)(reply["error"])
        return reply

    def _silence(self) -> C2nlosError:
        keys = (
            "that these are its keys" if self._keys else f"whether it needs keys ({named('keys')})"
        )
        return C2nlosError(
            f"No daemon answered at {self._address}. Start one with `c2nlos run`, or check its "
            f"control address and {keys}."
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        """Nothing is held between requests."""
