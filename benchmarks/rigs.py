"""Accuracy, false tracks and speed on gated, offset, staring and loop rigs."""

import argparse
import sys
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support import rig_scenarios
from support.truth.rigs import KINDS, Rig


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=8.0, help="of a moving point")
    parser.add_argument("--empty", type=float, default=60.0, help="seconds of an empty room")
    arguments = parser.parse_args()
    print(
        "| Rig | Within 3 cm | Ids | Bound (mm) | RMSE over the bound: detections, tracks "
        "| Empty: rows, detections in 1,000 | Time over the circle's |\n"
        "|---|---|---|---|---|---|---|"
    )
    usual_s = None
    for name, rig in ({"confocal circle": Rig(direct=3000)} | KINDS).items():
        got = rig_scenarios.score(rig, round(130 * arguments.seconds))
        revolutions = round(130 * arguments.empty)
        rows, detections = rig_scenarios.false_rows(rig, revolutions)
        words = rig.words([rig_scenarios.WALKING], 260)
        began_s = time.process_time()
        rig_scenarios.run(words, rig.keys())
        took_s = time.process_time() - began_s
        usual_s = usual_s or took_s
        print(
            f"| {name} | {got.held:.1%} | {got.ids} | {got.bound_m * 1e3:.1f} "
            f"| {got.detection_rmse_m / got.bound_m:.2f}, {got.track_rmse_m / got.bound_m:.2f} "
            f"| {rows}, {1000 * detections / revolutions:.2f} | {took_s / usual_s:.2f} |",
            *got.warnings,
            flush=True,
        )


if __name__ == "__main__":
    main()
