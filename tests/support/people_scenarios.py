"""People in simulated rooms, and their scores. Tests run them small, and benchmarks in full.

The simulator's people have the same parts as the tracker's usual body, and always face the wall.
`benchmarks/people_traced.py` has people who share nothing with the tracker.
"""

import time
from dataclasses import replace
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np

from c2nlos._comparing.scoring import score_tracks
from c2nlos._room.background import BackgroundCapture
from c2nlos.pipeline.words_to_frames import FrontEnd
from c2nlos.settings import load_settings
from c2nlos.settings.loading import config_folder, simulated_rig
from c2nlos.settings.search import Search
from c2nlos.tracking.localizer import Localizer
from c2nlos_sim.rig import scanning_rig
from c2nlos_sim.scene import Scene

HELD_M = 0.3
CABINET = {"shape": "plate", "position_m": [-1.3, -0.5, 3.2], "size_m": [0.8, 1.4], "photons": 120}


def person(x_m=0.0, z_m=2.3, height_m=1.75, photons=300, **motion):
    place_m = [x_m, height_m / 2 - 1.2, z_m]
    keys = {"shape": "person", "position_m": place_m, "size_m": [0.28 * height_m, height_m]}
    return keys | {"photons": photons} | motion


def circling(x_m=0.8, z_m=0.4, period_s=8.0, phase_deg=0):
    keys = {"cos_m": [x_m, 0, 0], "sin_m": [0, 0, z_m], "period_s": period_s}
    return {"ellipse": keys | {"phase_deg": phase_deg}}


def stopping(height_m=1.75):
    """Walk 1.4 m in 2.3 s, and then stand still."""
    route = {"through_m": [[0.5, height_m / 2 - 1.2, 2.6]], "speed_m_s": 0.6, "then": "stop"}
    return person(-0.7, 1.9, height_m, 500, route=route)


def simulated(people, duration_s, rig=None, seed=0, room_photons=3000, furniture=(CABINET,)):
    """Yield each usable frame, and x and z of everybody in it."""
    settings = load_settings(config_folder() / f"{rig}.toml" if rig else simulated_rig())
    settings = settings.changed({"simulator.seed": seed, "simulator.wall_cps": 100e3})
    scene = Scene(object=[*people, *furniture], room={"photons": room_photons})
    source = scanning_rig(settings, scene)
    front, truths = FrontEnd(settings, source.start_stream()), {}
    for until_s in np.arange(0.1, duration_s + 0.05, 0.1):
        jobs = front.feed(source.advance(until_s))
        truths |= {truth["frame"]: truth["objects"] for truth in source.take_truth()}
        for frame in (job.frame for job in jobs if job.frame.usable):
            objects = truths.pop(frame.index, None)
            if objects is not None:
                places_m = [o["position_m"][::2] for o in objects if o["id"] < len(people)]
                yield frame, np.reshape(places_m, (-1, 2))


def drifting(run, share=0.1, period_s=7.0):
    """Thin the frames as a laser whose power wanders would."""
    rng = np.random.default_rng(0)
    for frame, truth in run:
        power = (1 + share * np.sin(2 * np.pi * frame.time_s / period_s)) / (1 + share)
        kept = rng.random(len(frame.turn)) < power
        yield replace(frame, turn=frame.turn[kept], range_m=frame.range_m[kept]), truth


def still_room(duration_s, **options):
    """Yield an empty room for any length of time, by drawing afresh from 3 s of its photons."""
    frames = [frame for frame, _ in simulated([], 3.0, **options)]
    turn, range_m = (np.concatenate([vars(f)[key] for f in frames]) for key in ("turn", "range_m"))
    rng, last = np.random.default_rng(1), frames[-1]
    for index in range(round(duration_s / last.period_s)):
        drawn = np.sort(rng.integers(len(turn), size=rng.poisson(len(turn) / len(frames))))
        when = {"index": index, "time_s": index * last.period_s}
        yield replace(last, turn=turn[drawn], range_m=range_m[drawn], **when), np.empty((0, 2))


def capture(run):
    captured = BackgroundCapture()
    for frame, _ in run:
        captured.add(frame)
    return captured.finish()


class Score(NamedTuple):
    held: float
    median_m: float
    ids: int
    false_rows: int
    in_ellipse: float  # Share of held frames whose 95 % ellipse holds the axis.
    step_ms: float = 0.0
    warnings: tuple | list = ()


def scored(run, tracks, after_s):
    """Score each frame's tracks. Ids and false rows are counted from the start."""
    truths = [np.insert(truth_m, 1, 0.0, axis=1) for _, truth_m in run]
    first = sum(frame.time_s < after_s for frame, _ in run)
    whole, late = (
        score_tracks(tracks[start:], truths[start:], within_m=HELD_M, from_above=True)
        for start in (0, first)
    )
    return Score(late.held, late.median_m, whole.ids, whole.false_rows, late.in_ellipsoid)


def score(run, background=None, after_s=0.5, **search):
    """Follow a run. Without a background the room is learnt, unless `search` says otherwise."""
    search = {"target": "person", "learn_background": background is None} | search
    localizer = Localizer(Search(**search), background, detections=False)
    seen, tracks, steps_s = [], [], []
    for frame, truth_m in run:
        began_s = time.process_time()
        tracks.append(localizer.step(frame).tracks)
        steps_s.append(time.process_time() - began_s)
        seen.append((SimpleNamespace(time_s=frame.time_s), truth_m))  # Its photons are let go.
    got = scored(seen, tracks, after_s)
    return got._replace(step_ms=1e3 * np.mean(steps_s), warnings=localizer.warnings())
