"""Refuse a poor calibration, with the likely reason."""

import math
from dataclasses import dataclass, field

import numpy as np

from c2nlos.calibration.mirror_fit import MirrorFit, Trace
from c2nlos.calibration.peaks import Histogram
from c2nlos.calibration.solving import typical_m
from c2nlos.calibration.wall_fit import HELD, Spots, WallFit, fit_wall, motion_by_axis_m
from c2nlos.errors import C2nlosError
from c2nlos.model.response import Response
from c2nlos.settings.rig import Mirrors, Wall

MOST_RESIDUAL_M = 0.002
WEAK_DISTANCE = 0.004  # Relative error, which is also that of the radius and of every x and y.

_FLAT_M = 0.00025
_SCALE_TOLERANCE = 0.06
_USUAL_SCALE_SIGMA = 0.02
_MOST_PHASE_SIGMA_DEG = 0.3
_MOST_GAIN_SIGMA = 0.005
_EARLIEST_US = -15.0


class PoorFitError(C2nlosError):
    """The photons do not support a calibration."""


@dataclass
class Evidence:
    """What has been measured so far, for the picture, which is drawn after a refusal too."""

    survey: Histogram | None = None
    wall: WallFit | None = None
    response: Response | None = None
    traces: list[Trace] = field(default_factory=list)
    circle: Trace | None = None


