"""Simulated rigs in virtual time: calibrate them, and hold the result against their truth."""

import math
import tempfile
from pathlib import Path

import numpy as np

from c2nlos._comparing.scoring import score_tracks
from c2nlos._util.units import RANGE_M_PER_S
from c2nlos.calibration.file import apply_calibration, load_calibration
from c2nlos.errors import InputError
from c2nlos.offline import track_recording
from c2nlos.pipeline.frames_to_tracks import BackEnd
from c2nlos.pipeline.words_to_frames import FrontEnd
from c2nlos.rig.geometry import beam_lengths, circle_points
from c2nlos.rig.waveform import circle_waveform, largest_radius_m
from c2nlos.settings import Settings
from c2nlos_daemon.calibrate.measurements import Measurements
from c2nlos_daemon.calibrate.procedure import Procedure
from c2nlos_daemon.drivers.safe_scanner import SafeScanner
from c2nlos_sim.galvos import Galvos
from c2nlos_sim.record import simulate
from c2nlos_sim.rig import SimulatedRig, scanning_rig
from c2nlos_sim.scene import Scene
from c2nlos_sim.virtual import VirtualScanner, VirtualTagger

SIMULATED = Settings().changed({"devices": {"tagger": "sim", "scanner": "sim"}})
KINDS = {
    "confocal": {},
    "gated": {"time_zero.source": "rig"},
    "offset": {"time_zero.source": "rig", "detector.aim": "offset"},
    "staring": {"time_zero.source": "rig", "detector.aim": "fixed"},
    "loop": {"scan.pattern": "loop"},
}


def random_rig(seed, hard=False):
    """Default beliefs about a rig that is something else. The object of `still` is in view."""
    rng = np.random.default_rng([seed, 3])
    slant, towards = np.radians(40) * np.sqrt(rng.random()), rng.uniform(0, 2 * np.pi)
    truth = {
        "scene": "still",
        "seed": seed,
        "wall": {
            "distance_m": rng.uniform(1, 2.5),
            "yaw_deg": np.degrees(np.arctan(np.tan(slant) * np.cos(towards))),
            "pitch_deg": np.degrees(np.arcsin(np.sin(slant) * np.sin(towards))),
        },
        "lag_us": rng.uniform(150, 400, 2).tolist(),
        "gain": rng.uniform(0.85, 1, 2).tolist(),
        "delay_ns": rng.uniform(0, 100),
        "rolloff": rng.uniform(1, 3),  # The calibration starts from 2.
        "clock_ppm": rng.uniform(-100, 100),
    }
    if hard:
        truth |= {
            "laser_hz": float(rng.choice([5e6, 10e6, 20e6])),
            "wall_cps": 10 ** rng.uniform(4.7, 6),
            "ambient_cps": rng.uniform(0, 400e3),
            "jitter_fwhm_ps": rng.uniform(40, 250),
            "tail_fraction": rng.uniform(0, 0.5),
            "drift_ps_s": rng.uniform(-1, 1),
            "y_over_x": rng.uniform(0.97, 1.03),
            "marker_loss": 0.02,
            "marker_doubling": 0.02,
        }
    return SIMULATED.changed({"simulator": truth})


def random_rig_of(kind, seed):
    """A random rig of one of `KINDS`, whose detector is up to 4 cm from where it is believed."""
    settings, rng = random_rig(seed), np.random.default_rng([seed, 4])
    truth, keys = settings.simulator, dict(KINDS[kind])
    if kind in ("offset", "staring"):
        turned = np.exp(2j * np.pi * rng.random())
        at = turned * (rng.uniform(0.08, 0.15) if kind == "offset" else rng.uniform(0, 0.15))
        keys["detector.at_m"] = (at.real, at.imag)
        true_m = rng.uniform(-0.04, 0.04, 2) + keys["detector.at_m"]
        keys["simulator.detector_at_m"] = true_m.tolist()
    if kind == "gated":
        last_m = beam_lengths(circle_points(0.5, 36), truth.wall).max()
        opens_ns = truth.delay_ns + last_m / RANGE_M_PER_S * 1e9 + 1.5
        keys["simulator.gate_ns"] = (opens_ns, opens_ns + 45)
    if kind == "loop":  # As large as the mirrors can draw on this wall.
        phase, size_m = np.arange(48) * 2 * np.pi / 48, min(0.2 * truth.wall.distance_m, 0.5)
        points = size_m * np.column_stack([np.cos(phase), 0.3 * np.sin(2 * phase)])
        keys["scan.points_m"] = points.tolist()
    return settings.changed(keys)


def random_array(aim, count, seed):
    """A random rig whose spots are up to 4 cm, and whose delays up to 2 ns, from those stated."""
    rng, stated, truth = np.random.default_rng([seed, count, 5]), [], []
    for k in range(count):
        reach_m = {"fixed": rng.uniform(0.05, 0.3), "offset": rng.uniform(0.1, 0.15), "confocal": 0}
        turned = 2 * np.pi * (k + rng.random()) / count
        at_m = reach_m[aim] * np.array([np.cos(turned), np.sin(turned)])
        stated.append({"input": k + 1, "at_m": at_m.tolist()})
        truth.append(
            {
                "at_m": (at_m + (aim != "confocal") * rng.uniform(-0.04, 0.04, 2)).tolist(),
                "delay_ns": rng.uniform(-2, 2),
                "jitter_fwhm_ps": rng.uniform(60, 120),
                "brightness": rng.uniform(0.5, 1.2),
            }
        )
    keys = {"time_zero.source": "rig", "detector": {"aim": aim, "channels": stated}}
    tagger = {"simulator.tagger": "multiharp"} if count > 4 else {}
    return random_rig(seed).changed(keys | tagger | {"simulator.channels": truth})


