"""A revolution reaches the localizer as it left ingest, whichever others were skipped."""

from dataclasses import replace

import numpy as np

from c2nlos.model.response import Response
from c2nlos.model.rig_errors import RigErrors
from c2nlos.model.scan_pattern import ScanPattern
from c2nlos.pipeline.job import NO_ORDERS, Job
from c2nlos.settings.search import Search
from c2nlos_daemon.processes.jobs import JobReader, JobWriter
from support.truth.synthetic import Rig, Thing

LOOP = ScanPattern(points_m=((0.0, 0.4), (0.5, 0.0), (-0.3, -0.2)), aim="offset", at_m=(0.1, 0.0))
NOTHING = np.zeros(0, np.float32)


def jobs():
    """Each differs from the last in one more way."""
    frame = Rig(0).frame([Thing((0.1, 0.2, 2.0), 200)], 0)
    job = Job(frame, Search(), NO_ORDERS)
    yield job
    for change in (
        {"index": 7, "time_s": np.float64(0.3), "period_s": 0.01, "start_angle_rad": -0.2},
        {"near_m": 0.31, "zero_mean_m": 0.001, "zero_swing_m": 0.002},
        {"gate_m": np.linspace(0.5, 0.6, 64, dtype=np.float32)},
        {"response": Response.gaussian(120.0)},
        {"pattern": LOOP, "radius_m": LOOP.radius_m},
        {"rig_errors": RigErrors(gain=0.01)},
        {"gate_m": None, "usable": False, "turn": NOTHING, "range_m": NOTHING},
    ):
        yield (job := replace(job, frame=replace(job.frame, **change)))
    yield (job := replace(job, search=Search(target="person", z_m=(1.0, 3.0))))
    yield replace(job, orders={"serial": 1, "kind": "capture", "frames_left": 9})


def contents(job):
    frame = vars(job.frame) | {"response": vars(job.frame.response)}
    return [frame, job.search, job.orders]


def test_every_field_arrives_also_at_a_reader_that_missed_the_rest():
    write, read = JobWriter("run"), JobReader()
    for number, job in enumerate(jobs()):
        message = write(job, number)
        for got in (read(message), JobReader()(message)):
            np.testing.assert_equal(contents(got.job), contents(job))
            assert (got.run, got.end_unix_ns) == ("run", number)
            assert got.job.frame.turn.flags.carray


def test_what_has_not_changed_stays_the_same_object():
    write, read = JobWriter("run"), JobReader()
    first, *_, last = (read(write(job, 0)).job for job in list(jobs())[:4])
    assert last.frame.response is first.frame.response
    assert last.search is first.search