def require_spots(spots: Spots, photons: float) -> None:
    """Refuse spots too few of which show a return."""
    seen, count = np.count_nonzero(np.isfinite(spots.delays_m)), len(spots.delays_m)
    if not photons:
        raise PoorFitError("No photons arrive. Check the detector's power, cable and threshold.")
    if not seen:
        raise PoorFitError(
            "There is light, but no return from the wall anywhere in the laser's period. Check "
            "that the laser is on, the shutter opens, and the detector looks at the laser's spot."
        )
    if count - seen > max(count // 10, 3):
        raise PoorFitError(
            f"The wall's return was found at only {seen} of {count} spots. The beam probably "
            "leaves the wall, or the detector's view: clear the beam's path, realign, or use a "
            "smaller --radius."
        )


def require_motion(spots: Spots, nearest_m: float, mirrors: Mirrors) -> None:
    """Refuse a return that moves with a mirror less than it would on the nearest possible wall."""
    angles_rad = np.abs(spots.volts).max(axis=1) * math.radians(2 / mirrors.volts_per_degree)
    least_m = nearest_m * angles_rad**2 / 2
    noise_m = float(np.median(spots.errors_m[np.isfinite(spots.errors_m)]))
    still = [
        axis
        for axis, moved_m, due_m in zip("xy", motion_by_axis_m(spots), least_m, strict=True)
        if moved_m < due_m / 2 and due_m > 10 * noise_m
    ]
    if still:
        raise PoorFitError(
            f"The return does not move with the {' or the '.join(still)} mirror. Check the power "
            "and cable of its driver, and that the return is the wall's and not a reflection in "
            "the optics."
        )


def fit_with_scale(spots: Spots, guess: Wall, mirrors: Mirrors, tape_m: float | None) -> WallFit:
    """Fit the wall, letting the mirrors' scales move a little where the data can tell them.

    Refuses data that needs a very different scale, or that contradicts the tape measure.
    """
    fixed = fit_wall(spots, guess, mirrors, None, ratio_sigma=_USUAL_SCALE_SIGMA)
    free = fit_wall(spots, fixed.wall, mirrors, tape_m, scale_sigma=1.0, ratio_sigma=1.0)
    found = free.mirrors.volts_per_degree
    apart = abs(math.log(found / mirrors.volts_per_degree))
    differs = apart > 4 * free.scale_sigma and typical_m(free.residuals_m) < MOST_RESIDUAL_M
    setting = f"mirrors.volts_per_degree is {mirrors.volts_per_degree:g}"
    seen_m = fixed.wall.distance_m
    if tape_m and typical_m(fixed.residuals_m) < MOST_RESIDUAL_M:
        allowed_m = max(2 * _SCALE_TOLERANCE * tape_m, 4 * fixed.distance_sigma_m)
        if abs(seen_m - tape_m) > allowed_m:
            raise PoorFitError(
                f"The photons put the wall {seen_m:.2f} m away, but it was measured as "
                f"{tape_m:g} m. Measure again, from the mirrors to the spot they light at 0 V. If "
                f"that is right, check the jumper on the mirrors' driver boards: they would take "
                f"{found:.2f} V a degree, and {setting}."
            )
    _require_alike(free)
    if differs and apart > _SCALE_TOLERANCE:
        raise PoorFitError(
            f"The mirrors seem to take {found:.2f} V a degree, but {setting}. Check the jumper on "
            "their driver boards. If it is right, the wall is not flat, or the return is a hidden "
            "object's: take those away, and switch off any gate that hides the wall."
        )
    # On a small patch, a scale that is let go follows the noise.
    unequal = abs(math.log(free.mirrors.y_over_x / mirrors.y_over_x)) > 3 * free.ratio_sigma
    sigmas = (_USUAL_SCALE_SIGMA if let_go else HELD for let_go in (tape_m or differs, unequal))
    return fit_wall(spots, fixed.wall, mirrors, tape_m, *sigmas)


def _require_alike(fit: WallFit) -> None:
    ratio = fit.mirrors.y_over_x
    if abs(math.log(ratio)) > _SCALE_TOLERANCE and typical_m(fit.residuals_m) < MOST_RESIDUAL_M:
        raise PoorFitError(
            f"A volt seems to turn the y mirror {ratio:.2f} times as far as the x mirror. Check "
            "that the scale jumpers on the two driver boards agree. If they do, the wall is bowed."
        )


def require_plane(fit: WallFit) -> None:
    """Refuse a wall that is no plane."""
    if (residual_m := typical_m(fit.residuals_m)) > MOST_RESIDUAL_M:
        raise PoorFitError(
            f"The spots {_miss(residual_m)} a plane. The scan probably crosses an edge or "
            "something in front of the wall, or the wall is bowed. "
            "Clear the wall, or use a smaller --radius."
        )


def doubtful_shape(fit: WallFit) -> str | None:
    """Say so if a wall that passes may still bend the circle by more than 5 mm."""
    residual_m, ratio = typical_m(fit.residuals_m), fit.mirrors.y_over_x
    if residual_m > max(_FLAT_M, 3 * fit.noise_m):
        cause = f"The wall is not quite flat: its spots lie {residual_m * 1e3:.1f} mm from a plane."
    elif abs(math.log(ratio)) > _USUAL_SCALE_SIGMA:
        cause = f"The mirrors' scales differ by {abs(ratio - 1):.1%}, or the wall is bowed."
    else:
        return None
    return f"{cause} Check the circle's width and height with a ruler, or scan a flat board."


def weak_distance(fit: WallFit) -> str | None:
    """Say so if the photons alone leave the distance in doubt."""
    if fit.distance_sigma_m <= WEAK_DISTANCE * fit.wall.distance_m:
        return None
    return (
        f"The photons give the wall's distance only as {fit.wall.distance_m:.2f} m, give or take "
        f"{fit.distance_sigma_m * 1e3:.0f} mm."
    )


def require_traces(traces: list[Trace]) -> float:
    """Return the worst residual of the patterns at speed, or refuse it."""
    worst = max(traces, key=lambda trace: typical_m(trace.residuals_m))
    if (residual_m := typical_m(worst.residuals_m)) > MOST_RESIDUAL_M:
        raise PoorFitError(
            f"At speed, the returns of the pattern {worst.name!r} {_miss(residual_m)} the "
            "prediction. The mirrors are probably at their limit or still warming up, or the "
            "return is too dim: wait a minute, or use a smaller --radius or a lower scan.rate_hz."
        )
    return residual_m


def require_precision(fit: MirrorFit) -> None:
    """Refuse a gain or lag that the photons leave in doubt."""
    require_traces(fit.traces)
    if fit.phase_sigma_deg > _MOST_PHASE_SIGMA_DEG or fit.gain_sigma > _MOST_GAIN_SIGMA:
        raise PoorFitError(
            f"The mirrors' phase is known only to {fit.phase_sigma_deg:.2f} degrees and their "
            f"gain to {fit.gain_sigma:.1%}, as the return is dim or moves little. Calibrate with "
            "a larger --radius; the result holds for smaller circles too."
        )


def require_mirrors(fit: MirrorFit) -> Mirrors:
    """Return the fitted mirrors within the ranges of the settings, or refuse them."""
    gain, lag_us = fit.mirrors.gain, fit.mirrors.lag_us
    require_traces(fit.traces)
    if min(lag_us) < _EARLIEST_US - 4 * fit.lag_sigma_us:
        raise PoorFitError(
            f"A mirror seems to lead its marker by {-min(lag_us):.0f} microseconds, so the marker "
            "comes late. Check that the tagger's marker_edge is the pulse's first edge."
        )
    if max(lag_us) > 2000 or not 0.3 <= min(gain) <= max(gain) <= 1.5:
        raise PoorFitError(
            f"The mirrors have gains of {gain[0]:.2f} and {gain[1]:.2f} and lags of "
            f"{lag_us[0]:.0f} and {lag_us[1]:.0f} microseconds, so they cannot follow. Lower "
            "scan.rate_hz."
        )
    return fit.mirrors.model_copy(update={"lag_us": tuple(max(lag, 0.0) for lag in lag_us)})


def _miss(residual_m: float) -> str:
    if math.isinf(residual_m):
        return "are often missing from"
    return f"lie {residual_m * 1e3:.1f} mm (at most {MOST_RESIDUAL_M * 1e3:g} allowed) from"
