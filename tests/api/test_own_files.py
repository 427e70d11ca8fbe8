"""Every variant of every file that c2nlos writes is recognised, and no input is written over."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import c2nlos
from c2nlos._room.background import MAP_ANGLES, Background, load_background
from c2nlos._sources.opening import open_source
from c2nlos.api.locating import Objects
from c2nlos.captures.export import SINOGRAM_SUFFIXES, save_sinogram
from c2nlos.files.kinds import FIGURE_SUFFIXES, kind_of
from c2nlos.files.tracks import Tracks
from c2nlos.imaging.results import Image, Volume
from c2nlos.model.response import Response
from c2nlos.model.scan_pattern import CIRCLE, ScanPattern
from c2nlos.model.sinogram import Sinogram

AXIS = np.arange(4.0)
PATTERNS = [
    CIRCLE,
    ScanPattern(0.5, (), "fixed", (0.1, 0.0)),
    ScanPattern(0.5, ((0.0, 0.0), (0.5, 0.0), (0.0, 0.5)), "offset", (0.1, 0.0)),
]
IMAGE = Image(np.ones((4, 4), np.float32), AXIS, AXIS, 1.0)
VOLUME = Volume(np.ones((4, 4, 4), np.float32), AXIS, AXIS, AXIS)


@pytest.mark.parametrize(
    "result",
    [
        Tracks([]),
        Objects([]),
        IMAGE,
        replace(IMAGE, time_s=1.0, warnings=("Dim.",)),
        VOLUME,
        replace(VOLUME, warnings=("Dim.",)),
    ],
    ids=lambda result: result.kind,
)
def test_results_are_recognised(tmp_path, result):
    for suffix in set(result.suffixes) - set(FIGURE_SUFFIXES):
        result.save(path := tmp_path / f"a{suffix}")
        assert kind_of(path) == result.kind


def test_the_truth_and_the_facts_are_recognised(run):
    truth = c2nlos.simulate("a.ptu", duration_s=0.02)
    assert kind_of(Path("a.truth.csv")) == "truth"
    for result in (truth, c2nlos.info(run)):
        for suffix in set(result.suffixes) - set(FIGURE_SUFFIXES):
            result.save(path := Path(f"a{suffix}"))
            assert kind_of(path) == result.kind


@pytest.mark.parametrize("pattern", PATTERNS)
@pytest.mark.parametrize("response", [None, Response.gaussian(80)])
def test_exports_are_recognised(tmp_path, pattern, response):
    sinogram = Sinogram(np.ones((8, 8), np.float32), 0.5, 0.01, 0.2, response, pattern=pattern)
    for suffix in SINOGRAM_SUFFIXES:
        save_sinogram(sinogram, path := tmp_path / f"a{suffix}")
        assert kind_of(path) == "sinogram"


@pytest.mark.parametrize("pattern", PATTERNS)
@pytest.mark.parametrize("had_motion", [False, True])
def test_backgrounds_are_recognised(tmp_path, pattern, had_motion):
    room = Background(np.ones((MAP_ANGLES, 9), np.uint32), 9, 0.5, 0.01, 0.0, pattern, had_motion)
    (path := tmp_path / "room.npz").write_bytes(room.to_bytes())
    assert kind_of(path) == open_source(path).kind == "background"


def test_a_background_with_motion_can_be_used_and_captured_again(cli, run):
    moved = replace(c2nlos.background(run, out="room.npz"), had_motion=True)
    Path("room.npz").write_bytes(replace(moved, radius_m=0.3).to_bytes())
    assert "captured on" in cli("image", run, "--background=room.npz", "--out=a.npz")[2]
    assert cli("background", run, "--out=room.npz")[0] == 0
    assert not load_background("room.npz").had_motion


@pytest.mark.parametrize(
    ("command", "name"),
    [
        ("track", "raw.dat"),
        ("locate", "raw.dat"),
        ("background", "raw.dat"),
        ("export", "raw.mat"),
        ("info", "raw.json"),
    ],
)
def test_a_roundabout_name_does_not_lead_on_to_bare_words(cli, run, words, command, name):
    words.tofile(name)
    bare = ["--record-type=picoharp", "--bin-ps=8", "--laser-mhz=10"]
    code, _, said = cli(command, name, *bare, "--force", "--out", f"results/../{name}")
    assert (code, "would destroy an input" in said) == (2, True)
    assert Path(name).read_bytes() == words.tobytes()
