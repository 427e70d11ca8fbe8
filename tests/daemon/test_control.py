"""The control verbs, on a real daemon."""

import json
import shutil
import time
from itertools import islice
from pathlib import Path

import msgpack
import numpy as np
import pytest
import zmq

from c2nlos.errors import C2nlosError, InputError
from c2nlos_clients import Control, Subscriber
from c2nlos_daemon.net.keys import make_keys
from c2nlos_daemon.net.ports import free_addresses
from support.live import PATIENT, collect, from_now, live_daemon, posix_only


@pytest.fixture(scope="module")
def daemon(tmp_path_factory):
    folder = tmp_path_factory.mktemp("control")
    with live_daemon(folder, PATIENT, ["--scene", "still"]) as started:
        yield started


def position_m(daemon):
    """The strongest track after things have settled, or None."""
    with Subscriber(daemon.publish) as stream:
        tracks = next(islice(from_now(stream), 130, None))["tracks"]
    return np.array(tracks[0]["position_m"]) if tracks else None


def ask(daemon, *frames):
    with zmq.Context() as context, context.socket(zmq.REQ) as socket:
        socket.rcvtimeo, socket.linger = 60_000, 0
        socket.connect(daemon.control)
        socket.send_multipart(frames)
        return socket.recv()


def test_pause_stops_the_frames_and_resume_brings_them_back(daemon, cli):
    before_m = position_m(daemon)
    assert cli("ctl", "--control", daemon.control, "pause")[0] == 0
    status = daemon.wait_status(lambda status: status["rates_hz"]["frames"] == 0)
    assert (status["state"], status["warnings"]) == ("paused", [])
    with pytest.raises(InputError, match="resume"):
        daemon.ctl.background()
    assert cli("ctl", "--control", daemon.control, "resume")[0] == 0
    np.testing.assert_allclose(position_m(daemon), before_m, atol=0.015)


def test_a_new_radius_moves_the_mirrors_and_not_the_object(daemon, cli):
    before_m = position_m(daemon)
    assert cli("ctl", "--control", daemon.control, "set", "scan.radius_m=0.35")[0] == 0
    with Subscriber(daemon.publish, "photons") as stream:
        assert collect(stream, photons=1)["photons"][0]["radius_m"] == 0.35
    np.testing.assert_allclose(position_m(daemon), before_m, atol=0.02)
    daemon.ctl.set({"scan.radius_m": np.float32(0.5)})


def test_the_search_volume_changes_live(daemon, cli):
    assert cli("ctl", "--control", daemon.control, "set", "search.z_m=0.3,0.6")[0] == 0
    assert position_m(daemon) is None
    daemon.ctl.set({"search.z_m": [0.3, 4.0]})
    assert position_m(daemon) is not None


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"scan.radius_m": 4.0}, "largest"),
        ({"scan.radius": 0.4}, "scan.radius_m"),
        ({"search.z_m": [3, 1]}, "low under high"),
        ({"mirrors.limit_v": 10}, "cannot change while running"),
        ({"storage": {"folder": "elsewhere"}}, "cannot change while running"),
        ({"scan.radius_m.x": 1}, "radius_m"),
    ],
)
def test_a_refused_change_changes_nothing(daemon, change, cause):
    before = daemon.ctl.status()
    with pytest.raises(InputError, match=cause):
        daemon.ctl.set({"search.max_objects": 2} | change)
    after = daemon.ctl.status()
    assert [after[key] for key in ("search", "radius_m", "state")] == [
        before[key] for key in ("search", "radius_m", "state")
    ]


def test_a_background_hides_what_stood_still_even_from_a_new_localizer(daemon):
    path = Path(daemon.ctl.background(1.0, "room"))
    assert path.parent == daemon.folder / "recordings"
    assert path.stat().st_size > 0
    assert daemon.ctl.status()["background"] == str(path)
    assert position_m(daemon) is None
    daemon.worker("localize").kill()
    daemon.wait_status(lambda status: status["processes"]["localize"]["restarts"])
    assert position_m(daemon) is None
    assert daemon.ctl.status()["background"] == str(path)
    daemon.ctl.clear_background()
    assert position_m(daemon) is not None


