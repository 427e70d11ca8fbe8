"""Fit the wall's plane and the cable delay to the return from still spots.

The slope of the delay across the spots gives the slant. Only its curvature tells distance from
cable delay, so the distance is weak on a small patch, and rests on the mirrors' volts per degree.
"""

import math
from dataclasses import dataclass

import numpy as np

from c2nlos._util.arrays import Floats
from c2nlos.calibration.solving import LEAST_ERROR_M, solve, typical_m
from c2nlos.rig.geometry import beam_lengths, circle_points, wall_points
from c2nlos.settings.rig import Mirrors, Wall

TAPE_SIGMA_M = 0.005
HELD = 1e-6  # The sigma of a parameter that is to stay as given.

_GOLDEN_RAD = np.pi * (3 - 5**0.5)
_LOW = np.array([0.2, -70, -70, -1.6, -1, -np.inf, -np.inf, -np.inf])
_HIGH = np.array([30, 70, 70, 1.6, 1, np.inf, np.inf, np.inf])


@dataclass(frozen=True, eq=False)
class Spots:
    """The return from spots visited in turn, at an even pace. Where absent, its delay is NaN."""

    volts: Floats  # (2, n)
    delays_m: Floats
    errors_m: Floats


@dataclass(frozen=True, eq=False)
class WallFit:
    """A plane, and how well it explains the spots."""

    wall: Wall
    mirrors: Mirrors  # With the fitted scales.
    delay_m: float  # Of the cables, at the last spot.
    distance_sigma_m: float
    scale_sigma: float
    ratio_sigma: float
    points_m: Floats  # (2, n)
    residuals_m: Floats
    noise_m: float  # What the photons alone leave of a residual.
    size_sigma: float = 0.0  # Of the spots' x and y, as a share of them.

    def delays_m(self, volts: Floats) -> Floats:
        """Predict the return with the mirrors really at `volts` (2, n)."""
        return self.delay_m + beam_lengths(wall_points(volts, self.wall, self.mirrors), self.wall)


def survey_points(radius_m: float) -> Floats:
    """Return a few wall points for a first look: the centre, then two rings."""
    ring = circle_points(radius_m, 12)
    return np.column_stack([np.zeros(2), 0.55 * ring[:, 1::2], ring[:, ::2]])


def grid_points(radius_m: float) -> Floats:
    """Return wall points that fill a disc, in an order that keeps drift from posing as shape."""
    count = 47
    steps = np.arange(count) * 13 % count
    turned = radius_m * np.sqrt(steps / (count - 1)) * np.exp(1j * _GOLDEN_RAD * steps)
    return np.column_stack([[turned.real, turned.imag], np.zeros(2)])


def fit_wall(
    spots: Spots,
    guess: Wall,
    mirrors: Mirrors,
    tape_m: float | None,
    scale_sigma: float = HELD,
    ratio_sigma: float = HELD,
) -> WallFit:
    """Fit distance, slant, delay and its drift.

    The mirrors' mean scale, and the ratio of their scales, may move by about the two sigmas.
    """
    seen = np.isfinite(spots.delays_m) & np.isfinite(spots.errors_m)
    errors_m = np.hypot(spots.errors_m, LEAST_ERROR_M)
    when = np.linspace(-1, 0, len(seen))

    def parts(values: Floats) -> tuple[Wall, Mirrors]:
        distance_m, yaw_deg, pitch_deg, log_scale, log_ratio = values[:5].tolist()
        wall = Wall.model_construct(distance_m=distance_m, yaw_deg=yaw_deg, pitch_deg=pitch_deg)
        scales = {
            "volts_per_degree": mirrors.volts_per_degree * math.exp(log_scale),
            "y_over_x": mirrors.y_over_x * math.exp(log_ratio),
        }
        return wall, mirrors.model_copy(update=scales)

    def residuals_m(values: Floats) -> Floats:
        wall, scaled = parts(values)
        beyond_m = beam_lengths(wall_points(spots.volts, wall, scaled), wall) - wall.distance_m
        return spots.delays_m - beyond_m - np.polyval(values[:4:-1], when)

    distance_m = tape_m or guess.distance_m
    prior = np.array([distance_m, 0, 0, 0, 0, np.median(spots.delays_m[seen]), 0, 0])
    distance_sigma_m = TAPE_SIGMA_M if tape_m else distance_m
    sigma = np.array([distance_sigma_m, 90, 90, scale_sigma, ratio_sigma, 10, 0.05, 0.002])
    start = np.clip(prior, _LOW + 1e-6, _HIGH - 1e-6)
    best, spread = solve(
        lambda values: (residuals_m(values) / errors_m)[seen], start, prior, sigma, (_LOW, _HIGH)
    )
    wall, scaled = parts(best)
    return WallFit(
        wall,
        scaled,
        delay_m=float(best[5] - best[0]),
        distance_sigma_m=float(spread[0]),
        scale_sigma=float(spread[3]),
        ratio_sigma=float(spread[4]),
        points_m=wall_points(spots.volts, wall, scaled),
        residuals_m=np.where(seen, residuals_m(best), np.nan),
        noise_m=typical_m(errors_m[seen]),
        # The spots spread as distance over scale. Where both are fitted, the distance errs twice
        # as much as the scale and in the same sense, since the curvature fixes d / scale squared.
        size_sigma=float(max(spread[0] / best[0] - spread[3], spread[3])),
    )


def motion_by_axis_m(spots: Spots) -> Floats:
    """Return how far the return moves with each mirror, by a fit that assumes no geometry."""
    seen = np.isfinite(spots.delays_m)
    x, y = spots.volts[:, seen]
    terms = np.column_stack([x, x * x, y, y * y, x * y, np.ones_like(x)])
    effects = terms * np.linalg.lstsq(terms, spots.delays_m[seen])[0]
    return np.array([np.ptp(effects[:, :2].sum(axis=1)), np.ptp(effects[:, 2:4].sum(axis=1))])
