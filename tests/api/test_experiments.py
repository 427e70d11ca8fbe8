"""What a result says beyond its rows: provenance, wall-clock time and the room's coordinates."""

import csv
import hashlib
import json
import shutil
import subprocess
import sys
from pathlib import Path

import h5py
import matplotlib.image
import numpy as np
import pytest
import scipy.io

import c2nlos
from c2nlos.errors import InputError
from c2nlos.files.kinds import kind_of
from c2nlos.files.tracks import COLUMNS
from c2nlos.model.track import Track
from c2nlos.protocol.messages import Positions, pack, tracks_body, unpack
from c2nlos.settings import Settings
from c2nlos_clients.positions_output import json_line
from support.truth.t3_streams import Rig

ROOM = {"rotation": [[1, 0, 0], [0, 0, -1], [0, 1, 0]], "origin_m": [10, 20, 30]}
TOML = "[room_coordinates]\n" + "".join(f"{key} = {value}\n" for key, value in ROOM.items())


@pytest.mark.parametrize(
    ("command", "names"),
    [
        ("track", ["a.csv", "a.npz", "a.mat", "a.h5", "a.png"]),
        ("locate", ["a.csv"]),
        ("export", ["a.hdf5"]),
        ("export", ["a.npz"]),
        ("background", ["a.npz"]),
        ("info", ["a.json"]),
    ],
)
def test_info_says_what_made_a_result(run, command, names):
    out = names if len(names) > 1 else names[0]
    getattr(c2nlos, command)(run, out=out, start_s=0.01)
    checksum = hashlib.sha256(run.read_bytes()).hexdigest()
    for name in names:
        facts = c2nlos.info(name)
        made = facts["provenance"]
        assert (made["version"], made["options"]["start_s"]) == (c2nlos.__version__, 0.01)
        assert [each["sha256"] for each in made["inputs"]] == [checksum]
        assert made["settings"]["devices"]["scanner"] == "none"
        assert checksum in repr(facts) and 'devices.scanner = "none"' in repr(facts)
        assert kind_of(Path(name))


def test_other_programs_read_the_provenance_and_an_edit_is_noticed(run):
    tracks = c2nlos.track(run, out=["a.npz", "a.mat", "a.h5", "a.png", "a.csv"])
    with np.load("a.npz") as npz, h5py.File("a.h5") as hdf5:
        texts = str(npz["c2nlos_provenance"]), hdf5["c2nlos_provenance"][()]
    for text in (*texts, scipy.io.loadmat("a.mat")["c2nlos_provenance"][0]):
        assert json.loads(text) == tracks.provenance
    assert matplotlib.image.imread("a.png").size
    assert "is_edited" not in c2nlos.info("a.csv")["provenance"]
    Path("a.csv").write_text(Path("a.csv").read_text()[:-100])
    assert "has been changed" in repr(c2nlos.info("a.csv"))
    Path("run.truth.csv").write_text("frame,time_s,object,x_m,y_m,z_m\n")
    for name in (run, "run.truth.csv"):
        assert c2nlos.info(name)["provenance"]["version"] == c2nlos.__version__


def test_a_users_file_is_not_taken_for_provenance(run):
    Path("a.csv.provenance.json").write_text("{}")
    with pytest.raises(InputError, match="not an earlier provenance"):
        c2nlos.track(run, out="a.csv")
    assert not Path("a.csv").exists()


@pytest.mark.parametrize("name", ["tracks.csv", "tracks.mat", "objects.npz", "image.npz"])
def test_a_released_result_is_recognised_without_provenance(name):
    facts = c2nlos.info(Path(__file__).parents[1] / "released" / "8c0a9b4" / name)
    assert facts == {"result": name.partition(".")[0], "provenance": None}


def test_rows_carry_the_wall_clock_and_the_rooms_coordinates(run, words):
    Rig().record(Path("b.ptu"), words, settings=Settings(), notes={"began_unix_s": 1.8e9})
    Path("room.toml").write_text(TOML)
    for _ in range(2):  # The second replaces the first.
        tracks = c2nlos.track("b.ptu", config="room.toml", out=["a.csv", "a.mat"])
    assert list(tracks) == [*COLUMNS, "unix_time_s", "room_x_m", "room_y_m", "room_z_m"]
    assert np.array_equal(tracks["unix_time_s"], 1.8e9 + tracks["time_s"])
    assert abs(c2nlos.track(run)["unix_time_s"][0] - run.stat().st_mtime) < 5
    for table in (tracks, c2nlos.locate(run, config="room.toml")):
        expected = [10 + table["x_m"], 20 - table["z_m"], 30 + table["y_m"]]
        assert np.allclose([table[f"room_{axis}_m"] for axis in "xyz"], expected)
    for name in ("a.csv", "a.mat"):
        assert c2nlos.compare(name, tracks)["rmse_m"] < 1e-6


def test_compare_takes_the_trials_length_and_its_target_from_the_provenance(run):
    tracks = c2nlos.track(run)
    frames = tracks.provenance["frames"]["count"]
    tracks.provenance["settings"]["search"]["target"] = "person"
    tracks.update({name: column[:10] for name, column in tracks.items()})
    tracks.save("a.csv")
    time_s = np.arange(-5, 5, 0.1)
    truth = {"time_s": time_s, "x_m": [0.3] * 100, "y_m": [9] * 100, "z_m": [1.5] * 100}
    got = c2nlos.compare("a.csv", truth)
    assert (got["frames"], got["held"], got["rmse_by_axis_m"][1]) == (frames, 10 / frames, None)
    assert "from above" in repr(got)


def test_a_message_carries_the_rooms_coordinates():
    body = tracks_body([Track(0, (1, 2, 3), (0, 0, 0), (0,) * 9, 0.0, 1.0)], ROOM)
    body |= dict.fromkeys(("run", "seq", "frame", "time_s", "end_unix_ns", "sent_unix_ns"), 0)
    positions = Positions.from_body(unpack(pack("positions", body))[1])
    assert positions.tracks[0].room_position_m == (11, 17, 32)
    assert json.loads(json_line(positions))["tracks"][0]["room_position_m"] == [11, 17, 32]
    with pytest.raises(InputError, match="should be a rotation"):
        Settings().changed({"room_coordinates.rotation": [[1, 0, 0], [0, 0, 1], [0, 1, 0]]})


def test_each_trial_is_tracked_from_a_plain_script_and_a_failure_stops_nothing(run):
    Path("day").mkdir()
    shutil.copy(run, "day/=1+1.ptu")
    Path("day/#broken.ptu").write_text("not a recording")
    Path("day/notes.txt").write_text("no trial")
    Path("script.py").write_text("import c2nlos\nc2nlos.track_each('day', out='results')")
    subprocess.run([sys.executable, "script.py"], check=True)
    with Path("results/summary.csv").open(encoding="utf-8-sig", newline="") as file:
        broken, good = csv.DictReader(file)
    assert broken["status"] == "failed" and "#broken.ptu" in broken["message"]
    assert (good["trial"], good["status"], good["tracks"]) == ("'=1+1", "ok", "1")
    assert c2nlos.compare("results/=1+1.tracks.csv", c2nlos.track(run))["rmse_m"] < 1e-6
    assert c2nlos.info("results/summary.csv")["result"] == "summary"
