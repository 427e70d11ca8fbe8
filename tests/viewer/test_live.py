"""The real window on a real daemon."""

import csv
import time
from pathlib import Path

import numpy as np
import pytest
import zmq
from PyQt5.QtGui import QImage

from c2nlos.files.recording import open_recording
from c2nlos.protocol import messages
from c2nlos_clients._data_age import DataAges
from c2nlos_clients.viewer import theme
from c2nlos_clients.viewer.app import live_window
from c2nlos_clients.viewer.theme import track_colour
from c2nlos_daemon.net.keys import make_keys
from c2nlos_daemon.net.ports import free_addresses
from support import viewer_stream as stream
from support.live import PATIENT, live_daemon
from support.viewer_window import (
    brightest_y,
    cells,
    distance_px,
    painted,
    pixel_of,
    pixels,
    press,
    rgb,
    save_as,
    ticks,
    until,
)

STILL_M = np.array([0.4, -0.25, 2.0])  # The point of the scene `still`.


@pytest.fixture(autouse=True)
def ages_count_from_arrival(monkeypatch):
    """On a busy host the daemon really is seconds late. test_staleness.py covers lateness."""
    take = DataAges.take
    monkeypatch.setattr(DataAges, "take", lambda ages, topic, _: take(ages, topic, {}))


@pytest.fixture(scope="module")
def daemon(tmp_path_factory):
    with live_daemon(tmp_path_factory.mktemp("rig"), PATIENT, ("--sim", "--scene", "still")) as it:
        yield it


@pytest.fixture
def window(daemon, show):
    window = show(live_window(daemon.publish))
    until(lambda: state(window) == "LIVE" and window.menus.actions["Pause"].isEnabled())
    return window


@pytest.fixture
def publisher():
    with zmq.Context.instance().socket(zmq.PUB) as socket:
        socket.linger = 0
        socket.bind(free_addresses(1)[0])
        yield socket


def state(window):
    return window.strip.state.text()


def order(window, keys, name):
    until(window.menus.actions[name].isEnabled)
    window.strip.last_news = ""
    press(window, keys)
    return until(lambda: window.strip.last_news)


def test_every_dock_shows_the_simulated_point_where_it_is(window, tmp_path):
    panels = {name: dock.panel for name, dock in window.docks.items()}
    until(lambda: panels["hough"].plot.canvas.marks and len(window._newest().frames) > 60)
    press(window, "Space")
    panels["sinogram"].choose({"Exposure": 5, "Curves": 0})
    until(lambda: not panels["sinogram"].plot.canvas.marks)
    ticks(window)
    x, y, z = STILL_M
    found = window.frozen.positions.tracks[0]
    row = next(row for row in cells(panels["tracks"]) if row["Track"] == f"● {found.id}")
    assert [float(row[f"{axis} (m)"]) for axis in "xyz"] == pytest.approx(STILL_M, abs=0.02)
    assert 0 < float(row["Error (mm)"]) < 15
    assert distance_px(panels["above"].plot, track_colour(found.id), x, z) <= 1
    assert distance_px(panels["front"].plot, track_colour(found.id), x, y) <= 1
    for angle in np.radians([30, 150, 270]):
        range_m = np.linalg.norm(STILL_M - (0.5 * np.cos(angle), 0.5 * np.sin(angle), 0))
        shown_m = brightest_y(panels["sinogram"].plot, np.degrees(angle))
        assert shown_m == pytest.approx(range_m, abs=0.02)

    hough, peak = panels["hough"].plot, (np.degrees(np.arctan2(y, x)), np.hypot(x, y))
    assert 8 <= distance_px(hough, track_colour(found.id), *peak, 50) <= 13
    brightest = painted(hough.canvas, "#fcfdbf", 25) + np.array(
        [hough.canvas.x(), hough.canvas.y()]
    )
    assert np.linalg.norm(np.median(brightest, axis=0) - pixel_of(hough, *peak)) < 20

    save_as(window, "Ctrl+S", tmp_path / "window.png")
    picture = rgb(QImage(str(tmp_path / "window.png")))
    assert picture.shape == (720, 1280, 3)
    corner = hough.mapTo(window, hough.rect().topLeft())
    part = picture[corner.y() :, corner.x() :][: hough.height(), : hough.width()]
    assert np.array_equal(part, pixels(hough))
    save_as(window, "Ctrl+E", tmp_path / "tracks.csv")
    rows = list(csv.DictReader((tmp_path / "tracks.csv").read_text("utf-8").splitlines()))
    assert len(rows) > 50
    assert np.median([float(row["z_m"]) for row in rows]) == pytest.approx(z, abs=0.005)

    press(window, "Space")
    press(window, "Ctrl+2")
    until(lambda: panels["rates"].figures.get("Wall", 0) > 1e5 and cells(panels["health"]))
    assert panels["rates"].figures["Laser sync"] == pytest.approx(1e7, rel=0.01)
    assert {"ingest", "localize"} <= {row["Process"] for row in cells(panels["health"])}
    ticks(window)
    histogram, wall = panels["histogram"].plot, panels["wall"].plots[0]
    corner = histogram.canvas.pos()
    trace = painted(histogram.canvas, theme.ACCENT, 100) + np.array([corner.x(), corner.y()])
    wall_ns = np.mean(wall.canvas.marks[0].points[:, 1])
    assert trace[trace[:, 1].argmin(), 0] == pytest.approx(
        pixel_of(histogram, wall_ns, 0)[0], abs=4
    )


