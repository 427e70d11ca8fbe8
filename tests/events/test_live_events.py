"""Notes, marker pulses and zones in a running daemon."""

import json
import socket
import subprocess
import sys
import threading
import time

import pytest
from pythonosc.osc_message import OscMessage

import c2nlos
from c2nlos.errors import InputError
from c2nlos.messages import Positions
from c2nlos_clients import Subscriber
from support.arrivals import rows
from support.examples import EXAMPLES
from support.live import PATIENT, collect, from_now, hit, live_daemon

RIG = f"""{PATIENT}
[scan]
rate_hz = 20
[simulator]
wall_cps = 50e3
ambient_cps = 5e3
[[zones]]
name = "right"
x_m = [0.0, 2.0]
z_m = [0.0, 4.0]
[[simulator.pulses]]
input = 3
rate_hz = 5
"""
EVERYWHERE = {"name": "all", "x_m": [-2, 2], "z_m": [0, 4]}


@pytest.fixture(scope="module")
def daemon(tmp_path_factory):
    flags = "--sim", "--scene", "orbit", "--record", "run.ptu"
    with live_daemon(tmp_path_factory.mktemp("events"), RIG, flags) as started:
        yield started


def until(stream, seen, kind, name):
    """Add events to `seen`, up to the first of this kind and name."""
    while not any((event["kind"], event["name"]) == (kind, name) for event in seen):
        seen += collect(stream, events=1)["events"]


def test_the_recording_gives_the_events_that_were_published(daemon, cli):
    ctl, live = ("ctl", "--control", daemon.control), []
    with Subscriber(daemon.publish, "events") as stream:
        collect(stream, events=1)
        assert daemon.ctl.note("first") == str(daemon.folder / "run.ptu")
        assert cli(*ctl, "zone", "all", "--x", "-2,2", "--z", "0,4")[0] == 0
        until(stream, live, "enter", "all")
        with Subscriber(daemon.publish) as late:
            positions = Positions.from_body(next(from_now(late)))
        assert positions.zones[1].inside == (positions.tracks[0].id,)
        assert "all: x -2 to 2 m, z 0 to 4 m" in cli(*ctl, "status")[1]
        assert cli(*ctl, "zone", "all", "--remove")[0] == 0
        until(stream, live, "leave", "all")
        assert "Noted in" in cli(*ctl, "note", "-5 cm high", "up")[2]
        until(stream, live, "note", "-5 cm high up")
    c2nlos.track(daemon.ctl.stop_recording(), events=(path := daemon.folder / "events.csv"))
    listed = [(r["time_s"], r["kind"], r["name"].lstrip("'"), r["track_id"]) for r in rows(path)]
    published = [
        (f"{e['time_s']:.7f}", e["kind"], e["name"], str(e["track_id"]).replace("None", ""))
        for e in live
    ]
    assert set(published) <= set(listed)
    assert [row for row in listed if row[2] == "all"] == [e for e in published if e[2] == "all"]
    assert {event["kind"] for event in live} == {"enter", "leave", "note", "marker"}
    assert all(0 <= event["sent_unix_ns"] - event["unix_ns"] < 60e9 for event in live)


def test_bad_notes_and_zones_are_refused(daemon, cli):
    before = daemon.ctl.status()["zones"]
    for text in (" ", "x" * 4001):
        with pytest.raises(InputError):
            daemon.ctl.note(text)
    for flags in (["--remove"], ["--x", "0,1"], ["--x", "0,5,1", "--z", "1,2"]):
        assert cli("ctl", "--control", daemon.control, "zone", "new", *flags)[0] == 2
    assert daemon.ctl.status()["zones"] == before


@pytest.mark.parametrize("layout", ["table", "csv", "jsonl"])
def test_subscribe_prints_the_events_as_text(daemon, cli, layout):
    text, is_done = "=1\x1b[2J", threading.Event()

    def keep_noting():
        while not is_done.wait(0.02):
            daemon.ctl.note(text)

    (thread := threading.Thread(target=keep_noting)).start()
    try:
        flags = "--events", "--count", 6, "--format", layout
        code, out, _ = cli("subscribe", "--connect", daemon.publish, *flags)
    finally:
        is_done.set()
        thread.join()
    expected = {"table": r"=1\x1b[2J", "csv": f",note,'{text},", "jsonl": json.dumps(text)}
    assert code == 0 and expected[layout] in out


def test_the_osc_example_passes_positions_and_events_on(daemon):
    daemon.ctl.set_zones([EVERYWHERE])
    heard, deadline_s = {}, time.monotonic() + 60
    with socket.socket(type=socket.SOCK_DGRAM) as receiver:
        receiver.bind(("127.0.0.1", 0))
        receiver.settimeout(60)
        flags = "--connect", daemon.publish, "--port", str(receiver.getsockname()[1])
        with subprocess.Popen([sys.executable, EXAMPLES / "osc.py", *flags]) as example:
            try:
                while len(heard) < 4 or heard["/c2nlos/zone"] != ["all", 1]:
                    assert time.monotonic() < deadline_s, heard
                    message = OscMessage(receiver.recv(65_536))
                    if message.address.split("/")[2] in ("track", "zone", "marker", "note"):
                        heard[message.address] = message.params
                    if message.address == "/c2nlos/marker":
                        daemon.ctl.note("Tür /*")
            finally:
                example.terminate()
    assert heard["/c2nlos/note"][:2] == ["Tür /*", -1] and heard["/c2nlos/marker"][0] == "3"
    assert 1 < heard["/c2nlos/track"][3] < 3


def test_a_note_is_kept_while_paused_and_through_a_crash(daemon):
    path = daemon.ctl.record("crash")
    daemon.ctl.pause()
    with Subscriber(daemon.publish, "events") as stream:
        events = stream.events()
        next(events)
        assert daemon.ctl.note("last words") == path
        assert next(event for event in events if event.kind == "note").name == "last words"
    hit(daemon, "ingest", "kill")
    assert [note["text"] for note in c2nlos.info(path)["notes"]] == ["last words"]
    daemon.ctl.stop_recording()
    assert daemon.ctl.note("unrecorded") is None
