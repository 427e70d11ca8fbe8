"""Reasons to distrust a result. Each check returns sentences for the user, or none."""

import logging
import math
from collections.abc import Iterable
from dataclasses import replace
from typing import TypeVar

import numpy as np

from c2nlos._util.arrays import Floats32
from c2nlos._util.wording import named
from c2nlos.imaging.results import Image, Volume
from c2nlos.model.response import Response

LOOK = "Check the bin width, scan size and time zero with `c2nlos info FILE --out look.png`."
_LEAST_AGREEMENT = 0.5
_LEAST_EXPLAINED = 0.7
_LEAST_PEAK = 8.0  # Noise alone reaches 5 standard deviations somewhere in a volume.
# The widest blurs that pass, at half maximum and as fractions of the scan's width.
_MOST_SMOOTHING = 0.125
_MOST_RESPONSE = 0.2

_Result = TypeVar("_Result", Image, Volume)
_log = logging.getLogger(__name__)


def warned(result: _Result, warnings: Iterable[str]) -> _Result:
    """Log the warnings, and return the result with them."""
    warnings = tuple(warnings)
    for warning in warnings:
        _log.warning("%s", warning)
    return replace(result, warnings=(*result.warnings, *warnings))


def say_blur(blur_m: float, pitch_m: float) -> None:
    """Log the width at half maximum of a blur, if it spans more than a pixel or two."""
    if blur_m > 1.5 * pitch_m:
        _log.info(
            f"Smoothing over %.3f m, to suit the noise ({named('smoothing')} changes that).", blur_m
        )


def agreement(one: Floats32, other: Floats32) -> float:
    """Pearson's correlation of two pictures, or 0 if either is flat."""
    a, b = (picture.ravel() - picture.mean(dtype=np.float64) for picture in (one, other))
    scale = float(np.linalg.norm(a) * np.linalg.norm(b))
    return float(a @ b) / scale if scale > 0 else 0.0


def explained(data: Floats32, model: Floats32, noise: Floats32) -> float:
    """Return the share of the data's sum of squares, beyond its noise's, that the model removes."""
    before, after, noise_power = (
        float(np.square(a, dtype=np.float64).sum()) for a in (data, data - model, noise)
    )
    # The noise's power is itself an estimate. A margin of 10 % keeps its error from failing a
    # faint signal.
    signal = before - 1.1 * noise_power
    return min((before - after) / signal, 1.0) if signal > 0 else 1.0


def check_halves(correlation: float) -> list[str]:
    """Check the correlation between the pictures that each half of the photons gives."""
    if correlation >= _LEAST_AGREEMENT:
        return []
    return [
        f"The two halves of the photons give different pictures (correlation {correlation:.2f}), "
        "so much of this one is noise. Collect more light."
    ]


def check_peak(peak_over_noise: float) -> list[str]:
    """Check how many standard deviations of noise the strongest light in a volume has."""
    if peak_over_noise >= _LEAST_PEAK:
        return []
    return [
        f"The strongest light in this volume is only {peak_over_noise:.1f} times its noise, so "
        f"it may be no object. {LOOK}"
    ]


def check_points(count: int) -> list[str]:
    """Check that so many wall points can raise an object well above their own side lobes."""
    if math.sqrt(count) >= _LEAST_PEAK:
        return []
    return [
        f"With only {count} wall points, side lobes are strong and count as noise. Trust the "
        "place, and not the shape. `c2nlos locate` gives the place with its error."
    ]


def check_wavelength(wavelength_m: float, scan_m: float) -> list[str]:
    """Check that the scan is wide enough to focus a wave of this length."""
    if wavelength_m <= scan_m / 2:
        return []
    return [
        f"The wavelength is {wavelength_m:.2f} m and the wall points span only {scan_m:.2f} m, "
        "which is too little to focus it. Distrust the result, and use finer time bins or a wider "
        "scan."
    ]


def fits(explained: float) -> bool:
    """Tell whether a model that explains this share of the histograms' detail is the right one."""
    return explained >= _LEAST_EXPLAINED


def check_fit(explained: float, model: str) -> list[str]:
    """Check the share of the light's structure that `model` accounts for."""
    if fits(explained):
        return []
    return [
        f"Little of the light fits {model}, which explains {max(explained, 0):.0%} of the detail "
        f"in the histograms. {LOOK}"
    ]


def check_blur(blur_m: float, scan_m: float) -> list[str]:
    """Check the width at half maximum of the smoothing that the noise called for."""
    if blur_m <= _MOST_SMOOTHING * scan_m:
        return []
    return [
        f"The light is so faint that detail finer than {blur_m:.2f} m is lost in the noise. "
        "Trust the place, and not the shape."
    ]


def check_response(response: Response | None, depth_m: float, scan_m: float) -> list[str]:
    """Check how far the response blurs a point across the wall, for a scan of this width."""
    blur_m = response.fwhm_m * math.hypot(2 * depth_m / scan_m, 1) if response else 0.0
    if blur_m <= _MOST_RESPONSE * scan_m:
        return []
    return [
        f"At this depth the response blurs a point to about {blur_m:.2f} m across, and the scan "
        f"is {scan_m:.2f} m wide. Trust the place, and not the shape."
    ]


def check_rim(image: Image) -> list[str]:
    """Check that the brightest pixel is inside the frame."""
    rim = len(image.values) // 16 + 1
    if image.values[rim:-rim, rim:-rim].max() >= image.values.max():
        return []
    return [
        "The brightest pixel lies on the edge of the image, so its light probably comes from "
        f"outside. Move or widen the frame with {named('centre_m')} and {named('width_m')}, or "
        f"give {named('depth_m')}."
    ]


def check_edges(volume: Volume, window_m: tuple[float, float] | None = None) -> list[str]:
    """Check that the brightest voxel is inside the volume, and off the ends of the window."""
    place_m = volume.brightest_m
    margin_m = 0.04
    if window_m and min(abs(place_m[2] - end_m) for end_m in window_m) < margin_m:
        return [
            f"The brightest voxel, at z {place_m[2]:.2f} m, is at an end of the measured ranges "
            f"({window_m[0]:.2f} to {window_m[1]:.2f} m), and may be no object. Leave it out with "
            f"{named('near_m')} or {named('far_m')}. {LOOK}"
        ]
    for name, at_m, axis_m in zip(
        "xyz", place_m, (volume.x_m, volume.y_m, volume.z_m), strict=True
    ):
        rim_m = 0.0 if name == "z" else 0.02 * np.ptp(axis_m)
        if not axis_m[0] + rim_m < at_m < axis_m[-1] - rim_m:
            cure = f"Change {named('near_m')} or {named('far_m')}." if name == "z" else LOOK
            return [
                f"The brightest voxel lies on the edge of the volume, at {name} {at_m:.2f} m, so "
                f"its light probably comes from outside. {cure}"
            ]
    return []
