"""Finding what was not measured, and measuring the noise."""

import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy.ndimage import gaussian_filter

from c2nlos.imaging.noise import as_counts, half_difference, least_error_blur
from c2nlos.model.gaps import fill_gaps
from support.truth import hidden_scenes

BIN_M = 0.005


def ambient(level, shape=(20, 20, 400), seed=0):
    return np.random.default_rng(seed).poisson(level, shape).astype(np.float32)


@given(st.integers(0, 150), st.integers(80, 250), st.floats(0.2, 50), st.integers(0, 99))
def test_a_gate_is_cut_out_exactly(first, length, level, seed):
    values = ambient(level, seed=seed)
    values[..., :first] = values[..., first + length :] = 0
    measured, start = fill_gaps(values, BIN_M)
    assert start == first
    assert np.array_equal(measured, values[..., first : first + length])


@pytest.mark.parametrize("length", [30, 55, 120])
def test_a_gate_that_an_object_fills_is_cut_out_too(length):
    bins = np.arange(400) - 150
    band = 2000 * np.exp(-0.5 * ((bins - length / 2) / (length / 6)) ** 2)
    values = ambient((30 + band) * ((bins >= 0) & (bins < length)))
    measured, start = fill_gaps(values, BIN_M)
    assert (start, measured.shape[2]) == (150, length)


def test_a_moving_gate_blanked_bins_and_dead_points_leave_no_step():
    values, bins = ambient(8.0), np.arange(400)
    opens = 50 + 4 * np.arange(20)[:, None]
    values *= (bins >= opens) & (bins < opens + 200) & (np.abs(bins - 180) > 6)
    values[3:5, 7] = 0
    before = values.copy()
    measured, start = fill_gaps(values, BIN_M)
    assert (start, measured.shape[2]) == (50, 276)
    assert measured.mean(axis=(0, 1)) == pytest.approx(8, abs=0.6)
    assert measured.mean(axis=2) == pytest.approx(8, abs=1.2)
    assert np.array_equal(values, before)


@pytest.mark.parametrize(
    "values",
    [
        ambient(0.02),
        ambient(0.0),
        hidden_scenes.grid([(0.1, 0, 0.5), (0, 0, 1.3)], count=12).values,
        hidden_scenes.sinogram(hidden_scenes.letter((0.1, 0, 0.6), 2, count=300), angles=40).values,
    ],
    ids=["sparse", "dark", "two points", "a large letter"],
)
def test_true_darkness_is_left_alone(values):
    measured, start = fill_gaps(values, BIN_M)
    assert start == 0
    assert np.array_equal(measured, values)


@pytest.mark.parametrize("level", [0.1, 3.0, 500.0])
def test_the_halves_are_like_independent_captures_of_half_the_light(level):
    counts = ambient(level)
    one, other = ((counts + sign * half_difference(counts)).ravel() / 2 for sign in (1, -1))
    assert min(one.min(), other.min()) >= 0
    assert (one.mean(), one.var()) == pytest.approx((level / 2, level / 2), rel=0.04)
    assert abs(np.corrcoef(one, other)[0, 1]) < 0.015


@pytest.mark.parametrize("repeats", [1, 4])
def test_intensities_are_scaled_to_the_photons_behind_them(repeats):
    counts = ambient(5.0, (360 // repeats, 300))
    scaled = as_counts(np.repeat(counts, repeats, axis=0) * np.float32(1e-6))
    assert scaled.sum() == pytest.approx(counts.sum(), rel=0.15)


@pytest.mark.parametrize("level", [0.0, 0.1, 1.0])
def test_the_blur_chosen_is_nearly_the_best_that_knowing_the_truth_gives(level):
    truth = hidden_scenes.in_letter(*np.meshgrid(*[np.linspace(-0.3, 0.3, 64)] * 2)) * 1.0
    noise, sample = np.random.default_rng(0).normal(0, level, (2, 64, 64))

    def error(width):
        return np.mean((gaussian_filter(truth + noise, width) - truth) ** 2)

    best = min(map(error, np.linspace(0, 6, 40)))
    assert error(least_error_blur(truth + noise, sample)) <= 1.15 * best
