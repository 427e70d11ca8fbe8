"""No number or order of wall points, and no unit, is special to `track` or `locate`."""

import logging
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from scipy.stats import norm

import c2nlos
from c2nlos.errors import InputError
from c2nlos.localize.locate import locate
from c2nlos.model._faulty_points import faulty_points
from c2nlos.model._photon_scale import measure_scale
from c2nlos.model.histogram_sequence import HistogramSequence
from c2nlos.model.scan_pattern import ScanPattern
from c2nlos.model.sinogram import Sinogram
from c2nlos.pipeline.sequence_to_tracks import track_histograms
from c2nlos.settings import Settings
from support.truth.tables import M_PER_S

BIN_M, BINS, FRAMES, PHOTONS = 0.015, 160, 4, 1500
POINT_M, CLUTTER_M = np.array([0.3, -0.1, 1.1]), np.array([-0.5, 0.3, 1.8])
SEEDS = st.integers(0, 2**16)
GAINS = st.sampled_from([1.0, 0.37, 20.0, 1e-9, 1e6])
OFFSETS = st.sampled_from([0.0, 1000.0, -5.0])


def light(point_m, laser_m, detector_m, photons=PHOTONS, depth_m=0.009):
    ranges_m = sum(np.linalg.norm(point_m - own_m, axis=-1) for own_m in (laser_m, detector_m)) / 2
    below = norm.cdf(BIN_M * np.arange(BINS + 1), ranges_m[..., None], depth_m)
    return photons / ranges_m.shape[-1] * np.diff(below)


def wall_points(random, count, is_fixed=False, is_curved=False):
    """Return laser and detector spots that are spread round a disc, in no order."""
    angles_rad = random.permutation(count) * 2 * np.pi / count
    x_m, y_m = random.uniform(0.3, 0.5, count) * [np.cos(angles_rad), np.sin(angles_rad)]
    laser_m = np.column_stack([x_m, y_m, 0.4 * x_m**2 * is_curved])
    return laser_m, np.tile([0.1, -0.1, 0.0], (count, 1)) if is_fixed else laser_m


def measured(random, spots_m, mean, background=None):
    counts = random.poisson(np.broadcast_to(mean, (FRAMES, *mean.shape[-2:]))).astype(float)
    points = counts.shape[1]
    axes = BIN_M, np.zeros(points), np.arange(FRAMES) / 15, np.ones((points, BINS), bool)
    return HistogramSequence(counts, *spots_m, *axes, background)


def tracked(sequence, **search):
    changes = {f"search.{key}": value for key, value in search.items()}
    return list(track_histograms(sequence, Settings().changed(changes)))[-1][1].tracks


def located(sequence):
    values, pattern = sequence.counts[0].astype(np.float32), ScanPattern(array=sequence.views)
    return locate(Sinogram(values, 0.5, BIN_M, BIN_M / 2, pattern=pattern))


def assert_is_the_point(found, within_m=0.06):
    (track,) = found
    error_m = track.position_m - POINT_M
    assert np.linalg.norm(error_m) < within_m
    assert error_m @ np.linalg.solve(np.reshape(track.covariance_m2, (3, 3)), error_m) < 16


@pytest.mark.parametrize("find", [tracked, located])
@settings(max_examples=25)
@given(SEEDS, st.integers(4, 400), GAINS, OFFSETS, st.booleans(), st.booleans(), st.booleans())
def test_a_point_is_found_from_any_wall_points_in_any_unit(
    find, seed, points, gain, offset, is_fixed, is_curved, has_faults
):
    random = np.random.default_rng(seed)
    spots_m = wall_points(random, points, is_fixed, is_curved)
    sequence = measured(random, spots_m, 0.3 + light(POINT_M, *spots_m))
    values, lit_share = gain * (sequence.counts + offset), 1.0
    if has_faults and points > 8:
        values[:, 1], values[:, 5], lit_share = 0.0, 65_535 * gain, 1 - 2 / points
    found = find(replace(sequence, counts=values))
    assert_is_the_point(found)
    assert found[0].photons == pytest.approx(gain * PHOTONS * lit_share, rel=0.2)


@settings(max_examples=12)
@given(SEEDS, st.integers(4, 400), GAINS, OFFSETS, st.booleans())
def test_a_background_hides_the_room_for_any_number_of_points(seed, points, gain, offset, learns):
    random = np.random.default_rng(seed)
    spots_m = wall_points(random, points)
    room = 0.3 + light(CLUTTER_M, *spots_m, depth_m=0.03)
    sequence = measured(random, spots_m, room + light(POINT_M, *spots_m), gain * (room + offset))
    sequence = replace(sequence, counts=gain * (sequence.counts + offset))
    if learns:  # Then only what has moved is reported.
        assert not tracked(sequence, learn_background=True)
    else:
        assert_is_the_point(tracked(sequence))


@pytest.mark.parametrize("find", [tracked, located])
@settings(max_examples=10)
@given(SEEDS, st.integers(3, 100), GAINS, OFFSETS, st.sampled_from([0.05, 2.0, 50.0]))
def test_noise_is_no_object_in_any_unit(find, seed, points, gain, offset, ambient):
    random = np.random.default_rng(seed)
    sequence = measured(random, wall_points(random, points), np.full((points, BINS), ambient))
    assert not find(replace(sequence, counts=gain * (sequence.counts + offset)))


@pytest.mark.parametrize("find", [tracked, located])
def test_the_order_of_the_points_changes_nothing(find):
    random = np.random.default_rng(0)
    spots_m = wall_points(random, 37)
    sequence = measured(random, spots_m, 0.3 + light(POINT_M, *spots_m))
    order = random.permutation(37)
    shuffled = replace(sequence, counts=sequence.counts[:, order])
    shuffled = replace(shuffled, laser_m=spots_m[0][order], detector_m=spots_m[1][order])
    assert find(shuffled)[0].position_m == pytest.approx(find(sequence)[0].position_m, abs=1e-6)


