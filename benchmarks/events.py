"""Straight walks through a zone: their events, their times to arrival, and what zones cost."""

import argparse
import logging
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from c2nlos.model.track import Track
from c2nlos.settings._zones import Zone
from c2nlos.tracking._zone_watch import ZoneWatch
from support.arrivals import WALKS, walk

PERSON = {"target": "person", "rig": "demo-room.toml", "room": {"reflectance": 0.22}}
CASES = {
    "point": ({"surface": "retro", "photons": 200}, {}),
    "dim point": ({"surface": "retro", "photons": 30}, {}),
    "person": ({"shape": "person", "reflectance": 0.5}, PERSON),
    "smoothed person": ({"shape": "person", "reflectance": 0.5}, PERSON | {"smooth": True}),
}


def cost_us(zones, objects):
    """Return the CPU time that zones add to a revolution, before its positions leave."""
    boxes = [Zone(name=str(k), x_m=(k, k + 1), z_m=(1, 3)) for k in range(zones)]
    covariance = tuple(1e-6 * np.eye(3).ravel())
    tracks = [Track(k, (k + 0.5, 0, 2), (1.4, 0, 0), covariance, 0, 100) for k in range(objects)]
    watch, began_s = ZoneWatch(), time.process_time()
    for frame in range(5000):
        watch.step(frame / 130, tracks, boxes)
        [state.as_body() for state in watch.states]
    return (time.process_time() - began_s) / 5000 * 1e6


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--case", choices=CASES, action="append")
    arguments = parser.parse_args()
    logging.basicConfig(level=logging.ERROR)
    print("| Case | One enter, one leave | Enter off by | Foretold | Within 0.2 s | Worst |")
    print("|---|---|---|---|---|---|")
    for case in arguments.case or CASES:
        body, options = CASES[case]
        for name in WALKS:
            with tempfile.TemporaryDirectory() as folder:
                seeds = range(arguments.seeds)
                scores = [walk(Path(folder), name, body, seed, **options) for seed in seeds]
            errors_s = np.abs(np.concatenate([score.errors_s for score in scores]))
            clean = sum(score.kinds == ["enter", "leave"] for score in scores)
            print(
                f"| {case}, {name} | {clean} of {len(scores)} "
                f"| {max(abs(score.enter_error_s) for score in scores):.3f} s "
                f"| {np.mean([score.foretold for score in scores]):.0%} "
                f"| {np.mean(errors_s <= 0.2):.0%} | {errors_s.max(initial=0):.3f} s |",
                flush=True,
            )
    for zones, objects in ((0, 1), (1, 1), (4, 2), (32, 16)):
        print(f"{zones} zones and {objects} tracks: {cost_us(zones, objects):.0f} microseconds")


if __name__ == "__main__":
    main()
