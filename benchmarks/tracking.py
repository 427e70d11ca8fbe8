"""The tracker's targets: dim, fast and many objects, uncertainty, empty rooms and time per frame.

With the folder of sample data, also the rendered and real captures and the recordings.
With --smooth, it compares smoothed tracks with causal ones instead.
"""

import argparse
import itertools
import logging
import sys
import tempfile
import time
import tomllib
from collections import Counter
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

import c2nlos
from c2nlos._sources.opening import open_source
from c2nlos.api._requests import TrackRequest
from c2nlos.api.tracking import objects_by_frame
from c2nlos.captures.load import load_sinogram
from c2nlos.localize.locate import locate
from c2nlos.offline import track_recording
from c2nlos.settings import Settings
from c2nlos.settings.search import Search
from c2nlos.tracking.localizer import Localizer, warm_up
from c2nlos_sim.record import simulate
from support import scenarios, smoothing
from support.truth.synthetic import LETTER_T, TORSO, Rig, Thing, body, orbit

clock = time.perf_counter if sys.platform == "win32" else time.thread_time

SCENES = Path(__file__).parents[1] / "config" / "scenes"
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


def compare_row(name, runs):
    """Print how smoothed tracks compare with causal ones. Each run has the `Errors` of both."""
    causal, smooth = (smoothing.Errors(*np.hstack(each)) for each in zip(*runs, strict=True))
    before_m, after_m = smoothing.rms(causal, smooth)
    before_m_s, after_m_s = smoothing.rms(causal, smooth, "velocity_m_s")
    row(
        name,
        mm([before_m, after_m]),
        f"{after_m / before_m:.2f}",
        f"{after_m_s / before_m_s:.2f}",
        f"{causal.coverage:.1%}, {smooth.coverage:.1%}",
        f"{causal.is_held.mean():.1%}, {smooth.is_held.mean():.1%}",
    )


def synthetic_errors(thing, seed, search=None, furniture=()):
    """Return the errors of the causal and of the smoothed track of an object, over 5 s."""
    frames, truth = list(Rig(seed).frames([thing, *furniture], 650)), smoothing.truth_of([thing])
    return [smoothing.Errors.of(smoothing.tracked(frames, search, s), truth) for s in (False, True)]


def recorded_errors(path):
    """Return the errors of the causal and of the smoothed tracks of a recording with its truth."""
    rows = np.loadtxt(path.with_suffix(".truth.csv"), delimiter=",", skiprows=1, usecols=range(6))
    states = np.pad(rows[:, 3:], ((0, 0), (0, 3)))
    for own in (rows[:, 2] == number for number in np.unique(rows[:, 2])):
        states[own, 3:] = np.gradient(rows[own, 3:], rows[own, 1], axis=0)
    for asked in (TrackRequest([path]), TrackRequest([path], smooth=True)):
        results = objects_by_frame(open_source([path], asked), asked, None)
        run = [(frame.index, tracks) for frame, tracks in results]
        yield smoothing.Errors.of(run, lambda index: states[rows[:, 0] == index])


def smoothed_tracks(data):
    """Compare `track --smooth` with `track`. Each simulated row is of three seeds."""
    table("Case", "RMSE: causal, smooth", "Ratio", "Of velocity", "In the 95 % ellipsoid", "Held")
    for (name, path), photons in itertools.product(smoothing.PATHS.items(), (10, 30, 200, 2000)):
        runs = [synthetic_errors(Thing(path, photons), seed) for seed in range(3)]
        compare_row(f"{name}, {photons} photons", runs)
    thing, learning = scenarios.MOTIONS["0.5 m/s"], Search(learn_background=True)
    runs = [synthetic_errors(thing, seed, learning, scenarios.FURNITURE) for seed in range(3)]
    compare_row("0.5 m/s, in a cluttered room that is learnt", runs)
    with tempfile.TemporaryDirectory() as folder:
        for name, photons in itertools.product(("still", "orbit", "crossing"), (12, 40, 400)):
            scene = tomllib.loads((SCENES / f"{name}.toml").read_text("utf-8"))
            scene["object"] = [each | {"photons": photons} for each in scene["object"]]
            paths = [Path(folder) / f"{name}-{photons}-{seed}.ptu" for seed in range(3)]
            for seed, path in enumerate(paths):
                c2nlos.simulate(path, scene=scene, duration_s=5, seed=seed)
            compare_row(f"the simulator's `{name}`, {photons} photons", map(recorded_errors, paths))
    for name in ("one_still.ptu", "two_moving.ptu") if data else ():
        compare_row(f"`{name}`", [recorded_errors(data / "streams" / name)])


def main():
    """Print the tables."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", nargs="?", type=Path, help="the folder of sample data")
    parser.add_argument("--minutes", type=float, default=0.5, help="in each room with no object")
    parser.add_argument("--times", action="store_true", help="print only the time per frame")
    parser.add_argument("--smooth", action="store_true", help="measure only `track --smooth`")
    arguments = parser.parse_args()
    logging.disable()
    warm_up()
    if arguments.smooth:
        smoothed_tracks(arguments.data)
        return
    step_times()
    if not arguments.times:
        targets(arguments.minutes)
        scenes()
        if arguments.data:
            samples(arguments.data)


if __name__ == "__main__":
    main()
