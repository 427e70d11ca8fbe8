"""A stream whose every number is known, for testing what the viewer draws from it."""

from dataclasses import asdict

import numpy as np

from c2nlos.model.frame import SECTORS, Frame
from c2nlos.model.response import Response
from c2nlos.model.track import Track
from c2nlos.protocol import messages
from c2nlos.settings.search import Search

PERIOD_S = 0.008
RESPONSE = Response.gaussian(80)


def track(number, position_m, velocity_m_s=(0, 0, 0), sigma_m=(2e-3, 2e-3, 5e-4), extent_m=0.0):
    covariance_m2 = tuple(np.diag(np.square(sigma_m)).ravel())
    return Track(number, tuple(position_m), tuple(velocity_m_s), covariance_m2, extent_m, 200.0)


def frame(index, points_m, radius_m=0.5, photons=200, start_angle_rad=0.0):
    rng = np.random.default_rng(index)
    turn = rng.random(photons * (len(points_m) + 1))
    angle = 2 * np.pi * turn + start_angle_rad
    spots = radius_m * np.column_stack([np.cos(angle), np.sin(angle), 0 * angle])
    range_m = rng.uniform(0.2, 4.5, len(turn))
    for i, point in enumerate(points_m):
        part = slice(i * photons, (i + 1) * photons)
        range_m[part] = np.linalg.norm(spots[part] - point, axis=1) + rng.normal(0, 0.005, photons)
    sectors = np.ones(SECTORS, np.float32)
    arrays = turn.astype(np.float32), range_m.astype(np.float32)
    time_s = (index + 0.5) * PERIOD_S
    return Frame(
        index,
        time_s,
        PERIOD_S,
        radius_m,
        start_angle_rad,
        *arrays,
        0.2,
        4.5 * sectors,
        sectors,
        RESPONSE,
    )


def positions(index, tracks, run="a"):
    times = {"time_s": (index + 0.5) * PERIOD_S, "end_unix_ns": 0, "sent_unix_ns": 0}
    stamps = {"v": 1, "run": run, "seq": index, "frame": index}
    return stamps | times | {"tracks": list(map(asdict, tracks))}


def truth(index, points_m):
    objects = [{"position_m": list(point)} for point in points_m]
    return {"frame": index, "time_s": (index + 0.5) * PERIOD_S, "objects": objects}


def status(**changes):
    return {
        "v": 1,
        "run": "a",
        "state": "scanning",
        "source": "sim",
        "uptime_s": 1.0,
        "control": "",
        "radius_m": 0.5,
        "search": Search().model_dump(),
        "rates_hz": {"sync": 1e7, "counts": 512e3, "records": 5e5, "frames": 125.0},
        "latency_ms": {"p50": 1.9, "p99": 4.2, "max": 6.0},
        "drops": {},
        "recording": None,
        "background": None,
        "capturing_background": False,
        "warnings": [],
        "processes": {},
    } | changes


def alignment(wall_ns=5.0):
    """A wall that returns 1 ns either side of `wall_ns`, latest and brightest at 90 degrees."""
    wave = np.sin((np.arange(SECTORS) + 0.5) * 2 * np.pi / SECTORS)
    times_ns = 2 + 0.008 * np.arange(4096)
    return {
        "duration_s": 0.1,
        "revolutions": 12,
        "bin_s": 8e-12,
        "offset_s": 2e-9,
        "histogram": np.where(abs(times_ns - wall_ns) < 1, 1000, 1),
        "wall_s": (wall_ns - 2 + wave) * 1e-9,
        "wall_cps": 400e3 + 100e3 * wave,
    }


def revolution(index, tracks, radius_m=0.5, **options):
    """Yield the messages of one revolution in which `tracks` are exactly right."""
    points_m = [each.position_m for each in tracks]
    yield messages.POSITIONS, positions(index, tracks)
    yield messages.PHOTONS, messages.frame_body(frame(index, points_m, radius_m, **options))