@pytest.mark.parametrize("find", [tracked, located])
def test_a_deep_object_in_bright_ambient_light_is_found_with_its_extent(find):
    random = np.random.default_rng(0)
    spots_m = wall_points(random, 900, is_fixed=True)
    mean = 1.5 + light(POINT_M, *spots_m, photons=15_000, depth_m=0.13)
    found = find(measured(random, spots_m, mean))
    assert_is_the_point(found, within_m=0.15)
    assert 0.13 < found[0].extent_m <= 0.3


def test_the_wall_points_may_move_from_frame_to_frame():
    random = np.random.default_rng(0)
    laser_m = wall_points(random, 16)[0] + np.arange(FRAMES)[:, None, None] * [0.1, 0.05, 0.0]
    sequence = measured(random, (laser_m, laser_m), 0.3 + light(POINT_M, laser_m, laser_m))
    assert_is_the_point(tracked(sequence), within_m=0.01)
    with pytest.raises(InputError, match="stay where they are"):
        tracked(sequence, target="person")


@given(SEEDS, GAINS, OFFSETS, st.sampled_from([0.1, 1.0, 5.0, 300.0]), st.sampled_from([1, 8]))
def test_the_measured_scale_gives_ambient_light_the_noise_of_photons(
    seed, gain, offset, ambient, frames
):
    values = gain * (np.random.default_rng(seed).poisson(ambient, (frames, 16, 1024)) + offset)
    scale = measure_scale(values, np.ones((16, 1024), bool))
    photons = scale.photons(values)
    assert photons.var(axis=2).mean() / photons.mean() == pytest.approx(1, abs=0.15)
    if ambient <= 1:  # Some bins are empty, which fixes the offset and so the gain.
        assert scale.gain == pytest.approx(gain, rel=0.15)
        assert scale.offsets / gain == pytest.approx(offset, abs=0.1)
    assert scale.is_photons or (gain, offset) != (1, 0)


def test_faulty_points_are_told_apart_and_named(caplog):
    random = np.random.default_rng(0)
    spots_m = wall_points(random, 16)
    sequence = measured(random, spots_m, 0.3 + light(POINT_M, *spots_m))
    assert faulty_points(sequence.counts, sequence.valid) == {}
    sequence.counts[:, 2], sequence.counts[:, 7] = 0, 4095
    sequence.counts[:, 9] = random.poisson(3000, (FRAMES, BINS))
    assert faulty_points(sequence.counts, sequence.valid) == {2: "dead", 7: "stuck", 9: "hot"}
    with caplog.at_level(logging.WARNING):
        assert_is_the_point(tracked(sequence))
    assert "Wall point 7 is stuck" in caplog.text


def a_point_from(count, **look):
    random = np.random.default_rng(0)
    spots_m = wall_points(random, count)
    return measured(random, spots_m, 0.3 + light(POINT_M, *spots_m, **look))


def saved(path, sequence, **changes):
    arrays = {key: getattr(sequence, key) for key in ("counts", "laser_m", "detector_m")}
    np.savez(path, **arrays | {"bin_s": BIN_M / M_PER_S, "start_s": 0.0} | changes)
    return path


@pytest.mark.parametrize("command", [c2nlos.locate, c2nlos.volume])
def test_a_still_table_names_its_hot_point_by_its_place(command, tmp_path, caplog):
    sequence = a_point_from(80)
    sequence.counts[0, 9] = np.random.default_rng(0).poisson(3000, BINS)
    command(saved(tmp_path / "a.npz", sequence, counts=sequence.counts[0]))
    place = "({:.3f}, {:.3f})".format(*sequence.laser_m[9])
    assert caplog.text.count(" is hot") == caplog.text.count(f"Wall point {place} is hot") == 1


def test_a_sequence_may_be_a_raster_and_its_first_frame_has_a_row(tmp_path):
    sequence = a_point_from(12)
    raster = {key: getattr(sequence, key).reshape(3, 4, 3) for key in ("laser_m", "detector_m")}
    raster["counts"] = np.asfortranarray(sequence.counts.reshape(FRAMES, 3, 4, BINS))
    rows = c2nlos.track(saved(tmp_path / "a.npz", sequence, time_s=sequence.time_s, **raster))
    assert list(rows["frame"]) == list(range(FRAMES))
    assert rows["x_m"] == pytest.approx(POINT_M[0], abs=0.02)


def test_smoothing_keeps_an_arrays_room_reports_progress_and_explains_no_rows(tmp_path, caplog):
    caplog.set_level(logging.INFO, "c2nlos")
    sequence, shares = a_point_from(12), []
    counts = np.random.default_rng(0).poisson(sequence.counts.mean(axis=0), (30, 12, BINS))
    path = saved(tmp_path / "a.npz", sequence, counts=counts, time_s=np.arange(30) / 15)
    rows = c2nlos.track(path, smooth=True, learn_background=True, progress=shares.append)
    assert not len(rows["frame"])
    assert "The strongest candidate was at" in caplog.text
    assert "is not used" not in caplog.text
    assert shares == sorted(shares)
    assert any(0.81 < share < 0.9 for share in shares)


@pytest.mark.parametrize("points", [5, 8, 100])
def test_an_object_as_deep_as_clutter_is_located_and_its_noise_is_not(points):
    assert_is_the_point(located(a_point_from(points, photons=15_000, depth_m=0.14)), within_m=0.15)
