"""Where the beam meets the wall for given volts, and the reverse.

The beam leaves the x mirror, then the y mirror, which are taken to be at one place. The scanner
is taken to stand level: that is what makes y point up. The origin is the spot lit at 0 V.
"""

import math

import numpy as np

from c2nlos._util.arrays import Floats
from c2nlos.model.paths import half_path_m
from c2nlos.settings import Settings
from c2nlos.settings.rig import Mirrors, Wall

# A beam that misses the wall, or nearly, is treated as meeting it at this cosine: far away.
_GRAZING = 1e-3


def _axes(wall: Wall) -> Floats:
    """Return the scanner's right, up and backward directions, one to a row."""
    yaw, pitch = np.radians([wall.yaw_deg, wall.pitch_deg])
    return np.array(
        [
            [np.cos(yaw), 0.0, -np.sin(yaw)],
            [-np.sin(yaw) * np.sin(pitch), np.cos(pitch), -np.cos(yaw) * np.sin(pitch)],
            [np.sin(yaw) * np.cos(pitch), np.sin(pitch), np.cos(yaw) * np.cos(pitch)],
        ]
    )


def degrees_per_volt(mirrors: Mirrors) -> Floats:
    """Return each mirror's mechanical scale, x then y."""
    scale: Floats = mirrors.y_over_x ** np.array([-0.5, 0.5]) / mirrors.volts_per_degree
    return scale


def _radians_per_volt(mirrors: Mirrors) -> Floats:
    # The beam turns twice as far as the mirror.
    turn: Floats = np.radians(2 * degrees_per_volt(mirrors)) * mirrors.direction
    return turn[:, None]


def scanner_position(wall: Wall) -> Floats:
    """Return where the mirrors stand: x, y, z in metres."""
    position: Floats = wall.distance_m * _axes(wall)[2]
    return position


def circle_points(radius_m: float, count: int) -> Floats:
    """Return `count` even steps round a circle from +x towards +y, shape (2, count)."""
    angles = np.linspace(0, 2 * np.pi, count, endpoint=False)
    return np.array([radius_m * np.cos(angles), radius_m * np.sin(angles)])


def wall_points(volts: Floats, wall: Wall, mirrors: Mirrors) -> Floats:
    """Return the spot's x and y in metres with the mirrors settled at `volts`; both (2, n)."""
    across, up = volts * _radians_per_volt(mirrors)
    beam = _axes(wall).T @ np.array(
        [np.sin(across), np.cos(across) * np.sin(up), -np.cos(across) * np.cos(up)]
    )
    origin = scanner_position(wall)
    points: Floats = origin[:2, None] + beam[:2] * origin[2] / np.maximum(-beam[2], _GRAZING)
    return points


def wall_volts(points_m: Floats, wall: Wall, mirrors: Mirrors) -> Floats:
    """Return the volts at which settled mirrors light `points_m`; both (2, n)."""
    right, up, back = _axes(wall) @ _beams(points_m, wall)
    angles = np.array([np.arctan2(right, np.hypot(up, back)), np.arctan2(up, -back)])
    volts: Floats = angles / _radians_per_volt(mirrors)
    return volts


def beam_lengths(points_m: Floats, wall: Wall) -> Floats:
    """Return the one-way distance in metres from the mirrors to each of (2, n) wall points."""
    lengths: Floats = np.linalg.norm(_beams(points_m, wall), axis=0)
    return lengths


def _beams(points_m: Floats, wall: Wall) -> Floats:
    points_m = np.vstack([points_m, np.zeros(points_m.shape[1])])
    beams: Floats = points_m - scanner_position(wall)[:, None]
    return beams


def wall_delays_m(laser_m: Floats, detector_m: Floats, wall: Wall) -> Floats:
    """Return half the flight from the mirrors to the laser's spot, and from the detector's back."""
    return half_path_m(scanner_position(wall), laser_m, detector_m)


def lag_rad(settings: Settings) -> float:
    """Return the angle by which the spot trails the marker."""
    return math.pi * sum(settings.mirrors.lag_us) * 1e-6 * settings.scan.rate_hz


def stated_wall_delays_m(settings: Settings, turns: Floats) -> Floats:
    """Return `wall_delays_m` at these parts of a revolution from the marker, by the settings."""
    spots_m = settings.pattern.spots_m(2 * np.pi * turns - lag_rad(settings))
    return wall_delays_m(*spots_m, settings.wall)
