"""Imaging from any laser and detector spots, and the choice of a method."""

import logging
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

import c2nlos
from c2nlos.errors import InputError
from c2nlos.imaging._volumes.backprojection import backproject
from c2nlos.imaging._volumes.diffraction import ENVELOPE
from c2nlos.imaging.image import make_image
from c2nlos.imaging.volume import VolumeOptions, make_volume
from c2nlos.model._view_table import ViewTable
from support import capture_files as files
from support.capture_files import POINT_M
from support.truth import hidden_scenes, tables
from support.truth.hidden_scenes import correlation, front, letter

CENTRE_M = (0.1, -0.05, 0.8)
LETTER = letter(CENTRE_M, count=200)


def test_backprojection_equals_a_direct_sum_over_views_and_bins():
    random, wavelength_m = np.random.default_rng(0), 0.08
    laser_m, detector_m = random.uniform(-0.1, 0.1, (2, 150, 3)) * [[[5, 5, 1]], [[2, 2, 1]]]
    ranges_m = 0.4 + 0.005 * np.arange(100)
    light = random.normal(size=(150, 100)).astype(np.float32)
    voxels_m = random.uniform(
        (-0.5, -0.5, 0.15), (0.5, 0.5, 1.2), (60, 3)
    )  # Some are out of range.
    field = backproject(light, ranges_m, ViewTable(laser_m, detector_m), voxels_m, wavelength_m)

    for voxel_m, found in zip(voxels_m, field, strict=True):
        out_m, back_m = (np.linalg.norm(voxel_m - ends, axis=1) for ends in (laser_m, detector_m))
        cycles = ((out_m + back_m)[:, None] - 2 * ranges_m) / wavelength_m
        pulse = np.exp(2j * np.pi * cycles - 0.5 * (cycles / ENVELOPE) ** 2)
        wanted = (light * pulse).sum(axis=1) @ ((voxel_m[2] - laser_m[:, 2]) / out_m)
        assert abs(found - wanted) < 0.08 * np.abs(field).max()


@pytest.mark.parametrize("name", tables.SPOTS)
def test_any_spots_show_a_letter_by_a_method_that_is_named(name, tmp_path, caplog):
    caplog.set_level(logging.INFO, "c2nlos")
    volume = c2nlos.volume(files.npz(tmp_path / "a", **tables.arrays(LETTER, *tables.SPOTS[name])))
    # With one end fixed or nearly so, the aperture is half as wide and the letter less sharp.
    least = {"scattered": 0.85, "curved wall": 0.9, "keystoned, 27 cm beside": 0.9}.get(name, 0.65)
    assert correlation(front(volume), CENTRE_M) > least
    assert volume.brightest_m[2] == pytest.approx(0.8, abs=0.02)
    assert not volume.warnings
    assert "method phasor" in caplog.text
    assert "(phasor)" in volume.title


@settings(max_examples=10, derandomize=True, deadline=None)
@given(
    count=st.integers(20, 200),
    seed=st.integers(0, 999),
    gain=st.sampled_from([1e-9, 0.37, 1.0, 20.0, 1e9]),
    offset=st.sampled_from([-300.0, -1.0, 0.0, 1000.0]),
    dead_share=st.floats(0, 0.25),
)
def test_no_number_order_unit_or_dead_pixel_is_special(
    count, seed, gain, offset, dead_share, tmp_path_factory
):
    random, folder = np.random.default_rng(seed), tmp_path_factory.mktemp("tables")
    spots = tables.scattered(count, seed)
    arrays = tables.arrays(POINT_M, spots, spots)
    values = gain * (arrays["counts"] + offset)
    dead = random.permutation(count)[: int(dead_share * count)]
    values[dead] = random.choice([0, values.max()], (len(dead), 1))  # Dark, or stuck.
    volumes = []
    for order in (np.arange(count), random.permutation(count)):
        changes = {"counts": values[order], "laser_m": spots[order], "detector_m": spots[order]}
        volumes.append(c2nlos.volume(files.npz(folder / "a", **arrays | changes)))
    assert volumes[0].brightest_m == pytest.approx(POINT_M, abs=0.025)
    assert np.array_equal(volumes[0].values, volumes[1].values)


def test_hot_pixels_and_light_straight_from_spot_to_spot_leave_the_letter(tmp_path, caplog):
    arrays = tables.arrays(LETTER, *tables.SPOTS["keystoned, 27 cm beside"], photons=300)
    arrays["counts"][:, 22] += 10_000  # At a range of half the 27 cm.
    arrays["counts"][5] = np.random.default_rng(0).poisson(1e5, 256)
    arrays["counts"][300, 120] = 1e6
    image = c2nlos.image(files.npz(tmp_path / "a", **arrays))
    assert correlation(image, CENTRE_M) > 0.85
    assert not [record for record in caplog.records if record.levelno >= logging.WARNING]


