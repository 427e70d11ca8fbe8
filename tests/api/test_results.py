"""What `import c2nlos` gives, and the files that its results write."""

import json
import subprocess
import sys
from pathlib import Path

import h5py
import matplotlib
import numpy as np
import pandas
import pytest
import scipy.io
from matplotlib import pyplot

import c2nlos
from c2nlos.errors import InputError
from c2nlos.files.kinds import kind_of
from c2nlos.files.recording import open_recording
from c2nlos.files.tracks import COLUMNS, Tracks, write_tracks
from c2nlos.imaging.results import Image, Volume
from c2nlos.settings.loading import load_settings, simulated_rig
from c2nlos_sim.scene import load_scene
from support.truth import rigs
from support.truth.t3_streams import Rig


def test_importing_loads_nothing_heavy_and_info_no_reader_of_arrays(run, words):
    Rig().record("foreign.ptu", words)
    code = (
        "import sys, c2nlos; assert 'track' in dir(c2nlos) and 'numpy' not in sys.modules;"
        "c2nlos.info('foreign.ptu');"
        "assert not {'h5py', 'scipy.io', 'matplotlib', 'c2nlos.localize'} & set(sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", code], check=True, capture_output=True)
    assert b"Assuming 0.5 m" in done.stderr


def test_every_format_holds_the_columns_that_the_function_returns(cli, run):
    tracks = c2nlos.track(run)
    assert tracks["z_m"][-10:] == pytest.approx(1.5, abs=0.003)
    names = ("a.csv", "a.dat", "a.mat", "a.NPZ", "a.h5", "a.png")
    assert cli("track", run, *(f"--out={name}" for name in names))[0] == 0
    tracks.save("b.csv")
    assert Path("b.csv").read_bytes() == Path("a.csv").read_bytes() == Path("a.dat").read_bytes()
    mat = scipy.io.loadmat("a.mat")
    assert (mat["frame"].shape, mat["frame"].dtype) == ((tracks.rows, 1), float)
    with np.load("a.NPZ") as npz, h5py.File("a.h5") as hdf5:
        for stored in (pandas.read_csv("a.csv").round(9), mat, npz, hdf5, tracks.to_pandas()):
            for name in COLUMNS:
                within = 0.051 if name == "photons" else 1e-6
                assert np.ravel(stored[name]) == pytest.approx(tracks[name], abs=within)
    assert {kind_of(Path(name)) for name in names} == {"tracks"}
    assert list(pandas.DataFrame(tracks)) == [*COLUMNS, "unix_time_s"]
    assert f"{tracks['z_m'][-1]:.6f}" in tracks._repr_html_()
    assert f"{tracks['z_m'][0]:.6f}" in repr(tracks)


@pytest.mark.parametrize("suffix", [".csv", ".mat", ".npz", ".h5", ".png"])
def test_no_tracks_still_make_a_file(tmp_path, suffix):
    write_tracks(tmp_path / f"a{suffix}", [(0, 0.0, [])])
    assert kind_of(tmp_path / f"a{suffix}") == "tracks"


def test_plot_gives_a_pyplot_figure_with_the_plan():
    matplotlib.use("Agg")
    figure = Tracks([[0, 0.1, 3, 0.2, 0.3, 2.0, *[0] * 8]]).plot()
    assert pyplot.gcf() is figure
    assert figure.axes[0].lines[0].get_xydata().tolist() == [[0.2, 2.0]]
    pyplot.close(figure)


def test_locate_and_info_return_what_their_commands_print(cli, run):
    found = c2nlos.locate("run.ptu", max_objects=1, out="found.csv")
    (printed,) = json.loads(cli("locate", run, "--json", "--max-objects=1")[1])["objects"]
    assert [found[name][0] for name in ("x_m", "y_m", "z_m")] == printed["position_m"]
    assert pandas.read_csv("found.csv")["z_m"][0] == pytest.approx(1.5, abs=0.003)
    facts = c2nlos.info(run, out=["info.json", "info.json"])
    assert json.loads(Path("info.json").read_text())["frames"] == facts["frames"] == 40
    assert cli("info", run)[1] == f"{facts}\n"


