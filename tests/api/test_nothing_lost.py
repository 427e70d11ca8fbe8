"""Outputs replace only their own kind, and numbers are not misread."""

from pathlib import Path

import numpy as np
import pytest
import scipy.io

import c2nlos
from c2nlos.errors import InputError
from c2nlos.files.recording import open_recording
from c2nlos.settings import Settings, load_settings
from support.truth.t3_streams import Rig


@pytest.mark.parametrize(
    ("command", "name"),
    [
        ("track", "a.txt"),
        ("locate", "a.mat"),
        ("export", "a.h5"),
        ("export", "a.mat"),
        ("background", "a.npz"),
        ("info", "a.json"),
    ],
)
def test_another_file_needs_force_and_an_earlier_result_does_not(cli, run, command, name):
    Path(name).write_bytes(b"notes")
    code, _, said = cli(command, run, "--out", name)
    assert (code, Path(name).read_bytes()) == (2, b"notes")
    assert "--force" in said
    assert cli(command, run, "--out", name, "--force")[0] == 0
    assert cli(command, run, "--out", name)[0] == 0
    beside = [f"{name}.provenance.json"] * name.endswith(".txt")
    assert sorted(path.name for path in Path().iterdir()) == [name, *beside, "run.ptu"]


@pytest.mark.parametrize("command", ["image", "volume", "track"])
@pytest.mark.parametrize("also", [{}, {"c2nlos_result_version": 1, "image": 0, "volume": 0}])
def test_a_capture_is_kept_even_if_it_holds_a_result_too(cli, run, command, also):
    scipy.io.savemat("lab.mat", {"rect_data": np.ones((3, 3, 8)), **also})
    before = Path("lab.mat").read_bytes()
    assert cli(command, run, "--out", "lab.mat")[0] == 2
    assert Path("lab.mat").read_bytes() == before


def test_force_spares_recordings_and_inputs(cli, run):
    Path("kept.dat").write_bytes(run.read_bytes())
    Path("rig.txt").write_text("version = 1")
    for name in ("kept.dat", "rig.txt"):
        code, _, said = cli("track", run, "--config=rig.txt", "--force", "--out", name)
        assert (code, "would destroy" in said) == (2, True)
    with pytest.raises(InputError, match="not simulated"):
        c2nlos.simulate(run, duration_s=0.02, force=True)


def test_a_simulation_replaces_only_a_simulation_and_its_truth(run):
    Path("a.truth.csv").write_text("measured by ruler")
    with pytest.raises(InputError, match="force=True"):
        c2nlos.simulate("a.ptu", duration_s=0.02)
    assert not Path("a.ptu").exists()
    c2nlos.simulate("b.ptu", duration_s=0.02)
    made = c2nlos.simulate("b.ptu", duration_s=0.05, scene="still", force=True)
    assert c2nlos.info(made)["frames"] == pytest.approx(made.rows, abs=1) != 2


@pytest.mark.parametrize(("command", "name"), [("track", "a.xlsx"), ("background", "a.mat")])
def test_a_format_that_is_not_written_is_refused_with_the_list(cli, run, command, name):
    code, _, said = cli(command, run, "--out", name)
    assert (code, ".npz" in said, Path(name).exists()) == (2, True, False)


@pytest.mark.parametrize(
    "option", ["--radius 0,4", "--tilt 0 0,4", "--zero-bin 0,4", "--start 0,4"]
)
def test_a_decimal_comma_in_an_option_gets_a_hint(cli, option):
    code, _, said = cli("image", "a.ptu", "--out=a.png", *option.split())
    assert (code, "comma" in said, "0.4" in said) == (2, True, True)


@pytest.mark.parametrize(
    "line",
    [
        "search.z_m = [0,5, 3,5]",
        "search.z_m = [0,05, 3]",
        'scan.radius_m = "0,4"',
        "scan.points_m = [[0,5, 0], [0, 1], [1, 1]]",
    ],
)
def test_a_decimal_comma_in_settings_gets_a_hint(tmp_path, line):
    (tmp_path / "rig.toml").write_text(line)
    with pytest.raises(InputError, match=r"line 1.*with a point"):
        load_settings(tmp_path / "rig.toml")


def test_a_stored_pin_that_is_now_refused_does_not_lose_the_settings(tmp_path, words):
    settings = Settings().changed({"scan.radius_m": 0.35})
    pin = next(key for key in vars(settings.daq) if "marker" in key)
    with pytest.raises(InputError):
        settings.changed({f"daq.{pin}": "not a pin!"})
    old = settings.model_copy(update={"daq": settings.daq.model_copy(update={pin: "not a pin!"})})
    recording = open_recording(Rig().record(tmp_path / "a.ptu", words, settings=old))
    assert (recording.settings.scan.radius_m, recording.warnings) == (0.35, [])
