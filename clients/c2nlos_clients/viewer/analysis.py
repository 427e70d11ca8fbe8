"""The child process of playback: it reads a recording and writes what a daemon would have sent.

Standard output is a msgpack stream of `[time_s, message]`. Each `progress` message promises that
nothing more will come for its time or before.
"""

import csv
import json
import logging
import os
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any, BinaryIO

import msgpack
import numpy as np

from c2nlos._sources.opening import open_as_recording
from c2nlos._util.arrays import Floats
from c2nlos.captures.options import CaptureOptions
from c2nlos.errors import C2nlosError
from c2nlos.offline import track_jobs
from c2nlos.pipeline.frames_to_tracks import LearningWatch
from c2nlos.pipeline.words_to_frames import FrontEnd
from c2nlos.protocol import messages
from c2nlos.protocol._status import build_status
from c2nlos_clients.terminal import LOG_HANDLER
from c2nlos_clients.viewer.message_cache import PROGRESS
from c2nlos_clients.viewer.worker import give_way
from c2nlos_sim.record import truth_path

_log = logging.getLogger(__name__)
_TICK_S = 1e-6
_TRUTH_COLUMNS = ("frame", "x_m", "y_m", "z_m")


class _Narrator(logging.Handler):
    """Sends messages, with a status and an alignment report for each block of records."""

    def __init__(self, out: BinaryIO) -> None:
        super().__init__(logging.WARNING)
        self.fraction = self.frame_hz = 0.0
        self.newest_s = self._done_s = -_TICK_S
        self.learning = LearningWatch()
        self._out = out
        self._warnings: list[str] = []
        self._counts: Mapping[str, int] = {}
        self._counted_s = 0.0

    def emit(self, record: logging.LogRecord) -> None:
        """Keep a logged warning for the window."""
        self._warnings = [*self._warnings[-9:], record.getMessage()]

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
        status = build_status(
            front.settings,
            source="replay",
            calibrated=front.settings.calibration is not None,
            rates_hz={
                "sync": ingest.stream.sync_rate_hz,
                "counts": new["photons"] / span_s,
                "records": new["records"] / span_s,
                "frames": self.frame_hz if new["frames"] else 0.0,
            },
            drops=ingest.drops(),
            warnings=[*self._warnings, *ingest.warnings()],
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
    """Return rows of frame, x, y and z, in order of frame, from the truth beside a recording."""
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


def narrate(path: Path, config: str | None, radius_m: float | None, out: BinaryIO) -> None:
    """Write the messages of a whole recording."""
    narrator = _Narrator(out)
    logging.getLogger().addHandler(narrator)
    truth = _read_truth(path)
    results = track_jobs(path, config, radius_m, narrator.note_progress, watch=narrator.end_block)
    try:
        options = CaptureOptions(config=Path(config) if config else None, radius_m=radius_m)
        source = open_as_recording(path, options)
        began_unix_s, room = source.began_unix_s, source.settings.room
        for seq, (job, result) in enumerate(results):
            frame = job.frame
            narrator.frame_hz = 1 / frame.period_s
            narrator.learning.see(frame, result)
            when = {"frame": frame.index, "time_s": frame.time_s}
            stamps = {"run": "", "seq": seq, "end_unix_ns": 0, "sent_unix_ns": 0}
            stamps["unix_time_s"] = began_unix_s and began_unix_s + frame.time_s
            tracks = messages.tracks_body(result.tracks, room)
            narrator.send(frame.time_s, messages.POSITIONS, when | stamps | tracks)
            narrator.send(frame.time_s, messages.PHOTONS, messages.frame_body(frame))
            if result.room is not None:
                narrator.send(frame.time_s, messages.ROOM, messages.room_body(frame, result.room))
            first, last = np.searchsorted(truth[:, 0], [frame.index, frame.index + 1.0])
            if objects := [{"position_m": point} for point in truth[first:last, 1:].tolist()]:
                narrator.send(frame.time_s, messages.TRUTH, when | {"objects": objects})
    except C2nlosError as error:
        narrator.promise(0, narrator.fraction, str(error))
    else:
        narrator.promise(0, 1.0)


def main() -> None:
    """Take `[path, config, radius_m]` as JSON, and leave the processor to the window first."""
    path, config, radius_m = json.loads(sys.argv[1])
    logging.basicConfig(handlers=[LOG_HANDLER])
    logging.getLogger("c2nlos").setLevel(logging.INFO)
    give_way(6)
    try:
        # Under PYTHONUNBUFFERED, `sys.stdout.buffer` drops the rest of an interrupted write.
        with open(sys.stdout.fileno(), "wb", closefd=False) as out:
            narrate(Path(path), config, radius_m, out)
    except OSError:  # The viewer has gone; Windows has no BrokenPipeError for this.
        os._exit(1)


if __name__ == "__main__":
    main()
