"""Volumes from a full grid and from one circle."""

from dataclasses import replace

import numpy as np
import pytest

from c2nlos.errors import InputError
from c2nlos.imaging.volume import VolumeOptions, make_volume
from support.truth import hidden_scenes
from support.truth.hidden_scenes import correlation, front, letter

NEAR_M, FAR_M = (0.15, -0.1, 0.6), (-0.15, 0.12, 1.4)


@pytest.fixture(scope="module")
def points():
    return np.vstack([letter(NEAR_M, count=500), letter(FAR_M, count=500)])


@pytest.mark.parametrize("method", ["lct", "fk"])
def test_a_grid_shows_both_letters_in_their_places(points, method):
    grid = hidden_scenes.grid(points, count=40, bin_m=0.0048, bins=420, photons=1e7)
    volume = make_volume(grid, VolumeOptions(method))
    for centre_m in (NEAR_M, FAR_M):
        image = front(volume, centre_m[2] - 0.2, centre_m[2] + 0.2)
        assert image.depth_m == pytest.approx(centre_m[2], abs=0.01)
        assert correlation(image, centre_m) > 0.7


@pytest.mark.parametrize("method", ["lct", "fk"])
def test_a_grid_may_be_oblong_and_start_late(method):
    grid = hidden_scenes.grid((0.2, -0.1, 0.7), count=31)
    cut = replace(grid, values=grid.values[5:-5, :, 30:], y_m=grid.y_m[5:-5], start_m=30 * 0.0096)
    volume = make_volume(cut, VolumeOptions(method, far_m=1.5))
    assert volume.brightest_m == pytest.approx((0.2, -0.1, 0.7), abs=0.01)


def test_one_circle_shows_both_letters_in_their_places(points):
    sinogram = hidden_scenes.sinogram(points, angles=90, photons=1e6, ambient=0.3)
    volume = make_volume(sinogram, VolumeOptions(pixels=40, iterations=40))
    assert volume.values.min() >= 0
    for centre_m in (NEAR_M, FAR_M):
        image = front(volume, centre_m[2] - 0.2, centre_m[2] + 0.2)
        assert image.depth_m == pytest.approx(centre_m[2], abs=0.015)
        assert correlation(image, centre_m) > 0.75


def test_plain_admm_separates_points_whose_curves_cross():
    points = np.array([(0.2, -0.1, 0.8), (-0.25, 0.15, 0.9), (0.0, 0.3, 1.0)])
    sinogram = hidden_scenes.sinogram(points, angles=90, photons=1e5)
    volume = make_volume(sinogram, VolumeOptions(pixels=41, width_m=1.0, plain=True))
    for *across_m, depth_m in points:
        image = front(volume, depth_m - 0.05, depth_m + 0.05)
        assert image.depth_m == pytest.approx(depth_m, abs=0.01)
        assert hidden_scenes.blobs(image) == pytest.approx(np.array([across_m]), abs=0.015)


def test_a_method_refuses_the_wrong_kind_of_capture():
    with pytest.raises(InputError, match="load_grid"):
        make_volume(hidden_scenes.sinogram(NEAR_M), VolumeOptions("fk"))


def test_a_dark_grid_is_refused():
    grid = hidden_scenes.grid(NEAR_M, count=8)
    with pytest.raises(InputError, match="no light"):
        make_volume(replace(grid, values=0 * grid.values), VolumeOptions("lct"))
