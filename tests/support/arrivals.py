"""A straight walk through a zone, scored against the simulator's route."""

import csv
from typing import NamedTuple

import numpy as np

import c2nlos

SPEED_M_S = 1.4
# Where each walk starts and ends, as x and z, and a zone that begins 2.1 m along it.
WALKS = {
    "along the wall": ((-1.8, 2.0), (1.8, 2.0), {"x_m": [0.3, 0.9], "z_m": [1.4, 2.6]}),
    "towards the wall": ((0.3, 3.6), (0.3, 0.5), {"x_m": [-0.3, 0.9], "z_m": [1.1, 1.5]}),
}
ARRIVES_S = 2.1 / SPEED_M_S


class Score(NamedTuple):
    kinds: list  # Of the events, in order.
    enter_error_s: float
    foretold: float  # The share of the last second's revolutions that gave a time to arrival.
    errors_s: np.ndarray  # Of those times.


def rows(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def walk(folder, name, body, seed=0, rig=None, room=None, lead_s=0.0, **options):
    """Simulate and track a walk. For `lead_s` before it, the object paces near its start."""
    start, end, box = WALKS[name]
    y_m = -0.325 if body.get("shape") == "person" else 0.0
    step_m = np.subtract(end, start) / np.hypot(*np.subtract(end, start)) * SPEED_M_S * lead_s / 2
    turns = [start + step_m, start] if lead_s else []
    route = {"through_m": [[x, y_m, z] for x, z in [*turns, end]], "speed_m_s": SPEED_M_S}
    walker = body | {"position_m": [start[0], y_m, start[1]], "route": route | {"then": "stop"}}
    config = (rig or {}) | {
        "zones": [box | {"name": "door"}],
        "search.x_m": [-2.1, 2.1],
        "simulator.seed": seed,
    }
    run, events, due_s = folder / "walk.ptu", folder / "walk.csv", lead_s + ARRIVES_S
    scene = {"room": room} if room else {}
    how = {"config": config, "force": True}
    c2nlos.simulate(run, scene=scene | {"object": [walker]}, duration_s=due_s + 1.5, **how)
    if room:
        options["background"] = folder / "empty.ptu"
        c2nlos.simulate(options["background"], scene=scene, duration_s=2.0, **how)
    c2nlos.track(run, events=events, **options)
    found = rows(events)
    told = np.reshape(
        [[row["time_s"], row["arrival_s"]] for row in rows(folder / "walk.arrivals.csv")], (-1, 2)
    ).astype(float)
    told = told[(told[:, 0] >= due_s - 1) & (told[:, 0] < due_s)]
    entered_s = float(found[0]["time_s"]) if found else np.nan
    expected = 130 * min(1.0, entered_s - due_s + 1)
    kinds = [row["kind"] for row in found]
    return Score(kinds, entered_s - due_s, min(len(told) / expected, 1), told.sum(axis=1) - due_s)
