"""The child process of playback: it reads a recording and writes what a daemon would have sent.

Standard output is a msgpack stream of `[time_s, message]`. Each `progress` message promises that
nothing more will come for its time or before.
"""

import csv
import json
import logging
import math
import os
import sys
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO

import msgpack
import numpy as np

from c2nlos._room.background import Background
from c2nlos._sources.opening import open_as_recording
from c2nlos._sources.recording import RecordingSource
from c2nlos._util.arrays import Floats
from c2nlos.captures.options import RecordingOptions
from c2nlos.errors import C2nlosError, InputError
from c2nlos.files.parts import Span
from c2nlos.model._events import RunEvent
from c2nlos.offline import track_jobs
from c2nlos.pipeline.frames_to_tracks import LearningWatch
from c2nlos.pipeline.words_to_frames import FrontEnd
from c2nlos.protocol import messages
from c2nlos.protocol._status import build_status
from c2nlos.settings import Settings
from c2nlos.tracking._zone_watch import ZoneWatch
from c2nlos_clients.terminal import LOG_HANDLER
from c2nlos_clients.viewer.message_cache import PROGRESS
from c2nlos_clients.viewer.worker import give_way
from c2nlos_sim.record import truth_path
from c2nlos_sim.scene import load_scene

_log = logging.getLogger(__name__)
_TICK_S = 1e-6
_WARNING_S = 10.0
_PULSES_APART_S = 1.0
_TRUTH_COLUMNS = ("frame", "object", "x_m", "y_m", "z_m")


class _Narrator(logging.Handler):
    """Sends messages, with a status and an alignment report for each block of records."""

    def __init__(self, out: BinaryIO, changes: Mapping[str, Any]) -> None:
        super().__init__(logging.WARNING)
        self.fraction = self.frame_hz = 0.0
        self.newest_s = self._done_s = -_TICK_S
        self.learning = LearningWatch()
        self._out = out
        self._changes = changes
        self.background: str | None = None  # What the user has chosen in place of the file's own.
        self._warnings: list[tuple[float, str]] = []  # Each with the time until which it is shown.
        self._pulse_s: dict[str, float] = {}  # When each marker input was last marked.
        self._counts: Mapping[str, int] = {}
        self._counted_s = 0.0

    def emit(self, record: logging.LogRecord) -> None:
        """Keep a logged warning for the window.

        One from before the first frame is about the whole file, and stays. A later one is about
        its moment, so it gets a mark on the timeline and then leaves the banner.
        """
        text, time_s = record.getMessage(), self.newest_s
        self._warnings = [
            *self._warnings[-9:],
            (time_s + _WARNING_S if self.frame_hz else math.inf, text),
        ]
        if self.frame_hz:
            self.send(0, messages.EVENTS, {"time_s": time_s, "kind": "warning", "name": text})

    def mark(self, events: Iterable[RunEvent]) -> None:
        """Send events for the timeline, which has no room for every pulse of a camera."""
        for event in events:
            if event.kind == "marker":
                if event.time_s < self._pulse_s.get(event.name, -math.inf) + _PULSES_APART_S:
                    continue
                self._pulse_s[event.name] = event.time_s
            self.send(0, messages.EVENTS, vars(event))

    def send(self, time_s: float, topic: str, body: Mapping[str, Any]) -> None:
        """Write one message."""
        time_s = max(time_s, self._done_s + _TICK_S)
        self.newest_s = max(self.newest_s, time_s)
        self._out.write(msgpack.packb([time_s, messages.encode(topic, body)]))

    def note_progress(self, fraction: float) -> None:
        """Take the share of the records that has been read."""
        self.fraction = min(fraction, 0.9999)

    def end_block(self, front: FrontEnd) -> None:
        """Report on the block just read, dated at its start."""
        ingest, counts = front.ingest, dict(front.ingest.counts())
        span_s = max(ingest.time_s - self._counted_s, _TICK_S)
        new = {name: count - self._counts.get(name, 0) for name, count in counts.items()}
        self.mark(front.take_events())
        logged = [text for until_s, text in self._warnings if self._counted_s < until_s]
        status = build_status(
            front.settings.changed(self._changes) if self._changes else front.settings,
            source="replay",
            calibrated=front.settings.calibration is not None,
            rates_hz={
                "sync": ingest.stream.sync_rate_hz,
                "counts": new["photons"] / span_s,
                "records": new["records"] / span_s,
                "frames": self.frame_hz if new["frames"] else 0.0,
            },
            drops=ingest.drops(),
            warnings=[*logged, *ingest.warnings()],
            background=self.background,
            learning_background=self.learning.is_learning,
        )
        self.send(0, messages.STATUS, status)
        self.send(0, messages.ALIGNMENT, ingest.alignment(messages.ALIGNMENT_BINS))
        self._counts, self._counted_s = counts, ingest.time_s
        self.promise(self.newest_s if new["frames"] else ingest.time_s, self.fraction)

    def promise(self, time_s: float, fraction: float, error: str | None = None) -> None:
        """Say that everything up to a time has been sent."""
        self.send(time_s, PROGRESS, {"fraction": fraction, "error": error})
        self._done_s = self.newest_s
        self._out.flush()


