"""Figures for papers, animations, and the plan of the room that they draw."""

import shutil
import subprocess
from itertools import pairwise
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.colors import to_rgb
from matplotlib.path import Path as Polygon
from PIL import Image

import c2nlos
from c2nlos._util import palette
from c2nlos.errors import InputError, MissingLibraryError
from c2nlos.files import _movie
from c2nlos.files.kinds import kind_of
from c2nlos.model.scan_pattern import CIRCLE
from c2nlos.rig._floor_plan import Caption, FloorPlan
from c2nlos.settings.rig import Corner, Wall
from c2nlos.settings.search import Search


def test_vector_figures_keep_text_as_text_and_replace_only_their_own(run):
    named = run.rename("$x^$ & <b>.ptu")
    for _ in range(2):
        c2nlos.track(named, out=["a.svg", "a.pdf"])
    texts = [each.text for each in ElementTree.parse("a.svg").iterfind(".//{*}text")]
    assert {named.name, "x (m)"} <= set(texts)
    pdf = Path("a.pdf").read_bytes()
    assert b"/FontFile2" in pdf and b"/Type3" not in pdf and b"/Subtype /Image" not in pdf
    Path("paper.pdf").write_bytes(pdf.replace(b"/Creator", b"/PTEX.InfoDict /Creator"))
    with pytest.raises(InputError, match="not an earlier tracks file"):
        c2nlos.track(named, out="paper.pdf")


def lit_pixels(picture):
    """Count the pixels of the plan whose colour is that of an occupied zone."""
    apart = np.asarray(picture.convert("RGB"))[:, 400:] / 255
    ground, zone = np.array(to_rgb(palette.PANEL)), np.array(to_rgb(palette.ZONE))
    return (np.abs(apart - ground - 0.35 * (zone - ground)).max(axis=2) < 0.07).sum()


@pytest.fixture(scope="module")
def walk(tmp_path_factory):
    """A point that enters a zone after 0.3 s."""
    route = {"through_m": [[1.0, 0.0, 2.0]], "speed_m_s": 1.0}
    scene = {"object": [{"position_m": [-0.3, 0.0, 2.0], "route": route}]}
    rig = {"zones": [{"name": "$\\no{ 門", "x_m": [0.0, 1.0], "z_m": [1.5, 2.5]}]}
    path = tmp_path_factory.mktemp("walk") / "walk.ptu"
    c2nlos.simulate(path, scene=scene, config=rig, duration_s=0.65)
    return path


@pytest.mark.parametrize("smooth", [False, True])
def test_a_gif_keeps_real_time_and_lights_the_zone(walk, tmp_path, smooth):
    tracks = c2nlos.track(walk, out=tmp_path / "a.gif", smooth=smooth)
    assert tracks.rows > 70 and kind_of(tmp_path / "a.gif") == "animation"
    assert c2nlos.info(tmp_path / "a.gif")["provenance"].items() >= tracks.provenance.items()
    with Image.open(tmp_path / "a.gif") as gif:
        assert (gif.n_frames, gif.info["duration"]) == (6, 100)
        before = lit_pixels(gif)
        gif.seek(5)
        assert before < 500 and lit_pixels(gif) > 3000


@pytest.mark.skipif(not shutil.which("ffprobe"), reason="ffmpeg is not installed")
def test_an_mp4_has_every_picture(walk, tmp_path, cli):
    out = tmp_path / "a.mp4"
    assert cli("track", walk, "--out", out, "--duration", 0.3)[0] == 0
    probe = ["ffprobe", "-v", "0", "-show_entries", "stream=nb_frames", "-of", "csv=p=0", out]
    assert int(subprocess.check_output(probe)) == 7 and kind_of(out) == "animation"
    assert c2nlos.info(out)["provenance"]["options"]["duration_s"] == 0.3


def test_each_trial_gets_its_own_animation_and_events(walk, tmp_path, cli):
    flags = ["--each", "--smooth", "--events", "events.csv", "--out", "plan.gif"]
    code, _, said = cli("track", walk, *flags)
    assert code and "one folder" in said
    assert cli("track", walk, *flags, "--out", tmp_path)[0] == 0
    for name in ("tracks.csv", "plan.gif", "events.csv", "events.arrivals.csv"):
        assert c2nlos.info(tmp_path / f"walk.{name}")["provenance"]["options"]["smooth"]
    assert "enter" in (tmp_path / "walk.events.csv").read_text("utf-8")


def test_the_limits_of_animations_are_explained(walk, tmp_path, monkeypatch, caplog):
    with pytest.raises(InputError, match="at most 30 s"):
        c2nlos.track(walk, out=tmp_path / "a.gif", duration_s=31)
    with pytest.raises(InputError, match="needs at least"):
        c2nlos.track(walk, out=tmp_path / "a.gif", duration_s=0.05)
    monkeypatch.setenv("PATH", "")
    with pytest.raises(MissingLibraryError, match="winget install ffmpeg"):
        c2nlos.track(walk, out=tmp_path / "a.mp4")
    assert not list(tmp_path.iterdir())
    monkeypatch.setitem(_movie.FORMATS, ".gif", _movie.Format(10, 0.25))
    c2nlos.track(walk, out=tmp_path / "a.gif")
    with Image.open(tmp_path / "a.gif") as gif:
        assert gif.n_frames == 2 and "only the first 0.25 s" in caplog.text


def is_blocked(start, end, polyline):
    """Tell by solving for the crossing whether a straight line meets a polyline."""
    for a, b in pairwise(polyline):
        shares = np.linalg.solve(np.column_stack([end - start, a - b]), a - start)
        if ((shares > 0) & (shares < 1)).all():
            return True
    return False


@pytest.mark.parametrize("yaw_deg", [-60, -20, 0, 20, 55])
@pytest.mark.parametrize("points_m", [(), ((1.0, 1.0), (1.0, 3.0), (-1.0, 2.9), (0.0, 3.5))])
def test_the_shading_is_what_the_rig_cannot_see(yaw_deg, points_m):
    wall = Wall(distance_m=2.6, yaw_deg=yaw_deg)
    plan = FloorPlan(Search(), CIRCLE, wall, Corner(points_m=points_m))
    yaw = np.radians(yaw_deg)
    assert plan.rig_m == pytest.approx(2.6 * np.array([np.sin(yaw), np.cos(yaw)]))
    places_m = np.random.default_rng(0).uniform(*plan.bounds_m.T, (200, 2))
    blocked = [is_blocked(plan.rig_m, place_m, plan.corner_m) for place_m in places_m]
    assert Polygon(plan.hidden_m()).contains_points(places_m).tolist() == blocked
    captions = [part.text for part in plan.drawing() if isinstance(part, Caption)]
    assert ("corner" if points_m else "corner (sketch)") in captions
    if not points_m:
        assert not any(is_blocked(plan.rig_m, end_m, plan.corner_m) for end_m in plan.scan_m)
