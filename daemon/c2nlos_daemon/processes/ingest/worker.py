"""The ingest process: T3 words in, revolutions out, and the recording.

Sends: a `job` for each revolution to the localizer; `photons`, `sinogram` and `alignment` to the
publisher while they are wanted; and `events` for notes and marker pulses. Tells the supervisor of
`RecordingOpened`, `RecordingClosed`, `Replayed` and `StreamEnded`.
"""

import queue
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np

from c2nlos._util.jit import start_numba
from c2nlos.errors import C2nlosError, DeviceError, InputError
from c2nlos.files._truth import SCENE
from c2nlos.ingest.report import why_unusable
from c2nlos.ingest.stage import warm_up
from c2nlos.model.frame import Frame
from c2nlos.model.stream import Event, EventKind, StreamInfo, automatic_note
from c2nlos.pipeline.words_to_frames import FrontEnd, Job
from c2nlos.protocol.messages import (
    ALIGNMENT,
    ALIGNMENT_BINS,
    EVENTS,
    PHOTONS,
    SINOGRAM,
    Body,
    frame_body,
    sinogram_body,
)
from c2nlos_daemon.net.sockets import offer, offer_packed
from c2nlos_daemon.plugins import make_tagger
from c2nlos_daemon.processes._news import RecordingClosed, RecordingOpened, Replayed, StreamEnded
from c2nlos_daemon.processes.ingest._truth_file import Simulating
from c2nlos_daemon.processes.ingest.clock import HostClock
from c2nlos_daemon.processes.ingest.reader import DEVICE_PATIENCE_S, Block, Reader
from c2nlos_daemon.processes.ingest.recorder import Header, Recorder
from c2nlos_daemon.processes.jobs import JobWriter
from c2nlos_daemon.processes.worker import STEP_S, Worker

_ALIGNMENT_S = 0.1
_DETECTORS_S = 1.0  # How often the status gets the rates of several detectors, if nobody aligns.
_BATCH_RECORDS = 65_536
_STUCK_REPORTS = 6
# With few cores, learning from a revolution would hold up the later stages. It waits this long.
_YIELD_S = 0.002


