"""How old photons are when the PicoHarp driver hands them over.

Runs the real driver on the tests' stand-in for PHLib, so it needs a C compiler and leaves out USB.
"""

import argparse
import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path

import numpy as np

from c2nlos.errors import StreamBrokenError
from c2nlos.settings import Settings
from c2nlos_daemon.drivers.picoharp import PicoHarp

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import fake_phlib


def oldest_ms(standin: fake_phlib.StandIn, read_ms: float, duration_s: float) -> str:
    """Give the median and 99th percentile of the age of each block's first record."""
    settings = Settings().changed({"picoharp": {"library": standin.path, "read_ms": read_ms}})
    ages_s, wraps, first_s = [], 0, 0.0
    with closing(PicoHarp(settings)) as tagger:
        tagger.open()
        rate_hz = tagger.start().sync_rate_hz
        began_s = standin.light.then_s
        try:
            while first_s < duration_s:
                words = tagger.read()
                ages_s.append(time.perf_counter() - began_s - first_s)
                wraps += int(np.count_nonzero(words == fake_phlib.OVERFLOW))
                if len(words):
                    first_s = (wraps * 65536 + int(words[-1]) % 65536) / rate_hz
                standin.light.sent.clear()
        except StreamBrokenError:
            return "FIFO overflowed"
    return "{:.1f} / {:.1f}".format(*np.percentile(ages_s[3:], [50, 99]) * 1e3)


def main() -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--duration", type=float, default=3.0, help="Seconds for each figure.")
    duration_s = parser.parse_args().duration
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        standin = fake_phlib.StandIn(fake_phlib.build(Path(folder)) or sys.exit("No C compiler."))
        print("| Counts a second | Oldest photon, median / 99 % (ms) | With `read_ms = 80` |")
        print("|---|---|---|")
        for count_hz in (100_000, 500_000, 2_000_000, 5_000_000):
            standin.set(count_hz=count_hz)
            ages = (oldest_ms(standin, read_ms, duration_s) for read_ms in (2.0, 80.0))
            print(f"| {count_hz:,} | {' | '.join(ages)} |", flush=True)


if __name__ == "__main__":
    main()
