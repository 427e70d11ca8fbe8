"""People in simulated rooms: how often they are held, how closely, and at what cost."""

import argparse
import sys
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support import scenarios
from support.people_scenarios import (
    capture,
    circling,
    drifting,
    person,
    score,
    simulated,
    still_room,
    stopping,
)

WALKER = person(**circling())
PAIR = [person(0, 2.4, 1.85, **circling()), person(0, 2.3, 1.6, **circling(0.8, -0.7, 9, 150))]
# People, rig, whether the room is captured, the time allowed, and the room's photons.
CASES = {
    "one person, laser drifting by 10 %": ([WALKER], None, True, 0.5, 9000),
    "the same, gated": ([WALKER], "gated", True, 0.5, 9000),
    "the same, offset": ([WALKER], "offset", True, 0.5, 9000),
    "the same, staring": ([WALKER], "staring", True, 0.5, 9000),
    "no capture": ([WALKER], None, False, 4, 9000),
    "no capture, standing still after 2.3 s": ([stopping()], None, False, 4, 9000),
    "two people who cross": (PAIR, None, True, 0.5, 9000),
    "30 photons a revolution": ([person(photons=30, **circling())], None, True, 1, 900),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=10.0, help="of each walk")
    parser.add_argument("--empty", type=float, default=600.0, help="seconds of an empty room")
    arguments = parser.parse_args()
    print("| Case | Held | Median (cm) | Ids | False rows | In the 95 % ellipse | ms |")
    print("|---|---|---|---|---|---|---|")
    for name, (people, rig, is_captured, after_s, photons) in CASES.items():
        background = capture(simulated([], 2, rig, 1, photons)) if is_captured else None
        run = drifting(simulated(people, arguments.seconds, rig, 0, photons))
        got = score(run, background, after_s)
        print(
            f"| {name} | {got.held:.1%} | {100 * got.median_m:.1f} | {got.ids} | {got.false_rows} "
            f"| {got.in_ellipse:.0%} | {got.step_ms:.1f} |",
            flush=True,
        )
    if arguments.empty:
        # This is about the light of a gated rig with a laser of 70 mW.
        background = capture(simulated([], 2, seed=1, room_photons=160))
        got = score(simulated([], arguments.empty, room_photons=160), background)
        print(f"A dim empty room, captured: {got.false_rows} rows", flush=True)
    for target in ("person", "any") if arguments.empty else ():
        got = score(drifting(still_room(arguments.empty), period_s=40), target=target)
        print(
            f"An empty room, learnt, drifting, target {target}: {got.false_rows} rows", flush=True
        )
    held, ids, unlit = np.transpose([scenarios.crowded_start(260, seed) for seed in range(20)])
    print(
        f"Five points that start together: {held.mean():.1%} held, five ids in {sum(ids == 5)} of "
        f"20 runs, {unlit.sum():.0f} rows with no photons"
    )


if __name__ == "__main__":
    main()