def test_the_daemon_stops_making_pictures_that_no_dock_shows(window, daemon):
    until(lambda: window._newest().frames)
    window.docks["sinogram"].close()
    window.docks["hough"].close()

    def messages_a_revolution():
        def counts():
            processes = daemon.ctl.status()["processes"]
            return np.array([processes["publish"]["counts"][key] for key in ("messages", "frames")])

        before = counts()
        sent, revolutions = until(lambda: tuple(d) if (d := counts() - before)[1] > 60 else None)
        return sent / revolutions

    until(lambda: not window._newest().frames)
    without = until(lambda: (ratio := messages_a_revolution()) < 2.5 and ratio)
    window.docks["sinogram"].show()
    until(lambda: messages_a_revolution() > without + 0.8)


def test_the_shortcuts_control_the_daemon(window, daemon):
    facts = window.banner.facts
    assert [each.text() for each in facts.values()] == [
        "Simulated",
        "Not calibrated",
        "Shutter open",
    ]
    order(window, "Ctrl+P", "Pause")
    until(lambda: facts["shutter"].text() == "Shutter closed")
    assert daemon.ctl.status()["state"] == "paused"
    until(lambda: state(window) == "PAUSED" and window.docks["above"].panel.stale)
    order(window, "Ctrl+P", "Pause")
    until(lambda: state(window) == "LIVE" and not window.docks["above"].panel.stale)

    path = Path(order(window, "Ctrl+R", "Record").removeprefix("Recording to "))
    until(lambda: "REC" in window.strip.fields["recording"].text())
    assert window.menus.actions["Record"].isChecked()
    background = window.menus.actions["Capture background"]
    press(window, "Ctrl+B")
    assert background.iconText() == "Capture in 10"
    until(lambda: "Leave the room" in window.banner.text.text())
    until(window.menus.actions["Clear background"].isEnabled)
    press(window, "Ctrl+Shift+B")
    assert background.iconText() == "Background" and not window.tasks.running
    press(window, "Ctrl+B")  # A second press does not wait.
    assert "saved" in order(window, "Ctrl+B", "Capture background")
    until(lambda: window.strip.fields["background"].text() == "Background on")
    until(lambda: window.docks["tracks"].panel.notice.text() == "Nothing is in view.")
    order(window, "Ctrl+Shift+B", "Clear background")
    until(lambda: cells(window.docks["tracks"].panel))
    order(window, "Ctrl+R", "Record")
    assert open_recording(daemon.folder / path).records > 100_000

    until(window.menus.actions["Record as"].isEnabled)
    press(window, "Ctrl+Shift+R")
    form, notes = window.daemon.record_form, "2 mW, <b>Zoë</b>\nsecond line"
    form.notes.setPlainText(notes)
    form.name.setText("a:b")
    form.button.click()
    until(lambda: "inside the recordings folder" in form.answer.text())
    form.name.setText("trial 1")
    form.button.click()
    until(lambda: not form.isVisible())
    path = daemon.folder / daemon.ctl.stop_recording()
    assert path.name == "trial 1.ptu"
    assert [event.data for event in open_recording(path).events] == [{"text": notes}]

    press(window, "Ctrl+,")
    form = window.daemon.form
    near, far = form.boxes["search.z_m"]
    near.setValue(5)
    form.button.click()
    until(form.button.isEnabled)
    assert "z_m" in form.answer.text()
    near.setValue(1)
    far.setValue(3)
    form.button.click()
    until(lambda: form.answer.text() == "Applied.")
    assert daemon.ctl.status()["search"]["z_m"] == [1, 3]
    until(lambda: window.docks["above"].panel.plot.visible[1][1] < 3.5)
    daemon.ctl.set({"search.z_m": [0.3, 4]})


def test_without_a_control_socket_it_is_read_only(daemon, show):
    window = show(live_window(daemon.publish, control=free_addresses(1)[0]))
    until(lambda: state(window) == "LIVE" and window.strip.fields["access"].text() == "Read-only")
    assert not any(action.isEnabled() for action in window.daemon.buttons)
    press(window, "Ctrl+P")
    assert not window.tasks.running


def test_it_does_not_control_a_daemon_other_than_the_one_it_shows(daemon, publisher, show):
    window = show(live_window(publisher.last_endpoint.decode()))
    tunnelled = messages.encode(messages.STATUS, stream.status(control=daemon.control))
    access = window.strip.fields["access"]
    until(lambda: publisher.send_multipart(tunnelled) or "not the one on show" in access.toolTip())
    assert not window.menus.actions["Pause"].isEnabled()


