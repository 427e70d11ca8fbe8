"""The message that carries a revolution from ingest to the localizer.

Each stands alone, as any may be skipped. What seldom changes travels as one string of bytes, which
each end works on only when it does change.
"""

from dataclasses import replace
from typing import NamedTuple

import msgpack
import numpy as np

from c2nlos.model.frame import SECTORS, Frame
from c2nlos.pipeline.job import Job
from c2nlos.protocol.messages import FrameReader, frame_body, pack, unpack
from c2nlos.settings.search import Search


class TimedJob(NamedTuple):
    """A job, with its run and the host's time at the end of its revolution."""

    job: Job
    run: str
    end_unix_ns: int


class JobWriter:
    """Packs the jobs of one run."""

    def __init__(self, run: str) -> None:
        self._run = run
        self._packer = msgpack.Packer(default=np.generic.item)
        self._steady: tuple[object, ...] = ()
        self._packed = b""

    def __call__(self, job: Job, end_unix_ns: int) -> bytes:
        """Return the message."""
        frame = job.frame
        steady = (frame.response, frame.pattern, frame.rig_errors, job.search, job.orders)
        if steady != self._steady:
            sample = replace(frame, turn=frame.turn[:0], range_m=frame.range_m[:0])
            extras = {"run": self._run, "search": vars(job.search), "orders": job.orders}
            self._steady, self._packed = steady, pack("job", frame_body(sample) | extras)
        gate_m = () if frame.gate_m is None else (frame.gate_m.data,)
        arrays = frame.turn.data, frame.range_m.data, frame.far_m.data, frame.wall_photons.data
        timing = frame.index, frame.time_s, frame.period_s, frame.start_angle_rad
        zero = frame.usable, frame.zero_mean_m, frame.zero_swing_m
        values = frame.near_m, len(frame.turn), b"".join(arrays + gate_m)
        return bytes(self._packer.pack((self._packed, end_unix_ns, timing, zero, values)))


class JobReader:
    """Unpacks them. The response and the settings stay the same objects while unchanged."""

    def __init__(self) -> None:
        self._read_frame = FrameReader()
        self._packed = b""
        self._search = Search()

    def __call__(self, message: bytes) -> TimedJob:
        """Undo a `JobWriter`."""
        packed, end_unix_ns, timing, zero, (near_m, count, arrays) = msgpack.unpackb(message)
        if packed != self._packed:
            self._packed, self._body = packed, unpack(packed)[1]
            self._sample = self._read_frame(self._body)
            search = Search(**self._body["search"])
            self._search = self._search if search == self._search else search
        # Read-only arrays would be compiled for anew.
        values = np.frombuffer(bytearray(arrays), np.float32)
        sample, (index, time_s, period_s, start_angle_rad) = self._sample, timing
        sectors = values[2 * count :]
        frame = Frame(
            index,
            time_s,
            period_s,
            sample.radius_m,
            start_angle_rad,
            values[:count],
            values[count : 2 * count],
            near_m,
            sectors[:SECTORS],
            sectors[SECTORS : 2 * SECTORS],
            sample.response,
            usable=zero[0],
            zero_mean_m=zero[1],
            zero_swing_m=zero[2],
            pattern=sample.pattern,
            gate_m=sectors[2 * SECTORS :] if len(sectors) > 2 * SECTORS else None,
            rig_errors=sample.rig_errors,
        )
        job = Job(frame, self._search, self._body["orders"])
        return TimedJob(job, self._body["run"], end_unix_ns)
