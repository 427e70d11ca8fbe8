"""The CPU that the simulator's process takes to feed a reader in real time."""

import argparse
import time
from contextlib import closing

import psutil

from c2nlos.settings import Settings
from c2nlos_daemon.supervisor.standalone import service_running
from c2nlos_sim.devices import SimTagger

RIGS = {
    "defaults": {},
    '`scene = "walker"`': {"scene": "walker"},
    "`wall_cps = 5.35e6`, `dead_time_ns = 0`": {"wall_cps": 5.35e6, "dead_time_ns": 0},
}


def measure(truth: dict[str, object], duration_s: float) -> tuple[float, float]:
    """Return the records delivered and the CPU seconds used, in each second."""
    changes = {"devices": {"tagger": "sim", "scanner": "none"}, "simulator": truth}
    with (
        service_running(Settings().changed(changes)) as settings,
        closing(SimTagger(settings)) as tagger,
    ):
        children = psutil.Process().children(recursive=True)

        def cpu_s() -> float:
            return sum(sum(child.cpu_times()[:2]) for child in children)

        tagger.open()
        tagger.start()
        records, used_s, began_s = 0, cpu_s(), time.perf_counter()
        while (taken_s := time.perf_counter() - began_s) < duration_s:
            records += len(tagger.read())
        return records / taken_s, (cpu_s() - used_s) / taken_s


def main() -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--duration", type=float, default=5.0, help="Seconds for each row.")
    duration_s = parser.parse_args().duration
    print("| `[simulator]` | Records a second | Share of one core |\n|---|---|---|")
    for name, truth in RIGS.items():
        rate_hz, share = measure(truth, duration_s)
        print(f"| {name} | {round(rate_hz, -3):,.0f} | {share:.0%} |", flush=True)


if __name__ == "__main__":
    main()