def test_keys_for_control_do_not_stop_a_plain_stream_and_junk_is_named(publisher, show, tmp_path):
    make_keys(tmp_path / "keys")
    window = show(live_window(publisher.last_endpoint.decode(), keys=tmp_path / "keys"))
    good = messages.encode(messages.POSITIONS, stream.positions(0, []))
    until(lambda: publisher.send_multipart(good) or state(window) == "LIVE")

    def refuses(parts, words):
        until(lambda: publisher.send_multipart(parts) or words in window.banner.text.text())
        return state(window) == "UNREADABLE"

    assert refuses([b"status", b"\xc1"], "cannot read")
    assert refuses(messages.encode(messages.STATUS, stream.status(v=2)), "protocol 2. Upgrade")
    assert refuses(messages.encode(messages.POSITIONS, {"v": 1, "run": "a"}), "cannot read")


def test_after_a_stall_it_draws_the_present_and_not_a_backlog(window):
    above = window.docks["above"].panel
    before = until(lambda: above.drawn and above.drawn.positions).frame
    while window._newest().positions.frame < before + 65:
        time.sleep(0.01)  # The event loop stands still.
    newest = window._newest().positions.frame
    window._tick()
    assert above.drawn.positions.frame >= newest


def test_a_note_and_a_zone_reach_the_daemon_while_the_button_shows_the_recording(window):
    record, note = window.menus.actions["Record"], window.menus.actions["Add a note"]
    assert record.iconText() == "Record" and not note.isEnabled()
    press(window, "Ctrl+R")
    until(note.isEnabled)
    assert record.iconText().startswith("● Recording 0:") and record.isChecked()
    path = window.feed.store.snapshot().status["recording"]["path"]
    press(window, "N")
    form = window.daemon.note_form
    form.text.setText("<b>lights off")
    form.button.click()
    until(lambda: not form.isVisible())
    assert [event.user_note for event in open_recording(path).events] == ["<b>lights off"]
    editor = window.docks["above"].panel.editor
    editor.edited.emit([{"name": "here", "x_m": (0.0, 1.0), "z_m": (1.5, 2.5)}])
    until(lambda: any(zone.inside for zone in window.feed.store.snapshot().positions.zones))
    editor.edited.emit([])
    press(window, "Ctrl+R")
    until(lambda: record.iconText() == "Record" and not editor.zones)


def test_losing_the_daemon_is_unmistakable_and_the_next_one_is_found(window, daemon, tmp_path):
    """Last in this file, as it stops the daemon that the others share."""
    above = window.docks["above"].panel
    until(lambda: len(painted(above, theme.LASER)))
    first_run = above.drawn.positions.run
    daemon.ctl.stop()
    daemon.process.wait(60)
    args = ("--sim", "--scene", "letter", "--publish", daemon.publish)
    until(lambda: state(window) == "DISCONNECTED")
    ticks(window, 2)
    assert len(painted(window.banner, theme.ALARM)) > 20 * 1000
    assert not len(painted(above, theme.LASER))  # Dimmed.
    assert window.banner.facts["shutter"].text() == "Shutter unknown"
    assert not window.strip.fields["rate"].isVisible()
    assert not window.menus.actions["Record"].isEnabled()

    with live_daemon(tmp_path, PATIENT, args, wait=False):
        until(lambda: state(window) == "LIVE" and above.drawn.positions.run != first_run, 200)
        until(window.menus.actions["Record"].isEnabled)
        until(lambda: len(painted(above, theme.LASER)))
        check_the_letter(window)


def check_the_letter(window):
    """The F of the scene `letter` is 0.9 m out, with its stem at -x and its long arm on top."""
    press(window, "Ctrl+3")
    panel = window.docks["image"].panel

    def brightness(x_m, y_m):
        column, row = pixel_of(panel.plot, x_m, y_m)
        return rgb(panel.plot.grab().toImage())[row - 5 : row + 6, column - 5 : column + 6].mean()

    def reads_as_f():
        lit = [brightness(*at_m) for at_m in ((-0.05, -0.1), (-0.05, 0.1), (0.12, 0.19))]
        return min(lit) > 2 * max(brightness(0.13, -0.12), brightness(-0.17, 0.0))

    until(lambda: panel.plot.picture and abs(panel.focus_mm.value() - 900) <= 15 and reads_as_f())
    sharp = panel.plot.picture
    for _ in range(8):
        panel.focus_mm.triggerAction(panel.focus_mm.SliderPageStepAdd)
    assert not panel.autofocus.isChecked()
    until(lambda: panel.plot.picture is not sharp and not (panel.plot.picture and reads_as_f()))
    assert panel.focus_mm.value() == pytest.approx(1060, abs=15)
