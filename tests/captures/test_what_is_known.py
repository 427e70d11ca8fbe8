"""What a file's names and shapes do and do not show, and the picture of a first look."""

import json

import matplotlib.image
import numpy as np
import pytest

from c2nlos.captures.load import (
    CaptureOptions,
    describe_capture,
    load_grid,
    load_preview,
    load_sinogram,
)
from c2nlos.imaging.first_look import look_figure
from c2nlos.imaging.volume import VolumeOptions, make_volume
from c2nlos.localize.locate import locate
from support import capture_files as files
from support.capture_files import BIN_M, POINT_M
from support.truth import hidden_scenes, t3_streams


@pytest.mark.parametrize(
    ("fixed", "form"), [("laser", 1), ("laser", 4), ("sensor", 2), ("sensor", 3)]
)
def test_a_grid_with_one_fixed_spot_shows_its_point(fixed, form, tmp_path):
    file = files.ytal_with_fixed_spot(tmp_path / "a.h5", fixed, form)
    assert describe_capture(file)["fixed_spot_m"] == pytest.approx([0.3, -0.1])
    volume = make_volume(load_grid(file), VolumeOptions("phasor"))
    assert volume.brightest_m == pytest.approx(POINT_M, abs=0.025)
    assert volume.brightest_m[2] == pytest.approx(POINT_M[2], abs=0.008)


def test_the_circle_of_such_a_grid_keeps_its_fixed_spot(tmp_path):
    found = locate(load_sinogram(files.ytal_with_fixed_spot(tmp_path / "a.h5")))
    assert found[0].position_m == pytest.approx(POINT_M, abs=0.015)


@pytest.mark.parametrize("zero_bin", [None, 0])
def test_the_name_meas_alone_is_not_lindells_layout(zero_bin, tmp_path):
    file = files.mat(tmp_path / "a.mat", meas=np.moveaxis(files.own_grid(), 2, 0))
    facts = describe_capture(file, CaptureOptions(zero_bin=zero_bin))
    assert (facts["layout"], facts["points"], facts["size_m"]) == ("plain array", [24, 24], None)
    assert len(facts["needs"]) == 2


def test_customary_names_give_the_scale_and_say_so(tmp_path):
    numbers = {"timeRes": 32e-12, "width": 0.45, "pulsewidth": 150.0, "radius": 0.1}
    file = files.mat(tmp_path / "a.mat", sig_in=files.own_grid(), **numbers)
    grid = load_grid(file)
    assert (grid.bin_m, grid.x_m[-1]) == pytest.approx((BIN_M, 0.45))
    assert grid.response.fwhm_m == pytest.approx(150 * files.M_PER_PS, rel=0.01)
    assumed = " ".join(describe_capture(file)["assumed"])
    assert all(name in assumed for name in ("timeRes", "width", "pulsewidth"))


def test_info_says_that_a_circle_is_only_assumed_and_lists_loose_numbers(cli, tmp_path):
    _, out, _ = cli("info", files.mat(tmp_path / "a.mat", data=files.own_circle(), dt=16))
    assert "only assumed" in out
    assert "dt = 16" in out
    for file in (
        files.ytal(tmp_path / "b"),
        files.npz(tmp_path / "c", a=files.own_circle(), radius_m=1),
    ):
        assert "only assumed" not in cli("info", file)[1]


def test_a_wall_away_from_time_zero_is_pointed_out(cli, tmp_path):
    counts = np.roll(files.own_grid(), 40, axis=2)
    counts += np.rint(5000 * np.exp(-0.5 * ((np.arange(counts.shape[2]) - 40) / 2) ** 2))
    command = ("info", files.npy(tmp_path / "a.npy", counts), "--bin-ps", 32, "--size", 0.9)
    assert "--zero-bin 40" in cli(*command)[2]
    assert json.loads(cli(*command, "--zero-bin", 40, "--json")[1])["warnings"] == []


def test_an_object_on_the_circles_axis_is_not_taken_for_the_wall(tmp_path):
    file = files.npy(tmp_path / "a.npy", hidden_scenes.sinogram((0, 0, 1), bin_m=BIN_M).values)
    assert describe_capture(file, CaptureOptions(0.5, bin_ps=32))["warnings"] == []


@pytest.mark.parametrize(("size_m", "fits"), [(0.9, True), (0.45, False)])
def test_the_looks_curve_follows_a_point_only_at_the_right_size(size_m, fits, tmp_path):
    file = files.npy(tmp_path / "a.npy", files.own_grid())
    preview = load_preview(file, CaptureOptions(bin_ps=32, size_m=size_m))
    (curve,) = look_figure(preview, "").axes[1].lines
    off_m = np.abs(curve.get_xdata() - BIN_M * preview.rows.argmax(axis=1)).max()
    assert (off_m < 0.03) == fits


def test_info_draws_arrays_without_a_scale_and_recordings_without_a_wall(cli, tmp_path):
    rig, dark = t3_streams.Rig(), t3_streams.Rig(wall=0, target=0)
    for file in (
        files.npy(tmp_path / "a.npy", files.own_circle()),
        files.lindell(tmp_path / "meas.mat"),
        rig.record(tmp_path / "a.ptu", rig.words(10)),
        dark.record(tmp_path / "b.ptu", dark.words(10)),
    ):
        assert cli("info", file, "--out", file.with_suffix(".png"))[0] == 0
        assert matplotlib.image.imread(file.with_suffix(".png")).std() > 0.03
