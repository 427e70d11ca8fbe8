"""The calibration's maths, on data made here without the simulator."""

import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import stats

from c2nlos.calibration import mirror_fit, peaks, windows
from c2nlos.calibration.solving import solve, typical_m
from c2nlos.calibration.wall_fit import Spots, fit_wall, grid_points
from c2nlos.rig.waveform import Waveform
from c2nlos.settings.rig import Mirrors, Wall
from c2nlos.settings.search import Search

PERIOD_M, BIN_M = 14.9896, 0.0048
VOLTS = grid_points(3.5)


def delays_m(volts, distance_m, yaw_deg, pitch_deg, cable_m=4.0):
    """In the scanner's own frame: the beam's length is the wall's distance over a cosine."""
    across, up = np.radians(4 * volts)
    yaw, pitch = np.radians([yaw_deg, pitch_deg])
    facing = np.sin(across) * np.sin(yaw) + np.cos(across) * np.cos(yaw) * np.cos(up - pitch)
    return cable_m + distance_m * np.cos(yaw) * np.cos(pitch) / facing


def histogram(*returns, seed=0, ambient=20):
    """Each return is a delay and a number of photons, 12 mm wide with a tail."""
    rng, edges = np.random.default_rng(seed), np.arange(3124) * BIN_M
    times = [
        at_m + rng.normal(0, 0.005, n) + rng.exponential(0.02, n) * (rng.random(n) < 0.2)
        for at_m, n in returns
    ]
    counts = np.histogram(np.concatenate([[], *times]) % PERIOD_M, edges)[0]
    return peaks.Histogram(counts + rng.poisson(ambient, 3123) * 1.0, BIN_M / 2, BIN_M, PERIOD_M, 1)


def test_a_peak_is_placed_far_below_a_bin_and_knows_its_error():
    true_m = 5 + np.linspace(0, BIN_M, 60)
    found_m, errors_m = np.transpose(
        [peaks.refine(histogram((m, 5000), seed=i), 5.0, 0.006) for i, m in enumerate(true_m)]
    )
    assert abs(np.mean(found_m - true_m)) < 0.001
    assert np.std(found_m - true_m) == pytest.approx(errors_m.mean(), rel=0.3)
    assert errors_m.max() < BIN_M / 30


def test_returns_are_found_brightest_first_even_across_the_periods_end():
    found = peaks.find_peaks(histogram((3.0, 2000), (PERIOD_M - 0.004, 9000)))
    apart_m = peaks.wrapped(np.array([peak.at_m for peak in found]) - [-0.004, 3], PERIOD_M)
    assert np.abs(apart_m).max() < 0.003 and found[0].fwhm_m == pytest.approx(0.013, abs=0.003)


@pytest.mark.parametrize("ambient", [0, 0.05, 20, 5000])
def test_ambient_light_has_no_return(ambient):
    assert peaks.find_peaks(histogram(ambient=ambient)) == []


def test_the_wall_is_the_first_return_that_moves():
    walls_m = 14.5 + np.linspace(0, 0.4, 8)
    spots = [histogram((12.0, 30_000), (m, 3000), (m * 1.1, 20_000)) for m in walls_m]
    assert [peak.at_m for peak in peaks.pick_walls(spots, 0.06)] == pytest.approx(walls_m, abs=2e-3)


def test_the_solver_ignores_outliers_and_reports_its_spread():
    data = np.append(stats.norm.ppf((np.arange(400) + 0.5) / 400, 3, 2), [500] * 10)
    best, spread = solve(lambda v: data - v[0], np.zeros(1), np.zeros(1), np.full(1, 1e3))
    assert best[0] == pytest.approx(3, abs=0.05) and spread[0] == pytest.approx(0.1, rel=0.4)


def test_the_typical_residual_forgives_a_tenth():
    assert typical_m(np.array([2, -2] * 9 + [np.nan, 900])) == 2
    assert typical_m(np.array([2.0] * 17 + [np.nan] * 3)) == np.inf


@pytest.mark.parametrize("truth", [(1.0, 0, 0), (2.5, -38, 10), (1.6, 15, -35), (6.0, 30, 25)])
def test_the_plane_and_the_delay_are_found_through_drift_and_bad_spots(truth):
    noise_m = np.random.default_rng(1).normal(0, 3e-5, 48)
    measured_m = delays_m(VOLTS, *truth) + noise_m + np.linspace(-0.002, 0, 48)
    measured_m[[5, 20]] += np.nan, 0.08
    fit = fit_wall(Spots(VOLTS, measured_m, np.full(48, 3e-5)), Wall(), Mirrors(), None)
    assert abs(fit.wall.distance_m - truth[0]) < 3 * fit.distance_sigma_m < 0.004
    assert (fit.wall.yaw_deg, fit.wall.pitch_deg) == pytest.approx(truth[1:], abs=0.03)
    assert fit.delay_m == pytest.approx(4, abs=0.003)
    assert np.isnan(fit.residuals_m[5]) and fit.residuals_m[20] == pytest.approx(0.08, abs=2e-4)


