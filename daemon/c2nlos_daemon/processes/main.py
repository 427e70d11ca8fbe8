"""The life of a worker process, from spawn to exit."""

import gc
import importlib
import logging
import multiprocessing
import threading
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import zmq

from c2nlos._util.collector import few_collections
from c2nlos.errors import C2nlosError
from c2nlos.protocol.wire import Body
from c2nlos_daemon.processes.channel import SupervisorChannel, WorkerConfig
from c2nlos_daemon.processes.worker import STEP_S, Worker
from c2nlos_daemon.system import behave_as_child

HEARTBEAT_S = 0.2
_ORDERS_S = 0.02


def describe(error: Exception) -> Body:
    """Put an exception in a message. Only one that we did not foresee has a trace, for the log."""
    if isinstance(error, C2nlosError):
        return {"error": str(error), "exit_code": error.exit_code}
    text = f"unexpected {type(error).__name__}: {error}. The log has the details"
    return {"error": text, "exit_code": 1, "trace": "".join(traceback.format_exception(error))}


def stop_test() -> Callable[[], bool]:
    """Return a test of whether this child has been killed politely, or orphaned."""
    asked = threading.Event()
    behave_as_child(asked.set)
    parent = multiprocessing.parent_process()
    return lambda: asked.is_set() or (parent is not None and not parent.is_alive())


@contextmanager
def _reporting(link: SupervisorChannel) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        link.send("failed", **describe(error))


def run_worker(module: str, plan: WorkerConfig, identity: bytes) -> None:
    """Run the `WORKER` of a module in this package until told to stop, or orphaned."""
    must_stop = stop_test()
    context = zmq.Context()
    link = SupervisorChannel(context, plan.link_address, identity)
    logging.basicConfig(handlers=[link], level=logging.INFO)
    logging.captureWarnings(True)
    with _reporting(link):
        with few_collections():
            worker = importlib.import_module(f"{__package__}.{module}").WORKER(plan, link, context)
        with _reporting(link):
            # Collections then skip the libraries' many objects, and take microseconds.
            gc.freeze()
            _serve(worker, link, must_stop)
        worker.close()
        link.send("report", **worker.report())
    link.send("closed")
    context.destroy()


def _serve(worker: Worker, link: SupervisorChannel, must_stop: Callable[[], bool]) -> None:
    link.send("ready")
    started = False
    beat_s = 0.0
    while not must_stop():
        for verb, order in link.orders(0.0 if started else STEP_S):
            if verb == "stop":
                return
            try:
                reply = {"result": getattr(worker, f"do_{verb}")(**order["arguments"])}
                started = True
            except C2nlosError as error:
                reply = describe(error)
            link.post("report", **worker.report())
            link.send("reply", id=order["id"], **reply)
        until_s = time.perf_counter() + _ORDERS_S
        while started and time.perf_counter() < until_s:
            worker.step()
        if until_s > beat_s:
            beat_s = until_s + HEARTBEAT_S
            link.post("report", **worker.report())
        link.deliver()