@pytest.mark.parametrize("name", ["../out", "/tmp/out", "C:\\out", "a/../../out", "NUL", "", "a\0"])
def test_names_that_leave_the_recordings_folder_are_refused(daemon, name):
    for verb in (daemon.ctl.record, lambda name: daemon.ctl.background(name=name)):
        with pytest.raises(InputError, match="name"):
            verb(name)
    assert daemon.ctl.status()["recording"] is None


@posix_only
def test_a_link_out_of_the_recordings_folder_is_refused(daemon, tmp_path):
    (daemon.folder / "recordings").mkdir(exist_ok=True)
    (daemon.folder / "recordings" / "away").symlink_to(tmp_path)
    with pytest.raises(InputError, match="out of the recordings folder"):
        daemon.ctl.record("away/run")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("frames", "cause"),
    [
        ([b""], "one msgpack or JSON map"),
        ([b"\xc1\xff"], "one msgpack or JSON map"),
        ([msgpack.packb([1])], "one msgpack or JSON map"),
        ([msgpack.packb({"verb": "paws"})], "'pause'"),
        ([msgpack.packb({"verb": "record", "nmae": "a"})], "'name'"),
        ([msgpack.packb({"verb": "stop", "v": 2})], "protocol 1"),
        ([msgpack.packb({"verb": "stop"}), b"more"], "one frame"),
        ([b"x" * 100_000], "65536"),
    ],
)
def test_a_malformed_request_gets_an_error_reply(daemon, frames, cause):
    reply = msgpack.unpackb(ask(daemon, *frames))
    assert (reply["ok"], reply["refused"]) == (False, True)
    assert cause in reply["error"]


def test_a_json_request_gets_a_json_reply(daemon):
    assert json.loads(ask(daemon, b'{"verb": "status"}'))["status"]["state"] == "scanning"


def test_no_daemon_is_a_clear_fault():
    with pytest.raises(C2nlosError, match="No daemon answered"):
        Control(free_addresses(1)[0], timeout_s=0.1).pause()


def test_a_slow_client_still_gets_the_last_reply_of_a_daemon_that_has_gone(monkeypatch):
    (address,) = free_addresses(1)
    context = zmq.Context()
    server = context.socket(zmq.REP)
    server.rcvtimeo = 60_000
    server.bind(address)
    poll = zmq.Socket.poll

    def late_poll(socket, timeout, flags=zmq.POLLIN):
        if socket.type == zmq.DEALER and not server.closed:
            server.recv()
            server.send(msgpack.packb({"ok": True, "path": "kept.ptu"}))
            context.destroy()
            time.sleep(0.2)  # The disconnection arrives before the client looks.
        return poll(socket, timeout, flags)

    monkeypatch.setattr(zmq.Socket, "poll", late_poll)
    assert Control(address, timeout_s=60).stop_recording() == "kept.ptu"


def test_keys_admit_only_their_holders(tmp_path, cli):
    assert cli("keys", tmp_path / "keys")[0] == 0
    assert cli("keys", tmp_path / "keys")[0] == 2
    make_keys(tmp_path / "other")
    shutil.copy(tmp_path / "keys" / "server.key", tmp_path / "other")
    toml = PATIENT + '[network]\nkeys = "keys"\nencrypt_stream = true\n'
    with live_daemon(tmp_path, toml, keys=tmp_path / "keys") as daemon:
        for keys in (None, tmp_path / "other"):
            with Subscriber(daemon.publish, keys=keys) as stranger:
                with pytest.raises(C2nlosError, match="keys"):
                    Control(daemon.control, keys, timeout_s=0.5).stop()
                with Subscriber(daemon.publish, keys=tmp_path / "keys") as stream:
                    assert collect(stream, positions=20)
                assert stranger.receive(0) is None
        assert cli("ctl", "--control", daemon.control, "--keys", tmp_path / "keys", "stop")[0] == 0
        assert daemon.process.wait(60) == 0
