"""Fit each mirror's gain and lag to the wall's return at speed.

Round a circle on a wall seen square on, the return barely moves, and could not tell one mirror
from the other. So the mirrors swing one at a time, across the wall's nearest point, where the
delay changes whatever the slant.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from c2nlos._util.arrays import Floats
from c2nlos.calibration.peaks import balance, wrapped
from c2nlos.calibration.solving import LEAST_ERROR_M, solve
from c2nlos.calibration.wall_fit import WallFit
from c2nlos.rig.waveform import Transfer, Waveform, mirror_transfer
from c2nlos.settings.rig import Mirrors

HARMONICS = 4
SECTORS = 96
TURNS = (np.arange(SECTORS) + 0.5) / SECTORS

_MOST_HARMONICS = 9
_ORDERS = np.arange(13.0)
_NODES = np.linspace(0, 1, 1025)
_WAVES, _FINE_WAVES = (np.exp(2j * np.pi * np.outer(_ORDERS, at)) for at in (TURNS, _NODES))
_LEEWAY_M = 0.06


@dataclass(frozen=True, eq=False)
class Sweep:
    """The photons of a waveform played over and over."""

    name: str
    waveform: Waveform
    rate_hz: float  # As achieved.
    turn: Floats
    delays_m: Floats
    period_m: float

    @cached_property
    def spectrum(self) -> Transfer:
        """Complex amplitude of each mirror's volts at the lowest multiples of the rate."""
        volts = self.waveform.volts
        means = np.fft.rfft(volts, norm="forward")[:, : len(_ORDERS)]
        amplitudes: Transfer = means * np.where(_ORDERS, 2, 1)
        return amplitudes


@dataclass(frozen=True, eq=False)
class Trace:
    """The return at each of `TURNS`, measured and predicted. Where absent, errors are infinite."""

    name: str
    measured_m: Floats
    errors_m: Floats
    predicted_m: Floats

    @cached_property
    def residuals_m(self) -> Floats:
        """Measured less predicted, about their median, as the cable delay drifts. NaN if absent."""
        seen = np.isfinite(self.errors_m)
        apart_m = np.where(seen, self.measured_m - self.predicted_m, np.nan)
        return apart_m - (np.median(apart_m[seen]) if seen.any() else 0.0)


@dataclass(frozen=True, eq=False)
class MirrorFit:
    """Mirrors with fitted gain, lag and harmonics. They are not yet checked against any range."""

    mirrors: Mirrors
    gain_sigma: float  # The worse axis's.
    phase_sigma_deg: float
    lag_sigma_us: float
    traces: list[Trace]
    # The two axes' errors of gain and of phase (radians) at each harmonic, [harmonic, 4].
    sigmas: Floats | None = None


def probes(circle: Waveform) -> dict[str, Waveform]:
    """Return half swings either side of the centre, which leave no doubt about the lag's sign."""
    swing = np.cos(np.linspace(0, 2 * np.pi, circle.volts.shape[1], endpoint=False))
    patterns = {}
    for axis, name in enumerate("xy"):
        for side, end_v in (("-", circle.volts[axis].min()), ("+", circle.volts[axis].max())):
            volts = np.zeros_like(circle.volts)
            volts[axis] = end_v * (1 + swing) / 2
            patterns[side + name] = Waveform(volts, circle.sample_rate_hz)
    return patterns


def single_axes(circle: Waveform) -> dict[str, Waveform]:
    """Return each mirror's own part of the circle, as real mirrors differ with amplitude."""
    return {
        name: Waveform(circle.volts * np.eye(2)[:, [axis]], circle.sample_rate_hz)
        for axis, name in enumerate("xy")
    }


def harmonics_in(sweep: Sweep) -> int:
    """Return how many multiples of the rate are to be fitted for the pattern of this sweep."""
    sizes = np.abs(sweep.spectrum[:, 1 : _MOST_HARMONICS + 1]).max(axis=0)
    return max(HARMONICS, int(np.flatnonzero(sizes > 0.01 * sizes.max())[-1]) + 1)


def typical_sigmas(fit: MirrorFit, sweep: Sweep) -> tuple[float, float]:
    """Return the errors of gain and of phase (degrees), for the harmonics of this sweep."""
    if fit.sigmas is None:
        return fit.gain_sigma, fit.phase_sigma_deg
    orders = np.arange(1, len(fit.sigmas) + 1)[:, None]
    power = np.abs(sweep.spectrum[:, orders[:, 0]].T) ** 2
    gain, phase = (fit.sigmas[:, :2] ** 2 * power).sum(), (fit.sigmas[:, 2:] ** 2 * power).sum()
    return math.sqrt(gain / power.sum()), math.degrees(math.sqrt(phase / (power * orders**2).sum()))


def _predict_m(sweep: Sweep, wall: WallFit, mirrors: Mirrors, waves: Transfer = _WAVES) -> Floats:
    """Return the delay of the wall's return at `TURNS`, or wherever `waves` are sampled."""
    reached = sweep.spectrum * mirror_transfer(mirrors, sweep.rate_hz, _ORDERS)
    return wall.delays_m((reached @ waves).real)