def detector_errors(settings):
    """Return each calibrated detector's error of spot (m, [x, y]) and of whole delay (ps)."""
    applied = apply_calibration(settings)
    truth, spots_m, delays_ps = applied.simulator, [], []
    for found, true in zip(applied.detector.channels, truth.channels, strict=True):
        delay_ns = applied.time_zero.delay_ns + applied.sync_offset_ps / 1000 + found.delay_ns
        error_ns = math.remainder(delay_ns - truth.delay_ns - true.delay_ns, 1e9 / truth.laser_hz)
        spots_m.append(np.subtract(found.at_m, true.at_m))
        delays_ps.append(error_ns * 1000)
    return np.array(spots_m), np.array(delays_ps)


def calibrated(settings, path, **options):
    """Return the settings, naming a calibration of their rig. It is made unless `path` exists."""
    if not path.exists():
        path.write_text(calibrate(settings, **options).run().to_toml(), encoding="utf-8")
    radius_m = load_calibration(path).radius_m
    return settings.changed({"calibration": str(path), "scan.radius_m": radius_m})


def calibrate(settings, rig=None, tagger=VirtualTagger, **options):
    """Return the procedure, not yet run. `rig` and `tagger` may be faulty stand-ins."""
    rig = rig or SimulatedRig(settings)
    mirrors = SafeScanner(VirtualScanner(rig), settings)
    mirrors.open()
    return Procedure(
        settings, Measurements(settings, mirrors, lambda each: tagger(rig, each)), **options
    )


def uncalibrated(settings, radius_m):
    """The best without a calibration: the distance by tape, and a window that misses nothing."""
    binning = int(np.ceil(np.log2(1 / settings.simulator.laser_hz / (4096 * 4e-12))))
    taped = settings.changed(
        {
            "wall.distance_m": settings.simulator.wall.distance_m,
            "scan.radius_m": radius_m,
            "picoharp.binning": binning,
        }
    )
    return taped.changed({"scan.radius_m": largest_radius_m(taped)})


def circle_errors(settings):
    """The spot's largest errors of radius (m) and of angle (degrees) from where it is believed."""
    believed = apply_calibration(settings)
    circle = circle_waveform(believed)
    x, y = Galvos(believed).looping(circle.volts, circle.rate_hz)[:-1, :2].T
    turns = np.arange(len(x)) / len(x) - np.mean(believed.mirrors.lag_us) * 1e-6 * circle.rate_hz
    spot = (x + 1j * y) * np.exp(-2j * np.pi * turns)
    return np.abs(np.abs(spot) - believed.scan.radius_m).max(), np.abs(np.angle(spot, True)).max()


def object_error_m(settings, place_m, duration_s=0.4):
    """Record a still point and track it. The strongest track's median error, or infinity."""
    with tempfile.TemporaryDirectory() as folder:
        scene, recording = Path(folder, "scene.toml"), Path(folder, "run.ptu")
        scene.write_text(f"[[object]]\nposition_m = {list(map(float, place_m))}", encoding="utf-8")
        simulate(settings.changed({"simulator.scene": str(scene)}), duration_s, recording)
        try:
            results = [result for _, result in track_recording(recording)][10:]
        except InputError:
            return np.inf
    return np.median(
        [
            np.linalg.norm(np.subtract(each.tracks[0].position_m, place_m))
            if each.tracks
            else np.inf
            for each in results
        ]
    )


def inside_ellipsoid(settings, seed, photons, duration_s=0.8):
    """Track a point on a random curved path. Tell for each frame if its 95 % ellipsoid holds."""
    rng, settings = np.random.default_rng([seed, photons]), apply_calibration(settings)
    cos_m, sin_m = rng.normal(0, 0.2, (2, 3)).clip(-0.35, 0.35).tolist()
    thing = {
        "position_m": [*rng.uniform(-0.7, 0.7, 2), rng.uniform(1.5, 2.5)],
        "photons": photons,
        "ellipse": {"cos_m": cos_m, "sin_m": sin_m, "period_s": 4.0},
    }
    rig = scanning_rig(settings, Scene(object=[thing]))
    front, back = FrontEnd(settings, rig.start_stream()), BackEnd(settings.search, detections=False)
    jobs = front.feed(rig.advance(duration_s))
    truth = {turn["frame"]: turn["objects"][0]["position_m"] for turn in rig.take_truth()}
    tracks = [back.step(job).tracks[:1] for job in jobs]
    truths_m = [truth.get(job.frame.index, ()) for job in jobs]
    got = score_tracks(tracks, truths_m, within_m=np.inf)
    return got.squared_sigmas[got.is_held] < 7.815
