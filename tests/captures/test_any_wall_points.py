"""Reading still captures whose spots form no circle or grid, and our own arrays."""

import json

import h5py
import numpy as np
import pytest

import c2nlos
from c2nlos.captures.load import (
    CaptureOptions,
    describe_capture,
    load_grid,
    load_preview,
    load_sinogram,
)
from c2nlos.errors import InputError
from c2nlos.imaging.first_look import look_figure
from support import capture_files as files
from support.capture_files import POINT_M
from support.truth import hidden_scenes, tables

SPOTS, FIXED_M = tables.scattered(40), np.array([0.1, -0.2, 0.0])
BIN_M = 0.006


def own(laser=SPOTS, detector=FIXED_M, **options):
    return tables.arrays(POINT_M, laser, detector, **options)


def assert_shows_the_point(table, point_m=POINT_M):
    """Each row must be brightest at the range that its own spots give the point."""
    laser_m, detector_m = table.views.spots_m
    wanted_m = sum(np.linalg.norm(spots - point_m, axis=1) for spots in (laser_m, detector_m)) / 2
    assert table.ranges_m[table.values.argmax(axis=1)] == pytest.approx(wanted_m, abs=2 * BIN_M)


def as_ytal(path, arrays, **changes):
    ends = {"laser_grid_xyz": arrays["laser_m"], "sensor_grid_xyz": arrays["detector_m"]}
    timing = {"delta_t": 2 * BIN_M, "t_start": 0.0}
    return files.hdf5(path, **{"H": arrays["counts"].T, "H_format": [3]} | ends | timing | changes)


def as_matlab(arrays):
    return {name: np.atleast_2d(values).astype(float) for name, values in arrays.items()}


SAVED = {
    "npz": lambda path, arrays: files.npz(path, **arrays),
    "hdf5": lambda path, arrays: files.hdf5(path, **arrays),
    "mat": lambda path, arrays: files.mat(path, **as_matlab(arrays)),
    "mat v7.3": lambda path, arrays: files.hdf5(path, True, **as_matlab(arrays)),
    "transposed": lambda path, arrays: files.mat(
        path, **{name: values.T for name, values in as_matlab(arrays).items()}
    ),
}


@pytest.mark.parametrize("how", SAVED)
def test_our_arrays_read_alike_however_they_were_saved(how, tmp_path):
    arrays = own(start_m=np.linspace(0.1, 0.4, 40)) | {"valid": np.ones((40, 256), bool)}
    table = load_sinogram(SAVED[how](tmp_path / "a", arrays))
    assert_shows_the_point(table)
    assert table.is_counts
    assert table.values.sum() == arrays["counts"].sum()


def test_short_windows_that_follow_the_object_are_all_kept(tmp_path):
    start_m = np.linalg.norm(SPOTS - POINT_M, axis=1) - 0.05
    arrays = own(SPOTS, SPOTS, bins=16, start_m=start_m)
    assert_shows_the_point(load_sinogram(files.npz(tmp_path / "a", **arrays)))


@pytest.mark.parametrize("name", tables.SPOTS)
def test_any_spots_keep_their_coordinates_in_both_layouts(name, tmp_path):
    arrays = own(*tables.SPOTS[name])
    ours = load_sinogram(files.npz(tmp_path / "a", **arrays))
    theirs = load_sinogram(as_ytal(tmp_path / "b", arrays))
    assert_shows_the_point(ours)
    assert ours.views == theirs.views
    assert np.array_equal(ours.values, theirs.values)


def test_ytals_axis_of_lasers_gives_every_pair_with_the_legs_taken_off(tmp_path):
    lasers, sensors = tables.scattered(3, 1), tables.scattered(7, 2)
    pairs = np.repeat(lasers, 7, axis=0), np.tile(sensors, (3, 1))
    ends = {"laser_xyz": files.LASER_M, "sensor_xyz": files.SENSOR_M}
    legs_m = sum(np.linalg.norm(a - b, axis=1) for a, b in zip(pairs, ends.values(), strict=True))
    arrays = own(*pairs, start_m=(2.5 - legs_m) / 2) | {"laser_m": lasers, "detector_m": sensors}
    timing = {"t_start": 2.5, "t_accounts_first_and_last_bounces": True}
    light = arrays["counts"].T.reshape(-1, 3, 7)
    file = as_ytal(tmp_path / "a", arrays, H=light, H_format=[4], **ends, **timing)
    assert_shows_the_point(load_sinogram(file))


def test_a_wall_that_faces_another_way_is_turned_and_that_is_said(tmp_path):
    spots = SPOTS - SPOTS.mean(axis=0)
    placed = spots[:, [0, 2, 1]] * (1, -1, 1) + (3, 2, 1)
    arrays = own(spots, spots) | {"laser_m": placed, "detector_m": placed}
    file = as_ytal(tmp_path / "a", arrays, sensor_grid_normals=[0.0, -1.0, 0.0])
    assert_shows_the_point(load_sinogram(file))
    assert "(3.000, 2.000, 1.000)" in describe_capture(file)["warnings"][0]


def test_a_grid_in_our_arrays_stays_where_it_is_and_keeps_the_grid_methods(tmp_path):
    raster = hidden_scenes.wall(0.8, 12) + np.array([0.3, 0.1, 0])
    arrays = own(raster.reshape(-1, 3), raster.reshape(-1, 3))
    arrays |= {"counts": arrays["counts"].reshape(12, 12, -1), "laser_m": raster}
    file = files.npz(tmp_path / "a", **arrays)
    grid = load_grid(file)
    assert (grid.x_m[0], grid.y_m[0]) == pytest.approx((-0.1, -0.3))
    assert_shows_the_point(grid.as_table())
    assert load_sinogram(file).pattern.centre_m == pytest.approx([0.3, 0.1], abs=1e-3)