def test_a_small_patch_leaves_the_distance_to_the_tape():
    volts = VOLTS / 10
    measured_m = delays_m(volts, 3, 20, 0) + np.random.default_rng(2).normal(0, 1e-4, 48)
    spots = Spots(volts, measured_m, np.full(48, 1e-4))
    assert fit_wall(spots, Wall(), Mirrors(), None).distance_sigma_m > 0.05
    taped = fit_wall(spots, Wall(), Mirrors(), 3.0)
    assert (taped.wall.distance_m, taped.wall.yaw_deg) == pytest.approx((3, 20), rel=0.003)


def exact_fit(*truth):
    spots = Spots(VOLTS, delays_m(VOLTS, *truth), np.full(48, 1e-5))
    return fit_wall(spots, Wall(), Mirrors(), None)


@pytest.mark.parametrize(
    ("truth", "lag_us", "gain"),
    [((2, 0, 0), (150, 400), (1.0, 0.85)), ((1.5, 35, -10), (1500, 0), (0.5, 1.2))],
)
def test_gain_and_lag_are_found_from_nothing(truth, lag_us, gain):
    rng, wall, sweeps = np.random.default_rng(3), exact_fit(*truth), []
    turned = np.exp(2j * np.pi * np.arange(500) / 500)
    circle = Waveform(3 * np.array([turned.real, turned.imag]), 65_000)
    for name, probe in mirror_fit.probes(circle).items():
        turn = rng.random(20_000)
        late = turn - 130e-6 * np.array(lag_us)[:, None]
        swings = 1 + np.array(gain)[:, None] * np.cos(2 * np.pi * late)
        measured_m = delays_m(probe.volts.mean(axis=1)[:, None] * swings, *truth)
        measured_m += rng.normal(0, 0.005, len(turn))
        measured_m[::4] = rng.uniform(0, PERIOD_M, 5000)
        sweeps.append(mirror_fit.Sweep(name, probe, 130, turn, measured_m, PERIOD_M))
    guess = mirror_fit.guess_mirrors(sweeps, wall, 0.006)
    fit = mirror_fit.fit_mirrors(sweeps, wall, guess, 0.006, harmonics=1)
    assert fit.mirrors.gain == pytest.approx(gain, abs=3.5 * fit.gain_sigma)
    assert fit.mirrors.lag_us == pytest.approx(lag_us, abs=3.5 * fit.lag_sigma_us)
    assert fit.gain_sigma < 0.004 and fit.phase_sigma_deg < 0.25


@given(
    st.floats(-40, 40),
    st.floats(0.3, 12),
    st.sampled_from([2.5e6, 10e6, 40e6, 80e6]),
    st.sampled_from([0, 12_345, -50_000]),
    st.booleans(),
)
def test_the_window_holds_the_whole_span(first_m, length_m, laser_hz, sync_offset_ps, may_shift):
    period_ps, span_m = 1e12 / laser_hz, (first_m, first_m + length_m)
    window = windows.choose_window(span_m, period_ps * 1.49896229e-4, sync_offset_ps, may_shift)
    arrivals_ps = (np.linspace(*span_m, 200) / 1.49896229e-4 - window.sync_offset_ps) % period_ps
    bins = (arrivals_ps - window.offset_ps) / (4 * 2**window.binning)
    assert bins.min() >= 0 and bins.max() < 4096
    assert abs(window.sync_offset_ps) < 100_000
    assert may_shift or window.sync_offset_ps == sync_offset_ps
    if may_shift and laser_hz >= 10e6 and window.binning:
        assert 2048 * 4 * 2**window.binning < length_m / 1.49896229e-4 + 1000


def test_the_span_reaches_from_before_the_wall_to_the_volumes_far_corner():
    first_m, last_m = windows.wall_span_m(exact_fit(2, 0, 0), 0.5, Search())
    assert 5.7 < first_m < 6
    corner_m = np.hypot(1.5 * np.sqrt(2) + 0.5, 4)
    assert last_m == pytest.approx(4 + np.hypot(2, 0.5) + corner_m, abs=0.002)
