"""People with recorded gaits in a path-traced room: dim light, company, postures and speed.

The scenes and their scores are those of `../shared/tools/people.py`, which shares no code with
c2nlos. A bright scene takes about a minute to trace, so `--keep` names a folder to keep them in.
"""

import argparse
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

import c2nlos

sys.path.insert(0, str(Path(__file__).parents[2] / "shared" / "tools"))
import room

import people

CHILD = (
    (0, 0.5, 2.3),
    (2, -0.6, 2.2),
    (4, -0.5, 1.3),
    (6, 0.6, 1.5),
    (8, 0.2, 2.4),
    (10, -0.8, 2.2),
)
SITTER = ((0, -0.7, 1.5), (1, -0.7, 1.7), (2, -0.7, 1.7, "sit"), (10, -0.7, 1.7, "sit"))
WALKER = ((0, 0.9, 1.3), (2.5, 0.8, 2.6), (5, 0.2, 1.2), (7.5, 1.0, 2.2), (10, 0, 2.6))
STRAIGHT = ((0, -1.6, 1.2), (0.5, -1.2, 1.35), (1, -0.6, 1.6), (1.5, 0, 1.85), (2, 0.6, 2.1))
STRAIGHT += ((2.5, 1.2, 2.35), (3, 1.6, 2.5))
BRIGHT, ADULT = people.SCENES["three"], people.SCENES["three"].people[0]
SCENES = people.SCENES | {
    "childadult": replace(BRIGHT, people=(ADULT, people.Route(CHILD, height=1.15))),
    "sitwalk": replace(BRIGHT, people=(people.Route(SITTER), people.Route(WALKER))),
    "straight": replace(BRIGHT, people=(people.Route(STRAIGHT),), seconds=3.0),
}
# The scene, whether its room is captured, whether it is smoothed, and when scoring starts.
HARD = {
    "200 mW": ("200mW", True, False, 2.0),
    "70 mW": ("70mW", True, False, 2.0),
    "Two abreast": ("abreast", True, False, 0.5),
    "A child and an adult": ("childadult", True, False, 0.5),
    "Three people": ("three", True, False, 0.5),
    "Three, with no capture": ("three", False, False, 4.0),
    "Black clothes beside white": ("dark", True, False, 0.5),
    "200 mW, no capture, smoothed": ("200mW", False, True, 0.0),
}
EASY = [
    "straight",
    "run",
    "door",
    "pace",
    "gesture",
    "jump",
    "child",
    "sit",
    "fall",
    "sitwalk",
    "four-detectors",
]


def traced(folder, name, seed):
    """Return the scene and its recording, which has its empty room and its rig beside it."""
    scene = replace(SCENES[name], seed=seed * 100 + 50 + list(SCENES).index(name))
    path = folder / f"{name}_{seed}.ptu"
    if not path.with_suffix(".toml").exists():
        room.write_ptu(path, scene)
        seconds = 3.0 if scene.light > 100 else 20.0
        empty = replace(scene, people=(), seconds=seconds, drift=0.0, seed=scene.seed + 49)
        room.write_ptu(path.with_suffix(".empty.ptu"), empty)
        path.with_suffix(".toml").write_text(people.settings(scene), encoding="utf-8")
    return scene, path


def measure(scene, path, is_captured, smooth, after_s):
    options = {"background": path.with_suffix(".empty.ptu")} if is_captured else {}
    options |= {"config": path.with_suffix(".toml"), "learn_background": not is_captured}
    began_s = time.process_time()
    tracks = c2nlos.track(path, target="person", smooth=smooth, **options)
    times_real = scene.seconds / (time.process_time() - began_s)
    rows = np.rec.fromarrays([tracks[name] for name in tracks], names=list(tracks))
    got = people.score(scene, rows, after_s)

    truth = room.truth(scene).reshape(len(scene.people), -1, 6)
    velocity_m_s = np.gradient(truth[..., 3::2], truth[0, :, 1], axis=1)
    rows = rows[(rows.time_s > max(after_s, 0.5)) & (rows.frame < truth.shape[1])]
    frames = rows.frame.astype(int)
    apart_m = np.hypot(truth[:, frames, 3] - rows.x_m, truth[:, frames, 5] - rows.z_m)
    who, is_held = apart_m.argmin(axis=0), apart_m.min(axis=0) < people.HELD_M
    y_error_m = np.abs(rows.y_m - truth[who, frames, 4])[is_held]
    true_m_s = np.linalg.norm(velocity_m_s[who, frames], axis=1)
    is_walking = is_held & (true_m_s > 0.8)
    speed_m_s = np.hypot(rows.vx_m_s, rows.vz_m_s)[is_walking]
    return [
        *(got[key] for key in ("held", "covered", "false")),
        np.mean(y_error_m < 0.12),
        np.mean(y_error_m < 2 * rows.sy_m[is_held]),
        speed_m_s.sum() / true_m_s[is_walking].sum() if is_walking.any() else np.nan,
        got["median_m"],
        times_real,
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help="scenes' names; all if none is given")
    parser.add_argument("--keep", type=Path, help="a folder for the traced recordings")
    parser.add_argument("--seeds", type=int, default=5, help="of each hard case")
    arguments = parser.parse_args()
    cases = HARD | {name: (name, True, False, 0.5) for name in EASY}
    print(
        "| Case | Held | In the ellipse | False | y within 12 cm | y within 2 SD | Speed "
        "| Median (cm) | Times real time |\n" + "|---" * 9 + "|"
    )
    with tempfile.TemporaryDirectory() as scratch:
        for title, (name, *how) in cases.items():
            if arguments.cases and name not in arguments.cases:
                continue
            seeds = range(arguments.seeds if title in HARD else 1)
            runs = (traced(arguments.keep or Path(scratch), name, seed) for seed in seeds)
            *shares, median_m, times_real = np.mean([measure(*run, *how) for run in runs], axis=0)
            cells = [f"{100 * share:.1f} %" for share in shares]
            print(
                f"| {title} | {' | '.join(cells)} | {100 * median_m:.1f} | {times_real:.1f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
