import json

import h5py
import numpy as np
import pytest
import scipy.io

from c2nlos.captures.sequence import track_sequence
from c2nlos.settings import Settings
from support.truth.rigs import sequence
from support.truth.synthetic import Thing, line

MOVING = Thing(line((-2.3, 0.1, 1.2), (0.5, 0.0, 0.0)), 1500)  # The sequences begin at 5 s.


def errors_m(path, settings=None):
    run = list(track_sequence(path, settings))[3:]
    assert {tuple(track.id for track in result.tracks) for _, result in run} == {(0,)}
    return np.array([np.linalg.norm(r.tracks[0].position_m - MOVING.at(f.time_s)) for f, r in run])


@pytest.mark.parametrize("laser_m", [None, (-0.3, 0.0, 0.0)])
def test_a_point_is_tracked_with_one_laser_spot_or_many(tmp_path, laser_m):
    np.savez(tmp_path / "s.npz", **sequence([MOVING], laser_m=laser_m))
    assert errors_m(tmp_path / "s.npz").max() < 0.03


def test_matlab_and_hdf5_files_give_what_numpy_files_do(tmp_path):
    arrays = sequence([MOVING], frames=10)
    np.savez(tmp_path / "s.npz", **arrays)
    scipy.io.savemat(tmp_path / "s.mat", arrays)
    with h5py.File(tmp_path / "s.h5", "w") as file:
        file.update(arrays)
    for suffix in ("mat", "h5"):
        assert np.array_equal(errors_m(tmp_path / f"s.{suffix}"), errors_m(tmp_path / "s.npz"))


def test_a_background_and_dead_points_are_heeded(tmp_path):
    still = Thing((0.5, -0.3, 1.6), 3000)
    arrays = sequence([MOVING, still])
    arrays["background"] = sequence([still], frames=200)["counts"].mean(axis=0)
    arrays["valid"] = np.ones(arrays["background"].shape, bool)
    arrays["valid"][5], arrays["counts"][:, 5] = False, 10_000
    np.savez(tmp_path / "s.npz", **arrays)
    assert errors_m(tmp_path / "s.npz").max() < 0.03


@pytest.mark.parametrize(("points", "reason"), [([0], "range only"), ([0, 1, 2, 3], "one line")])
def test_wall_points_that_fix_no_position_are_refused(cli, tmp_path, points, reason):
    arrays = sequence([MOVING], frames=4)
    arrays |= {key: arrays[key][points] for key in ("laser_m", "detector_m", "start_s")}
    np.savez(tmp_path / "s.npz", **arrays | {"counts": arrays["counts"][:, points]})
    code, _, err = cli("track", tmp_path / "s.npz", "--out", tmp_path / "rows.csv")
    assert code == 2
    assert reason in " ".join(err.split())


@pytest.mark.parametrize(
    ("key", "scale", "cure"), [("bin_s", 1e12, "seconds"), ("detector_m", 100, "metres")]
)
def test_other_units_are_refused(cli, tmp_path, key, scale, cure):
    arrays = sequence([], frames=4)
    np.savez(tmp_path / "s.npz", **arrays | {key: arrays[key] * scale})
    code, _, err = cli("track", tmp_path / "s.npz", "--out", tmp_path / "rows.csv")
    assert code == 2
    assert cure in err


def test_info_describes_a_sequence(cli, tmp_path):
    np.savez(tmp_path / "s.npz", **sequence([], frames=6))
    facts = json.loads(cli("info", tmp_path / "s.npz", "--json")[1])
    assert (facts["scan"], facts["frames"], facts["points"]) == ("sequence", 6, 16)


def test_the_real_person_has_one_id_and_an_axis_just_behind_the_authors_point(data):
    path = data / "sequences" / "person_16_points.npz"
    settings = Settings().changed({"search.x_m": (-2.5, 1.0), "search.target": "person"})
    tracks = [result.tracks for _, result in track_sequence(path, settings)][20:]
    assert {tuple(track.id for track in found) for found in tracks} == {(0,)}
    apart_m = np.array([found[0].position_m for found in tracks]) - np.load(path)["peer_m"][20:]
    assert np.median(np.abs(apart_m[:, 0])) < 0.1
    assert 0 < np.median(apart_m[:, 2]) < 0.2  # Their point is on the surface.
