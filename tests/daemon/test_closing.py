"""A stage that is told to stop first passes on all that it was sent, however slow the machine."""

import itertools
import time
from unittest.mock import Mock

import pytest
import zmq

from c2nlos.pipeline.job import NO_ORDERS, Job
from c2nlos.protocol.messages import POSITIONS, pack
from c2nlos.settings import Settings
from c2nlos_daemon.net.ports import free_addresses
from c2nlos_daemon.processes.channel import WorkerConfig
from c2nlos_daemon.processes.jobs import JobWriter
from c2nlos_daemon.processes.localize import LocalizeWorker
from c2nlos_daemon.processes.publish import PublishWorker
from support.truth.synthetic import Rig

COUNT = 20


def job(index):
    frame = Rig(index).frame([], index)
    return JobWriter("run")(Job(frame, Settings().search, NO_ORDERS), time.time_ns())


def positions(index):
    return pack(POSITIONS, {"run": "run", "frame": index, "end_unix_ns": 0})


@pytest.mark.parametrize(("stage", "message"), [(LocalizeWorker, job), (PublishWorker, positions)])
def test_a_pause_while_closing_loses_no_revolution(stage, message, monkeypatch):
    (publish,) = free_addresses(1)
    addresses = [f"inproc://{name}" for name in ("link", "jobs", "outbox")]  # No delay in sending.
    settings = Settings().changed({"network.publish": publish, "supervision.backlog_s": 60})
    plan, context = WorkerConfig(settings, *addresses), zmq.Context()
    try:
        worker = stage(plan, Mock(), context)
        if stage is LocalizeWorker:
            worker.do_start(None, 0)
        earlier = worker.sender(plan.jobs_address if message is job else plan.outbox_address)
        for index in range(COUNT):
            earlier.send(message(index))
        with monkeypatch.context() as patch:
            patch.setattr(time, "perf_counter", itertools.count(step=5.0).__next__)
            worker.close()
        assert worker.counts["frames"] == COUNT
    finally:
        context.destroy(0)
