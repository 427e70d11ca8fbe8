"""Write the raw stream to disk from threads of its own, so that a slow disk stalls nothing."""

import errno
import logging
import os
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from c2nlos._util.arrays import Words
from c2nlos.errors import C2nlosError
from c2nlos.files.embedded import BEGAN
from c2nlos.files.naming import free_mb, next_part
from c2nlos.files.ptu_writer import PtuWriter
from c2nlos.model.stream import Event, StreamInfo, automatic_note
from c2nlos.protocol.messages import RecordingStatus
from c2nlos.settings import Settings
from c2nlos_daemon.processes.ingest import rescue
from c2nlos_daemon.processes.ingest._truth_file import Simulating, TruthFile

log = logging.getLogger(__name__)

MAX_WAITING_RECORDS = 64_000_000  # 256 MB: two minutes at the usual rate.
_WRITE_S = 0.04
_SYNC_S = 1.0
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


@dataclass(frozen=True)
class Header:
    """What a new file must hold to stand alone."""

    settings: Settings
    attachments: dict[str, bytes] = field(default_factory=dict)
    notes: dict[str, Any] = field(default_factory=dict)
    simulating: Simulating | None = None  # Its truth is written beside the file.


class Recorder:
    """One recording. `put` never waits; the first item must be the `StreamInfo`.

    If the disk fills, the file is closed whole and `error` says why. If the file or its drive
    vanishes, or another program changes the file, the recording goes on at a new `path`, and
    `shortfall` tells of any records that were left behind.
    """

    def __init__(self, path: Path, header: Callable[[], Header]) -> None:
        self.path = path
        self.error: str | None = None
        self.shortfall: str | None = None
        self.records = 0  # Intact on disk, in all its files.
        self.lost = 0  # Never written, as the disk was too slow.
        self.destroyed = 0  # Written, and then lost with their file.
        self.earlier_paths: list[Path] = []  # The files before `path` that hold records.
        self.has_file = False
        self._header = header
        self._storage = header().settings.storage
        self._free_mb = self._storage.warn_free_mb
        self._items: deque[tuple[StreamInfo | Event | Words, float | None]] = deque()
        self._truth: TruthFile | None = None
        self._accepted = 0
        self._notes_given = self._notes_kept = 0
        self._moved: str | None = None
        self._check_due = False
        self._sync_error: OSError | None = None
        self._behind_since_s: float | None = None
        self._began_s = time.monotonic()
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, name="recorder", daemon=True)
        self._thread.start()

    def put(self, item: StreamInfo | Event | Words, scene_time_s: float | None = None) -> None:
        """Queue the next piece of the stream. Simulated words come with the time of the last."""
        self._notes_given += _is_note(item)
        if self.error:
            return
        if isinstance(item, StreamInfo):  # The file is opened a little later, by the other thread.
            self._began_unix_s = time.time()
        elif isinstance(item, np.ndarray):
            # Once full, wait for half to drain: one long gap is better than many short ones.
            room = MAX_WAITING_RECORDS // (1 if self._behind_since_s is None else 2)
            if self._waiting() > room:
                self._behind_since_s = self._behind_since_s or time.monotonic()
                self.lost += len(item)
                return
            self._mark_loss()
            self._accepted += len(item)
        self._items.append((item, scene_time_s))

    @property
    def has_every_note(self) -> bool:
        """Whether all the user's notes that it was given are on disk."""
        return self._notes_kept == self._notes_given

    def _waiting(self) -> int:
        return self._accepted - self.records - self.destroyed

    def _mark_loss(self) -> None:
        if self._behind_since_s is not None:
            lost_s, self._behind_since_s = time.monotonic() - self._behind_since_s, None
            gap = Event("gap", {"reason": "The disk was too slow.", "lost_s": lost_s})
            self._items.append((gap, None))

    def finish(self) -> None:
        """Begin to close. `done` tells when everything is on disk."""
        self._mark_loss()
        self._closing.set()

    def done(self, timeout_s: float = 0.0) -> bool:
        """Tell whether the file is closed."""
        self._thread.join(timeout_s)
        return not self._thread.is_alive()

    def status(self) -> RecordingStatus:
        """Describe the file so far."""
        return {
            "path": str(self.path),
            "records": self.records,
            "duration_s": time.monotonic() - self._began_s,
            "free_mb": self._free_mb,
        }

    def warnings(self) -> list[str]:
        """Say what threatens the recording."""
        found = [text for text in (self.shortfall, self._moved) if text]
        if self._free_mb < self._storage.warn_free_mb:
            found.append(
                f"The disk has {self._free_mb:.0f} MB left, and the recording will close at "
                f"{self._storage.stop_free_mb:g} MB. Make room."
            )
        if self.lost:
            found.append(self._slow_disk())
        elif self._waiting() > MAX_WAITING_RECORDS // 8:
            found.append("The disk is falling behind the recording. Stop other programs using it.")
        return found

    def failure(self) -> str | None:
        """Say why the closed recording is not whole, if it is not."""
        texts = self.shortfall, self._slow_disk() if self.lost else None, self.error
        return " ".join(filter(None, texts)) or None

    def _slow_disk(self) -> str:
        return (
            f"The disk was too slow: {self.lost} records are missing from the recording, where "
            "a gap is marked. Record to a faster, local disk."
        )

    def _run(self) -> None:
        self._writer: PtuWriter | None = None
        try:
            try:
                closing = False
                while not closing:
                    closing = self._closing.wait(_WRITE_S)
                    self._check_contents()
                    self._write_waiting()
                    if closing:
                        self._check_contents(thorough=True)
                    if closing or self._check_due:
                        self._check_place()
            finally:
                if self._writer is not None:
                    self._writer.close()
                if self._truth is not None:
                    self._truth.close()
        except Exception as error:
            cause = error.strerror if isinstance(error, OSError) and error.strerror else error
            self.error = f"Recording to {self.path} stopped after {self.records} records: {cause}"
            self._items.clear()

    def _write_waiting(self) -> None:
        notes = 0
        for _ in range(len(self._items)):
            item, scene_time_s = self._items.popleft()
            notes += _is_note(item)
            try:
                self._write(item)
            except OSError as error:
                if self._writer is None or error.errno in _NO_ROOM:
                    raise
                self._rescue(self._writer, error)
                self._write(item)
            if self._truth is None:
                continue
            if isinstance(item, Event) and item.kind == "gap":
                self._truth.gap(item.data.get("lost_s", 0.0))
            elif isinstance(item, np.ndarray) and scene_time_s is not None:
                self._truth.feed(item, scene_time_s)
        if notes and self._writer is not None:
            with suppress(OSError):  # `_keep_safe` deals with a drive that fails.
                self._writer.sync()
            self._notes_kept += notes
        if self._writer is not None and self._free_mb <= self._storage.stop_free_mb:
            self._writer.note(
                Event("note", automatic_note("Closed because the disk was nearly full."))
            )
            raise C2nlosError("the disk is nearly full. The file is whole. Make room.")

    def _write(self, item: StreamInfo | Event | Words) -> None:
        if isinstance(item, StreamInfo):
            self._stream = item
            self._open(self._header().notes | {BEGAN: self._began_unix_s})
            threading.Thread(target=self._keep_safe, name="sync", daemon=True).start()
        elif self._writer is None:
            raise C2nlosError("the stream was not described.")
        elif isinstance(item, Event):
            if not self._writer.note(item):
                self._continue_in_new_file(self._writer, item)
        else:
            self._writer.write(item)
            self.records += len(item)

    def _check_place(self) -> None:
        self._check_due, fault = False, self._sync_error
        if self._writer is not None and (fault or not self._writer.is_in_place()):
            self._rescue(self._writer, fault)

    def _check_contents(self, thorough: bool = False) -> None:
        """Leave a file that another program has changed, before writing to it does more harm."""
        if (writer := self._writer) is None:
            return
        try:
            change = writer.foreign_change(thorough)
            intact = writer.intact_records() if change else writer.records
        except OSError as error:
            self._rescue(writer, error)
            return
        if change is None:
            return
        what = f"{self.path} was {change} by another program"
        if intact < writer.records or not self._copy(writer, what, trust_drive=True):
            writer.abandon()
            lost = writer.records - intact
            what += f", and {lost} of its {writer.records} records are lost or cannot be trusted."
            folder = self.path.parent if self.path.parent.is_dir() else rescue.spare_folder()
            self._go_on_without(writer, intact, folder, what, gap=f"The file was {change}.")

    def _rescue(self, writer: PtuWriter, fault: OSError | None) -> None:
        """Go on elsewhere, with a copy of what was written if that can still be read."""
        what = f"{self.path} " + (
            f"cannot be written ({fault.strerror})"
            if fault
            else "was removed, or its drive is gone"
        )
        if not self._copy(writer, what, trust_drive=fault is None):
            with suppress(OSError):
                writer.close()
            what += f", and its {writer.records} records could not be copied: look for them there."
            self._go_on_without(writer, 0, rescue.spare_folder(), what)
        self._sync_error = None

    def _copy(self, writer: PtuWriter, what: str, trust_drive: bool) -> bool:
        """Try to go on in a copy of the whole file, and tell whether that worked."""
        if not rescue.move_to_safety(writer, self._storage, trust_drive):
            return False
        self.path = writer.path
        if self._truth is not None:
            self._truth.move_beside(self.path)
        self._moved = f"{what}. The whole recording is now in {self.path}."
        self._warn_if_closing(self._moved)
        return True

    def _go_on_without(
        self, left: PtuWriter, intact: int, folder: Path, what: str, **notes: str
    ) -> None:
        """Begin a new part in `folder`, as only `intact` records remain in the file `left`."""
        self.records -= left.records - intact
        self.destroyed += left.records - intact
        self.earlier_paths += [left.path] if intact else []
        self._writer = self._moved = None
        self.shortfall = f"{self.shortfall} {what}" if self.shortfall else what
        self.path = next_part(folder / left.path.name)
        self._open({"follows": left.path.name} | notes)
        self.shortfall += f" The rest of the recording is in {self.path}."
        self._warn_if_closing(self.shortfall)

    def _warn_if_closing(self, text: str) -> None:
        if self._closing.is_set():  # It is too late for the status, which logs the warnings.
            log.warning("%s", text)

    def _open(self, notes: dict[str, Any]) -> PtuWriter:
        header = self._header()
        self._writer = PtuWriter(
            self.path, self._stream, header.settings, header.attachments, notes
        )
        self.has_file = True
        if self._truth is not None:
            self._truth.close()
        if header.simulating:
            self._truth = TruthFile(
                self.path, self._stream, header.settings.scan, header.simulating
            )
        self._free_mb = free_mb(self.path)
        return self._writer

    def _continue_in_new_file(self, full: PtuWriter, event: Event) -> None:
        full.close()
        self.earlier_paths.append(self.path)
        follows, self.path = self.path.name, next_part(self.path)
        self._open({"follows": follows}).note(event)
        log.info("The list of events in %s is full. Recording on in %s", follows, self.path)

    def _keep_safe(self) -> None:
        """Guard against a power cut and a full disk, apart from writing, as either call can lag."""
        while not self._closing.wait(_SYNC_S) and not self.error:
            path = self.path
            try:
                self._free_mb = free_mb(path)
                with path.open("r+b") as file:
                    os.fsync(file.fileno())
            except OSError as error:
                # Writes only reach the system's cache, so this may be the one call that fails.
                if error.errno == errno.EIO and path == self.path:
                    self._sync_error = error
            self._check_due = True


def _is_note(item: object) -> bool:
    return isinstance(item, Event) and item.user_note is not None
