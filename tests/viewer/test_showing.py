"""Zones, marks, stretches, saved settings, vector pictures and the manual."""

from xml.etree import ElementTree

import numpy as np
import pytest
from PyQt5.QtCore import QEvent, QPointF, Qt, QUrl
from PyQt5.QtGui import QMouseEvent
from PyQt5.QtWidgets import QApplication, QMenu

import c2nlos
from c2nlos._util.palette import ZONE
from c2nlos.files.ptu_writer import PtuWriter
from c2nlos.files.recording import open_recording
from c2nlos.model.stream import Event
from c2nlos.protocol import messages
from c2nlos.settings import load_settings
from c2nlos.settings._saving import with_changes
from c2nlos_clients.viewer.app import file_window
from c2nlos_clients.viewer.marks import Dot, Label
from c2nlos_sim._truth import SceneTruth
from c2nlos_sim.scene import load_scene
from support import viewer_stream as stream
from support.viewer_window import painted, pixel_of, press, save_as, ticks, until

DOOR = {"name": "<b>door", "x_m": (0.0, 1.0), "z_m": (1.5, 2.5), "y_m": None}


def mouse(widget, kind, at, button=Qt.LeftButton, keys=Qt.NoModifier):
    moves = kind == QEvent.MouseMove
    event = QMouseEvent(kind, QPointF(*at), Qt.NoButton if moves else button, button, keys)
    QApplication.sendEvent(widget, event)


def drag(widget, start, end, keys=Qt.NoModifier):
    mouse(widget, QEvent.MouseButtonPress, start, keys=keys)
    mouse(widget, QEvent.MouseMove, end, keys=keys)
    mouse(widget, QEvent.MouseButtonRelease, end, keys=keys)


def test_zones_are_drawn_named_moved_resized_and_removed(scripted):
    window = scripted("people")
    panel, sent = window.docks["above"].panel, []
    plot, editor, view = panel.plot, panel.editor, panel.plot.viewport()
    editor.edited.connect(sent.append)
    editor.button.click()
    ticks(window)

    def sides_after(start_m, end_m):
        drag(view, pixel_of(plot, *start_m), pixel_of(plot, *end_m))
        (zone,) = sent[-1]
        return pytest.approx([*zone["x_m"], *zone["z_m"]], abs=0.04)

    assert sides_after((1, 2), (0, 1)) == [0, 1, 1, 2]
    editor.form.text.setText(" ")
    editor.form.button.click()
    assert "name is empty" in editor.form.answer.text()
    editor.form.text.setText("<b>door")
    editor.form.button.click()
    assert sent[-1][0]["name"] == "<b>door" and not editor.form.isVisible()
    assert sides_after((0.5, 1.5), (0, 2.5)) == [-0.5, 0.5, 2, 3]
    assert sides_after((0.5, 2.5), (1.2, 2.7)) == [-0.5, 1.2, 2, 3]
    mouse(view, QEvent.MouseButtonPress, pixel_of(plot, 0, 2.5), Qt.RightButton)
    menu = plot.findChild(QMenu)
    menu.actions()[-1].trigger()
    menu.close()
    assert sent[-1] == [] and len(sent) == 5


def test_furniture_is_told_from_people(scripted):
    window = scripted("people")
    window.feed.play([], 1)
    objects = SceneTruth(load_scene("room")).objects_at(1.0)
    window.feed.store.take(messages.TRUTH, {"frame": 0, "time_s": 0.004, "objects": objects})
    ticks(window)
    marks = window.docks["above"].panel.plot.canvas.marks
    assert sorted(mark.square for mark in marks if isinstance(mark, Dot)) == [False, True, True]
    assert {"cabinet", "lamp"} <= {mark.text for mark in marks if isinstance(mark, Label)}


def test_a_dismissed_warning_stays_away_until_it_recurs(scripted):
    window = scripted()

    def lines_with(*warnings):
        window.feed.store.take(messages.STATUS, stream.status(warnings=list(warnings)))
        ticks(window)
        return window.banner.lines

    assert lines_with("Old.") == ["Old."]
    window.banner.dismiss.click()
    assert lines_with("Old.", "New.") == ["New."]
    assert lines_with() == [] and lines_with("Old.") == ["Old."]


def test_the_window_is_saved_with_its_text_as_text(scripted, tmp_path):
    window = scripted("people")
    window.feed.store.take(messages.STATUS, stream.status(zones=[DOOR]))
    ticks(window)
    save_as(window, "Ctrl+S", tmp_path / "a.svg")
    svg = ElementTree.parse(tmp_path / "a.svg")
    assert {"<b>door", "From above"} <= {each.text for each in svg.iterfind(".//{*}text")}
    assert len(svg.findall("{*}clipPath")) >= 3  # Each plot is clipped.
    save_as(window, "Ctrl+S", tmp_path / "a.pdf")
    assert b"/FontDescriptor" in (tmp_path / "a.pdf").read_bytes()
    for name in ("a.svg", "a.pdf"):
        options = c2nlos.info(tmp_path / name)["provenance"]["options"]
        assert options["zones"][0]["name"] == "<b>door"
        assert options["time_s"] == window.feed.store.snapshot().time_s


