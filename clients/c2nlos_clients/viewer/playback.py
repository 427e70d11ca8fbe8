"""A recording, played at any speed from any point.

Time zero and tracks depend on all that came before, so a child process reads the file once from
its start and its messages are cached. Playing is then feeding those to a store, as a daemon would.
"""

import json
import subprocess
import sys
import threading
import time
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import IO, Any, cast

import msgpack

from c2nlos.errors import InputError
from c2nlos.files._provenance import Provenance
from c2nlos.protocol import messages
from c2nlos.protocol.messages import Body
from c2nlos.settings import Settings
from c2nlos_clients.viewer import theme
from c2nlos_clients.viewer.feed import Condition, export_tracks
from c2nlos_clients.viewer.message_cache import PROGRESS, MessageCache
from c2nlos_clients.viewer.store import KEPT_S, Store
from c2nlos_clients.viewer.worker import spawn

_ALWAYS = frozenset({messages.STATUS, messages.POSITIONS, messages.TRUTH})
_STEP_S = 0.015


class Playback:
    """Plays `path`. Set `playing`, `speed` and `looping` at will."""

    def __init__(
        self, path: Path, config: Path | None = None, radius_m: float | None = None
    ) -> None:
        self.name = path.name
        self.path = path
        self.store = Store()
        self.playing, self.looping, self.speed = True, False, 1.0
        self.time_s = 0.0  # Where the playhead is asked to be.
        self.shown_s = -1.0  # How far the store has been filled.
        self.stretch_s: tuple[float, float] | None = None  # The stretch that the user has chosen.
        self._config, self._radius_m = config, radius_m
        self._changes: dict[str, Any] = {}  # The user's settings, by dotted key.
        self._background: str | tuple[float, float] | None = None
        self._topics = _ALWAYS
        self._moving = threading.Lock()
        self._start()

    def _start(self) -> None:
        """Begin to read the file from its start."""
        self.read_s = 0.0
        self.read_fraction = 0.0
        self.finished = False
        self.error: str | None = None
        self.marks: list[Body] = []  # Notes, events and warnings, each as an `events` map.
        self._filled: frozenset[str] = frozenset()
        self._cache = MessageCache()
        self._closed = threading.Event()
        config = self._config and str(self._config)
        request = json.dumps(
            [str(self.path), config, self._radius_m, self._changes, self._background]
        )
        self._child = subprocess.Popen(
            [sys.executable, "-P", "-m", f"{__package__}.analysis", request],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            bufsize=0,
            # Out of reach of Ctrl-C. It ends when this process closes the pipe or dies.
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        self._threads = [spawn(self._gather), spawn(self._play)]

    @property
    def duration_s(self) -> float:
        """Length of the recording; an estimate until it has been read."""
        return (
            self.read_s / self.read_fraction
            if self.read_fraction and not self.finished
            else self.read_s
        )

    def seek(self, time_s: float) -> None:
        """Move the playhead."""
        with self._moving:
            self.time_s = min(max(time_s, 0.0), self.duration_s)

    def step(self, revolutions: int) -> None:
        """Pause, and move by whole revolutions."""
        self.playing = False
        if count := self._cache.count(messages.POSITIONS):
            number = self._cache.count(messages.POSITIONS, self.time_s) - 1 + revolutions
            self.seek(self._cache.time_s(messages.POSITIONS, min(max(number, 0), count - 1)))

    def toggle(self) -> None:
        """Pause or play, from the start if at the end."""
        if not self.playing and self.finished and self.time_s >= self.read_s:
            self.seek(0)
        self.playing = not self.playing

    def go_to_mark(self, direction: int) -> None:
        """Move to the next mark if `direction` is 1, or to the previous one if it is -1."""
        ahead_s = [direction * (mark["time_s"] - self.time_s) for mark in self.marks]
        # While playing, the playhead has moved on a little from a mark that it was just put at.
        least_s = 0.5 * self.speed if self.playing and direction < 0 else 1e-6
        self.seek(self.time_s + direction * min((s for s in ahead_s if s > least_s), default=0))

    def choose(self, start_s: float | None = None, end_s: float | None = None) -> None:
        """Move either end of the chosen stretch. An end that is then out of order is let go."""
        old_start_s, old_end_s = self.stretch_s or (0.0, 0.0)
        if start_s is None:
            start_s = old_start_s if end_s and old_start_s < end_s else 0.0
        if end_s is None:
            end_s = old_end_s if old_end_s > start_s else self.duration_s
        self.stretch_s = (start_s, end_s) if start_s < end_s else None

    def save_stretch(self, stretch_s: tuple[float, float], path: Path) -> str:
        """Copy a stretch into a new recording, and say what was written. Blocks."""
        from c2nlos_clients.viewer.analysis import open_stretch  # The window opens without it.

        source = open_stretch(self.path, self._config, self._radius_m, stretch_s)
        return f"Saved {source.save_stretch(path):.1f} s as {path}"

    def change(self, changes: Mapping[str, Any]) -> None:
        """Track the file again with these settings, by dotted key, or raise `InputError`."""
        Settings(search=self.store.snapshot().search).changed(changes, "The change")
        self.close()
        self._changes |= changes
        self._radius_m = self._changes.pop("scan.radius_m", self._radius_m)
        self._start()

    def use_background(self, background: Path | tuple[float, float] | None) -> None:
        """Track the file again against another file, a stretch of itself, or what it holds."""
        self._background = str(background) if isinstance(background, Path) else background
        self.change({})

    def want(self, topics: frozenset[str]) -> None:
        """Read these picture topics from the cache and no others."""
        self._topics = _ALWAYS | topics

    def condition(self) -> Condition:
        """Say whether the file is playing, and why not."""
        if self.error:
            return Condition("PROBLEM", theme.ALARM, self.error)
        if not self.finished and (self.time_s > self.read_s or not self.read_s):
            headline = f"Reading {self.name}: {self.read_fraction:.0%}"
            if not self.read_s:
                headline = f"Opening {self.name}. The first run after installing takes longer."
            return Condition("READING", theme.ACCENT, headline, frozenset(KEPT_S))
        return Condition("PLAYING" if self.playing else "PAUSED", theme.ACCENT)

    def export(self, path: Path) -> str:
        """Write the tracks of the whole file, waiting until it has been read."""
        self._threads[0].join()
        if self.read_fraction < 1:
            raise InputError(f"{path} was not written, as the recording was not read to its end.")
        provenance = None
        with suppress(InputError):  # A recording that has been moved must not cost the tracks.
            provenance = self.provenance()
        return export_tracks([self._cache], path, self.path, provenance)

    def provenance(self) -> Provenance:
        """Describe the recording and what it is being tracked with. Blocks."""
        from c2nlos._sources.opening import open_as_recording  # The window opens without these.
        from c2nlos.api._requests import TrackRequest

        file = self._background if isinstance(self._background, str) else None
        asked = TrackRequest(
            self.path, config=self._config, radius_m=self._radius_m, background=file
        )
        source = open_as_recording(self.path, asked)
        made = source.provenance(asked, source.settings.changed(self._changes))
        if isinstance(self._background, tuple):
            made["options"]["background_stretch_s"] = list(self._background)
        return made

    def close(self) -> None:
        """Stop reading and playing."""
        self._closed.set()
        self._child.kill()
        for thread in self._threads:
            thread.join(2)

    def _gather(self) -> None:
        with self._child:
            try:
                for time_s, parts in msgpack.Unpacker(cast(IO[bytes], self._child.stdout)):
                    if parts[0] == PROGRESS.encode():
                        report = messages.decode(parts)[1]
                        self.read_s, self.read_fraction = time_s, report["fraction"]
                        self.error = report["error"]
                    elif parts[0] == messages.EVENTS.encode():
                        self.marks.append(messages.decode(parts)[1])
                    else:
                        self._cache.add(time_s, parts)
            except OSError as error:
                self._child.kill()
                self.error = (
                    f"Only the first {self.read_s:.1f} s can be shown: {error.strerror}. "
                    "Free some space in the temporary folder."
                )
        if self._child.returncode and not self.error:
            self.error = f"Reading stopped after {self.read_s:.1f} s. See the terminal for why."
        self.finished = True

    def _play(self) -> None:
        before_s = time.perf_counter()
        while not self._closed.wait(_STEP_S):
            now_s = time.perf_counter()
            self._advance((now_s - before_s) * self.speed)
            before_s = now_s
            self._fill(min(self.time_s, self.read_s), self._topics)

    def _advance(self, by_s: float) -> None:
        with self._moving:
            if self.finished and not self._closed.is_set():
                self.time_s = min(self.time_s, self.read_s)
            if not self.playing:
                return
            if self.time_s < self.read_s:
                self.time_s = min(self.time_s + by_s, self.read_s)
            elif self.finished and self.looping:
                self.time_s = 0.0
            elif self.finished:
                self.playing = False

    def _fill(self, until_s: float, topics: frozenset[str]) -> None:
        if not self.read_s or (until_s, topics) == (self.shown_s, self._filled):
            return
        # A jump fills a new store aside, so that the window never sees half of one.
        carry_on = topics == self._filled and 0 <= until_s - self.shown_s < 1
        store = self.store if carry_on else Store()
        for topic in topics:
            if carry_on:
                first, last = (self._cache.count(topic, t) for t in (self.shown_s, until_s))
            else:
                first = max(self._cache.count(topic, until_s - KEPT_S[topic]) - 1, 0)
                last = self._cache.count(topic, until_s)
            for body in self._cache.read(topic, first, last):
                store.take(topic, body)
        self.store, self.shown_s, self._filled = store, until_s, topics
