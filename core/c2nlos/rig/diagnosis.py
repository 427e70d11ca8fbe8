"""Explain a wall return that is not where the settings put it, and say what that costs.

Each possible fault is fitted to the difference. One closed path on the wall cannot always tell
them apart, so every fault that fits about as well as the best is named.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from c2nlos._util.arrays import Floats
from c2nlos.model.rig_errors import cost_m
from c2nlos.rig.geometry import lag_rad, scanner_position, wall_points, wall_volts
from c2nlos.settings import Settings
from c2nlos.settings.rig import Wall

# A fault is a change of: distance (m), yaw and pitch (degrees); each mirror's phase (rad); each
# one's gain; the share of its swing that is clipped at the low ends and at the high ends; and the
# wall's bow by x * x, x * y and y * y (per metre). These are the sizes that each may well have.
_USUAL = np.array([0.1, 5, 5, 0.2, 0.2, 0.08, 0.08, *[0.2] * 4, *[0.08] * 3])
_CLIPPED, _BOWED = 7, 11
_STEP_SIGMA_M = 0.005
_DELAY_JUMP = 6.0  # The score of a step in the cables' delay, which explains any mean.
_SMOOTHED = 0.03  # Of a misfit, what time zero's smooth curve may lose at a kink.
_AS_GOOD = 2.0
_MOVED = "the scanner or the wall does not stand as stated"
_MOVED_OR_DELAY = "the distance to the wall has changed, unless a cable or the sync has"
_UNEVEN = "the wall is not one plane"
_FAULTS = {  # What each changes, and the score that it starts with.
    _MOVED: ([0, 1, 2], 0.0),
    "the mirrors lag or swing otherwise than stated": ([3, 4, 5, 6], 1.0),
    "a mirror is clipped at the ends of its swing": ([7, 8, 9, 10], 1.0),
    "the wall is bowed": ([11, 12, 13], 1.0),
    "both the slant and the mirrors' lag or gain are not as stated": ([0, 1, 2, 3, 4, 5, 6], 4.0),
}
_UNEVEN_SCORE = 12.0


class Diagnosis(NamedTuple):
    """The likely causes, and the least and the largest error of position that they give."""

    causes: tuple[str, ...]
    costs_m: tuple[float, float]


class FaultModel:
    """The spots and their return at even steps of a revolution, under any fault."""

    def __init__(self, settings: Settings, turns: Floats) -> None:
        self._settings = settings
        self._spots_m = settings.pattern.spots_m(2 * np.pi * turns - lag_rad(settings))
        volts = wall_volts(self._spots_m[0][:, :2].T, settings.wall, settings.mirrors)
        self._spectrum = np.fft.rfft(volts)
        self._lengths_m = self._beams(np.zeros(len(_USUAL)))[2]

    def diagnose(
        self, late_m: Floats, seen: NDArray[np.bool_], tolerance_m: float, had_origin: bool
    ) -> Diagnosis | None:
        """Explain a return that is `late_m` where `seen`, or return None if the rig may be sound.

        With `had_origin`, a move of the spot lit at 0 V counts as an error too.
        """
        noise_m, shape_m = tolerance_m / 4, float(late_m[seen].std())
        if shape_m < tolerance_m:
            # Only the mean is off, as after a new cable. So it would be on a wall seen square on.
            fault = np.eye(len(_USUAL))[0] * np.clip(late_m[seen].mean(), -0.15, 1.0)
            if self._left_m(fault, late_m)[seen].std() > shape_m + noise_m:
                return None
            lost_m = self._cost_m(fault, had_origin)
            return Diagnosis((_MOVED_OR_DELAY,), (lost_m, lost_m))
        noise_m = math.hypot(noise_m, _SMOOTHED * shape_m)
        fits = {}
        for cause, (free, start) in _FAULTS.items():
            ties = (False, True) if {0, _BOWED} & set(free) else (False,)
            tried = (self._fit(free, late_m, seen, noise_m, is_tied) for is_tied in ties)
            score, fault = min(tried, key=lambda fit: fit[0])
            fits[cause] = score + start, self._cost_m(fault, had_origin)
            if cause == _MOVED:
                left_m = self._left_m(fault, late_m)
                relief_m = np.where(seen, left_m - left_m[seen].mean(), 0)
                uneven_m = max(self._cost_m(fault, had_origin, relief_m), np.ptp(relief_m))
                fits[_UNEVEN] = _UNEVEN_SCORE + float(np.sum((fault / _USUAL) ** 2)), uneven_m
        best = min(score for score, _ in fits.values())
        likely = sorted((fit, cause) for cause, fit in fits.items() if fit[0] < best + _AS_GOOD)
        costs_m = [fit[1] for fit, _ in likely]
        return Diagnosis(tuple(cause for _, cause in likely), (min(costs_m), max(costs_m)))

    def _beams(self, fault: Floats) -> tuple[Floats, Floats, Floats]:
        """Return where the mirrors stand, the spots [n, 3], and the beam's length to each."""
        stated, orders = self._settings.wall, np.arange(self._spectrum.shape[1])
        wall = Wall.model_construct(
            distance_m=max(stated.distance_m + fault[0], 0.1),
            yaw_deg=stated.yaw_deg + fault[1],
            pitch_deg=stated.pitch_deg + fault[2],
        )
        transfer = np.exp(-1j * np.outer(fault[3:5], orders) + np.outer(fault[5:7], orders > 0))
        volts = np.fft.irfft(self._spectrum * transfer)
        low_v, high_v = np.abs(fault[_CLIPPED:_BOWED]).reshape(2, 2) * np.ptp(volts, axis=1) / 2
        volts = volts.T.clip(volts.min(axis=1) + low_v, volts.max(axis=1) - high_v).T
        spots_m = np.zeros((volts.shape[1], 3))
        x, y = spots_m.T[:2] = wall_points(volts, wall, self._settings.mirrors)
        mirrors_m = scanner_position(wall)
        height_m = fault[_BOWED:] @ np.array([x * x, x * y, y * y])
        spots_m += (height_m / mirrors_m[2])[:, None] * (mirrors_m - spots_m)
        return mirrors_m, spots_m, np.linalg.norm(spots_m - mirrors_m, axis=1)

    def _left_m(self, fault: Floats, late_m: Floats) -> Floats:
        return late_m - (self._beams(fault)[2] - self._lengths_m)

    def _fit(
        self,
        free: list[int],
        late_m: Floats,
        seen: NDArray[np.bool_],
        noise_m: float,
        is_tied: bool,
    ) -> tuple[float, Floats]:
        """Return the least score, in squared standard deviations, and the fault that has it.

        With `is_tied` the delay is taken not to have changed, so the fault must explain the mean.
        """
        units = np.diag(_USUAL)[:, free]

        def residuals(sizes: Floats) -> Floats:
            left_m = self._left_m(units @ sizes, late_m)[seen]
            step = left_m.mean() / _STEP_SIGMA_M
            shape = (left_m - left_m.mean()) / (noise_m * len(left_m) ** 0.5)
            return np.concatenate(
                [shape, sizes, [step if is_tied else min(abs(step), _DELAY_JUMP**0.5)]]
            )

        sizes = np.full(len(free), 0.5 * (free[0] == _CLIPPED))
        now = residuals(sizes)
        for _ in range(8):
            slopes = [(residuals(sizes + step) - now) / 1e-3 for step in 1e-3 * np.eye(len(free))]
            move = np.linalg.lstsq(np.transpose(slopes), now)[0].clip(-3, 3)
            sizes = sizes - move
            now = residuals(sizes)
            if np.abs(move).max() < 0.02:
                break
        return float(now @ now), units @ sizes

    def _cost_m(self, fault: Floats, had_origin: bool, relief_m: Floats | float = 0.0) -> float:
        mirrors_m, spots_m, lengths_m = self._beams(fault)
        spots_m += (spots_m - mirrors_m) * (relief_m / lengths_m)[:, None]
        if had_origin:  # Mirrors that turn on the spot take the origin along the wall.
            stood_m = scanner_position(self._settings.wall)
            spots_m += stood_m * mirrors_m[2] / stood_m[2] - mirrors_m
        return cost_m(*self._spots_m, moved_m=spots_m - self._spots_m[0])
