import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy.interpolate import CubicSpline

from c2nlos.errors import InputError
from c2nlos.localize.photons import Photons
from c2nlos.model.paths import half_path_m
from c2nlos.model.scan_pattern import ScanPattern, as_points
from c2nlos.protocol.messages import FrameReader, frame_body, pack, unpack
from c2nlos.rig.waveform import scan_waveform
from c2nlos.settings import Settings
from support.truth import rigs


def loop(x_m, y_m, **keys):
    points_m = np.column_stack([x_m, y_m]).tolist()
    return Settings().changed({"scan.pattern": "loop", "scan.points_m": points_m} | keys)


PHASE = np.arange(48) * np.pi / 24


@given(st.integers(0, 1000), st.integers(4, 40))
def test_a_loop_is_the_closed_cubic_spline_through_its_points(seed, count):
    random = np.random.default_rng(seed)
    points_m, angles = random.uniform(-0.5, 0.5, (count, 2)), random.uniform(-7, 14, 50)
    knots = np.linspace(0, 2 * np.pi, count + 1)
    spline = CubicSpline(knots, np.vstack([points_m, points_m[0]]), bc_type="periodic")
    laser_m, _ = ScanPattern(points_m=as_points(points_m)).spots_m(angles)
    assert np.abs(laser_m[:, :2] - spline(angles)).max() < 2e-4


@pytest.mark.parametrize("name", rigs.KINDS)
def test_range_is_half_the_true_two_leg_path(name):
    rig, turn, point_m = rigs.KINDS[name], np.linspace(0, 1, 37), np.array([0.7, -0.4, 0.9])
    pattern = Settings().changed(rig.keys()).pattern
    found_m = half_path_m(point_m, *pattern.spots_m(2 * np.pi * turn))
    assert np.abs(found_m - sum(rig.legs(point_m, turn)) / 2).max() < 1e-4
    assert ScanPattern.from_keys(pattern.as_keys()) == pattern


def test_a_line_is_refused_since_it_cannot_fix_a_position():
    with pytest.raises(InputError, match="line"):
        loop(0.4 * np.cos(PHASE), 0.2 * np.cos(PHASE))


@pytest.mark.parametrize(
    ("x_m", "y_m"),
    [
        (3 * np.cos(PHASE), np.sin(PHASE)),
        (0.3 * np.cos(PHASE), 0.3 * np.sin(9 * PHASE)),
        (0.3 * np.sign(np.cos(PHASE + 0.01)), 0.3 * np.sign(np.sin(PHASE + 0.01))),
    ],
)
def test_a_loop_that_is_too_wide_or_too_quick_is_refused_with_a_cure(x_m, y_m):
    with pytest.raises(InputError, match=r"cannot follow the loop.*smaller or rounder"):
        scan_waveform(loop(x_m, y_m))


def test_a_circle_given_as_points_drives_the_mirrors_as_the_circle_does():
    by_points = scan_waveform(loop(0.5 * np.cos(PHASE), 0.5 * np.sin(PHASE)))
    assert np.abs(by_points.volts - scan_waveform(Settings()).volts).max() < 1e-3


def test_a_frame_keeps_its_pattern_and_gate_through_a_message():
    from support.rig_scenarios import run

    rig = rigs.KINDS["winding loop, gated"]
    frame = run(rig.words([], 30), rig.keys())[0][-1][0]
    again = FrameReader()(unpack(pack("photons", frame_body(frame)))[1])
    assert again.pattern == frame.pattern
    assert np.array_equal(again.gate_m, frame.gate_m)


@pytest.mark.parametrize(
    "pattern",
    [
        ScanPattern(0.7),
        ScanPattern(aim="fixed", at_m=(0.2, -0.1)),
        ScanPattern(
            points_m=((0, 0.4), (0.5, 0), (0.1, -0.5), (-0.3, 0)), aim="offset", at_m=(0.1, 0)
        ),
        ScanPattern(points_m=((0, 0), (0, 1), (1, 0)), detector_points_m=((1, 1), (2, 2), (3, 5))),
    ],
)
def test_photons_get_the_spots_of_their_angles(pattern):
    angle_rad = np.r_[np.random.default_rng(0).uniform(-7, 14, 500), np.arange(4) * 2 * np.pi / 3]
    photons = Photons.on_pattern(pattern, angle_rad.astype(np.float32), np.ones(504, np.float32))
    np.testing.assert_allclose(photons.table[2:], pattern.rows_m(angle_rad), atol=1e-5)
    np.testing.assert_array_equal(photons.row[:500], (angle_rad[:500] * 64 / np.pi // 1) % 128)
