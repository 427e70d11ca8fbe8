import csv
import json
from dataclasses import replace

import numpy as np
import pytest

from c2nlos.offline import read_sinogram
from c2nlos.settings import Settings
from support.truth.t3_streams import MULTIHARP, Rig, ptu_bytes

HEADING = "frame,time_s,track_id,x_m,y_m,z_m,vx_m_s,vy_m_s,vz_m_s,sx_m,sy_m,sz_m,extent_m,photons"
RIG = Rig()
WORDS = RIG.words(30)


@pytest.fixture
def path(tmp_path):
    (tmp_path / "run [b] ü.ptu").write_bytes(ptu_bytes(WORDS))
    return tmp_path / "run [b] ü.ptu"


@pytest.fixture
def track(cli, tmp_path):
    def run(*arguments):
        code, printed, said = cli("track", *arguments, "--out", tmp_path / "x.csv")
        assert (code, printed) == (0, ""), said
        with (tmp_path / "x.csv").open(encoding="utf-8", newline="") as file:
            heading, *rows = csv.reader(file)
        assert ",".join(heading).startswith(HEADING)
        return np.array(rows, float).reshape(-1, len(heading))

    return run


def test_info_gives_counts_and_time_base(cli, path):
    code, printed, _ = cli("info", path, "--json")
    facts = json.loads(printed)
    assert code == 0
    assert (facts["records"], facts["photons"]) == (len(WORDS), np.sum(WORDS >> 28 == 1))
    assert (facts["markers"], facts["frames"]) == (31, 30)
    assert (facts["sync_rate_hz"], facts["resolution_s"]) == (10e6, 8e-12)
    assert facts["duration_s"] == pytest.approx(30.09 / 130.004, abs=1e-4)
    assert facts["scan_rate_hz"] == pytest.approx(130.004, abs=0.001)
    assert "30 at 130.004 Hz" in cli("info", path)[1]


def test_info_without_markers_shows_the_delays_and_says_why(cli, path):
    path.write_bytes(ptu_bytes(RIG.words(5, []), TTResult_NumberOfRecords=0))
    code, printed, said = cli("info", path)
    assert code == 0
    assert "Delays" in printed
    assert "no markers" in said
    assert "record count of 0" in said


@pytest.mark.parametrize(
    ("name", "counts"),
    [
        ("picoharp_t3_point1.pt3", [229_458, 191_790, 28_514]),
        ("hydraharp_v2_t3.ptu", [106_349, 77_883, 0]),
        ("picoharp_t2.ptu", [929_254, 920_177, 0]),
    ],
)
def test_info_on_real_files(cli, data, name, counts):
    code, printed, _ = cli("info", data / "picoquant" / name, "--json")
    assert code == 0
    assert [json.loads(printed)[key] for key in ("records", "photons", "markers")] == counts


@pytest.mark.parametrize(
    "rig",
    [
        RIG,
        Rig(radius_m=0.35, scan_hz=77, laser_hz=40e6, bin_ps=25, delay_m=3.7, tail=0.3),
        Rig(record_type=MULTIHARP, scan_hz=200, laser_hz=5e6, bin_ps=5, delay_m=7, drift_m_s=0.01),
    ],
    ids=["usual", "wrapped", "MultiHarp"],
)
def test_track_needs_only_the_radius(track, tmp_path, rig):
    path = rig.record(tmp_path / "a.ptu", rig.words(40, np.delete(rig.markers(40), 20)))
    rows = track(path, "--radius", rig.radius_m)
    rows = rows[rows[:, 0] >= 10]
    assert rows[:, 0].tolist() == list(range(10, 40))
    first_s = rig.first_marker / rig.laser_hz
    assert rows[:, 1] == pytest.approx(first_s + (rows[:, 0] + 0.5) / rig.scan_hz, abs=1e-6)
    assert len(set(rows[:, 2])) == 1
    assert np.all(abs(rows[:, 3:6].mean(axis=0) - rig.position_m) < [0.003, 0.003, 0.0015])


def test_detections_are_unfiltered(track, path):
    single, filtered = track(path, "--detections"), track(path)
    assert single[0, 0] == 0
    assert np.diff(single[-15:, 3]).std() > np.diff(filtered[-15:, 3]).std()


def test_a_recording_of_the_room_serves_as_background(track, path, tmp_path):
    room = replace(RIG, seed=5)
    assert not len(track(path, "--background", room.record(tmp_path / "b.ptu", room.words(130))))


def test_rows_can_go_to_standard_output(cli, track, path):
    code, printed, _ = cli("track", path, "--out", "-")
    assert (code, len(printed.splitlines())) == (0, len(track(path)) + 1)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (ptu_bytes(WORDS, TTResultFormat_TTTRRecType=0x00010203, Measurement_Mode=2), "T2 mode"),
        (ptu_bytes(RIG.words(10, [])), "no markers"),
        (ptu_bytes(Rig(wall=0, target=0).words(10)), "no wall return"),
        (ptu_bytes(WORDS[:0]), "no records"),
        (b"\x89PNG" + bytes(900), "not a PicoQuant"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_track_names_the_cause_and_writes_nothing(cli, path, tmp_path, content, cause):
    path.write_bytes(content)
    code, printed, said = cli("track", path, "--out", tmp_path / "x.csv")
    assert (code, printed) == (2, "")
    assert cause in said
    assert path.name in said
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("radius", ["0", "nan", "50"])
def test_a_bad_radius_is_refused(cli, path, tmp_path, radius):
    code, _, said = cli("track", path, "--out", tmp_path / "x.csv", "--radius", radius)
    assert code == 2
    assert "--radius" in said


def test_track_never_writes_over_an_input_or_a_recording(cli, path, tmp_path):
    rig, renamed = tmp_path / "rig.toml", tmp_path / "kept.bin"
    rig.write_bytes(b"")
    renamed.write_bytes(path.read_bytes())
    for out in (path, rig, renamed):
        before = out.read_bytes()
        assert cli("track", path, "--config", rig, "--out", out)[0] == 2
        assert out.read_bytes() == before


def test_a_recording_sums_to_a_sinogram_without_the_wall(tmp_path):
    sinogram = read_sinogram(RIG.record(tmp_path / "a.ptu", WORDS, settings=Settings()))
    ridge_m = RIG.distance_to(RIG.position_m, sinogram.angles_rad / (2 * np.pi))
    on_ridge = abs(sinogram.ranges_m - ridge_m[:, None]) < 0.015
    assert sinogram.values[on_ridge].sum() == pytest.approx(30 * 200, rel=0.05)
    assert sinogram.values.sum() < 30 * (200 + 500)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        pytest.param("picoharp_t3_point1.pt3", "no wall return", marks=pytest.mark.slow),
        ("hydraharp_v2_t3.ptu", "no markers"),
        ("picoharp_t2.ptu", "T2 mode"),
    ],
)
def test_real_files_of_another_experiment_are_refused(cli, data, tmp_path, name, cause):
    code, _, said = cli("track", data / "picoquant" / name, "--out", tmp_path / "x.csv")
    assert code == 2
    assert cause in said


def test_frames_of_a_sample_keep_their_times_through_its_marker_faults(track, data):
    truth = np.loadtxt(data / "streams/two_moving.truth.csv", delimiter=",", skiprows=1)
    rows = track(data / "streams/two_moving.ptu")
    found, true = (dict(table[table[:, 0] >= 10, :2]) for table in (rows, truth))
    assert found == pytest.approx(true, abs=1e-6)
