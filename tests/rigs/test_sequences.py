import json
import tracemalloc

import h5py
import numpy as np
import pytest
import scipy.io

import c2nlos
from c2nlos.captures.sequence import describe_sequence, is_sequence, load_sequence, track_sequence
from c2nlos.errors import InputError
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


def test_a_sequence_gives_the_events_of_the_settings_zones(tmp_path):
    np.savez(tmp_path / "s.npz", **sequence([MOVING]))
    (rig := tmp_path / "rig.toml").write_text('[[zones]]\nname="all"\nx_m=[-2,2]\nz_m=[0,4]')
    c2nlos.track(tmp_path / "s.npz", config=rig, events=tmp_path / "events.csv")
    assert (tmp_path / "events.csv").read_text().endswith(",enter,all,0\n")


def test_matlab_and_hdf5_files_give_what_numpy_files_do(tmp_path):
    arrays = sequence([MOVING], frames=10)
    np.savez(tmp_path / "s.npz", **arrays)
    scipy.io.savemat(tmp_path / "s.mat", arrays)
    with h5py.File(tmp_path / "s.h5", "w") as file:
        file.update(arrays)
    in_fortran_order = arrays | {"counts": np.asfortranarray(arrays["counts"])}
    np.savez_compressed(tmp_path / "s.fortran.npz", **in_fortran_order)
    for suffix in ("mat", "h5", "fortran.npz"):
        assert np.array_equal(errors_m(tmp_path / f"s.{suffix}"), errors_m(tmp_path / "s.npz"))


def test_a_background_and_dead_points_are_heeded(tmp_path):
    still = Thing((0.5, -0.3, 1.6), 3000)
    arrays = sequence([MOVING, still])
    arrays["background"] = sequence([still], frames=200)["counts"].mean(axis=0)
    arrays["valid"] = np.ones(arrays["background"].shape, bool)
    arrays["valid"][5], arrays["counts"][:, 5] = False, 10_000
    np.savez(tmp_path / "s.npz", **arrays)
    assert errors_m(tmp_path / "s.npz").max() < 0.03


def only(arrays, points):
    kept = {key: arrays[key][points] for key in ("laser_m", "detector_m", "start_s")}
    return arrays | kept | {"counts": arrays["counts"][:, points]}


@pytest.mark.parametrize("laser_m", [None, (-0.3, 0.0, 0.0)])
def test_one_wall_point_gives_the_range_and_no_direction(tmp_path, caplog, laser_m):
    arrays = only(sequence([MOVING], frames=10, laser_m=laser_m), [5])
    np.savez(tmp_path / "s.npz", **arrays)
    frame, result = list(track_sequence(tmp_path / "s.npz"))[-1]
    (track,), true_m = result.tracks, MOVING.at(frame.time_s)
    spots_m = np.vstack([arrays["laser_m"], arrays["detector_m"]])
    ranges_m = [np.linalg.norm(p - spots_m, axis=1).mean() for p in (track.position_m, true_m)]
    assert ranges_m[0] == pytest.approx(ranges_m[1], abs=0.005)
    assert track.position_m[:2] == pytest.approx(spots_m.mean(axis=0)[:2], abs=1e-3)
    assert min(track.sigma_m[:2]) > 0.5 > 0.02 > track.sigma_m[2]
    assert "range only" in caplog.text


def test_wall_points_on_one_line_are_refused(cli, tmp_path):
    np.savez(tmp_path / "s.npz", **only(sequence([MOVING], frames=4), [0, 1, 2, 3]))
    code, _, err = cli("track", tmp_path / "s.npz", "--out", tmp_path / "rows.csv")
    assert code == 2
    assert "one line" in " ".join(err.split())


@pytest.mark.parametrize(
    ("key", "scale", "cure"), [("bin_s", 1e12, "seconds"), ("detector_m", 100, "metres")]
)
def test_other_units_are_refused(cli, tmp_path, key, scale, cure):
    arrays = sequence([], frames=4)
    np.savez(tmp_path / "s.npz", **arrays | {key: arrays[key] * scale})
    code, _, err = cli("track", tmp_path / "s.npz", "--out", tmp_path / "rows.csv")
    assert code == 2
    assert cure in err


@pytest.mark.parametrize(
    ("start", "per_s", "unit"), [(739_000, 1 / 86_400, "MATLAB.*days"), (0, 1e3, "milliseconds")]
)
def test_a_clock_in_another_unit_is_refused_and_the_unit_named(tmp_path, start, per_s, unit):
    arrays = sequence([], frames=4)
    np.savez(tmp_path / "s.npz", **arrays | {"time_s": start + arrays["time_s"] * per_s})
    with pytest.raises(InputError, match=unit):
        list(track_sequence(tmp_path / "s.npz"))


def test_histograms_without_a_time_are_no_sequence(tmp_path):
    arrays = sequence([], frames=1)
    del arrays["time_s"]
    np.savez(tmp_path / "still.npz", **arrays | {"counts": arrays["counts"][0]})
    assert not is_sequence(tmp_path / "still.npz")


@pytest.mark.parametrize("layout", ["plain", "compressed", "fortran", "hdf5", "matlab"])
def test_a_long_sequence_is_never_held_whole(tmp_path, monkeypatch, layout):
    monkeypatch.setattr("c2nlos.captures._stored_frames._BLOCK_VALUES", 2**17)
    arrays, path = sequence([], frames=1) | {"time_s": np.arange(400) / 30}, tmp_path / "s.npz"
    counts = (arrays["counts"] + np.arange(400)[:, None, None]).astype(np.float64)
    if layout in ("hdf5", "matlab"):
        with h5py.File(path := tmp_path / "s.h5", "w") as file:
            file.update(arrays | {"counts": counts.T if layout == "matlab" else counts})
            if layout == "matlab":
                file["counts"].attrs["MATLAB_class"] = b"double"
    else:
        save = np.savez_compressed if layout == "compressed" else np.savez
        save(
            path,
            **arrays | {"counts": np.asfortranarray(counts) if layout == "fortran" else counts},
        )
    tracemalloc.start()
    total = describe_sequence(path)["total"]
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert total == counts.sum()
    assert peak_bytes < counts.nbytes * 0.6
    assert np.array_equal(load_sequence(path).counts, counts)


def test_too_large_a_frame_is_refused_from_its_header(tmp_path):
    with h5py.File(tmp_path / "s.h5", "w") as file:
        file.update({key: own for key, own in sequence([], frames=2).items() if key != "counts"})
        file.create_dataset("counts", (2, 16_384, 32_768), "u2", chunks=(1, 64, 512))
    with pytest.raises(InputError, match="16,777,216 values"):
        list(track_sequence(tmp_path / "s.h5"))


def test_a_damaged_frame_is_named(tmp_path):
    arrays = sequence([], frames=12)
    arrays["counts"] = arrays["counts"].astype(float)
    arrays["counts"][10, 3, 7] = np.nan
    np.savez(tmp_path / "s.npz", **arrays)
    with pytest.raises(InputError, match="Frame 10 of `counts` holds 1 NaN"):
        list(track_sequence(tmp_path / "s.npz"))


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
