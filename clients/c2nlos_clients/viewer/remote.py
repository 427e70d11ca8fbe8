"""The link to the daemon's control socket, if there is one."""

import threading
from pathlib import Path

from c2nlos.errors import C2nlosError
from c2nlos.settings.addresses import is_loopback, normalize_address, reachable
from c2nlos_clients.control import Control
from c2nlos_clients.viewer.live import LiveFeed
from c2nlos_clients.viewer.worker import spawn

_RETRY_S = 0.25
_RECHECK_S = 2.0


class Remote:
    """Keeps looking for the control socket. `control` is None, and `why_not` says why, without."""

    def __init__(self, feed: LiveFeed, address: str | None, keys: Path | None = None) -> None:
        self.control: Control | None = None
        self.why_not = "No daemon has answered yet."
        self._feed, self._address, self._keys = feed, address, keys
        self._closed = threading.Event()
        spawn(self._watch)

    def close(self) -> None:
        """Stop looking."""
        self._closed.set()

    def _watch(self) -> None:
        while not self._closed.is_set():
            try:
                self.control = self._find()
            except C2nlosError as error:
                self.control, self.why_not = None, str(error)
            self._closed.wait(_RECHECK_S if self.control else _RETRY_S)

    def _find(self) -> Control:
        if self._address:
            control = Control(self._address, self._keys)
            control.status()
            return control
        if not is_loopback(self._feed.name):
            raise C2nlosError("The daemon is on another computer. Give --control and --keys.")
        status = self._feed.store.snapshot().status
        if not status:
            raise C2nlosError("No daemon has named its control socket yet.")
        address = reachable(normalize_address(status["control"]))
        control = Control(address, self._keys)
        # Through a tunnel, the stream's daemon may name a port that another daemon has here.
        if control.status()["run"] != status["run"]:
            raise C2nlosError(f"The daemon at {address} is not the one on show. Give --control.")
        return control
