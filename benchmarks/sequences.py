"""Accuracy on the real histogram sequences, and memory against the length of a sequence."""

import argparse
import sys
import tempfile
import tracemalloc
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from c2nlos.captures.sequence import track_sequence
from support.real_sequences import PANEL_VOLUME, rows_of
from support.truth.rigs import sequence


def report(name, rows, errors_m, remark=""):
    sizes_cm = 100 * np.abs(errors_m)
    print(
        f"| {name} | {len(set(rows.frames))} of {len(rows.arrays['time_s'])} "
        f"| {len(set(rows.ids) - {-1})} | {np.median(sizes_cm):.1f}, {sizes_cm.max():.1f} "
        f"| {remark} |"
    )


def accuracy(folder):
    print(
        "| Sequence | Frames with a row | Ids | Error (cm): median, worst | |\n" + "|---" * 5 + "|"
    )
    rows = rows_of(folder / "array_range_sweep.npz", "detections", **PANEL_VOLUME)
    report("Panel, range", rows, rows.range_errors_m(rows.arrays["truth_peak_range_m"]))

    rows = rows_of(folder / "robot_4_points.npz")
    errors_m = rows.range_errors_m(np.linalg.norm(truths_m := rows.arrays["truth_m"], axis=1))
    is_near = np.abs(errors_m) < 0.1
    remark = (
        f"within 10 cm in {len(set(rows.frames[is_near]))} frames, {is_near.mean():.0%} of rows"
    )
    remark += f"; the 95 % ellipsoid holds {rows.share_in_ellipsoid(truths_m):.0%}"
    report("Robot, range", rows, errors_m, remark)

    for kind in ("tracks", "detections"):
        rows = rows_of(folder / "stage_1_point.npz", kind)
        errors_m = rows.range_errors_m(rows.arrays["truth_range_m"])
        constant_m = errors_m.mean()  # The constant of least squares.
        report(f"Stage, {kind}", rows, errors_m - constant_m, f"less {100 * constant_m:.1f} cm")

    rows = rows_of(folder / "handheld_16_points.npz")
    report("Handheld", rows, rows.distances_m(rows.arrays["truth_peer_m"] * [-1, -1, 1]))
    rows = rows_of(folder / "person_16_points.npz", learn_background=True)
    report("Person, room learnt", rows, rows.distances_m(rows.arrays["peer_m"]))


def peak_bytes(frames):
    arrays = sequence([], side=32, frames=1, bin_s=20e-12)
    arrays["counts"] = np.random.default_rng(0).integers(0, 2, (frames, 1024, 1000), np.uint8)
    with tempfile.TemporaryDirectory() as folder:
        np.savez(path := Path(folder, "s.npz"), **arrays | {"time_s": np.arange(frames) / 30})
        tracemalloc.start()
        for _ in track_sequence(path):
            pass
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    return peak


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    default = Path(__file__).parents[2] / "shared" / "data" / "sequences"
    parser.add_argument("--data", type=Path, default=default, help="the folder of real sequences")
    accuracy(parser.parse_args().data)
    short, long = peak_bytes(16), peak_bytes(128)
    print(f"\nFrames of 1 MB: 128 take {long / 1e6:.0f} MB, {long / short:.2f} times what 16 take.")


if __name__ == "__main__":
    main()
