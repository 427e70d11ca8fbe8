"""`plan` against the formula, a real sign, and `simulate` followed by `track` on random rigs."""

import argparse
import logging
import math
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import c2nlos
from c2nlos.settings import Settings

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.truth.radiometry import (
    EXIT_SIGN,
    EXIT_SIGN_PHOTONS,
    EXIT_SIGN_RIG,
    TRACED_PHOTONS,
    TRACED_RIG,
    small_plate_photons,
)

KINDS = ("confocal", "gated", "offset", "staring", "loop")
LOOP_M = [[0.55 * math.cos(a), 0.3 * math.sin(a)] for a in np.arange(12) * math.pi / 6]
FLOOR_M, SETTLED_S = -1.2, 1.0


def random_rig(rng, kind):
    rig = {
        "light.power_mw": 100,
        "light.wavelength_nm": rng.uniform(450, 900),
        "light.detector_um": rng.uniform(40, 200),
        "light.focal_length_mm": rng.uniform(35, 100),
        "light.aperture_mm": rng.uniform(20, 30) if kind == "staring" else rng.uniform(5, 12),
        "light.efficiency": rng.uniform(0.1, 0.4),
        "light.wall_reflectance": rng.uniform(0.5, 0.9),
        "light.ambient_lux": 10 ** rng.uniform(-0.5, 1),
        "scan.radius_m": rng.uniform(0.3, 0.6),
        "scan.rate_hz": rng.uniform(80, 130),
        "wall.distance_m": rng.uniform(2, 3),
        "wall.yaw_deg": rng.uniform(-20, 20),
        "picoharp.binning": 2,
        "search.floor_m": FLOOR_M,
        "simulator.seed": int(rng.integers(1000)),
    }
    rig["time_zero.response_fwhm_ps"] = rig["simulator.jitter_fwhm_ps"] = rng.uniform(50, 200)
    if kind != "confocal":
        rig |= {"time_zero.source": "rig", "time_zero.delay_ns": -8.0}
    if kind == "offset":
        rig |= {"detector.aim": "offset", "detector.at_m": [rng.uniform(0.08, 0.2), 0]}
    if kind == "staring":
        rig |= {"detector.aim": "fixed", "detector.at_m": rng.uniform(-0.1, 0.1, 2).tolist()}
    if kind == "loop":
        rig |= {"scan.pattern": "loop", "scan.points_m": LOOP_M}
    return Settings().changed(rig)


def with_photons(rig, asked, photons):
    """Set the power so that the object returns about so many, and the wall a bearable number."""
    plan = c2nlos.plan(rig, **asked)
    times = min(photons / plan["photons"], 1000)
    rig = rig.changed({"light.power_mw": times * rig.light.power_mw})
    if rig.time_zero.source == "wall":
        share = rig.light.wall_return * 3000 / (times * plan["wall_photons"])
        rig = rig.changed({"light.wall_return": min(share, 1)})
    return rig


def scene_of(plan, moves=True, room_reflectance=None):
    x_m, y_m, z_m = plan["at_m"]
    is_person = plan["object"] == "person"
    thing = {
        "position_m": [x_m, FLOOR_M + plan["size_m"][1] / 2 if is_person else y_m, z_m],
        "shape": "person" if is_person else "plate",
        "surface": "retro" if plan["object"] == "retro" else "diffuse",
        "size_m": plan["size_m"],
        "reflectance": plan["reflectance"],
    }
    if moves:
        thing["ellipse"] = {"cos_m": [0.3, 0, 0], "sin_m": [0, 0, 0.15], "period_s": 3}
    room = plan["room_reflectance"] if room_reflectance is None else room_reflectance
    return {"object": [thing]} | ({"room": {"reflectance": room}} if is_person else {})


def simulated(path, rig, scene, duration_s):
    return c2nlos.simulate(path, scene=scene, config=rig, duration_s=duration_s, force=True)


def photons_ratio(folder, rig, asked):
    """Count the object's photons alone, with a detector that has no faults."""
    dark = {"light.ambient_lux": 0, "light.dark_cps": 0, "light.wall_return": 0}
    rig = rig.changed(dark | {"simulator.dead_time_ns": 0, "simulator.afterpulsing": 0})
    plan = c2nlos.plan(rig, **asked)
    run = simulated(folder / "alone.ptu", rig, scene_of(plan, False, 0), 2.0)
    return c2nlos.info(run)["photons"] / 2.0 / rig.scan.rate_hz / plan["photons"]


def errors_m(rows, truth, axes):
    """Return the RMS error, and the share of revolutions in which the object was held."""
    settled = {name: column[truth["time_s"] > SETTLED_S] for name, column in truth.items()}
    near, at_any_distance = (
        c2nlos.compare(rows, settled, from_above=axes == "xz", within_m=m) for m in (0.3, 100)
    )
    return at_any_distance["rmse_m"] or math.nan, near["held"]


