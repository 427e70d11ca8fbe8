"""Real and path-traced captures from outside the project, with no options given."""

import math

import numpy as np
import pytest
from scipy.interpolate import RegularGridInterpolator

import c2nlos
from c2nlos.captures.load import CaptureOptions, load_grid, load_sinogram
from c2nlos.imaging.image import make_image
from c2nlos.imaging.volume import VolumeOptions, make_volume
from support.truth.hidden_scenes import (
    CHART_DOTS,
    blobs,
    correlation,
    front,
    mean_depth,
    worst_miss_m,
)


def test_the_real_dot_chart_shows_nine_dots(data):
    image = make_image(load_sinogram(data / "grids" / "data_dot_chart_40cm.mat"))
    dots = blobs(image)
    assert not image.warnings
    assert len(dots) == 9
    assert worst_miss_m(dots, CHART_DOTS) < 0.02


def test_the_rendered_letter_is_in_focus(data):
    image = make_image(load_sinogram(data / "rendered" / "circle_letter_F.hdf5"))
    assert image.depth_m == pytest.approx(0.9, abs=0.01)
    assert correlation(image, (0, 0)) > 0.9
    assert not image.warnings


@pytest.mark.slow
def test_one_circle_gives_the_depths_of_both_real_letters(data):
    volume = make_volume(load_sinogram(data / "grids" / "data_s_u.mat"))
    assert mean_depth(volume, far_m=0.85) == pytest.approx(0.638, abs=0.03)
    assert mean_depth(volume, near_m=0.85) == pytest.approx(1.05, abs=0.03)
    assert not volume.warnings


def test_the_grid_methods_place_the_real_chart(data):
    grid = load_grid(data / "grids" / "data_resolution_chart_40cm.mat")
    for method in ("lct", "fk"):
        volume = make_volume(grid, VolumeOptions(method))
        assert volume.brightest_m[2] == pytest.approx(0.409, abs=0.015)
        assert not volume.warnings


@pytest.mark.parametrize(
    ("name", "options"),
    [("dim_diffuse_F", CaptureOptions()), ("letter_18m", CaptureOptions(bin_ps=32, size_m=0.82))],
)
def test_dim_letters_match_their_references(data, name, options):
    grid = load_grid(data / "grids" / f"{name}.mat", options)
    with np.load(data / "grids" / f"{name}.front_view.npz") as saved:
        reference, depth_m = saved["image"], float(saved["depth_m"])
    for method, least in (("phasor", 0.85), ("lct", 0.7)):
        volume = make_volume(grid, VolumeOptions(method))
        assert np.corrcoef(front(volume).values.ravel(), reference.ravel())[0, 1] > least
        assert volume.brightest_m[2] == pytest.approx(depth_m, abs=0.03)


def test_the_window_of_the_letter_at_1430_m_is_no_object(data):
    grid = load_grid(data / "grids" / "letter_H_1430m.mat")
    for method in ("phasor", "fk"):
        volume = make_volume(grid, VolumeOptions(method))
        assert 0.75 <= volume.brightest_m[2] <= 0.82
        assert "response blurs" in volume.warnings[0]


def likeness(values, result, reference):
    """Correlate a front view with a reference, on the reference's pixels."""
    with np.load(reference) as saved:
        places = tuple(np.meshgrid(saved["y_m"], saved["x_m"], indexing="ij"))
        resample = RegularGridInterpolator((result.y_m, result.x_m), values, "linear", False, 0)
        return np.corrcoef(resample(places).ravel(), saved["image"].ravel())[0, 1]


def bright_centre_m(volume, near_m=0.0, far_m=np.inf):
    view = front(volume, near_m, far_m)
    weights = np.where(view.values > 0.4 * view.values.max(), view.values, 0)
    across = np.average(view.x_m, weights=weights.sum(axis=0))
    return across, np.average(view.y_m, weights=weights.sum(axis=1)), view.depth_m


@pytest.mark.parametrize(
    "name",
    [
        "four_200_points.hdf5",
        pytest.param("four_grid.hdf5", marks=pytest.mark.slow),
        pytest.param("four_spad_index.mat", marks=pytest.mark.slow),
    ],
)
def test_the_real_four_shows_without_options(data, name):
    file, reference = data / "scattered" / name, data / "scattered" / "four.front_view.npz"
    volume, image = c2nlos.volume(file), c2nlos.image(file)
    assert likeness(front(volume).values, volume, reference) > 0.9
    assert likeness(image.values, image, reference) > 0.9
    assert math.dist(bright_centre_m(volume), (0.197, 0.010, 0.947)) < 0.03
    assert image.depth_m == pytest.approx(0.947, abs=0.02)
    assert not volume.warnings


@pytest.mark.slow
def test_both_real_letters_show_from_a_curved_wall(data):
    volume = c2nlos.volume(data / "scattered" / "letters_curved_wall.hdf5")
    reference = data / "scattered" / "letters.front_view.npz"
    assert likeness(front(volume).values, volume, reference) > 0.9
    assert math.dist(bright_centre_m(volume, 1.4, 1.6), (-0.174, 0.072, 1.495)) < 0.03
    assert math.dist(bright_centre_m(volume, 1.15, 1.4), (0.177, -0.098, 1.267)) < 0.03


def test_the_arms_of_the_real_u_are_in_place(data):
    volume = c2nlos.volume(data / "scattered" / "u_324_points.hdf5")
    across = front(volume).values[volume.y_m > -0.1].sum(axis=0)
    arms_m = [volume.x_m[(across * (side * volume.x_m > 0)).argmax()] for side in (-1, 1)]
    assert arms_m == pytest.approx([-0.18, 0.14], abs=0.04)
    assert volume.brightest_m[2] == pytest.approx(0.55, abs=0.03)
