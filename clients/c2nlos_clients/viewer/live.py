"""The stream of a running daemon."""

import logging
import threading
import time
from collections.abc import Mapping
from itertools import cycle
from pathlib import Path

from c2nlos.errors import InputError
from c2nlos.protocol import messages
from c2nlos.protocol.messages import Body, Status
from c2nlos_clients._data_age import STALE_S as STALE_S, DataAges
from c2nlos_clients.subscriber import Subscriber
from c2nlos_clients.viewer import theme
from c2nlos_clients.viewer.feed import Condition, export_tracks
from c2nlos_clients.viewer.message_cache import MessageCache
from c2nlos_clients.viewer.store import KEPT_S, Store
from c2nlos_clients.viewer.worker import spawn

_log = logging.getLogger(__name__)

DISCONNECTED_S = 3.0
CACHE_BYTES = 128 * 2**20  # Two are kept. Each holds about an hour of one object.

_ALWAYS = frozenset({messages.STATUS, messages.POSITIONS, messages.TRUTH})
_EVERYTHING = frozenset(KEPT_S)
_SHOWN_WITH_POSITIONS = frozenset({messages.PHOTONS, messages.ROOM})
_BATCH_S = 0.015
_REDIAL_S = 2.0
_STATES = {
    "starting": ("STARTING", theme.ACCENT, "The daemon is starting."),
    "paused": ("PAUSED", theme.CAUTION, "The scan is paused and the mirrors are parked."),
    "fault": (
        "FAULT",
        theme.ALARM,
        "A fault has stopped the scan. Fix it, then press Resume.",
    ),
    "stopping": ("STOPPING", theme.CAUTION, "The daemon is stopping."),
}


def judge(
    address: str, status: Status | None, ages_s: Mapping[str, float], silent_s: float | None = None
) -> Condition:
    """Judge a stream by its last status and by the age of each topic's newest data.

    `silent_s` is the time since any message arrived. By default it is the least of the ages.
    """
    if not ages_s:
        headline = f"Waiting for a daemon at {address}. Start one with: c2nlos run"
        return Condition("WAITING", theme.ACCENT, headline, _EVERYTHING)
    least_s = min(ages_s.values())
    silent_s = least_s if silent_s is None else silent_s
    if silent_s > DISCONNECTED_S:
        headline = f"Disconnected: nothing from {address} for {silent_s:.0f} s. Reconnecting."
        return Condition("DISCONNECTED", theme.ALARM, headline, _EVERYTHING)
    if silent_s > STALE_S:
        return Condition(
            "STALE",
            theme.ALARM,
            "Stale: nothing has come from the daemon for over a second.",
            _EVERYTHING,
        )
    if least_s > STALE_S:
        headline = (
            f"Stale: this viewer is {least_s:.0f} s behind the daemon, as this computer or the "
            "network is too slow. Close the docks that show photons."
        )
        return Condition("STALE", theme.ALARM, headline, _EVERYTHING)
    stale = frozenset(t for t in _EVERYTHING if ages_s.get(t, float("inf")) > STALE_S)
    if messages.POSITIONS in stale:
        stale |= _SHOWN_WITH_POSITIONS
    if status and status["state"] in _STATES:
        return Condition(*_STATES[status["state"]], stale)
    if messages.POSITIONS not in stale:
        return Condition("LIVE", theme.GOOD, "", stale)
    headline = "Stale: the daemon is running, but no revolutions are coming through."
    if age_s := ages_s.get(messages.POSITIONS):
        headline = f"Stale: the daemon is running, but its newest positions are {age_s:.0f} s old."
    return Condition("STALE", theme.ALARM, headline, stale)