def test_images_and_volumes_are_indexed_saved_and_tabulated(tmp_path):
    values, axis = np.arange(24, dtype=np.float32).reshape(2, 3, 4), np.arange(4.0)
    volume = Volume(values, axis, axis[:3], axis[:2], ("Dim.",))
    assert volume.to_pandas().iloc[-2].tolist() == [2, 2, 1, 22]
    volume.save(tmp_path / "a.h5")
    with h5py.File(tmp_path / "a.h5") as file:
        assert (file["volume"][()] == volume["volume"]).all()
    image = Image(values[0], axis, axis[:3], 1.0)
    assert image._repr_png_().startswith(b"\x89PNG")
    with pytest.raises(InputError, match="not an earlier image"):
        image.save(tmp_path / "a.h5")


@pytest.mark.parametrize(
    ("keywords", "cure"),
    [
        ({"radius": 0.4}, "Did you mean radius_m"),
        ({"radius_m": "0,4"}, "should be a number"),
        ({"tilt": 0.1}, "two numbers"),
        ({"pixels": 64.5}, "whole number"),
        ({"start_s": -1}, "0 or more"),
        ({"out": "a.xlsx"}, ".npz, .mat"),
    ],
)
def test_a_wrong_keyword_is_explained(run, keywords, cure):
    with pytest.raises(InputError, match=cure):
        c2nlos.image(run, **keywords)


def test_track_takes_bare_words_and_a_background_like_them(cli, run, words):
    words.tofile("run.out")
    Rig(seed=5).words(60).tofile("room.out")
    bare = ["--record-type=picoharp", "--bin-ps=8", "--laser-mhz=10", "--out=-"]
    # Bare words do not say when they began, so they lack the last column, the wall-clock time.
    timeless = [line.rpartition(",")[0] for line in cli("track", run, "--out=-")[1].splitlines()]
    assert cli("track", "run.out", *bare)[1].splitlines() == timeless
    code, printed, _ = cli("track", "run.out", "--background=room.out", *bare)
    assert (code, len(printed.splitlines())) == (0, 1)


def test_track_takes_a_span_of_a_sequence_and_names_the_command_for_other_arrays(cli, run):
    np.savez("moving.npz", **rigs.sequence([], frames=6))
    assert "Tracked 3 frames" in cli("track", "moving.npz", "--start=5.09", "--out=-")[2]
    np.save("still.npy", np.ones((360, 64)))
    code, _, said = cli("track", "still.npy", "--out=a.csv")
    assert code == 2
    assert "360 x 64" in said
    assert "c2nlos locate" in said


def test_a_scene_and_a_rig_give_the_same_photons_as_files_dictionaries_or_objects(run):
    Path("scene.toml").write_text("[[object]]\nposition_m = [0.1, 0.2, 1.3]")
    scene = {"object": [{"position_m": np.array([0.1, 0.2, 1.3])}]}
    rig = load_settings(simulated_rig()).changed({"scan.radius_m": 0.4})
    words = set()
    for keywords in (
        {"scene": "scene.toml", "radius_m": 0.4},
        {"scene": scene, "config": {"scan.radius_m": 0.4}},
        {"scene": scene, "config": {"scan": {"radius_m": 0.4}}},
        {"scene": load_scene("scene.toml"), "config": rig},
    ):
        truth = c2nlos.simulate("a.ptu", duration_s=0.03, force=True, **keywords)
        assert truth["z_m"][0] == 1.3
        words.add(next(open_recording(truth).blocks()).tobytes())
    assert len(words) == 1
    with pytest.raises(InputError, match="`scene`: unknown key 'objects'"):
        c2nlos.simulate("b.ptu", duration_s=0.03, scene={"objects": []})