def rehearse(folder, rig, asked, duration_s):
    """Return the plan, the measured error over the planned one by name, and the share held."""
    plan = c2nlos.plan(rig, **asked)
    scene = scene_of(plan)
    run = simulated(folder / "run.ptu", rig, scene, duration_s)
    if plan["object"] == "person":
        other_seed = rig.changed({"simulator.seed": rig.simulator.seed + 1})
        empty = simulated(folder / "empty.ptu", other_seed, {"room": scene["room"]}, 2.0)
        error_m, held = errors_m(c2nlos.track(run, background=empty, target="person"), run, "xz")
        return plan, {"track": error_m / math.hypot(*plan["track_sigma_m"][::2])}, held
    once_m, _ = errors_m(c2nlos.track(run, detections=True), run, "xyz")
    error_m, held = errors_m(c2nlos.track(run), run, "xyz")
    ratios = {
        "revolution": once_m / math.hypot(*plan["sigma_m"]),
        "track": error_m / math.hypot(*plan["track_sigma_m"]),
    }
    return plan, ratios, held


def random_case(seed, kind):
    rng = np.random.default_rng(seed)
    rig_kind = KINDS[seed % len(KINDS)]
    rig = random_rig(rng, rig_kind)
    at_m = (rng.uniform(-0.6, 0.6), rng.uniform(-0.4, 0.4), rng.uniform(1.3, 2.5))
    asked = {"object": kind, "at_m": at_m}
    if kind != "person":
        is_retro = rig_kind not in ("offset", "staring") and seed % 2
        asked |= {"object": "retro" if is_retro else "plate", "size_m": (0.04, 0.04)}
        asked |= {} if is_retro else {"at_m": (*at_m[:2], at_m[2] - 0.5)}
    return rig_kind, with_photons(rig, asked, 10 ** rng.uniform(1.3, 2.6)), asked


def against_the_simulator(folder, kind, seeds, duration_s):
    ratios = {}
    for seed in seeds:
        rig_kind, rig, asked = random_case(seed, kind)
        plan, found, held = rehearse(folder, rig, asked, duration_s)
        found["photons"] = photons_ratio(folder, rig, asked)
        for name, ratio in found.items():
            ratios.setdefault(name, []).append(ratio)
        shown = ", ".join(f"{name} {ratio:.2f}" for name, ratio in found.items())
        print(
            f"  {rig_kind} {plan['object']}, {plan['photons']:.0f} photons, planned error "
            f"{1000 * math.hypot(*plan['track_sigma_m']):.1f} mm: {shown}, held {held:.0%}",
            flush=True,
        )
    for name, each in ratios.items():
        low, middle, high = np.percentile(each, [0, 50, 100])
        print(f"{kind}, {name}: measured over planned {low:.2f} to {high:.2f}, median {middle:.2f}")


def at_the_edge(folder, kind, seeds, duration_s):
    """Find the least power that the plan tracks with, and rehearse above and below it."""
    for seed in seeds:
        rig_kind, rig, asked = random_case(seed, kind)
        low_mw, high_mw = 1e-3 * rig.light.power_mw, rig.light.power_mw
        while high_mw > 1.2 * low_mw:
            mw = math.sqrt(low_mw * high_mw)
            is_tracked = c2nlos.plan(rig.changed({"light.power_mw": mw}), **asked)["is_tracked"]
            low_mw, high_mw = (low_mw, mw) if is_tracked else (mw, high_mw)
        shown = []
        for times in (0.5, 1, 2):
            dimmed = rig.changed({"light.power_mw": times * high_mw})
            plan, _, held = rehearse(folder, dimmed, asked, duration_s)
            shown.append(f"{held:.0%} with {plan['photons']:.1f} photons")
        print(f"  {rig_kind} {kind} at half, once and twice that power: held {', '.join(shown)}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rigs", type=int, default=20)
    parser.add_argument("--first", type=int, default=0, help="the first rig's seed")
    parser.add_argument("--seconds", type=float, default=4.0, help="of each rehearsal")
    parser.add_argument("--kinds", nargs="*", default=["point", "person"])
    parser.add_argument("--edge", action="store_true", help="test the verdict `is_tracked` instead")
    arguments = parser.parse_args()
    logging.basicConfig(level=logging.ERROR)

    at_m, size_m = (0.4, -0.2, 1.5), (0.05, 0.05)
    plan = c2nlos.plan({"light.power_mw": 100}, object="plate", at_m=at_m, size_m=size_m)
    print(f"A small plate over the formula: {plan['photons'] / small_plate_photons(at_m):.4f}")
    plan = c2nlos.plan(Settings().changed(EXIT_SIGN_RIG), **EXIT_SIGN)
    for key, real in EXIT_SIGN_PHOTONS.items():
        print(f"The exit sign, {key}: {plan[key]:.0f} planned, {real:.0f} real")
    for (aim, x_m, z_m), traced in TRACED_PHOTONS.items():
        plan = c2nlos.plan(TRACED_RIG | {"detector.aim": aim}, at_m=(x_m, 0, z_m))
        print(f"A person at {x_m}, {z_m} m: traced over planned {traced / plan['photons']:.2f}")
    times_s = []
    for _ in range(3):
        began_s = time.perf_counter()
        subprocess.run([sys.executable, "-m", "c2nlos_clients", "plan"], capture_output=True)
        times_s.append(time.perf_counter() - began_s)
    print(f"`c2nlos plan` takes {np.median(times_s):.2f} s", flush=True)

    seeds = range(arguments.first, arguments.first + arguments.rigs)
    measure = at_the_edge if arguments.edge else against_the_simulator
    with tempfile.TemporaryDirectory() as folder:
        for kind in arguments.kinds:
            measure(Path(folder), kind, seeds, arguments.seconds)


if __name__ == "__main__":
    main()
