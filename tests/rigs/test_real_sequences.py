"""Real sequences with known positions, and simulated files that are awkward in one way each."""

import numpy as np
import pytest

import c2nlos
from support.real_sequences import PANEL_VOLUME, Rows, rows_of


def test_a_spad_array_gives_the_range_of_a_panel_in_every_frame(data):
    rows = rows_of(data / "sequences" / "array_range_sweep.npz", "detections", **PANEL_VOLUME)
    assert rows.frames.tolist() == list(range(6))
    assert np.abs(rows.range_errors_m(rows.arrays["truth_peak_range_m"])).max() < 0.2


def test_four_points_give_a_robots_range_and_an_honest_covariance(data):
    rows = rows_of(data / "sequences" / "robot_4_points.npz")
    truths_m = rows.arrays["truth_m"]
    is_near = np.abs(rows.range_errors_m(np.linalg.norm(truths_m, axis=1))) < 0.1
    assert len(set(rows.frames[is_near])) >= 170
    assert is_near.mean() >= 0.85
    assert 0.85 < rows.share_in_ellipsoid(truths_m) < 0.99
    # The worst row is of a track that coasts, and its covariance must say so.
    worst = rows.distances_m(truths_m).argsort()[-1:]
    assert Rows(rows.arrays, *(each[worst] for each in rows[1:])).share_in_ellipsoid(truths_m) == 1


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "constant"), [("detections", np.median), ("tracks", np.mean)])
def test_one_point_gives_the_range_of_a_letter_on_a_stage(data, kind, constant):
    rows = rows_of(data / "sequences" / "stage_1_point.npz", kind)
    errors_m = rows.range_errors_m(rows.arrays["truth_range_m"])
    assert rows.frames.tolist() == list(range(165))
    assert np.abs(errors_m - constant(errors_m)).max() < 0.01


@pytest.mark.slow
def test_a_sensor_in_the_hand_keeps_one_track(data):
    rows = rows_of(data / "sequences" / "handheld_16_points.npz")
    assert set(rows.ids) == {0}
    assert len(rows.frames) > 320
    assert np.median(rows.distances_m(rows.arrays["truth_peer_m"] * [-1, -1, 1])) < 0.2


def test_the_real_person_is_followed_as_any_object_while_the_room_is_learnt(data):
    rows = rows_of(data / "sequences" / "person_16_points.npz", learn_background=True)
    assert len(set(rows.ids)) == 1
    assert len(rows.frames) > 120
    assert np.median(rows.distances_m(rows.arrays["peer_m"])) < 0.2


@pytest.mark.parametrize("name", ["counts_per_second", "stuck_pixel", "pedestal"])
def test_an_awkward_unit_or_pixel_leaves_one_track(data, name):
    rows = rows_of(data / "awkward" / f"{name}.npz")
    truths_m = np.outer(rows.arrays["time_s"], [0.2, 0, 0]) + np.array([-0.2, 0.1, 1.2])
    assert rows.frames.tolist() == list(range(40))
    assert rows.distances_m(truths_m).max() < 0.02


@pytest.mark.parametrize(("name", "within_m"), [("background_4x4", 0.02), ("deep_object", 0.1)])
def test_an_array_of_any_size_is_tracked(data, name, within_m):
    rows = rows_of(data / "awkward" / f"{name}.npz")
    assert rows.frames.tolist() == list(range(12))
    assert rows.distances_m(rows.arrays["truth_m"]).max() < within_m


@pytest.mark.parametrize("name", ["circle_times_20", "grid_16x16"])
def test_whole_numbers_that_are_not_photons_hold_one_object(data, name):
    (found,) = c2nlos.locate(data / "awkward" / f"{name}.npz").objects
    assert found.position_m == pytest.approx((0.2, -0.1, 1.2), abs=0.005)


def test_whole_numbers_are_called_photons_only_if_they_have_their_noise(data):
    assert not c2nlos.info(data / "awkward" / "circle_times_20.npz")["is_counts"]
    assert c2nlos.info(data / "awkward" / "grid_16x16.npz")["is_counts"]