class LiveFeed:
    """Drains the stream into a store, whatever the window is doing."""

    def __init__(self, address: str, keys: Path | None = None) -> None:
        self.name = address
        self.store = Store()
        self._topics = _ALWAYS
        self._caches: list[MessageCache] = []
        self._run: str | None = None
        self._unreadable = ("", -float("inf"))  # The last complaint, and its time.
        self._ages = DataAges()
        self._idle_s = -float("inf")  # When a status last said that there was no scan.
        self._closed = threading.Event()
        Subscriber(address, (), keys).close()  # Bad keys raise here, not on the thread.
        self._thread = spawn(lambda: self._connect(keys))

    def want(self, topics: frozenset[str]) -> None:
        """Subscribe to these picture topics and no others: the daemon makes only those."""
        self._topics = _ALWAYS | topics

    def condition(self) -> Condition:
        """Judge the stream now."""
        now_s = time.monotonic()
        headline, then_s = self._unreadable
        if now_s - then_s < DISCONNECTED_S:
            return Condition("UNREADABLE", theme.ALARM, headline, _EVERYTHING)
        ages_s, status = self._ages.ages_s(now_s), self.store.snapshot().status
        silent_s = now_s - max(self.store.arrived_s.copy().values(), default=now_s)
        condition = judge(self.name, status, ages_s, silent_s)
        has_just_begun = now_s - self._idle_s < STALE_S and messages.STATUS not in condition.stale
        if condition.word == "STALE" and has_just_begun:
            # The status can say that the scan has begun before its first positions are out.
            return Condition("STARTING", theme.ACCENT, "The scan is starting.", condition.stale)
        return condition

    def export(self, path: Path) -> str:
        """Write the tracks seen in the daemon's present run."""
        return export_tracks(self._caches, path)

    def close(self) -> None:
        """Disconnect."""
        self._closed.set()
        self._thread.join(2)

    def _connect(self, keys: Path | None) -> None:
        # A daemon with keys may or may not encrypt its stream, so both ways are tried in turn.
        for each in cycle([keys, None]):
            if self._closed.is_set():
                return
            with Subscriber(self.name, _ALWAYS, each) as subscriber:
                self._listen(subscriber)

    def _listen(self, subscriber: Subscriber) -> None:
        """Take messages until they stop. The caller then reconnects, in case the link has died."""
        subscribed, heard_s = _ALWAYS, time.monotonic()
        self._ages.reconnect()
        # Messages are read in batches, so that the window's thread is seldom interrupted.
        while time.monotonic() < heard_s + _REDIAL_S and not self._closed.wait(_BATCH_S):
            wanted = self._topics
            for topic in wanted - subscribed:
                subscriber.subscribe(topic)
            for topic in subscribed - wanted:
                subscriber.unsubscribe(topic)
                self.store.forget(topic)
            subscribed = wanted
            try:
                while not self._closed.is_set() and (message := subscriber.receive(0)):
                    self._take(*message)
                    heard_s = time.monotonic()
                    if self._topics != subscribed:  # A backlog must not delay unsubscribing.
                        break
            except (InputError, LookupError, TypeError, ValueError):
                _log.debug("An unreadable message", exc_info=True)
                heard_s = time.monotonic()
                self._refuse("sends what this viewer cannot read. Is it a c2nlos daemon?")

    def _refuse(self, why: str) -> None:
        self._unreadable = (f"{self.name} {why}", time.monotonic())

    def _take(self, topic: str, body: Body) -> None:
        if body["v"] > messages.PROTOCOL_VERSION:
            self._refuse(f"speaks protocol {body['v']}. Upgrade c2nlos on this computer.")
            return
        if topic in self._topics:
            self.store.take(topic, body)
            self._ages.take(topic, body)
        if topic == messages.STATUS and body["state"] in _STATES:
            self._idle_s = time.monotonic()
        if topic == messages.POSITIONS:
            try:
                self._keep(body)
            except OSError:
                _log.debug("No room to keep tracks for export", exc_info=True)

    def _keep(self, body: Body) -> None:
        if body["run"] != self._run:
            self._caches, self._run = [MessageCache()], body["run"]
        elif self._caches[-1].size > CACHE_BYTES:
            self._caches = [self._caches[-1], MessageCache()]
        self._caches[-1].add(body["time_s"], messages.encode(messages.POSITIONS, body))