def test_the_volume_reaches_an_object_beside_a_small_array(tmp_path):
    point_m = (0.8, 0.3, 0.9)
    arrays = tables.arrays(point_m, np.zeros(3), 0.5 * tables.keystoned(12), bins=300)
    volume = c2nlos.volume(files.npz(tmp_path / "a", **arrays))
    assert volume.brightest_m == pytest.approx(point_m, abs=0.05)


@pytest.mark.parametrize(
    ("spots", "options", "warning"),
    [
        (tables.scattered(200), {"photons": 0}, "may be no object"),
        (tables.scattered(12), {}, "only 12 wall points"),
        (tables.scattered(100, side_m=0.25), {"bin_m": 0.06, "bins": 30}, "too little to focus"),
    ],
)
def test_a_capture_that_cannot_give_a_picture_is_warned_of(spots, options, warning, tmp_path):
    file = files.npz(tmp_path / "a", **tables.arrays(POINT_M, spots, spots, **options))
    assert warning in " ".join(c2nlos.volume(file).warnings)


def test_an_image_shows_every_object_or_the_plane_that_is_asked_for(tmp_path):
    points_m = [(-0.2, 0.1, 0.7), (0.2, -0.1, 1.0)]
    file = files.npz(tmp_path / "a", **tables.arrays(points_m, *tables.SPOTS["curved wall"]))
    both = c2nlos.image(file)
    assert hidden_scenes.worst_miss_m(hidden_scenes.blobs(both), [(-0.2, 0.1), (0.2, -0.1)]) < 0.02
    assert both.depth_m == pytest.approx(0.7, abs=0.015)
    far = c2nlos.image(file, depth_m=0.9, tilt=(0.5, 0), centre_m=(0, 0), width_m=0.8, pixels=40)
    assert hidden_scenes.blobs(far) == pytest.approx(np.array([(0.2, -0.1)]), abs=0.02)
    assert (far.values.shape, far.x_m[-1]) == ((40, 40), pytest.approx(0.4))
    with pytest.raises(InputError, match="needs a full grid"):
        c2nlos.volume(file, method="lct")


def test_a_capture_of_the_empty_room_is_taken_out_although_a_point_died(tmp_path):
    spots, clutter_m = tables.scattered(120), (-0.2, 0.2, 0.5)
    full, empty = (tables.arrays(at, spots, spots) for at in ([POINT_M, clutter_m], clutter_m))
    full["counts"][9] = 0
    room = files.npz(tmp_path / "room", **empty)
    volume = c2nlos.volume(files.npz(tmp_path / "a", **full), background=room)
    assert volume.brightest_m == pytest.approx(POINT_M, abs=0.025)


def test_phasor_takes_a_circle_and_a_frame_wider_than_a_grid():
    circle = hidden_scenes.sinogram(POINT_M, angles=90, bin_m=0.008, far_m=1.6)
    volume = make_volume(circle, VolumeOptions("phasor"))
    assert volume.brightest_m == pytest.approx(POINT_M, abs=0.015)
    grid = hidden_scenes.grid((0.5, 0, 0.7), 0.6, 12, bins=140)
    volume = make_volume(grid, VolumeOptions("phasor", width_m=1.6))
    assert volume.brightest_m == pytest.approx((0.5, 0, 0.7), abs=0.03)


def in_a_short_window(capture):
    """The capture on a pedestal that rises with range, with zeros outside 0.72 to 0.98 m."""
    ranges_m, light = capture.ranges_m, capture.values / capture.values.max(axis=-1).mean()
    mean = 60 * (light + 2 * (ranges_m - 0.6)) * ((ranges_m > 0.72) & (ranges_m < 0.98))
    counts = np.random.default_rng(0).poisson(mean.clip(0)).astype(np.float32)
    return replace(capture, values=counts, is_counts=True)


def test_a_grid_whose_window_cuts_the_light_is_imaged_from_every_point(tmp_path):
    grid = in_a_short_window(hidden_scenes.grid(LETTER, count=24, bin_m=0.0048, bins=250))
    file = files.npz(tmp_path / "a", data=grid.values.transpose(1, 0, 2), bin_m=0.0048, size_m=1)
    image = c2nlos.image(file)
    assert "(phasor)" in image.title
    assert image.depth_m == pytest.approx(0.8, abs=0.015)
    assert correlation(image, CENTRE_M) > 0.8


def test_a_circle_whose_window_cuts_the_light_shows_its_letter_with_a_warning():
    image = make_image(in_a_short_window(hidden_scenes.sinogram(LETTER, angles=90, far_m=1.2)))
    assert image.depth_m == pytest.approx(0.8, abs=0.015)
    assert correlation(image, CENTRE_M) > 0.75
    assert "pedestal" in image.warnings[0]
