"""What release 0.1.0 wrote still opens, and what it defined still imports.

The files beside this one were written by that release, at commit 771675b.
"""

import importlib
import io
import re
from pathlib import Path

import numpy as np
import pytest

from c2nlos.calibration.file import apply_calibration
from c2nlos.captures.load import load_sinogram
from c2nlos.files.recording import open_recording
from c2nlos.localize import fit
from c2nlos.localize.background import load_background
from c2nlos.localize.locate import locate
from c2nlos.offline import track_recording
from c2nlos.settings import load_settings
from c2nlos.settings.search import Search
from c2nlos.tracking.localizer import Localizer
from c2nlos_sim.scene import load_scene
from support.truth.synthetic import Rig, Thing

HERE = Path(__file__).parent
STILL_M = (0.4, -0.25, 2.0)
NAMES = [line.split() for line in (HERE / "names.txt").read_text().splitlines()]


@pytest.mark.parametrize("package", ["c2nlos", "c2nlos_daemon", "c2nlos_sim", "c2nlos_clients"])
def test_every_function_and_class_is_still_at_its_path(package):
    if package == "c2nlos_clients":
        pytest.importorskip("PyQt5.QtWidgets", exc_type=ImportError)
    gone = [
        f"{module}.{name}"
        for module, *names in NAMES
        if module.partition(".")[0] == package
        for name in names
        if not hasattr(importlib.import_module(module), name)
    ]
    assert not gone


def test_every_name_on_the_python_page_imports():
    page = (HERE.parents[1] / "docs" / "python.md").read_text("utf-8")
    rows = re.findall(r"^\| (`c2nlos[^|]*)\|([^|]*)\|", page, re.MULTILINE)
    assert len(rows) > 10
    for modules, names in rows:
        homes = [importlib.import_module(name) for name in re.findall(r"`(.+?)`", modules)]
        for name in re.findall(r"`(.+?)`", names):
            assert any(hasattr(home, name) for home in homes), name


def test_a_recording_gives_the_tracks_that_it_gave(cli):
    recording = open_recording(HERE / "run.ptu")
    assert not recording.warnings
    assert recording.settings.wall.yaw_deg == 20
    code, out, _ = cli("track", HERE / "run.ptu", "--out", "-")
    then, now = (
        np.loadtxt(rows, delimiter=",", skiprows=1)
        for rows in (HERE / "tracks.csv", io.StringIO(out))
    )
    assert code == 0
    np.testing.assert_allclose(now[:, :6], then[:, :6], atol=1e-3)


def test_a_background_still_hides_its_clutter():
    background = load_background(HERE / "background.npz")
    results = [result for _, result in track_recording(HERE / "run.ptu", background=background)]
    assert len(results) > 10
    assert not any(result.tracks for result in results)


def test_an_export_opens():
    (found,) = locate(load_sinogram(HERE / "sinogram.npz"))
    np.testing.assert_allclose(found.position_m, STILL_M, atol=0.01)


def test_settings_a_calibration_and_a_scene_open():
    settings = load_settings(HERE / "rig.toml")
    calibrated = apply_calibration(
        settings.changed({"calibration": str(HERE / "calibration.toml")})
    )
    assert calibrated.wall.yaw_deg == pytest.approx(20, abs=0.1)
    assert load_scene(HERE / "scene.toml").objects[0].position_m == STILL_M


def test_the_fit_still_takes_a_circles_radius(monkeypatch):
    fit_band = fit.fit_band
    monkeypatch.setattr(
        fit, "fit_band", lambda table, row, _, *rest: fit_band(table, row, 0.5, *rest)
    )
    frame = Rig(0).frame([Thing(STILL_M, 500)], 0)
    (found,) = Localizer(Search()).step(frame).detections
    np.testing.assert_allclose(found.position_m, STILL_M, atol=0.01)
