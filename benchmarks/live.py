"""Latency, losses and memory of the whole daemon on the simulator, seen by a subscriber.

Latency:              python benchmarks/live.py
Soak:                 python benchmarks/live.py --duration 1800 --record
Ten times the rate:   python benchmarks/live.py --duration 300 --record --tenfold
Crowded:              python benchmarks/live.py --others 19
Five objects:         python benchmarks/live.py --scene benchmarks/five_objects.toml
Two people:           python benchmarks/live.py --scene room
Three people:         python benchmarks/live.py --scene benchmarks/three_people.toml
To the first position: python benchmarks/live.py --start

`--against` measures the last release too, or any commit that is named, in a second column.
"""

import argparse
import sys
import tempfile
import time
import zlib
from collections import deque
from contextlib import ExitStack, closing
from pathlib import Path

import numpy as np
import psutil
import zmq

from c2nlos.files.recording import open_recording
from c2nlos_clients import Subscriber

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.baseline import RELEASE, checked_out
from support.live import collect, fresh_positions, live_daemon

TENFOLD = "[simulator]\nwall_cps = 5.35e6\ndead_time_ns = 0\n"
PARTS = 5


class Crowd:
    """Subscribers to everything that never read, and others that keep coming and going."""

    def __init__(self, address, count):
        self.address, self.due_s = address, 0.0
        self.stalled = [self.join("") for _ in range((count + 1) // 2)]
        self.passing = deque(self.join("positions") for _ in range(count // 2))

    def join(self, topic):
        socket = zmq.Context.instance().socket(zmq.SUB)
        socket.rcvhwm, socket.rcvbuf, socket.linger = 1, 4096, 0
        socket.subscribe(topic)
        socket.connect(self.address)
        return socket

    def stir(self):
        if self.passing and time.monotonic() > self.due_s:
            self.due_s = time.monotonic() + 0.1
            self.passing.popleft().close()
            self.passing.append(self.join("positions"))

    def close(self):
        for socket in (*self.stalled, *self.passing):
            socket.close()


def memory_bytes(process):
    """Count shared pages once in all (PSS), where the system can."""
    memory = process.memory_full_info()
    return getattr(memory, "pss", memory.uss)


def first_position_s(arguments, env, toml=""):
    """Time a start until the first track."""
    with tempfile.TemporaryDirectory() as folder:
        began_s = time.monotonic()
        with (
            live_daemon(folder, toml, arguments, env, wait=False) as daemon,
            Subscriber(daemon.publish, ["positions"]) as stream,
        ):
            fresh_positions(stream)
            return time.monotonic() - began_s


def measure_start(options, env):
    """Return the times with an empty cache of compiled code, and with the one that fills."""
    with tempfile.TemporaryDirectory() as cache:
        arguments, env = ["--scene", options.scene], env | {"NUMBA_CACHE_DIR": cache}
        return {
            f"To the first position, {when}": f"{first_position_s(arguments, env):.1f} s"
            for when in ("when it compiles", "afterwards")
        }


def watch(daemon, duration_s, others):
    """Return what a subscriber saw, the daemon's memory along the way, and the last truth."""
    arrivals, ends, memory_mb, cpu_percent = {}, {}, [], []
    family, counted_from_ns = daemon.family(), 0
    with ExitStack() as stack:
        crowd = stack.enter_context(closing(Crowd(daemon.publish, others)))
        stream = stack.enter_context(Subscriber(daemon.publish, ["positions", "truth"]))
        collect(stream, positions=260)
        for process in family:
            process.cpu_percent()
        for _ in range(PARTS):
            until_s = time.monotonic() + duration_s / PARTS
            while time.monotonic() < until_s:
                topic, body = stream.receive(10)
                if topic == "positions":
                    arrivals[body["frame"]] = (time.time_ns(), len(body["tracks"]))
                    crowd.stir()
                else:
                    truth = body
                    if body["end_unix_ns"] > counted_from_ns:
                        ends[body["frame"]] = body["end_unix_ns"]
            memory_mb.append(sum(map(memory_bytes, family)) / 1e6)
            counted_from_ns = time.time_ns()  # This subscriber was not listening meanwhile.
        cpu_percent = sum(process.cpu_percent() for process in family)
    # The end of a revolution is the simulator's own, not the daemon's estimate of it.
    latency_ms = [(arrivals[n][0] - ends[n]) / 1e6 for n in arrivals.keys() & ends.keys()]
    return arrivals, latency_ms, memory_mb, cpu_percent, truth


def compare(path, truth):
    """Check the recording against the checksum of what the simulator had sent."""
    left, crc32 = truth["words_sent"], 0
    for block in open_recording(path).blocks():
        crc32, left = zlib.crc32(block[:left], crc32), max(left - len(block), 0)
    is_same = not left and crc32 == truth["crc32"] and truth["stream"] == 1
    return f"{truth['words_sent']:,} records, {'identical' if is_same else 'DIFFERENT'}"


def measure_run(options, env):
    """Return the figures of a run, by name."""
    arguments = ["--scene", options.scene, *(["--record", "run.ptu"] if options.record else [])]
    toml = options.config.read_text() if options.config else TENFOLD * options.tenfold
    first_position_s(arguments[:2], env, toml)  # A process that has compiled is larger.
    with tempfile.TemporaryDirectory() as folder:
        with live_daemon(folder, toml, arguments, env) as daemon:
            psutil.cpu_times_percent()
            arrivals, latency_ms, memory_mb, cpu_percent, truth = watch(
                daemon, options.duration, options.others
            )
            stolen_percent = getattr(psutil.cpu_times_percent(), "steal", 0.0)
            status = daemon.ctl.status()
        recorded = compare(Path(folder, "run.ptu"), truth) if options.record else "not recorded"
    processes = status["processes"]
    records_hz = processes["ingest"]["counts"]["records"] / processes["ingest"]["counts"]["frames"]
    tracks = np.bincount([count for _, count in arrivals.values()])
    return {
        "Records a second": f"{records_hz * 130:,.0f}",
        "Revolutions received": f"{len(arrivals):,} of {max(arrivals) - min(arrivals) + 1:,}",
        "Revolutions by number of tracks": {n: int(k) for n, k in enumerate(tracks) if k},
        "Latency: median, 99th percentile, most": "{:.2f}, {:.2f}, {:.1f} ms".format(
            *np.percentile(latency_ms, [50, 99, 100])
        ),
        "Least possible median: half a block of 512": f"{256 / records_hz / 130 * 1e3:.2f} ms",
        "Median by the daemon's clock, on leaving": ", ".join(
            f"{name} {processes[name]['latency_ms']['p50']:.2f} ms"
            for name in ("ingest", "localize", "publish")
        ),
        "Memory of all processes, each fifth": ", ".join(f"{m:.0f}" for m in memory_mb) + " MB",
        "Processor, simulator included": f"{cpu_percent:.0f} % of a core",
        "Processor time withheld by a virtual machine's host": f"{stolen_percent:.1f} %",
        "By process": {name: round(p["cpu_percent"]) for name, p in processes.items()},
        "Recording against the source": recorded,
        "Restarts": sum(process["restarts"] for process in processes.values()),
        "Drops": {name: count for name, count in status["drops"].items() if count} or "none",
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--duration", type=float, default=60.0, help="seconds")
    parser.add_argument("--scene", default="orbit")
    parser.add_argument("--tenfold", action="store_true", help="5 million records a second")
    parser.add_argument("--config", type=Path, help="a rig, such as config/gated.toml")
    parser.add_argument("--record", action="store_true", help="needs 2 MB a second, or tenfold")
    parser.add_argument("--others", type=int, default=0, help="stalled and passing subscribers")
    parser.add_argument("--start", action="store_true", help="time the start instead")
    parser.add_argument("--against", nargs="?", const=RELEASE, metavar="COMMIT", help="a baseline")
    options = parser.parse_args()
    if Path(options.scene).is_file():
        options.scene = Path(options.scene).resolve()
    measure = measure_start if options.start else measure_run
    columns = {"Measured": measure(options, {})}
    if options.against:
        with checked_out(options.against) as env:
            columns[f"At {options.against}"] = measure(options, env)
    print("| Figure |", " | ".join(columns), "|\n|---|" + "---|" * len(columns))
    for name in columns["Measured"]:
        print(f"| {name} |", " | ".join(str(rows[name]) for rows in columns.values()), "|")


if __name__ == "__main__":
    main()
