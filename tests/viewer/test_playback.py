"""Playing recordings, and the viewer as a program."""

import csv
import json
import os
import shutil
import signal
import subprocess
import sys
import threading
from contextlib import contextmanager, suppress
from pathlib import Path

import msgpack
import numpy as np
import psutil
import pytest
import scipy.io
from PyQt5.QtCore import QPoint, Qt
from PyQt5.QtTest import QTest

import c2nlos
from c2nlos.files.ptu_writer import PtuWriter
from c2nlos.files.recording import open_recording
from c2nlos.protocol import messages
from c2nlos.settings import Settings
from c2nlos_clients.demo import layout_for
from c2nlos_clients.run_settings import run_settings
from c2nlos_clients.subscriber import Subscriber
from c2nlos_clients.viewer import theme
from c2nlos_clients.viewer.app import file_window
from c2nlos_clients.viewer.playback import Playback
from c2nlos_clients.viewer.preferences import recall
from c2nlos_clients.viewer.theme import track_colour
from c2nlos_daemon.net.ports import free_addresses
from c2nlos_sim.record import simulate, truth_path
from support.live import C2NLOS, running, wait_for
from support.viewer_window import cells, distance_px, painted, press, save_as, ticks, until


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    path = tmp_path_factory.mktemp("files") / "ein Lauf é.ptu"
    simulate(Settings().changed({"scan.radius_m": 0.4, "simulator.scene": "orbit"}), 1.5, path)
    return path


def settled(window):
    until(lambda: window.feed.shown_s == window.feed.time_s)
    ticks(window)
    return window.docks["above"].panel.drawn


def test_a_recording_plays_scrubs_steps_and_exports(recording, show, tmp_path, cli, monkeypatch):
    # A short file can be read before the window first draws, so reading waits for the test.
    may_read, gather = threading.Event(), Playback._gather
    monkeypatch.setattr(Playback, "_gather", lambda self: may_read.wait(60) and gather(self))
    window = show(file_window(recording))
    playback, transport = window.feed, window.player.transport
    until(lambda: window.strip.state.text() == "READING")
    press(window, "Up")
    assert playback.speed == 2
    may_read.set()
    until(lambda: window.strip.state.text() == "PAUSED", 200)
    assert playback.time_s == playback.duration_s == pytest.approx(1.5, abs=0.03)
    assert "Pause" not in window.menus.actions

    truth = list(csv.DictReader(truth_path(recording).read_text("utf-8").splitlines()))
    for fraction in (0.25, 0.75, 0.5):
        at = QPoint(round(10 + fraction * (transport.scrub.width() - 20)), 10)
        QTest.mouseClick(transport.scrub, Qt.LeftButton, pos=at)
        shown = settled(window)
        assert shown.time_s == pytest.approx(1.5 * fraction, abs=0.03)
        assert (shown.radius_m, shown.frames[-1].index) == (0.4, shown.positions.frame)
        true = next(row for row in truth if int(row["frame"]) == shown.positions.frame)
        colour = track_colour(shown.positions.tracks[0].id)
        above = window.docks["above"].panel.plot
        assert distance_px(above, colour, float(true["x_m"]), float(true["z_m"])) <= 1
        assert float(cells(window.docks["tracks"].panel)[0]["Error (mm)"]) < 20
    for keys in ("Right", "Right", "Right", "Left"):
        press(window, keys)
    assert settled(window).positions.frame == shown.positions.frame + 2

    press(window, "Ctrl+2")
    until(lambda: window.docks["rates"].panel.figures.get("Wall", 0) > 1e5)

    save_as(window, "Ctrl+E", tmp_path / "viewer.csv")
    assert cli("track", recording, "--out", tmp_path / "track.csv")[0] == 0
    assert (tmp_path / "viewer.csv").read_bytes() == (tmp_path / "track.csv").read_bytes()
    save_as(window, "Ctrl+S", tmp_path / "window.png")
    by_command = c2nlos.info(tmp_path / "track.csv")["provenance"]
    for name in ("viewer.csv", "window.png"):
        made = c2nlos.info(tmp_path / name)["provenance"]
        assert (made["inputs"], made["settings"]) == (by_command["inputs"], by_command["settings"])
    assert made["options"]["time_s"] == settled(window).time_s
    save_as(window, "Ctrl+E", tmp_path / "viewer.mat")
    rows = csv.DictReader((tmp_path / "track.csv").read_text("utf-8").splitlines())
    z_m = scipy.io.loadmat(tmp_path / "viewer.mat")["z_m"].ravel()
    assert z_m == pytest.approx([float(row["z_m"]) for row in rows], abs=1e-6)
    save_as(window, "Ctrl+E", tmp_path / "viewer.xlsx")
    until(lambda: ".npz" in "".join(window.banner.lines[:1]))
    assert not (tmp_path / "viewer.xlsx").exists()
    scipy.io.savemat(tmp_path / "lab.mat", {"counts": [1, 2]})
    save_as(window, "Ctrl+E", tmp_path / "lab.mat")
    until(lambda: "".join(window.banner.lines[:1]).endswith("from c2nlos. Choose another name."))
    assert "counts" in scipy.io.loadmat(tmp_path / "lab.mat")
    before = recording.read_bytes()
    save_as(window, "Ctrl+E", recording)
    until(lambda: "would destroy a measurement" in "".join(window.banner.lines[:1]))
    assert recording.read_bytes() == before

    press(window, "L")
    press(window, "Space")
    until(lambda: playback.playing and playback.time_s < 0.7)