class IngestWorker(Worker):
    """Decodes and frames what the reader thread reads."""

    def prepare(self) -> None:
        """Compile the decoder."""
        start_numba()
        warm_up(self.plan.settings)
        sys.setswitchinterval(0.0005)  # The reader gets its turn long before a FIFO fills.
        self._jobs = self.sender(self.plan.jobs_address)
        self._outbox = self.sender(self.plan.outbox_address)
        self._settings = self.plan.settings  # As of the newest event announced.
        self._attachments: dict[str, bytes] = {}
        self._wanted: list[str] = []
        self._unbinned: list[Frame] = []
        self._binned_tick = -1
        self._reader: Reader | None = None
        self._front: FrontEnd | None = None
        self._recorder: Recorder | None = None
        self._announced: Recorder | None = None
        self._noting: Recorder | None = None  # The one that took the newest note of a user.
        self._closing: list[Recorder] = []
        self._clock = HostClock()
        self._ended = False
        self._aligned_s = 0.0
        self._detectors: list[Body] = []
        self._stuck = self._lost_before = 0
        self._frame = -1
        self._notes: dict[str, Any] = {}
        self._noted: tuple[str | None, Recorder | None] = (None, None)
        for name in ("frames_unsent", "pictures_unsent", "records_unrecorded", "events_unsent"):
            self.drops[name] = 0

    def do_start(
        self, run: str, attachments: dict[str, bytes], record: str | None, notes: dict[str, Any]
    ) -> None:
        """Open the tagger and read it, recording from the first word if asked."""
        self.link.busy(2 * DEVICE_PATIENCE_S)
        self._run, self._attachments, self._notes = run, attachments, notes
        self._write_job = JobWriter(run)
        tagger = make_tagger(self._settings)
        self._simulating = tagger if isinstance(tagger, Simulating) else None
        if record:
            self._recorder = Recorder(Path(record), self._header)
        self._reader = Reader(tagger, self._recorder)
        try:
            first = self._reader.items.get(timeout=DEVICE_PATIENCE_S)
        except queue.Empty:
            first = DeviceError("The time tagger did not open in time. Check its USB cable.")
        if isinstance(first, Exception):
            raise first
        self._take(first)

    def do_want(self, topics: list[str]) -> None:
        """Make these pictures and no others."""
        self._wanted, self._unbinned = topics, []

    def do_event(self, kind: EventKind, data: Body) -> None:
        """Put an event in the stream, and so in the recording."""
        if kind == "settings":
            self._settings = self._settings.changed(data["changes"])
        if self._reader is not None:
            self._reader.announce(Event(kind, data))

    def do_note(self, text: str) -> bool:
        """Put a user's note in the stream, and tell whether a recording is taking it."""
        if self._reader is None:
            raise C2nlosError("The time tagger is not open yet. Try again in a moment.")
        self._reader.announce(Event("note", {"text": text}))
        self._noting = self._recorder or self._noting
        return self._recorder is not None

    def do_find_notes(self) -> str | None:
        """Return the recording's path if its notes are on disk, or None if they are on the way."""
        if (recorder := self._noting) is None:
            raise C2nlosError("The reader was restarted. Make the note again.")
        if recorder.has_every_note:
            return str(recorder.path)
        if recorder.error:
            raise C2nlosError(recorder.error)
        return None

    def do_attach(self, attachments: dict[str, bytes]) -> None:
        """Keep these files in any later recording."""
        self._attachments = attachments

    def do_record(self, path: str) -> None:
        """Start a recording in mid-stream."""
        if self._reader is None or self._recorder is not None:
            raise InputError("A recording is running. Stop it first.")
        self._notes = {"live_frame_before": self._frame}
        self._recorder = Recorder(Path(path), self._header)
        self._reader.record_to(self._recorder)

    def do_stop_recording(self) -> None:
        """Begin to close the recording. `RecordingClosed` follows."""
        recorder, self._recorder = self._recorder, None
        if recorder is not None:
            if self._reader is not None:
                self._reader.record_to(None)
            recorder.finish()
            self._closing.append(recorder)

    def _header(self) -> Header:
        scene = {SCENE: self._simulating.scene_json} if self._simulating else {}
        notes = {"run": self._run} | self._notes
        return Header(self._settings, self._attachments | scene, notes, self._simulating)

    def step(self) -> None:
        """Work through what has been read, in larger batches when behind."""
        if self._reader is None:
            return
        blocks: list[Block] = []
        records = 0
        try:
            item = self._reader.items.get(timeout=STEP_S)
            while isinstance(item, Block):
                blocks.append(item)
                records += len(item.words)
                if records >= _BATCH_RECORDS or self._reader.items.empty():
                    break
                item = self._reader.items.get()
        except queue.Empty:
            return
        if blocks:
            self._feed(self._reader, blocks)
        self._reader.taken += records
        if not isinstance(item, Block):
            self._take(item)

    def _send_events(self, front: FrontEnd) -> None:
        for event in front.take_events():
            # A note can come before any record has tied the tagger's clock to the host's.
            unix_ns = time.time_ns() if event.kind == "note" else self._clock.unix_ns(event.time_s)
            body = event.as_body(self._run, unix_ns)
            self.drops["events_unsent"] += not offer(self._outbox, EVENTS, body)

    def _feed(self, reader: Reader, blocks: list[Block]) -> None:
        if self._front is None:
            return
        words = blocks[0].words if len(blocks) == 1 else np.concatenate([b.words for b in blocks])
        before_s = self._front.ingest.time_s
        for job in self._front.jobs(words):
            self._clock.saw(self._front.ingest.time_s, blocks[-1].arrived_unix_ns)
            self._send(job)
        now_s = self._front.ingest.time_s
        self._clock.saw(now_s, blocks[-1].arrived_unix_ns)
        self._send_events(self._front)
        if now_s > before_s:
            reader.reached_unix_ns = self._clock.unix_ns(now_s)
        is_wanted, since_s = ALIGNMENT in self._wanted, time.perf_counter() - self._aligned_s
        is_several = len(self._settings.detector.channels) > 1
        if (is_wanted and since_s > _ALIGNMENT_S) or (is_several and since_s > _DETECTORS_S):
            self._aligned_s = time.perf_counter()
            report = self._front.ingest.alignment(ALIGNMENT_BINS)
            self._detectors = report.get("detectors", [])
            if is_wanted:
                self._picture(ALIGNMENT, report)

    def _take(self, item: StreamInfo | Event | Block | Exception) -> None:
        if isinstance(item, StreamInfo):
            self._front = FrontEnd(self._settings, item)
        elif isinstance(item, Event) and self._front is not None:
            self._front.apply(item)
            self._send_events(self._front)
            if item.kind == "gap":
                self._clock = HostClock()
            elif item.kind == "settings" and self._settings.devices.tagger == "replay":
                self._settings = self._front.settings
                self.link.tell(Replayed(item.data["changes"]))
        elif isinstance(item, Exception):
            self._ended = True
            if not isinstance(item, EOFError):
                raise item
            if self._front is not None:
                for job in self._front.finish():
                    self._send(job)
                self.link.tell(StreamEnded(why_unusable(self._front.ingest)))

    def _send(self, job: Job) -> None:
        frame = job.frame
        end_unix_ns = self._clock.unix_ns(frame.time_s + frame.period_s / 2)
        self.drops["frames_unsent"] += not offer_packed(
            self._jobs, self._write_job(job, end_unix_ns)
        )
        self.passed_on(end_unix_ns, min(_YIELD_S, frame.period_s / 4))
        self._frame = frame.index
        if SINOGRAM in self._wanted:
            self._bin(frame)
        if PHOTONS in self._wanted:
            self._picture(
                PHOTONS, frame_body(frame) | {"run": self._run, "end_unix_ns": end_unix_ns}
            )

    def _bin(self, frame: Frame) -> None:
        self._unbinned.append(frame)
        tick = int(frame.time_s * self._settings.network.display_hz)
        if tick != self._binned_tick:
            self._picture(SINOGRAM, sinogram_body(self._unbinned))
            self._unbinned, self._binned_tick = [], tick

    def _picture(self, topic: str, body: Body) -> None:
        self.counts["pictures"] += 1
        self.drops["pictures_unsent"] += not offer(self._outbox, topic, body)

    def details(self) -> Body:
        """Gather the tagger's, the decoder's and the recorder's news."""
        reader, front = self._reader, self._front
        self._tend_recorders()
        if reader is None or front is None:
            return {}
        # Counted in reports, so that a pause of the whole computer is no hang.
        self._stuck = self._stuck + 1 if reader.overdue_s() > 0.5 and not self._ended else 0
        if self._stuck > _STUCK_REPORTS * self._settings.supervision.hang_s / 1.2:
            self._ended = True
            raise DeviceError("The time tagger's driver hung. Check its USB cable.")
        frames = self.counts["frames"]
        dict.update(self.counts, front.ingest.counts(), frames=frames)
        dict.update(self.drops, front.ingest.drops(), stream_gaps=reader.gaps)
        self.drops["records_untracked"] = reader.unprocessed
        health, recorder = reader.health, self._recorder
        self._note(reader, front.ingest.contradiction())
        meters = {"sync": health.sync_rate_hz, "counts": health.count_rate_hz}
        trouble = [reader.trouble] if reader.trouble else []
        unclosed = [*self._closing, recorder] if recorder else self._closing
        self.drops["records_unrecorded"] = self._lost_before + sum(
            r.lost + r.destroyed for r in unclosed
        )
        return {
            "rates_hz": {name: rate for name, rate in meters.items() if rate is not None},
            "warnings": [*health.warnings, *trouble, *(recorder.warnings() if recorder else ())],
            "scan_warnings": [] if trouble else front.ingest.warnings(),
            "recording": recorder.status() if recorder else None,
            "detectors": [] if trouble else self._detectors,
        }

    def _note(self, reader: Reader, contradiction: str | None) -> None:
        """Tell each recording, once, that the rig is not as its settings say."""
        if contradiction and self._recorder and (contradiction, self._recorder) != self._noted:
            self._noted = contradiction, self._recorder
            reader.announce(Event("note", automatic_note(contradiction)))

    def _tend_recorders(self, with_process: bool = False) -> None:
        if self._recorder is not None and self._recorder.error:
            self.do_stop_recording()
        if self._recorder and self._recorder.has_file and self._recorder is not self._announced:
            self._announced = self._recorder
            self.link.tell(RecordingOpened())
        for recorder in [r for r in self._closing if r.done()]:
            self._closing.remove(recorder)
            self._lost_before += recorder.lost + recorder.destroyed
            paths = [str(path) for path in (*recorder.earlier_paths, recorder.path)]
            self.link.tell(
                RecordingClosed(paths, recorder.records, recorder.failure(), with_process)
            )

    def close(self) -> None:
        """Close the recording before anything that could fail, then pass on the last frames."""
        self.link.busy(DEVICE_PATIENCE_S)
        if self._reader is not None:
            self._reader.stop(0.0 if self._ended else 2.0)
        self.do_stop_recording()
        for recorder in self._closing:
            while not recorder.done(1.0):
                self.link.busy(DEVICE_PATIENCE_S)
        self._tend_recorders(with_process=True)
        while self._reader is not None and not self._ended and not self._reader.items.empty():
            self.step()


WORKER = IngestWorker
