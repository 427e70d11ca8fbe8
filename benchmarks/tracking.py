"""The tracker's targets: dim, fast and many objects, uncertainty, empty rooms and time per frame.

With the folder of sample data, also the rendered and real captures and the recordings.
"""

import argparse
import logging
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from c2nlos.captures.load import load_sinogram
from c2nlos.localize.locate import locate
from c2nlos.offline import track_recording
from c2nlos.settings import Settings
from c2nlos.settings.search import Search
from c2nlos.tracking.localizer import Localizer, warm_up
from c2nlos_sim.record import simulate
from support import scenarios
from support.truth.synthetic import LETTER_T, TORSO, Rig, Thing, body, orbit

clock = time.perf_counter if sys.platform == "win32" else time.thread_time

SCENE_OBJECTS = {"orbit": 1, "walker": 1, "letter": 1, "dim": 1, "crossing": 3, "clutter": 3}


def table(*heads):
    """Start a Markdown table."""
    print()
    row(*heads)
    print("|" + "---|" * len(heads))


def row(*cells):
    """Print one line of it."""
    print("|", *(f"{cell} |" for cell in cells), flush=True)


def mm(lengths_m):
    """Format lengths in millimetres."""
    return ", ".join(f"{1e3 * length_m:z.2f}" for length_m in np.ravel(lengths_m)) + " mm"


def targets(minutes):
    """Measure what needs no outside data."""
    table("Case", "Target", "Measured")
    errors, _, _ = scenarios.single_revolutions(2000, photons=30)
    row("30 photons, one revolution", "found in 95 %", f"{1 - scenarios.missed(errors).mean():.1%}")
    for photons, target in ((10, "within 5 cm in 95 % of frames"), (6, "")):
        shares = scenarios.dim_object(30, photons=photons)
        measured = f"{shares.mean():.1%}; the worst of 30 runs {shares.min():.1%}"
        row(f"{photons} photons, 0.5 m/s, after 0.5 s", target, measured)
    errors, speeds_m_s = scenarios.fast_curve(1300)
    rmse_m = np.sqrt((errors**2).sum(axis=1).mean())
    row("3 m/s on a curve of 0.6 m radius", "RMSE under 10 mm", mm(rmse_m))
    slopes = np.polyfit(speeds_m_s, errors[:, :2], 1)[0]
    row("the same: bias in x, y for each m/s of radial speed", "none", mm(slopes))
    held, swaps = np.transpose([scenarios.crossing(650, seed) for seed in range(8)])
    measured = f"{held.mean():.1%}, the worst of 8 runs {held.min():.1%}; {swaps.sum():.0f} changes"
    row("five moving objects, curves crossing", "all held in 99 %, no change of id", measured)
    for name, thing in scenarios.MOTIONS.items():
        shares = np.mean([scenarios.coverage(thing, 650, seed) for seed in range(2)], axis=0)
        measured = "tracks {:.1%}, detections {:.1%}".format(*shares)
        row(f"truth in the 95 % ellipsoid: {name}", "90 to 99 %", measured)
    frames = round(minutes * 60 * 130)
    for name, cluttered in (("an empty room", False), ("a cluttered room, captured", True)):
        detections, tracks = scenarios.quiet_room(frames, cluttered=cluttered)
        measured = f"{len(tracks)} tracks; {1000 * detections / frames:.2f} detections in 1,000"
        row(f"{minutes:g} minutes of {name}", "no track; 1 detection in 1,000", measured)