def test_without_markers_the_histogram_shows_and_the_banner_says_why(recording, scripted, tmp_path):
    source = open_recording(recording)
    words = next(source.blocks(200_000))
    markers = (words >> 28 == 15) & (words >> 16 & 0xFFF != 0)
    with PtuWriter(tmp_path / "bare.ptu", source.stream) as writer:
        writer.write(np.ascontiguousarray(words[~markers]))
    first = scripted("alignment")
    save_as(first, "Ctrl+O", truth_path(recording))
    until(lambda: truth_path(recording).name in first.banner.text.text())
    save_as(first, "Ctrl+O", tmp_path / "bare.ptu")
    _, window = first.family
    until(lambda: window.strip.state.text() == "PROBLEM", 200)
    until(lambda: window.banner.facts["source"].text() == "Replayed")
    assert "marker" in window.banner.text.text()
    histogram = window.docks["histogram"].panel.plot
    until(lambda: len(painted(histogram.canvas, theme.ACCENT, 100)) > 300)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["absent.ptu"], "absent.ptu"),
        ([__file__], "test_playback.py"),
        (["FILE", "--connect", "5000"], "not both"),
        (["FILE", "--radius", "-1"], "radius"),
        (["--radius", "0.4"], "is for a file"),
        (["--connect", "nowhere"], "not an address"),
        (["--config", "absent.toml"], "absent.toml"),
    ],
)
def test_bad_input_is_refused_before_any_window(cli, recording, arguments, words):
    code, _, said = cli("view", *(recording if each == "FILE" else each for each in arguments))
    assert code == 2
    assert words in said


def test_a_demo_opens_in_the_layout_for_its_scene():
    for scene, layout in (("walker", "tracking"), ("Letter", "imaging"), ("room", "people")):
        assert layout_for(run_settings(None, {"simulator.scene": scene})) == layout


def has_qt(process):
    return any("QtWidgets" in each.path for each in process.memory_maps())


@contextmanager
def x_display():
    if not shutil.which("Xvfb"):
        pytest.skip("needs Xvfb")
    command = ["Xvfb", "-displayfd", "1", "-nolisten", "tcp", "-screen", "0", "1280x800x24"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as server:
        try:
            yield {"DISPLAY": f":{int(server.stdout.readline())}", "QT_QPA_PLATFORM": "xcb"}
        finally:
            server.terminate()


@pytest.mark.skipif(sys.platform != "linux", reason="watches the libraries that a process loads")
def test_ctrl_c_ends_it_cleanly_with_the_layout_saved(recording, layout_file):
    with subprocess.Popen(
        [*C2NLOS, "view", recording, "--layout", "Alignment"],
        env=os.environ | {"QT_QPA_PLATFORM": "offscreen"},
        stderr=subprocess.PIPE,
        start_new_session=True,
    ) as viewer:
        process = psutil.Process(viewer.pid)
        wait_for(lambda: has_qt(process))
        family = wait_for(process.children)
        os.killpg(viewer.pid, signal.SIGINT)
        assert (viewer.communicate(timeout=60)[1], viewer.returncode) == (b"", 0)
    wait_for(lambda: not running(family))
    assert recall(layout_file).layout == "alignment"


@pytest.mark.skipif(sys.platform != "linux", reason="watches the libraries that a process loads")
def test_the_demo_ends_with_its_window(layout_file, tmp_path):
    publish, control = free_addresses(2)
    command = [*C2NLOS, "demo", "--scene", "letter", "--publish", publish, "--control", control]
    env = os.environ | {"QT_QPA_PLATFORM": "offscreen", "XDG_STATE_HOME": str(tmp_path)}
    with subprocess.Popen(command, env=env, cwd=tmp_path) as demo:

        def viewer():
            with suppress(psutil.Error):
                children = psutil.Process(demo.pid).children()
                return next((p for p in children if "view" in p.cmdline() and has_qt(p)), None)

        try:
            with Subscriber(publish) as stream:
                assert stream.receive(200)
            window = wait_for(viewer)
            family = psutil.Process(demo.pid).children(recursive=True)
            window.terminate()  # It closes as it does for a click.
            assert demo.wait(60) == 0
        finally:
            demo.terminate()
    wait_for(lambda: not running(family))
    assert recall(layout_file).layout == "imaging"


def test_on_a_real_display_3d_draws_and_closing_the_window_exits_with_0(layout_file):
    helpers = Path(__file__).parents[1]
    with x_display() as display:
        done = subprocess.run(
            [sys.executable, "-m", "support.viewer_3d"],
            cwd=helpers,
            env=os.environ | display,
            capture_output=True,
            text=True,
            timeout=200,
            check=False,
        )
    assert (done.returncode, done.stderr) == (0, "")
    (column, row), higher, rightward = json.loads(done.stdout)
    assert higher[1] < row - 20
    assert rightward[0] > column + 20
    assert recall(layout_file).docks


@pytest.mark.skipif(sys.platform != "linux", reason="sets the size of a pipe")
def test_a_reader_that_is_paused_in_mid_write_sends_whole_messages(recording):
    """Unbuffered output, which IDEs ask for, would drop the rest of an interrupted write."""
    request = json.dumps([str(recording), None, None])
    command = [sys.executable, "-u", "-m", "c2nlos_clients.viewer.analysis", request]
    stream = msgpack.Unpacker()
    with subprocess.Popen(command, stdout=subprocess.PIPE, bufsize=0, pipesize=4096) as reader:
        while block := reader.stdout.read(4096):
            stream.feed(block)
            os.kill(reader.pid, signal.SIGSTOP)
            os.waitid(os.P_PID, reader.pid, os.WSTOPPED | os.WEXITED | os.WNOWAIT)
            os.kill(reader.pid, signal.SIGCONT)
    *_, (topic, report) = (messages.decode(parts) for _, parts in stream)
    assert (topic, report["fraction"], report["error"]) == ("progress", 1, None)
