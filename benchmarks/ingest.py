"""Throughput and latency of ingest, and `track` against real time, on simulated recordings.

Times are this thread's CPU time where the clock is fine enough, so other programs matter little.
"""

import argparse
import logging
import sys
import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np

from c2nlos.files.recording import open_recording
from c2nlos.ingest import stage
from c2nlos.ingest.t3 import Decoder
from c2nlos.offline import read_frames
from c2nlos.settings import Settings
from c2nlos.tracking import localizer
from c2nlos_clients.commands.track import track
from c2nlos_sim.record import simulate

clock = time.perf_counter if sys.platform == "win32" else time.thread_time

SLANT = {"wall.yaw_deg": 25.0}
USUAL = {"simulator.wall_cps": 440e3}
FLOOD = {"simulator.wall_cps": 4.95e6, "simulator.dead_time_ns": 0.0}
NO_WALL = {"simulator.wall_cps": 0.0, "simulator.ambient_cps": 1.6e6, "simulator.scene": "empty"}


def feed_row(name: str, path: Path, block: int) -> str:
    """Feed a recording in blocks as the daemon would, and time every call."""
    recording = open_recording(path)
    ingest = stage.Ingest(recording.settings or Settings(), recording.stream)
    calls_us, first = [], None
    for words in recording.blocks(block):
        began = clock()
        frames = ingest.feed(words)
        calls_us.append((clock() - began) * 1e6)
        first = len(calls_us) if frames and first is None else first
    start_us, rest_us = max(calls_us[:first]), calls_us[first:]
    cells = (
        f"{name}: {recording.records / ingest.time_s:,.0f}",
        f"{block:,}",
        f"{np.median(rest_us):.0f}",
        f"{np.mean(rest_us):.0f}",
        f"{np.percentile(rest_us, 99):.0f}",
        f"{max(rest_us):.0f}",
        f"{start_us:.0f}",
        f"{sum(calls_us) * 1e-6 / ingest.time_s:.1%}",
    )
    return f"| {' | '.join(cells)} |"


def peak_mb(path: Path) -> float:
    """Return the most memory held at once while a recording is cut into frames."""
    tracemalloc.start()
    for _ in read_frames(path):
        pass
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def main() -> None:
    """Print the tables."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--duration", type=float, default=10.0, help="seconds of recording")
    duration_s = parser.parse_args().duration
    logging.disable()  # The flood is meant to pile up.
    stage.warm_up()
    localizer.warm_up()
    with tempfile.TemporaryDirectory() as folder:

        def record(name: str, changes: dict[str, object], length_s: float) -> Path:
            path = Path(folder) / f"{name}.ptu"
            simulate(Settings().changed(SLANT | changes), length_s, path)
            return path

        usual, short = record("usual", USUAL, duration_s), record("short", USUAL, duration_s / 10)
        flood, dark = (
            record("flood", FLOOD, duration_s / 3),
            record("dark", NO_WALL, duration_s / 3),
        )

        print("| Records a second | Block | Median us | Mean | 99 % | Worst | First frame | Core |")
        print("|---|---|---|---|---|---|---|---|")
        print(feed_row("usual", usual, 512))
        print(feed_row("no wall", dark, 512))
        print(feed_row("flood", flood, 512))
        print(feed_row("flood", flood, 8192))

        recording = open_recording(usual)
        decoder, began = Decoder(recording.stream.record_type), clock()
        for words in recording.blocks():
            decoder.records(words)
        decoded = clock()
        for _ in read_frames(usual):
            pass
        framed = clock()
        track(usual, Path(folder) / "tracks.csv")
        done = clock()
        print("\n| From a file, on one core | Million records a second | Times real time |")
        print("|---|---|---|")
        for name, spent_s in (
            ("decode", decoded - began),
            ("frames", framed - decoded),
            ("`track`, one moving object, CSV included", done - framed),
        ):
            print(
                f"| {name} | {recording.records / spent_s / 1e6:.1f} | {duration_s / spent_s:.1f} |"
            )
        print(
            f"\nPeak memory of reading frames: {peak_mb(short):.1f} MB for {duration_s / 10:g} s, "
            f"{peak_mb(usual):.1f} MB for {duration_s:g} s."
        )


if __name__ == "__main__":
    main()
