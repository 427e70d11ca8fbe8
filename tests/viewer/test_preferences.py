"""The layout that is remembered between runs."""

import json

import pytest

from c2nlos_clients.viewer.preferences import Preferences, recall, remember
from support.viewer_window import press, ticks

TRACKING = {"sinogram", "hough", "above", "front", "timeline", "tracks"}


def on_show(window):
    ticks(window, 1)
    return {name for name, dock in window.docks.items() if dock.on_show}


def test_each_layout_and_the_controls_come_back_and_can_be_reset(scripted):
    window = scripted()
    window.docks["hough"].close()
    window.docks["health"].toggleViewAction().trigger()
    window.docks["sinogram"].panel.choose({"Exposure": 6, "Resampled": 1})
    changed = on_show(window)
    assert changed == TRACKING - {"hough", "timeline"} | {"health"}  # It is a tab over that one.
    width_px = window.docks["sinogram"].width()
    press(window, "Ctrl+2")
    window.docks["wall"].close()
    window.close()

    window = scripted(None)
    assert on_show(window) == {"rates", "histogram", "sinogram", "health"}
    assert (
        window.docks["sinogram"].panel.choices().items() >= {"Exposure": 6, "Resampled": 1}.items()
    )
    press(window, "Ctrl+1")
    assert on_show(window) == changed
    assert window.docks["sinogram"].width() == pytest.approx(width_px, abs=3)
    press(window, "Ctrl+0")
    assert on_show(window) == TRACKING
    sizes = [window.docks[name].size() for name in TRACKING]
    window.close()

    window = scripted(None)
    assert on_show(window) == TRACKING
    assert [window.docks[name].size() for name in TRACKING] == sizes


def test_a_layout_saved_before_a_dock_existed_leaves_that_dock_closed(scripted):
    window = scripted()
    window.docks["room"].setObjectName("unknown")
    window.switch_layout("people")
    window.docks["room"].setObjectName("room")
    window.switch_layout("tracking")
    assert on_show(window) == TRACKING


@pytest.mark.parametrize(
    "damage",
    [
        lambda saved: b"",
        lambda saved: b"\xff\xfe\x00junk",
        lambda saved: json.dumps(saved).encode()[:-20],
        lambda saved: b"[1, 2]",
        lambda saved: json.dumps(saved | {"version": 99}).encode(),
        lambda saved: json.dumps(saved | {"layout": "gone"}).encode(),
        lambda saved: json.dumps(saved | {"docks": {"tracking": "00ff"}}).encode(),
        lambda saved: json.dumps(saved | {"choices": {"sinogram": {"Gain": 2**40}}}).encode(),
    ],
)
def test_a_damaged_or_newer_file_gives_the_default_and_a_warning(layout_file, damage, caplog):
    remember(Preferences(layout="imaging", docks={"tracking": b"abc"}), layout_file)
    assert recall(layout_file).docks == {"tracking": b"abc"}
    layout_file.write_bytes(damage(json.loads(layout_file.read_bytes())))
    assert recall(layout_file) == Preferences()
    assert "default" in caplog.text


def test_a_layout_that_qt_refuses_gives_the_default(scripted, layout_file):
    stale = Preferences(docks={"tracking": b"old"}, geometry=b"old", choices={"gone": {"x": 1}})
    remember(stale, layout_file)
    assert on_show(scripted(None)) == TRACKING


def test_a_place_that_cannot_be_written_is_only_a_warning(tmp_path, caplog):
    (tmp_path / "file").touch()
    remember(Preferences(), tmp_path / "file" / "viewer.json")
    assert "not saved" in caplog.text