def test_invalid_bins_are_bridged_and_dead_points_left_out(tmp_path):
    arrays, valid = own(ambient=20.0), np.ones((40, 256), bool)
    valid[3] = valid[:, :20] = valid[5, 40:60] = False
    arrays["counts"][7] = 65535
    arrays |= {"counts": np.where(valid, arrays["counts"], np.nan), "valid": valid}
    file = files.npz(tmp_path / "a", **arrays)
    table = load_sinogram(file)
    assert_shows_the_point(table)
    assert (len(table.values), table.is_counts) == (38, True)
    assert table.values[:, :80].mean(axis=0) == pytest.approx(20, abs=4)
    assert len(describe_capture(file)["dead_points_m"]) == 2


def test_a_stored_background_takes_out_brighter_clutter(tmp_path):
    room = tables.arrays((-0.3, 0.2, 0.6), SPOTS, FIXED_M, photons=2e4)["counts"]
    arrays = own()
    arrays |= {"counts": arrays["counts"] + room, "background": room}
    assert_shows_the_point(load_sinogram(files.npz(tmp_path / "a", **arrays)))


@pytest.mark.parametrize("suffix", [".npz", ".mat", ".hdf5"])
def test_an_exported_table_reads_back_and_may_be_replaced(suffix, tmp_path):
    file = files.npz(tmp_path / "a", **own(tables.curved(6), start_m=0.2))
    for _ in range(2):
        saved = c2nlos.export(file, out=tmp_path / f"b{suffix}", jitter_ps=90)
    again = load_sinogram(tmp_path / f"b{suffix}")
    assert_shows_the_point(again)
    assert (again.start_m, again.values.sum()) == pytest.approx((saved.start_m, saved.values.sum()))
    assert again.response.fwhm_m == pytest.approx(saved.response.fwhm_m)


def test_info_describes_and_draws_a_table_and_track_gives_advice(cli, tmp_path):
    file = files.npz(tmp_path / "a.npz", **own(*tables.SPOTS["keystoned, 27 cm beside"]))
    assert "0.270 to 0.270 m apart" in cli("info", file)[1]
    facts = json.loads(cli("info", file, "--json")[1])
    assert (facts["scan"], facts["points"], facts["assumed"]) == ("table", [576], [])
    slice_ = look_figure(load_preview(file), "").axes[2]
    brightest_m = BIN_M * (slice_.images[0].get_array().argmax(axis=1) + 0.5)
    assert slice_.lines[0].get_xdata() == pytest.approx(np.asarray(brightest_m), abs=0.02)
    code, _, messages = cli("track", file, "--out", tmp_path / "a.csv")
    assert code == 2
    assert "`c2nlos locate`" in messages


def test_locate_takes_a_table(tmp_path):
    file = files.npz(tmp_path / "a", **own(tables.curved(7), photons=100, ambient=0.1))
    (found,) = c2nlos.locate(file).objects
    assert found.position_m == pytest.approx(POINT_M, abs=0.01)


def test_points_on_one_line_are_warned_of(tmp_path):
    file = files.npz(tmp_path / "a", **own(SPOTS * (1, 0, 0), SPOTS * (1, 0, 0)))
    assert "one line" in describe_capture(file)["warnings"][0]


def test_a_plain_array_is_said_to_be_confocal_unless_a_fixed_spot_is_given(cli, tmp_path):
    for values in (files.own_circle(), files.own_grid()):
        file = files.npy(tmp_path / "a.npy", values)
        assert "confocal scan" in cli("info", file)[1]
        facts = json.loads(cli("info", file, "--fixed-spot", "-0.1,0.2", "--json")[1])
        assert facts["fixed_spot_m"] == [-0.1, 0.2]
        assert "confocal" not in " ".join(facts["assumed"])


@pytest.mark.parametrize("time_first", [False, True])
def test_lius_layout_gives_its_scale_and_its_detectors_spot(time_first, tmp_path):
    light = own(hidden_scenes.wall(0.8, 9).reshape(-1, 3))["counts"].reshape(9, 9, -1)
    numbers = {"sampling_spacing": 0.1, "ts": BIN_M / tables.M_PER_S, "SPAD_index": [5, 2]}
    light = np.moveaxis(light, 2, 0) if time_first else light
    file = files.mat(tmp_path / "a.mat", rect_data=light, **numbers)
    assert load_grid(file).fixed_m == pytest.approx(FIXED_M[:2])
    assert_shows_the_point(load_grid(file).as_table())
    assert load_grid(file, CaptureOptions(fixed_spot_m=(0, 0))).fixed_m == (0, 0)


@pytest.mark.parametrize("spots", [tables.scattered(16384), hidden_scenes.wall(1, 128), None])
def test_too_large_a_capture_is_refused_before_it_is_read(spots, tmp_path, monkeypatch):
    arrays = {} if spots is None else {"laser_m": spots, "detector_m": spots}
    with h5py.File(files.hdf5(tmp_path / "a", bin_s=4e-12, **arrays), "a") as file:
        file.create_dataset("counts", (16384, 32768), np.uint8, chunks=(64, 4096))
    read = h5py.Dataset.__getitem__

    def read_small(dataset, *arguments, **keywords):
        assert dataset.name != "/counts"
        return read(dataset, *arguments, **keywords)

    monkeypatch.setattr(h5py.Dataset, "__getitem__", read_small)
    with pytest.raises(InputError, match=r"too large.*the limit"):
        describe_capture(tmp_path / "a")
