"""Run the real daemon for a test."""

import os
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import psutil
import pytest

from c2nlos.errors import C2nlosError
from c2nlos_clients.control import Control
from c2nlos_daemon.net.ports import free_addresses

C2NLOS = [sys.executable, "-m", "c2nlos_clients"]
# On a loaded machine, nothing is skipped or taken for hung.
PATIENT = "[supervision]\nhang_s = 30\nbacklog_s = 30\n"

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals or links")


def wait_for(condition, timeout_s=60.0):
    """Return the condition's first true value."""
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline, f"still false after {timeout_s} s: {condition}"
        time.sleep(0.02)
    return value


def collect(stream, timeout_s=60.0, **wanted):
    """Receive until each topic has given at least this many messages, and return them all."""
    seen = {topic: [] for topic in wanted}
    deadline = time.monotonic() + timeout_s
    while any(len(seen[topic]) < count for topic, count in wanted.items()):
        assert time.monotonic() < deadline, {topic: len(got) for topic, got in seen.items()}
        if message := stream.receive(0.1):
            seen.setdefault(message[0], []).append(message[1])
    return seen


def from_now(stream, timeout_s=60.0):
    """Yield the positions of revolutions that are still to come, passing over any backlog."""
    after_ns, deadline = time.time_ns(), time.monotonic() + timeout_s
    while True:
        (body,) = collect(stream, deadline - time.monotonic(), positions=1)["positions"]
        if body["end_unix_ns"] > after_ns:
            yield body


def running(processes):
    """Those that have not ended. An orphan that nothing reaps has ended too."""
    alive = []
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            if process.status() != psutil.STATUS_ZOMBIE:
                alive.append(process)
    return alive


@dataclass
class Daemon:
    process: subprocess.Popen
    publish: str
    control: str
    folder: Path
    ctl: Control

    @property
    def messages(self):
        return (self.folder / "stderr.txt").read_text(encoding="utf-8", errors="replace")

    def status(self):
        assert self.process.poll() is None, self.messages
        with suppress(C2nlosError):
            return self.ctl.status()

    def wait_status(self, test, timeout_s=60.0):
        return wait_for(lambda: (status := self.status()) and test(status) and status, timeout_s)

    def worker(self, name):
        return psutil.Process(self.ctl.status()["processes"][name]["pid"])

    def family(self):
        with suppress(psutil.NoSuchProcess):
            parent = psutil.Process(self.process.pid)
            return [parent, *parent.children(recursive=True)]
        return []


@contextmanager
def live_daemon(tmp_path, toml="", args=("--sim",), env=None, wait=True, keys=None, demo=False):
    """Yield a `c2nlos run` or `demo` on free ports, once it scans. Its files go in `tmp_path`."""
    publish, control = free_addresses(2)
    folder = Path(tmp_path)
    (folder / "rig.toml").write_text(toml or "version = 1", encoding="utf-8")
    verb = ["demo", "--config"] if demo else ["run"]
    command = [*C2NLOS, *verb, "rig.toml", "--publish", publish, "--control", control]
    home = {"XDG_STATE_HOME": str(folder), "PYTHONIOENCODING": "utf-8"}
    with (folder / "stdout.txt").open("wb") as stdout, (folder / "stderr.txt").open("wb") as stderr:
        process = subprocess.Popen(
            [*command, *map(str, args)],
            cwd=folder,
            env={**os.environ, **home, **(env or {})},
            stdout=stdout,
            stderr=stderr,
        )
    daemon = Daemon(process, publish, control, folder, Control(control, keys))
    try:
        if wait:
            daemon.wait_status(lambda status: status["state"] == "scanning", 200)
        yield daemon
    except BaseException:
        print(daemon.messages)
        raise
    finally:
        family = daemon.family()
        process.terminate()
        with suppress(subprocess.TimeoutExpired):
            process.wait(20)
        for member in running(family):
            with suppress(psutil.NoSuchProcess):
                member.kill()
        process.wait()


def hit(daemon, name, blow):
    """Strike a process, and return the status once another has taken its place."""
    restarts = daemon.status()["processes"][name]["restarts"]
    getattr(daemon.worker(name), blow)()

    def replaced(status):
        process = status["processes"][name]
        return process["restarts"] > restarts and process["health"] == "ok"

    return daemon.wait_status(replaced)


def fresh_positions(stream):
    """Wait until the object is tracked in a revolution that is still to come."""
    return next(body for body in from_now(stream) if body["tracks"])
