"""The message that carries a revolution from ingest to the localizer.

Each stands alone, as any may be skipped. What seldom changes travels as one string of bytes, which
each end works on only when it does change.
"""

from typing import NamedTuple

import msgpack
import numpy as np

from c2nlos.pipeline.job import Job
from c2nlos.protocol._frames import (
    FrameReader,
    changing_part,
    joined_parts,
    steady_fields,
    steady_part,
)
from c2nlos.protocol.wire import pack, unpack
from c2nlos.settings._zones import Zone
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
        steady = (steady_fields(job.frame), job.search, job.orders, job.zones)
        if steady != self._steady:
            extras = {
                "run": self._run,
                "search": vars(job.search),
                "orders": job.orders,
                "zones": [vars(zone) for zone in job.zones],
            }
            self._steady, self._packed = steady, pack("job", steady_part(job.frame) | extras)
        return bytes(self._packer.pack((self._packed, end_unix_ns, changing_part(job.frame))))


class JobReader:
    """Unpacks them. The response and the settings stay the same objects while unchanged."""

    def __init__(self) -> None:
        self._read_frame = FrameReader()
        self._packed = b""
        self._search = Search()

    def __call__(self, message: bytes) -> TimedJob:
        """Undo a `JobWriter`."""
        packed, end_unix_ns, changing = msgpack.unpackb(message)
        if packed != self._packed:
            self._packed, self._body = packed, unpack(packed)[1]
            self._steady = self._read_frame(self._body)
            search = Search(**self._body["search"])
            self._search = self._search if search == self._search else search
            self._zones = tuple(Zone(**keys) for keys in self._body["zones"])
        frame = joined_parts(self._steady, changing)
        job = Job(frame, self._search, self._body["orders"], self._zones)
        return TimedJob(job, self._body["run"], end_unix_ns)