def trace_of(sweep: Sweep, wall: WallFit, mirrors: Mirrors, kernel_m: float) -> Trace:
    """Measure the return near a good prediction, which keeps its motion from smearing it."""
    along_m = _predict_m(sweep, wall, mirrors, _FINE_WAVES)
    at = sweep.turn * (len(_NODES) - 1)
    node = np.minimum(at.astype(np.int64), len(_NODES) - 2)
    offsets_m = sweep.delays_m - along_m[node] - (at - node) * np.diff(along_m)[node]
    reach_m = max(_LEEWAY_M, 8 * kernel_m)
    counts, cells_m = _binned(sweep, offsets_m, reach_m, kernel_m / 8)
    tops_m = cells_m[ndimage.gaussian_filter1d(counts, 8).argmax(axis=1)]
    sectors = np.repeat(np.arange(SECTORS), len(cells_m))
    peaks_m, errors_m = balance(
        np.tile(cells_m, SECTORS), counts.ravel(), sectors, tops_m, kernel_m
    )
    predicted_m = _predict_m(sweep, wall, mirrors)
    return Trace(sweep.name, predicted_m + peaks_m, errors_m, predicted_m)


def guess_mirrors(sweeps: Sequence[Sweep], wall: WallFit, kernel_m: float) -> Mirrors:
    """Find gain and lag from nothing, by the most photons on the predicted curves of `probes`."""
    gains, best = np.arange(0.3, 1.5, 0.02), []
    for axis in range(2):
        votes = np.zeros((len(gains), SECTORS))
        for sweep in (each for each in sweeps if each.waveform.volts[axis].any()):
            middle_v = sweep.waveform.volts.mean(axis=1)[:, None]
            swings = 1 + np.outer(gains, np.cos(2 * np.pi * TURNS))
            curves_m = wall.delays_m(middle_v * swings.ravel()).reshape(swings.shape)
            centre_m, reach_m = np.median(curves_m), min(float(np.ptp(curves_m)) + _LEEWAY_M, 3.0)
            counts, cells_m = _binned(sweep, sweep.delays_m - centre_m, reach_m, kernel_m / 4)
            smooth = ndimage.gaussian_filter1d(counts, 4 + reach_m / 60 / (kernel_m / 4))
            offsets_m = wrapped(curves_m - centre_m, sweep.period_m)
            cells = np.searchsorted(cells_m, offsets_m).clip(max=len(cells_m) - 1)
            for shift in range(SECTORS):
                votes[:, shift] += smooth[(np.arange(SECTORS) + shift) % SECTORS, cells].sum(axis=1)
        gain, sectors = np.unravel_index(votes.argmax(), votes.shape)
        turns = (sectors / SECTORS + 0.25) % 1 - 0.25
        best.append((float(gains[gain]), float(turns / sweeps[0].rate_hz * 1e6)))
    gain_xy, lag_us = zip(*best, strict=True)
    return wall.mirrors.model_copy(update={"gain": gain_xy, "lag_us": lag_us, "harmonics": ()})


def fit_mirrors(
    sweeps: Sequence[Sweep], wall: WallFit, start: Mirrors, kernel_m: float, harmonics: int
) -> MirrorFit:
    """Refine gain and lag at the first `harmonics` multiples of the scan rate.

    A harmonic that the sweeps barely contain stays as the usual roll-off would have it, and for
    the same reason hardly matters.
    """
    rad_per_us = 2 * np.pi * sweeps[0].rate_hz * 1e-6
    multiples = np.arange(1.0, harmonics + 1)
    gains = np.abs(mirror_transfer(start, sweeps[0].rate_hz, multiples))
    phases = np.outer(start.lag_us, multiples) * rad_per_us
    prior = np.concatenate([np.log(gains), phases]).T  # A row to a harmonic.

    def mirrors_of(values: Floats) -> Mirrors:
        table = values.reshape(prior.shape)
        rows = np.hstack([np.exp(table[:, :2]), table[:, 2:] / multiples[:, None] / rad_per_us])
        first, *rest = map(tuple, rows.tolist())
        update = {"gain": first[:2], "lag_us": first[2:], "harmonics": tuple(rest)}
        return start.model_copy(update=update)

    best = prior.ravel()
    for _ in range(2):
        traces = [trace_of(sweep, wall, mirrors_of(best), kernel_m) for sweep in sweeps]

        def misfit(values: Floats, traces: list[Trace] = traces) -> Floats:
            mirrors, parts = mirrors_of(values), []
            for sweep, trace in zip(sweeps, traces, strict=True):
                apart_m = trace.measured_m - _predict_m(sweep, wall, mirrors)
                weights = 1 / np.hypot(trace.errors_m, LEAST_ERROR_M)
                usual = np.abs(trace.residuals_m) < 3 * kernel_m
                drift_m = np.sum(apart_m[usual]) / max(int(usual.sum()), 1)
                parts.append((apart_m - drift_m) * weights)
            return np.concatenate(parts)

        best, spread = solve(misfit, best, prior.ravel(), np.full(prior.size, 0.3))
    mirrors = mirrors_of(best)
    traces = [trace_of(sweep, wall, mirrors, kernel_m) for sweep in sweeps]
    gain_sigma, phase_sigma = float(spread[:2].max()), float(spread[2:4].max())
    return MirrorFit(
        mirrors,
        gain_sigma,
        math.degrees(phase_sigma),
        phase_sigma / rad_per_us,
        traces,
        spread.reshape(prior.shape),
    )


def _binned(
    sweep: Sweep, offsets_m: Floats, reach_m: float, cell_m: float
) -> tuple[Floats, Floats]:
    """Count photons by sector and by offset within `reach_m`; return the cells' centres too."""
    cells = int(2 * reach_m / cell_m)
    cell = np.floor((wrapped(offsets_m, sweep.period_m) + reach_m) / cell_m).astype(np.int64)
    sector = np.minimum((sweep.turn * SECTORS).astype(np.int64), SECTORS - 1)
    flat = (sector * cells + cell)[(cell >= 0) & (cell < cells)]
    counts = np.bincount(flat, minlength=SECTORS * cells).reshape(SECTORS, cells)
    return counts.astype(np.float64), (np.arange(cells) + 0.5) * cell_m - reach_m
