"""How old the ends of revolutions are when the PicoHarp driver hands them over.

Runs the real driver on the tests' stand-in for PHLib, so it needs a C compiler and leaves out USB.
"""

import argparse
import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path

import numpy as np

from c2nlos.ingest.t3 import Decoder
from c2nlos.settings import Settings
from c2nlos_daemon.drivers.picoharp import PicoHarp

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support import fake_phlib


def measure(standin: fake_phlib.StandIn, duration_s: float) -> str:
    """Give the age of the markers as they are handed over, and the reads that each took."""
    ages_s, decoder, reads = [], Decoder(), 0
    with closing(PicoHarp(Settings().changed({"picoharp.library": standin.path}))) as tagger:
        tagger.open()
        rate_hz = tagger.start().sync_rate_hz
        began_s = standin.light.then_s
        while time.perf_counter() < began_s + duration_s:
            words, reads = tagger.read(), reads + 1
            now_s = time.perf_counter() - began_s
            ages_s += list(now_s - decoder.records(words).sync[words >> 16 == 0xF001] / rate_hz)
            standin.light.sent.clear()
    median_ms, late_ms = np.percentile(ages_s[10:], [50, 99]) * 1e3
    return f"{median_ms:.1f} / {late_ms:.1f} | {reads / len(ages_s):.1f}"


def main() -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--duration", type=float, default=3.0, help="Seconds for each figure.")
    duration_s = parser.parse_args().duration
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        standin = fake_phlib.StandIn(fake_phlib.build(Path(folder)) or sys.exit("No C compiler."))
        Decoder().records(fake_phlib.steady_words(0, 1000, 10))  # Compile before the clock starts.
        print("| Counts a second | Age of a marker, median / 99 % (ms) | Reads a revolution |")
        print("|---|---|---|")
        for count_hz in (100_000, 500_000, 2_000_000, 5_000_000):
            standin.set(count_hz=count_hz)
            print(f"| {count_hz:,} | {measure(standin, duration_s)} |", flush=True)


if __name__ == "__main__":
    main()