def _read_truth(path: Path) -> Floats:
    """Return rows of frame, object, x, y and z, in order, from the truth beside a recording."""
    rows = np.empty((0, len(_TRUTH_COLUMNS)))
    try:
        with truth_path(path).open(encoding="utf-8-sig", newline="") as file:
            cells = (float(row[name]) for row in csv.DictReader(file) for name in _TRUTH_COLUMNS)
            rows = np.fromiter(cells, float).reshape(-1, len(_TRUTH_COLUMNS))
    except FileNotFoundError:
        pass
    except (OSError, LookupError, TypeError, ValueError, csv.Error):
        _log.warning("%s is not a table of true positions, so it is left out.", truth_path(path))
    rows = rows[np.isfinite(rows).all(axis=1)]
    return np.asfortranarray(rows[np.argsort(rows[:, 0], kind="stable")])


def _furniture(path: Path) -> dict[int, str]:
    try:
        return load_scene(path).furniture()
    except InputError:  # It is not a simulated recording.
        return {}


def open_stretch(
    path: Path, config: Path | str | None, radius_m: float | None, stretch_s: Sequence[float]
) -> RecordingSource:
    """Open the part of a recording between two times."""
    source = open_as_recording(path, RecordingOptions.of(config, radius_m))
    return replace(source, span=Span(stretch_s[0], stretch_s[1] - stretch_s[0]))


def narrate(
    path: Path,
    config: str | None,
    radius_m: float | None,
    out: BinaryIO,
    changes: Mapping[str, Any] | None = None,
    background: str | Sequence[float] | None = None,
) -> None:
    """Write the messages of a whole recording.

    `changes` replace its zones or keys of its `[search]`. `background` is a file, or the two ends
    of a stretch of this recording in which the room was empty.
    """
    changes = changes or {}
    search = {key.removeprefix("search."): changes[key] for key in changes if key != "zones"}
    zones = Settings().changed({"zones": changes["zones"]}).zones if "zones" in changes else None
    narrator, watch = _Narrator(out, changes), ZoneWatch()
    logging.getLogger().addHandler(narrator)
    truth, furniture = _read_truth(path), _furniture(path)
    try:
        source = open_as_recording(path, RecordingOptions.of(config, radius_m))
        began_unix_s, coordinates = source.began_unix_s, source.settings.room
        room: Background | str | None
        if background is None or isinstance(background, str):
            room = narrator.background = background
        else:
            room = open_stretch(path, config, radius_m, background).background()
            narrator.background = "This recording, from {:.1f} s to {:.1f} s".format(*background)
            if room.motion_note:
                _log.warning("%s", room.motion_note)
        progress, end_block = narrator.note_progress, narrator.end_block
        results = track_jobs(path, config, radius_m, progress, room, end_block, search)
        for seq, (job, result) in enumerate(results):
            frame = job.frame
            narrator.frame_hz = 1 / frame.period_s
            narrator.learning.see(frame, result)
            when = {"frame": frame.index, "time_s": frame.time_s}
            stamps = {"run": "", "seq": seq, "end_unix_ns": 0, "sent_unix_ns": 0}
            stamps["unix_time_s"] = began_unix_s and began_unix_s + frame.time_s
            tracks = messages.tracks_body(result.tracks, coordinates)
            narrator.mark(
                watch.step(frame.time_s, result.tracks, job.zones if zones is None else zones)
            )
            seen = tracks | {"zones": [state.as_body() for state in watch.states]}
            narrator.send(frame.time_s, messages.POSITIONS, when | stamps | seen)
            narrator.send(frame.time_s, messages.PHOTONS, messages.frame_body(frame))
            if result.room is not None:
                narrator.send(frame.time_s, messages.ROOM, messages.room_body(frame, result.room))
            first, last = np.searchsorted(truth[:, 0], [frame.index, frame.index + 1.0])
            if objects := [
                {
                    "id": i,
                    "name": furniture.get(i),
                    "is_furniture": i in furniture,
                    "position_m": at,
                }
                for i, *at in truth[first:last, 1:].tolist()
            ]:
                narrator.send(frame.time_s, messages.TRUTH, when | {"objects": objects})
    except C2nlosError as error:
        narrator.promise(0, narrator.fraction, str(error))
    else:
        narrator.promise(0, 1.0)


def main() -> None:
    """Take the arguments of `narrate` as JSON, and leave the processor to the window first."""
    path, config, radius_m, *others = json.loads(sys.argv[1])
    logging.basicConfig(handlers=[LOG_HANDLER])
    logging.getLogger("c2nlos").setLevel(logging.INFO)
    give_way(6)
    try:
        # Under PYTHONUNBUFFERED, `sys.stdout.buffer` drops the rest of an interrupted write.
        with open(sys.stdout.fileno(), "wb", closefd=False) as out:
            narrate(Path(path), config, radius_m, out, *others)
    except OSError:  # The viewer has gone; Windows has no BrokenPipeError for this.
        os._exit(1)


if __name__ == "__main__":
    main()
