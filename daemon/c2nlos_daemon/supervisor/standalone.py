"""Run a driver's helper process without the rest of the daemon, for `doctor` and `calibrate`."""

import multiprocessing
from collections.abc import Iterator
from contextlib import closing, contextmanager
from multiprocessing.connection import Connection

import msgpack

from c2nlos.errors import C2nlosError
from c2nlos.settings import Settings
from c2nlos_daemon.net.ports import free_addresses
from c2nlos_daemon.plugins import make_service, service_name
from c2nlos_daemon.processes.main import describe, stop_test
from c2nlos_daemon.supervisor.child import START_LIMIT_S, failure, spawn

_STOP_LIMIT_S = 5.0


def _serve(settings: Settings, parent: Connection) -> None:
    must_stop = stop_test()
    try:
        service = make_service(settings)
    except Exception as error:
        parent.send_bytes(msgpack.packb(describe(error)))
        return
    with closing(service):
        parent.send_bytes(msgpack.packb({}))
        while not must_stop():
            service.step()


@contextmanager
def service_running(settings: Settings) -> Iterator[Settings]:
    """Start the helper if the drivers need one, and yield settings that reach it."""
    name = service_name(settings)
    if name is None:
        yield settings
        return
    settings = settings.changed({"devices.service_address": free_addresses(1)[0]})
    ours, theirs = multiprocessing.Pipe(duplex=False)
    with ours:
        with theirs:
            process = spawn(name, _serve, settings, theirs)
        try:
            try:
                said = msgpack.unpackb(ours.recv_bytes()) if ours.poll(START_LIMIT_S) else None
            except (EOFError, OSError):
                said = None
            if said is None:
                raise C2nlosError(f"The {name} process did not start. Try reinstalling c2nlos.")
            if said:
                raise failure(said)
            yield settings
        finally:
            process.terminate()
            process.join(_STOP_LIMIT_S)
            process.kill()
            process.join()
            process.close()
