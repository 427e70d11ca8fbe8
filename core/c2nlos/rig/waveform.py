"""The volts that draw the scan pattern on the wall, and the limits that they must keep."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from c2nlos._util.arrays import Floats
from c2nlos.errors import InputError
from c2nlos.rig.geometry import circle_points, degrees_per_volt, wall_points, wall_volts
from c2nlos.settings import Settings
from c2nlos.settings.rig import Mirrors

Transfer = NDArray[np.complex128]

# Driving a harmonic harder than this heats the mirror for a fraction of a millimetre.
_MOST_BOOST = 4.0
_MOST_STRAY_M = 0.005


@dataclass(frozen=True, eq=False)
class Waveform:
    """One revolution of volts, shape (2, samples), x then y, with no repeated end point."""

    volts: Floats
    sample_rate_hz: float

    @property
    def rate_hz(self) -> float:
        """Revolutions a second."""
        return float(self.sample_rate_hz / self.volts.shape[1])


def mirror_transfer(
    mirrors: Mirrors, rate_hz: float, multiples: Floats, rolloff: float = 2.0
) -> Transfer:
    """Return each mirror's complex gain at `multiples` of the scan rate, shape (2, n).

    It is 1 at rest, and has `mirrors.gain` and `mirrors.lag_us` at the scan rate. Beyond that the
    lag is constant and the gain falls with frequency to the power `rolloff`, except at the
    harmonics that `mirrors.harmonics` gives.
    """
    gain = np.array(mirrors.gain)[:, None]
    rise = multiples**rolloff
    gains = (1 + np.maximum(gain - 1, 0) * 2 * rise / (1 + rise)) / (
        1 + np.maximum(1 / gain - 1, 0) * rise
    )
    lags_us = np.array(mirrors.lag_us)[:, None] + np.zeros_like(multiples)
    if mirrors.harmonics:
        at, row = np.nonzero(multiples[:, None] == 2 + np.arange(len(mirrors.harmonics)))
        gains[:, at], lags_us[:, at] = np.array(mirrors.harmonics)[row].T.reshape(2, 2, -1)
    transfer: Transfer = gains * np.exp(-2j * np.pi * rate_hz * multiples * lags_us * 1e-6)
    return transfer


def filtered(volts: Floats, transfer: Transfer) -> Floats:
    """Multiply each harmonic of periodic `volts` (2, n) by `transfer` (2, n // 2 + 1)."""
    return np.ascontiguousarray(np.fft.irfft(np.fft.rfft(volts) * transfer, volts.shape[1]))


def path_waveform(settings: Settings, laser_m: Floats) -> Waveform:
    """Return the volts that draw a closed path (2, n), unchecked against the mirrors' limits."""
    mirrors, rate_hz = settings.mirrors, settings.scan.rate_hz
    count = laser_m.shape[1]
    wanted = wall_volts(laser_m, settings.wall, mirrors)
    multiples = np.arange(count // 2 + 1, dtype=np.float64)
    transfer = mirror_transfer(mirrors, rate_hz, multiples)
    boost = np.minimum(1 / np.abs(transfer), _MOST_BOOST)
    mean_lag_rad = 2 * np.pi * rate_hz * multiples * np.mean(mirrors.lag_us) * 1e-6
    correction = boost * np.exp(-1j * (np.angle(transfer) + mean_lag_rad))
    return Waveform(filtered(wanted, correction), rate_hz * count)


def _circle(settings: Settings, radius_m: float) -> Waveform:
    return path_waveform(settings, circle_points(radius_m, settings.mirrors.samples_per_turn))


def rated_amplitude_deg(mirrors: Mirrors, rate_hz: float) -> float:
    """Return the largest mechanical amplitude at `rate_hz`, by the next stricter rated point."""
    return next((deg for hz, deg in sorted(mirrors.rated_travel) if rate_hz <= hz * (1 + 1e-9)), 0)


def limit_broken(waveform: Waveform, mirrors: Mirrors) -> str | None:
    """Say which limit of the mirrors a waveform passes, if any."""
    amplitude_deg = (np.ptp(waveform.volts, axis=1) * degrees_per_volt(mirrors)).max() / 2
    rated_deg = rated_amplitude_deg(mirrors, waveform.rate_hz)
    if not amplitude_deg <= rated_deg:
        return (
            f"swings a mirror by {amplitude_deg:.2f} degrees each way, past its rated travel of "
            f"{rated_deg:g} at {waveform.rate_hz:g} Hz (mirrors.rated_travel)"
        )
    peak_v = np.abs(waveform.volts).max()
    if peak_v > mirrors.limit_v:
        return f"needs {peak_v:.2f} V, past the limit of {mirrors.limit_v:g} V (mirrors.limit_v)"
    return None


def largest_radius_m(settings: Settings) -> float:
    """Return the scan radius if the mirrors can draw it, else the largest whole millimetre."""
    fits, fails = 0.0, settings.scan.radius_m
    if limit_broken(_circle(settings, fails), settings.mirrors) is None:
        return fails
    while fails - fits > 1e-5:
        middle = (fits + fails) / 2
        if limit_broken(_circle(settings, middle), settings.mirrors):
            fails = middle
        else:
            fits = middle
    return math.floor(fits * 1000) / 1000


def circle_waveform(settings: Settings) -> Waveform:
    """Return the volts that draw the scan circle, or refuse one that the mirrors cannot.

    Gain and the difference between the two lags are corrected. The spot still trails the marker
    by the mean of `mirrors.lag_us`.
    """
    waveform = _circle(settings, settings.scan.radius_m)
    if problem := limit_broken(waveform, settings.mirrors):
        largest_m = largest_radius_m(settings)
        cure = (
            f"The largest radius that would do is {largest_m:g} m: set scan.radius_m to that, "
            "or move the mirrors back from the wall."
            if largest_m >= 0.02
            else "No useful radius would do: lower scan.rate_hz, or check the limits in [mirrors]."
        )
        raise InputError(
            f"A circle of radius {settings.scan.radius_m:g} m on a wall "
            f"{settings.wall.distance_m:.2f} m away {problem}. {cure}"
        )
    return waveform


def scan_waveform(settings: Settings) -> Waveform:
    """Return the volts that draw the circle or the loop, or refuse one that the mirrors cannot."""
    if settings.scan.pattern == "circle":
        return circle_waveform(settings)
    laser_m = settings.pattern.sampled(settings.mirrors.samples_per_turn)[0][:, :2].T
    waveform = path_waveform(settings, laser_m)
    problem = (
        limit_broken(waveform, settings.mirrors)
        or _too_abrupt(waveform, settings.mirrors)
        or _too_detailed(waveform, settings)
    )
    if problem:
        raise InputError(
            f"The mirrors cannot follow the loop of scan.points_m on a wall "
            f"{settings.wall.distance_m:.2f} m away: it {problem}. Make the loop smaller or "
            "rounder, lower scan.rate_hz, or move the mirrors back from the wall."
        )
    return waveform


def _too_abrupt(waveform: Waveform, mirrors: Mirrors) -> str | None:
    """Compare RMS acceleration, which heats a mirror's coil, with that of the rated sines."""
    spectrum = np.fft.rfft(waveform.volts * degrees_per_volt(mirrors)[:, None], norm="forward")
    frequency_hz = waveform.rate_hz * np.arange(spectrum.shape[1])
    needed = np.linalg.norm(2 * spectrum * frequency_hz**2, axis=1)
    rated = max(degrees * hz**2 for hz, degrees in mirrors.rated_travel)
    if needed.max() <= rated:
        return None
    return (
        f"accelerates the {'xy'[needed.argmax()]} mirror {needed.max() / rated:.2f} times as hard "
        "as any sine that it is rated for (mirrors.rated_travel)"
    )


def _too_detailed(waveform: Waveform, settings: Settings) -> str | None:
    """Compare the loop with where the spot will go, as high harmonics are not fully corrected."""
    mirrors, count = settings.mirrors, waveform.volts.shape[1]
    multiples = np.arange(count // 2 + 1, dtype=np.float64)
    reached = filtered(waveform.volts, mirror_transfer(mirrors, waveform.rate_hz, multiples))
    lag_turns = waveform.rate_hz * np.mean(mirrors.lag_us) * 1e-6
    wanted_m, _ = settings.pattern.spots_m(2 * np.pi * (np.arange(count) / count - lag_turns))
    apart_m = np.hypot(*(wall_points(reached, settings.wall, mirrors) - wanted_m[:, :2].T)).max()
    if apart_m <= _MOST_STRAY_M:
        return None
    return f"turns so quickly that the spot would stray from it by {apart_m * 1e3:.0f} mm"