def step_times():
    """Time the localizer on each frame, after the first ten."""
    path, five = orbit((0.1, 0.0, 2.2), 0.5, 1.0), scenarios.five_objects()
    bright = [Thing(thing.path, 10 * thing.photons) for thing in five]
    table("Frame", "Photons", "Thinned", "Tracks", "Median ms", "Mean", "99 %", "Until tracks")
    for name, rig, things in (
        ("empty", Rig(), []),
        ("one point", Rig(), [Thing(path)]),
        ("a torso", Rig(), body(path, 800, TORSO)),
        ("a letter", Rig(), body(path, 800, LETTER_T)),
        ("five points", Rig(), five),
        ("5 million a second, one point", Rig(background=36_000), [Thing(path, 2000)]),
        ("5 million a second, five points", Rig(background=28_000), bright),
    ):
        frames, localizer, rows = list(rig.frames(things, 260)), Localizer(Search()), []
        for frame in frames:
            marks = [clock()]
            result = localizer.step(frame, lambda _, marks=marks: marks.append(clock()))
            spans_ms = 1e3 * (np.array([clock(), marks[1]]) - marks[0])
            rows.append((*spans_ms, result.thinned, len(result.tracks)))
        spent_ms, early_ms, thinned, tracks = np.transpose(rows[10:])
        times = (
            np.median(spent_ms),
            spent_ms.mean(),
            np.percentile(spent_ms, 99),
            np.median(early_ms),
        )
        counts = (f"{len(frames[-1].turn):,}", f"{thinned[-1]:,.0f}", f"{tracks.mean():.2f}")
        row(name, *counts, *(f"{value:.2f}" for value in times))


def steadiness(results, objects):
    """Say how often there were as many tracks as objects, and how many ids they took."""
    right = Counter(len(result.tracks) for _, result in results)[objects] / len(results)
    return f"{objects} in {right:.1%} of frames, {len(scenarios.identities(results))} ids in all"


def scenes():
    """Track recordings of the simulator's own scenes."""
    table("Simulated scene, 7 s", "Tracks")
    with tempfile.TemporaryDirectory() as folder:
        for scene, objects in SCENE_OBJECTS.items():
            path = Path(folder) / f"{scene}.ptu"
            simulate(Settings().changed({"simulator.scene": scene}), 7.0, path)
            row(f"`{scene}`", steadiness(list(track_recording(path))[10:], objects))


def samples(data):
    """Measure the sample captures and recordings."""
    table("File", "Target", "Measured")
    for name, (within_m, truths_m) in scenarios.SAMPLE_CAPTURES.items():
        found = locate(load_sinogram(data / name))
        errors = scenarios.errors_m([track.position_m for track in found], truths_m)
        measured = f"{len(found)} found, at {mm(np.linalg.norm(errors, axis=1))}"
        row(f"`{Path(name).name}`", f"{len(truths_m)} within {1e3 * within_m:g} mm", measured)
    for name, objects in (("one_still", 1), ("two_moving", 2), ("empty", 0)):
        path = data / "streams" / f"{name}.ptu"
        run = scenarios.recorded(path)
        row(f"`{path.name}`", f"{objects} tracks throughout", steadiness(run, objects))
        if name == "one_still":
            errors = scenarios.recorded_errors_m(path, run, "detections")
            missed = scenarios.missed(errors)
            measured = f"{1 - missed.mean():.1%}, {mm(np.abs(errors[~missed]).mean(axis=0))}"
            row("its detections", "found in 99 %, mean error 3, 3, 0.7 mm", measured)
    run = scenarios.recorded(data / "streams" / "exit_sign.ptu", 0.4)
    errors = scenarios.track_errors_m(run, [Thing(scenarios.EXIT_SIGN_M[0])])
    measured = f"{steadiness(run, 1)}; at most {mm(np.linalg.norm(errors, axis=-1).max())}"
    row("`exit_sign.ptu`", "one steady track within 100 mm", measured)


def main():
    """Print the tables."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", nargs="?", type=Path, help="the folder of sample data")
    parser.add_argument("--minutes", type=float, default=0.5, help="in each room with no object")
    parser.add_argument("--times", action="store_true", help="print only the time per frame")
    arguments = parser.parse_args()
    logging.disable()
    warm_up()
    step_times()
    if not arguments.times:
        targets(arguments.minutes)
        scenes()
        if arguments.data:
            samples(arguments.data)


if __name__ == "__main__":
    main()
