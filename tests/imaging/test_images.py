"""Images of an off-centre F, which no flip or turn leaves in place."""

from dataclasses import replace

import numpy as np
import pytest

from c2nlos.errors import InputError
from c2nlos.imaging.image import ImageOptions, make_image
from support.truth import hidden_scenes
from support.truth.hidden_scenes import correlation, letter, sinogram

CENTRE_M = (0.15, -0.1, 1.1)
FOCUSED = ImageOptions(depth_m=1.1, pixels=64)


@pytest.fixture(scope="module")
def level():
    return sinogram(letter(CENTRE_M), photons=3e5, ambient=1)


def test_autofocus_finds_depth_and_tilt():
    centre_m, tilt = (-0.1, 0.08, 0.7), (0.35, -0.25)
    done = []
    source = sinogram(letter(centre_m, tilt=tilt), 0.35, 120, 0.0012, 1.5, 3e5, 1, falloff=2)
    image = make_image(source, progress=done.append)
    off_m = np.array([image.x_m.mean(), image.y_m.mean()]) - centre_m[:2]
    assert image.depth_m == pytest.approx(0.7 + off_m @ tilt, abs=0.005)
    assert image.tilt == pytest.approx(tilt, abs=0.05)
    assert correlation(image, centre_m) > 0.9
    assert done == sorted(done)
    assert done[-1] == 1


@pytest.mark.parametrize(("method", "least"), [("poisson", 0.9), ("linear", 0.8), ("radon", 0.6)])
def test_each_method_shows_the_letter_in_its_place(level, method, least):
    image = make_image(level, replace(FOCUSED, method=method))
    assert image.depth_m == 1.1
    assert correlation(image, CENTRE_M) > least


def test_the_wrong_depth_is_blurred(level):
    assert correlation(make_image(level, replace(FOCUSED, depth_m=1.2)), CENTRE_M) < 0.6


def test_a_depth_without_light_gets_a_warning(level, caplog):
    assert np.isfinite(make_image(level, replace(FOCUSED, depth_m=2.2)).values).all()
    assert "Little of the light" in caplog.text


def test_the_frame_is_as_asked(level):
    image = make_image(level, replace(FOCUSED, centre_m=(0.1, 0.0), width_m=0.8, pixels=40))
    assert image.x_m == pytest.approx(np.linspace(-0.29, 0.49, 40))
    assert image.y_m == pytest.approx(np.linspace(-0.39, 0.39, 40))


def test_an_uneven_wall_and_its_tail_do_not_show():
    clean = sinogram(letter(CENTRE_M))
    gains = 1 + 0.7 * np.sin(3 * clean.angles_rad)[:, None]
    wall = 300 * np.exp(-clean.ranges_m / 0.02) + 3 * np.exp(-clean.ranges_m / 0.5)
    light = gains * (3e5 * clean.values / clean.values.sum() + wall) + 0.5
    counts = np.random.default_rng(0).poisson(light).astype(np.float32)
    image = make_image(replace(clean, values=counts, is_counts=True), FOCUSED)
    assert correlation(image, CENTRE_M) > 0.9


def test_normalised_data_with_its_background_removed_images_too(level):
    values = (level.values - level.values[:, -50:].mean()) * np.float32(1e-9)
    image = make_image(replace(level, values=values, is_counts=False), FOCUSED)
    assert correlation(image, CENTRE_M) > 0.9


def test_a_letter_stands_out_from_a_bright_floor(caplog):
    floor = np.random.default_rng(0).uniform((-1, -0.7, 0.2), (1, -0.7, 2.2), (4000, 3))
    points = np.vstack([letter(CENTRE_M, 0.5, count=600), floor])
    image = make_image(sinogram(points, angles=90, far_m=2.6, photons=2e6), FOCUSED)
    assert "cluttered" in caplog.text
    assert correlation(image, CENTRE_M, 0.5) > 0.7


def test_a_depth_or_a_number_chooses_between_two_objects():
    far_m = (-0.2, 0.1, 1.9)
    both = sinogram(np.vstack([letter((0.1, 0, 0.7)), letter(far_m)]), far_m=2.6, photons=3e6)
    assert correlation(make_image(both, replace(FOCUSED, depth_m=1.9)), far_m) > 0.8
    second = make_image(both, ImageOptions(object=2, tilt=(0, 0), pixels=32))
    assert second.depth_m == pytest.approx(1.9, abs=0.01)
    with pytest.raises(InputError, match="objects found are"):
        make_image(both, ImageOptions(object=3))


@pytest.mark.parametrize("ambient", [0, 5])
def test_an_empty_room_is_refused(level, ambient):
    counts = np.random.default_rng(0).poisson(ambient, level.values.shape).astype(np.float32)
    with pytest.raises(InputError, match="No hidden object"):
        make_image(replace(level, values=counts))


def test_a_point_is_found_in_few_angles_and_coarse_bins():
    point_m = (-0.3, 0.2, 1.4)
    image = make_image(
        sinogram(point_m, angles=12, bin_m=0.015, photons=3000),
        ImageOptions(tilt=(0, 0), pixels=48),
    )
    assert hidden_scenes.worst_miss_m(hidden_scenes.blobs(image), [point_m[:2]]) < 0.03