def test_help_opens_the_manual_and_follows_its_links(scripted):
    window = scripted()
    press(window, "F1")
    page = window.manual.page
    assert page.toPlainText().startswith("The viewer")
    window.manual.follow(QUrl("recordings.md#animations"))
    assert page.textCursor().block().text() == "Animations"
    window.manual.close()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_saved_settings_keep_the_rest_of_the_file(tmp_path, encoding):
    rig = tmp_path / "rig.toml"
    text = '# Ours.\r\n[search]\r\nfloor_m = -1.0\r\n[storage]\r\nfolder = "new\\table"\r\n'
    rig.write_bytes(f'{text}[[zones]]\r\nname="a"\r\nx_m=[0,1]\r\nz_m=[1,2]\r\n'.encode(encoding))
    changes = {"search.floor_m": None, "search.x_m": (-1, 1), "scan.radius_m": 0.3}
    for zones in ([DOOR | {"name": 'é"\n[scan]'}, DOOR], []):
        expected = load_settings(rig).changed(changes | {"zones": zones})
        rig.write_text(saved := with_changes(rig, changes | {"zones": zones}), "utf-8")
        assert load_settings(rig).model_dump() == expected.model_dump()
        assert saved.startswith("# Ours.")


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    """A still point, and one that appears in the zone at 0.6 s. There is a note at about 0.9 s."""
    folder = tmp_path_factory.mktemp("marks")
    things = [{"position_m": [-0.5, 0, 1]}, {"position_m": [0.5, 0, 2], "present_s": [0.6, 9]}]
    c2nlos.simulate(folder / "a.ptu", scene={"object": things}, duration_s=1.2)
    plain = open_recording(folder / "a.ptu")
    first, second = np.split(np.concatenate(list(plain.blocks())), [plain.records * 3 // 4])
    settings = plain.settings.changed({"zones": [DOOR]})
    with PtuWriter(folder / "b.ptu", plain.stream, settings) as writer:
        writer.write(first)
        writer.note(Event("note", {"text": "<i>{now}"}))
        writer.write(second)
    return writer.path


@pytest.mark.slow
def test_playback_has_marks_stretches_backgrounds_and_settings(recording, show, tmp_path):
    window = show(file_window(recording), "people")
    playback, scrub = window.feed, window.player.transport.scrub

    def depths_at_the_end():
        until(lambda: playback.finished, 200)
        playback.seek(9)
        until(lambda: playback.shown_s == playback.read_s)
        ticks(window)
        return sorted(round(t.position_m[2]) for t in playback.store.snapshot().positions.tracks)

    def at(time_s):
        return 10 + time_s / playback.duration_s * (scrub.width() - 20), 10

    assert depths_at_the_end() == [1, 2]
    assert len(painted(window.docks["above"].panel.plot, ZONE)) > 100
    marks = {mark["kind"]: mark["time_s"] for mark in playback.marks}
    assert marks == pytest.approx({"enter": 0.62, "note": 0.9}, abs=0.04)
    mouse(scrub, QEvent.MouseMove, at(marks["note"]), Qt.NoButton)
    assert "Note: &lt;i&gt;{now}" in scrub.toolTip()
    press(window, "Ctrl+Left")
    assert playback.time_s == pytest.approx(marks["note"])

    drag(scrub, at(1.1), at(0.7), Qt.ShiftModifier)
    save_as(window, "Ctrl+Shift+S", cut := tmp_path / "cut.ptu")
    facts = c2nlos.info(cut)
    assert facts["duration_s"] == pytest.approx(0.4, abs=0.02) and not facts["warnings"]
    assert facts["notes"][0]["time_s"] == pytest.approx(marks["note"] - 0.7, abs=0.02)
    whole, part = (b"".join(map(bytes, open_recording(f).blocks())) for f in (recording, cut))
    assert part in whole
    save_as(window, "Ctrl+Shift+S", cut)
    until(lambda: "never overwrites" in window.banner.text.text())

    playback.choose(0.0, 0.5)
    press(window, "Ctrl+B")
    press(window, "Ctrl+,")
    form = window.player.form
    form.boxes["search.z_m"][1].setValue(3.0)
    form.button.click()
    assert depths_at_the_end() == [2]
    assert playback.store.snapshot().search.z_m == (0.3, 3.0)
    form.close()
    rig = tmp_path / "rig.toml"
    rig.write_text("[scan]\nrate_hz = 100\n")
    save_as(window, "Ctrl+Alt+S", rig)
    saved = load_settings(rig)
    assert (saved.scan.rate_hz, saved.search.z_m, dict(*saved.zones)) == (100, (0.3, 3.0), DOOR)
    assert (tmp_path / "rig-before.toml").read_text() == "[scan]\nrate_hz = 100\n"
