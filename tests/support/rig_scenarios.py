"""Track on each kind of rig, and score the result. Tests and benchmarks share these."""

import json
from typing import NamedTuple

import numpy as np

from c2nlos.ingest.report import faults, why_unusable
from c2nlos.model.stream import StreamInfo
from c2nlos.pipeline.frames_to_tracks import BackEnd
from c2nlos.pipeline.words_to_frames import FrontEnd
from c2nlos.settings import Settings
from support.scenarios import scored
from support.truth import rigs
from support.truth.synthetic import Thing, orbit

STREAM = StreamInfo(rigs.LASER_HZ, rigs.BIN_S)
WALKING = Thing(orbit((0.1, -0.1, 2.0), 0.5, 1.0), 200)


def toml(keys):
    """Return the text of a settings file with these tables."""
    return "".join(
        f"[{name}]\n" + "".join(f"{key} = {json.dumps(value)}\n" for key, value in table.items())
        for name, table in keys.items()
    )


def run(words, keys):
    """Return each frame with its result, and everything that `track` would say."""
    settings = Settings().changed(keys)
    front, back = FrontEnd(settings, STREAM), BackEnd(settings.search)
    results = [
        (job.frame, back.step(job))
        for start in range(0, len(words), 100_000)
        for job in front.feed(words[start : start + 100_000])
    ]
    refusal = why_unusable(front.ingest)
    return results, [refusal] if refusal else faults(front.ingest, []) + back.warnings()


class Score(NamedTuple):
    held: float  # Share of frames with a track within 3 cm.
    ids: int
    track_rmse_m: float
    detection_rmse_m: float
    bound_m: float  # Of one revolution.
    warnings: list


def score(rig, revolutions, thing=WALKING):
    results, warnings = run(rig.words([thing], revolutions), rig.keys())
    timed = [(frame.time_s, result) for frame, result in results]
    tracked, detected = (scored(timed, [thing], 0.1, kind) for kind in ("tracks", "detections"))
    bounds = [np.trace(rig.bound_m2(thing.at(f.time_s), thing.photons)) for f, _ in results[::20]]
    held, bound_m = scored(timed, [thing], 0.03).held, np.sqrt(np.mean(bounds))
    return Score(held, tracked.ids, tracked.rmse_m, detected.rmse_m, bound_m, warnings)


def false_rows(rig, revolutions):
    """Return the rows of tracks, and the detections, where there is nothing."""
    results, _ = run(rig.words([], revolutions), rig.keys())
    return sum(len(r.tracks) for _, r in results), sum(len(r.detections) for _, r in results)
