"""Simulated rigs in virtual time: calibrate them, and hold the result against their truth."""

import tempfile
from pathlib import Path

import numpy as np

from c2nlos.calibration.file import apply_calibration
from c2nlos.errors import InputError
from c2nlos.offline import track_recording
from c2nlos.rig.waveform import circle_waveform, largest_radius_m
from c2nlos.settings import Settings
from c2nlos_daemon.calibrate.measurements import Measurements
from c2nlos_daemon.calibrate.procedure import Procedure
from c2nlos_daemon.drivers.safe_scanner import SafeScanner
from c2nlos_sim.galvos import Galvos
from c2nlos_sim.record import simulate
from c2nlos_sim.rig import SimulatedRig
from c2nlos_sim.virtual import VirtualScanner, VirtualTagger

SIMULATED = Settings().changed({"devices": {"tagger": "sim", "scanner": "sim"}})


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
