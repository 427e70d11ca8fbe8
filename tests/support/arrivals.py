"""A straight walk through a zone, scored against the simulator's route."""

import csv
from typing import NamedTuple

import numpy as np

import c2nlos
from c2nlos.settings.loading import config_folder, load_settings

SPEED_M_S = 1.4
# Where each walk starts and ends, as x and z, and a zone that begins 2.8 m along it.
WALKS = {
    "along the wall": ((-2.0, 2.0), (2.0, 2.0), {"x_m": [0.8, 1.2], "z_m": [1.4, 2.6]}),
    "slanting in": ((-1.9, 3.5), (1.3, 1.1), {"x_m": [-0.4, 1.4], "z_m": [1.5, 1.82]}),
}
ARRIVES_S = 2.8 / SPEED_M_S


class Score(NamedTuple):
    kinds: list  # Of the events, in order.
    enter_error_s: float
    foretold: float  # The share of the last second's revolutions that gave a time to arrival.
    errors_s: np.ndarray  # Of those times.


def rows(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def walk(folder, name, body, seed=0, rig="sim.toml", room=None, **options):
    """Simulate and track a walk. A `room` is first captured while it is empty."""
    start, end, box = WALKS[name]
    y_m = -0.325 if body.get("shape") == "person" else 0.0
    route = {"through_m": [[end[0], y_m, end[1]]], "speed_m_s": SPEED_M_S, "then": "stop"}
    walker = body | {"position_m": [start[0], y_m, start[1]], "route": route}
    config = load_settings(config_folder() / rig).changed(
        {"zones": [box | {"name": "door"}], "search.x_m": [-2.1, 2.1], "simulator.seed": seed}
    )
    run, events = folder / "walk.ptu", folder / "walk.csv"
    scene = {"room": room} if room else {}
    how = {"config": config, "force": True}
    c2nlos.simulate(run, scene=scene | {"object": [walker]}, duration_s=ARRIVES_S + 1.5, **how)
    if room:
        options["background"] = folder / "empty.ptu"
        c2nlos.simulate(options["background"], scene=scene, duration_s=2.0, **how)
    c2nlos.track(run, events=events, **options)
    found = rows(events)
    told = np.reshape(
        [[row["time_s"], row["arrival_s"]] for row in rows(folder / "walk.arrivals.csv")], (-1, 2)
    ).astype(float)
    told = told[(told[:, 0] >= ARRIVES_S - 1) & (told[:, 0] < ARRIVES_S)]
    entered_s = float(found[0]["time_s"]) if found else np.nan
    expected = 130 * min(1.0, entered_s - ARRIVES_S + 1)
    kinds = [row["kind"] for row in found]
    return Score(
        kinds, entered_s - ARRIVES_S, min(len(told) / expected, 1), told.sum(axis=1) - ARRIVES_S
    )
