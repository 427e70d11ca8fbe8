"""`compare`: its scores against known answers and `evo`, its readers, and its alignment."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import c2nlos
from c2nlos._comparing.scoring import score
from c2nlos.errors import InputError
from c2nlos.settings import load_settings

TURN = Rotation.from_euler("xyz", [88, -3, 140], degrees=True).as_matrix()
ORIGIN_M = np.array([3.1, -0.7, 1.2])
SIGMA_M = np.array([0.004, 0.003, 0.001])


@pytest.fixture(autouse=True)
def _in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def wander(t):
    x, y = 0.6 * np.sin(0.9 * t) + 0.2 * np.sin(2.3 * t), 0.2 * np.sin(1.4 * t + 1)
    return np.c_[x, y, 2 + 0.5 * np.cos(0.53 * t + 0.02 * t**2)]


def columns(time_s, place_m, **more):
    return {"time_s": time_s, **dict(zip(("x_m", "y_m", "z_m"), place_m.T, strict=True)), **more}


def tracks_of(path, duration_s=8.0, track_id=0):
    time_s = np.arange(0.5, 130 * duration_s) / 130
    noisy_m = path(time_s) + np.random.default_rng(0).normal(0, SIGMA_M, (len(time_s), 3))
    sigmas = {f"s{axis}_m": 0 * time_s + m for axis, m in zip("xyz", SIGMA_M, strict=True)}
    return columns(time_s, noisy_m, track_id=0 * time_s + track_id, **sigmas)


def mocap_of(path, offset_s, start_s=-3.0, end_s=11.0):
    time_s = np.arange(start_s, end_s, 0.01)
    return columns(time_s + offset_s, path(time_s) @ TURN.T + ORIGIN_M)


def test_the_scores_of_a_case_that_can_be_counted_by_hand():
    truth_m = np.tile([[0.0, 0, 1], [1, 0, 2]], (4, 1, 1))
    truth_m[3, 1] = np.nan
    rows = [(0, 1, 0.03, 0, 1), (1, 1, 0, 0.04, 1), (3, 2, 0, 0, 1), (0, 3, 1, 0, 2)]
    rows = np.array([*rows, (1, 9, 0, 0.01, 1), (2, 9, 5, 0, 1)])  # Track 9 is a ghost.
    got = score(truth_m, rows[:, 0], rows[:, 1], rows[:, 2:], [0.012**2 * np.eye(3)] * 6)
    assert (got.held, got.id_changes, got.false_rows, got.false_tracks) == (4 / 7, 1, 2, 1)
    assert got.rmse_by_axis_m == pytest.approx([0.015, 0.02, 0])
    assert (got.rmse_m, got.in_ellipsoid) == (pytest.approx(0.025), 0.75)
    above = score(truth_m, rows[:, 0], rows[:, 1], rows[:, 2:], from_above=True)
    assert above.rmse_m == pytest.approx(0.015)


@pytest.mark.filterwarnings("ignore")  # evo's own imports.
@pytest.mark.parametrize("is_aligned", [False, True])
def test_the_errors_and_the_transform_are_those_of_evo(is_aligned, tmp_path, monkeypatch):
    for name in ("HOME", "USERPROFILE"):  # evo writes its settings there when it is imported.
        monkeypatch.setenv(name, str(tmp_path))
    from evo.core import metrics
    from evo.tools.file_interface import read_tum_trajectory_file

    ours = tracks_of(wander, 4)
    time_s, true_m = ours["time_s"], wander(ours["time_s"])
    places_m = {"ours.tum": np.c_[ours["x_m"], ours["y_m"], ours["z_m"]]}
    places_m["truth.tum"] = true_m @ TURN.T + ORIGIN_M if is_aligned else true_m
    for name, place_m in places_m.items():
        np.savetxt(name, np.c_[time_s, place_m, np.tile([0, 0, 0, 1], (len(time_s), 1))])
    got = c2nlos.compare("ours.tum", "truth.tum", align=is_aligned, offset_s=0)
    estimate, reference = map(read_tum_trajectory_file, places_m)
    if is_aligned:
        rotation, origin_m, _ = estimate.align(reference)
        assert np.allclose(got["rotation"], rotation) and np.allclose(got["origin_m"], origin_m)
    error = metrics.APE(metrics.PoseRelation.translation_part)
    error.process_data((reference, estimate))
    expected = error.get_all_statistics()
    assert got["rmse_m"] == pytest.approx(expected["rmse"], rel=1e-9)
    assert got["median_m"] == pytest.approx(expected["median"], rel=1e-9)


@pytest.mark.parametrize("offset_s", [-1.234, 1.7e9 + 0.567])
def test_align_finds_the_clock_and_the_room_despite_furniture_gaps_and_broken_tracks(offset_s):
    moving, still = (
        tracks_of(wander),
        tracks_of(lambda t: 0 * wander(t) + [1.4, 0, 3.5], track_id=7),
    )
    moving["track_id"] = moving["time_s"] // 3
    truth = mocap_of(wander, offset_s)
    truth["x_m"][500:560] = np.nan
    tracks = {name: np.r_[moving[name], still[name]] for name in moving}
    got = c2nlos.compare(tracks, truth, align=True, out=["room.toml", "a.png", "a.json"])
    assert got["offset_s"] == pytest.approx(offset_s, abs=1e-3, rel=0)
    assert got["rmse_by_axis_m"] == pytest.approx(SIGMA_M, rel=0.1)
    assert (got["held"], got["id_changes"], got["false_tracks"], got["warnings"]) == (1, 2, 1, [])
    assert got["in_ellipsoid"] == pytest.approx(0.95, abs=0.025)
    room = load_settings("room.toml").room_coordinates
    assert np.allclose(room.rotation, TURN, atol=3e-3)
    assert np.allclose(room.origin_m, ORIGIN_M, atol=5e-3)
    assert json.loads(Path("a.json").read_text())["rmse_m"] == got["rmse_m"]

    again = c2nlos.compare(moving, truth, align=True, config="room.toml")
    assert again["offset_s"] == pytest.approx(offset_s, abs=1e-3, rel=0)
    assert again["rotation"] == [list(row) for row in room.rotation]
    got.save("room.toml")
    Path("room.toml").write_text(Path("room.toml").read_text() + "[scan]\nradius_m = 0.4\n")
    with pytest.raises(InputError, match="not an earlier comparison"):
        got.save("room.toml")


@pytest.mark.parametrize(
    ("path", "unfixed"),
    [
        (lambda t: np.c_[0 * t, 0 * t, 2 + 0 * t], ["rotation", "clock offset"]),
        (lambda t: np.c_[0.2 * t, 0 * t, 2 + 0 * t], ["rotation", "clock offset"]),
        (lambda t: wander(t) * [1, 0, 0] + [0, 0, 2], ["rotation"]),
        (lambda t: np.c_[np.cos(t), 0 * t, 2 + np.sin(t)], ["clock offset"]),
        (lambda t: np.c_[np.cos(2 * t), 0 * t, 2 + 0.4 * np.sin(2 * t)], ["clock offset"]),
        (lambda t: wander(t) * [1, 0, 1], []),
    ],
    ids=["still", "steady line", "to and fro", "circle", "laps", "on the floor"],
)
def test_align_says_what_the_motion_cannot_fix(path, unfixed):
    got = c2nlos.compare(tracks_of(path), mocap_of(path, 2.0), align=True)
    assert [text.split("fix the ")[1].split(",")[0] for text in got["warnings"]] == unfixed
    if unfixed:
        with pytest.raises(InputError, match="not saved"):
            got.save("room.toml")


def test_frames_without_rows_count_against_the_share_held():
    tracks = tracks_of(wander)
    truth = columns(tracks["time_s"], wander(tracks["time_s"]))
    kept = (tracks["time_s"] > 1) & (tracks["time_s"] < 6) & (abs(tracks["time_s"] - 3) > 0.5)
    assert c2nlos.compare({k: v[kept] for k, v in tracks.items()}, truth)["held"] == 0.5
    tracks["frame"] = np.arange(len(kept))
    assert c2nlos.compare({k: v[::4] for k, v in tracks.items()}, truth)["held"] == 0.25
    nothing = c2nlos.compare({k: v[:0] for k, v in tracks.items()}, truth, out="a.png")
    for name in ("a.pdf", "a.svg"):
        nothing.save(name)
        assert c2nlos.info(name)["result"] == "comparison"
        assert c2nlos.info(name)["provenance"]["version"] == c2nlos.__version__
    assert (nothing["held"], nothing["rmse_m"]) == (0, None)


def test_a_truth_with_wall_clock_times_is_matched_by_the_wall_clock():
    tracks = tracks_of(wander, 1)
    tracks["unix_time_s"] = tracks["time_s"] + 1.8e9
    got = c2nlos.compare(tracks, columns(tracks["unix_time_s"], wander(tracks["time_s"])))
    assert (got["offset_s"], got["held"]) == (1.8e9, 1)


# Each file has an object at x = 0.1 + t, y = -0.2 and z = 1.5 m, for t from 0 to 0.04 s.
def lines(head, row, gap=None, tail=""):
    def fill(n):
        return row.format(n=n, f=n + 1, t=n / 100, ms=10 * n, m=0.1 + n / 100, mm=100 + 10 * n)

    return head + "".join((gap if gap and n == 2 else fill(n)) + "\n" for n in range(5)) + tail


VICON = lines(
    "\ufeffDevices\n1000\n,,Plate - Force,,\nFrame,Sub Frame,Fx,Fy,Fz\n,,N,N,N\n1,0,1,2,3\n\n"
    "Trajectories\n100\n,,Ann:L,,,Ann:R,,,*3,,,\nFrame,Sub Frame,X,Y,Z,X,Y,Z,X,Y,Z\n"
    ",,mm,mm,mm,mm,mm,mm,mm,mm,mm\n",
    "{f},0,{mm},-250,1500,{mm},-150,1500,9,9,9",
    "3,0,,,,120,-150,1500",
    "\nJoints\n100\n,,Ann:hip,,\nFrame,Sub Frame,RX,RY,RZ\n,,deg,deg,deg\n1,0,1,2,3\n",
)
FILES = {
    "nexus": VICON,
    "tracker": lines(
        "Objects\n100\n,,Global Angle cart:cart,,,,,\nFrame,Sub Frame,RX,RY,RZ,TX,TY,TZ\n"
        ",,rad,rad,rad,mm,mm,mm\n",
        "{f},0,0.1,0.2,0.3,{mm},-200,1500",
    ),
    "motive": lines(
        "Format Version,1.23,Take Name,xyz,Export Frame Rate,100.000000,Rotation Type,Quaternion,"
        "Length Units,Millimeters,Coordinate Space,Global\n\n"
        f",Type{',Rigid Body' * 8}{',Marker' * 3}\n,Name{',cart' * 8}{',cart:Marker1' * 3}\n"
        f",ID{',1' * 11}\n,{',Rotation' * 4}{',Position' * 3},Mean Marker Error{',Position' * 3}\n"
        "Frame,Time (Seconds),X,Y,Z,W,X,Y,Z,,X,Y,Z\n",
        "{n},{t},0,0,0,1,{mm},-200,1500,0.1,7,7,7",
        "2,0.02,,,,,,,,,,,",
    ),
    "tum": lines("# ground truth\n# timestamp tx ty tz qx qy qz qw\n", "{t} {m} -0.2 1.5 0 0 0 1"),
    "contract": lines("time_s,x_mm,y_mm,z_mm\n", "{t},{mm},-200,1500"),
    "german": lines(
        "Versuch 3;;;\n\nZ [mm];Time (ms);X [m];Y [cm]\n", "1.500,0;{ms};0,1{n};-20,0", ";20;;"
    ),
    "units row": lines("t\tPos X\tPos Y\tPos Z\nms\tmm\tm\tcm\n", "{ms}\t{mm}\t-0.2\t150"),
    "named": lines(
        "name,time,posX_m,posY_m,posZ_m\n", "Zoë,{t},{m},-0.2,1.5", "ZOË,0.02,0.12,-0.2,1.5"
    ),
    "lower case": VICON.lower(),
}
STRAIGHT = columns(np.arange(5) / 100, np.c_[0.1 + np.arange(5) / 100, [-0.2] * 5, [1.5] * 5])


def compared(text, encoding="utf-8", **options):
    Path("truth.csv").write_text(text, encoding)
    return c2nlos.compare(STRAIGHT, "truth.csv", **options)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("kind", FILES)
def test_every_kind_of_file_gives_the_same_truth(kind, encoding, caplog):
    got = compared(FILES[kind], encoding)
    assert (got["held"], len(got["objects"]), got["false_rows"], caplog.text) == (1, 1, 0, "")
    assert got["rmse_m"] < 1e-9


def test_options_supply_what_a_file_leaves_out(caplog):
    assert compared(VICON, body="ann:L")["rmse_m"] == pytest.approx(0.05)
    bare = lines("frame,x,y,z\n", "{n},{mm},-200,1500")
    assert compared(bare, unit="mm", rate_hz=100)["rmse_m"] < 1e-9
    assert compared(bare, rate_hz=100)["held"] == 0
    assert "Assuming metres" in caplog.text


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("", {}, "no table of positions"),
        ("t,x_m,y_m,z_m\n0,1,,3\n", {}, "no row with"),
        ("t x_m y_m z_m\n0 1 3\n", {}, "fewer cells"),
        ("frame,x_m,y_m,z_m\n0,1,2,3\n", {}, "rate_hz"),
        ("t,x_m,y_m,z_m\n0,1,2,3\n1,1,two,3\n", {}, "line 3: 'two'"),
        ("t,x_m,y_m,z_m\n0,1,5,2,3\n", {}, "decimal commas"),
        ("t,x_m,y_m,z_m\n0,1,2,3\n0,2,2,3\n", {}, "two positions"),
        ("t,x_m,y_m,z_m\n50,1,2,3\n51,2,2,3\n", {}, "no time in common"),
        ("t,x_m,y_m,z_m\n0,1,2,3\n", {"unit": "mm"}, "Leave out"),
        ("t,x_m,y_m,z_m\n0,1,2,3\n", {"align": True}, "cannot be aligned"),
        (VICON, {"body": "Bob"}, "Ann:L, Ann:R"),
        ("PK\3\4\0\0 a workbook", {}, "save it, as CSV"),
    ],
)
def test_a_file_that_cannot_be_used_is_explained(text, options, message):
    with pytest.raises(InputError, match=message):
        compared(text, **options)


def test_still_objects_that_are_never_held_are_named_as_possible_furniture(cli, tmp_path):
    tracks, truth = tmp_path / "tracks.csv", tmp_path / "truth.csv"
    walk = [f"{n / 10},0,{n / 10},0,2\n" for n in range(20)]
    cabinet = [f"{n / 10},1,-1,0,3\n" for n in range(20)]
    tracks.write_text("time_s,track_id,x_m,y_m,z_m\n" + "".join(walk))
    truth.write_text("time_s,object,x_m,y_m,z_m\n" + "".join(walk + cabinet))
    assert "never held: 1." in "".join(cli("compare", tracks, truth)[1:])
    assert "never held" not in "".join(cli("compare", tracks, truth, "--body", "0")[1:])
