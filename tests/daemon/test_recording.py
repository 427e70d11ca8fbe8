"""Recording and replay, with real processes."""

import random
import shutil
import sys
import time
from pathlib import Path

import numpy as np
import ptufile
import pytest

from c2nlos.errors import InputError
from c2nlos.files.recording import open_recording
from c2nlos.offline import track_recording
from c2nlos_clients import Subscriber
from support.live import PATIENT, collect, live_daemon, running, wait_for

LOGGED = PATIENT + '[simulator]\nwords_file = "sent.bin"\n'


def words_in(path):
    with ptufile.PtuFile(path) as file:
        return file.read_records()


def sent(folder):
    return np.fromfile(folder / "sent.bin", "<u4")


def positions_of(messages):
    return {m["frame"]: [(t["id"], *t["position_m"]) for t in m["tracks"]] for m in messages}


def tracked(path):
    return {
        frame.index: [(track.id, *track.position_m) for track in result.tracks]
        for frame, result in track_recording(path)
    }


@pytest.fixture(scope="module")
def eventful(tmp_path_factory):
    """A recorded run with every kind of live change, and the positions it published."""
    folder = tmp_path_factory.mktemp("eventful") / "Messung größe"
    folder.mkdir()
    arguments = ["--scene", "crossing", "--radius", "0.45", "--record", "run.ptu"]
    with live_daemon(folder, LOGGED, arguments) as daemon, Subscriber(daemon.publish) as stream:
        live = []
        for change in (
            lambda: daemon.ctl.set({"search.z_m": [0.5, 3.5], "search.false_alarm_rate": 1e-4}),
            lambda: daemon.ctl.set({"scan.radius_m": 0.4}),
            lambda: daemon.ctl.background(0.3),
            daemon.ctl.clear_background,
            daemon.ctl.stop,
        ):
            live += collect(stream, positions=70)["positions"]
            change()
        assert daemon.process.wait(60) == 0
    return folder, positions_of(live)


def test_the_recording_is_word_for_word_what_the_source_sent(eventful):
    folder, _ = eventful
    np.testing.assert_array_equal(words_in(folder / "run.ptu"), sent(folder))


def test_track_gives_the_live_positions_through_every_change(eventful):
    folder, live = eventful
    offline = tracked(folder / "run.ptu")
    assert sum(map(len, live.values())) > 300
    assert live == {frame: offline[frame] for frame in live}


def test_a_replay_needs_nothing_else_and_ends_with_the_file(eventful, tmp_path):
    path = eventful[0] / "run.ptu"
    offline = tracked(path)
    with (
        live_daemon(tmp_path, PATIENT, ["--replay", path], wait=False) as daemon,
        Subscriber(daemon.publish) as stream,
    ):
        replayed = []
        while daemon.process.poll() is None:
            replayed += [message[1]] if (message := stream.receive(0.1)) else []
        assert daemon.process.returncode == 0
        while not replayed or replayed[-1]["frame"] < max(offline):
            replayed += collect(stream, 10, positions=1)["positions"]
    assert replayed[-1]["frame"] == max(offline)
    assert positions_of(replayed) == {m["frame"]: offline[m["frame"]] for m in replayed}
    took_s = (replayed[-1]["sent_unix_ns"] - replayed[0]["sent_unix_ns"]) / 1e9
    assert took_s > 0.5 * (replayed[-1]["time_s"] - replayed[0]["time_s"])


def test_replaying_a_file_with_no_markers_says_so(data, tmp_path):
    whole = open_recording(data / "picoquant" / "hydraharp_v2_t3.ptu")
    (tmp_path / "short.ptu").write_bytes(whole.path.read_bytes()[: whole.data_offset + 4000])
    with live_daemon(tmp_path, PATIENT, ["--replay", "short.ptu"], wait=False) as daemon:
        assert daemon.process.wait(200) == 2
    assert "marker" in daemon.messages.splitlines()[-1]


def test_damage_in_the_stream_is_logged_even_at_its_very_end(cli, tmp_path):
    path = tmp_path / "damaged.ptu"
    assert cli("simulate", "--scene", "still", "--duration", "0.3", "--out", str(path))[0] == 0
    words = np.memmap(path, "<u4", offset=open_recording(path).data_offset)
    markers = np.flatnonzero(words >> 16 == 0xF001)
    words[markers[-3]] &= 0x7FFFFFFF  # A PicoHarp has no channel 7.
    words.flush()
    with live_daemon(tmp_path, PATIENT, ["--replay", path], wait=False) as daemon:
        assert daemon.process.wait(200) == 0
    assert "Invalid records were skipped" in daemon.messages
    assert "Markers went missing" in daemon.messages


def test_recording_starts_and_stops_in_mid_stream(tmp_path, cli):
    with live_daemon(tmp_path, LOGGED, ["--scene", "still"]) as daemon:
        with Subscriber(daemon.publish) as stream:
            live = collect(stream, positions=60)["positions"][-1]["tracks"][0]
        code, out, _ = cli("ctl", "--control", daemon.control, "record", "day 1/Größe [a]")
        path = Path(out.strip())
        assert (code, path) == (0, tmp_path / "recordings" / "day 1" / "Größe [a].ptu")
        with pytest.raises(InputError, match="Already recording"):
            daemon.ctl.record()
        daemon.wait_status(lambda status: status["recording"]["records"] > 200_000)
        assert cli("ctl", "--control", daemon.control, "record", "--stop")[:2] == (0, out)
        recorded = words_in(path)
        with pytest.raises(InputError, match="never overwrites"):
            daemon.ctl.record("day 1/Größe [a].ptu")
        with pytest.raises(InputError, match="Nothing is being recorded"):
            daemon.ctl.stop_recording()
        if sys.platform != "win32":  # Windows does not let an open file go.
            shutil.rmtree(Path(daemon.ctl.record("day 2/a")).parent)
            daemon.wait_status(lambda status: "a-rescued.ptu" in " ".join(status["warnings"]))
            code, out, _ = cli("ctl", "--control", daemon.control, "record", "--stop")
            assert (code, Path(out.strip())) == (0, tmp_path / "recordings" / "a-rescued.ptu")
            assert sent(tmp_path).tobytes().find(words_in(out.strip()).tobytes()) > 0
    assert sent(tmp_path).tobytes().find(recorded.tobytes()) > 0
    (last,) = list(tracked(path).values())[-1]
    np.testing.assert_allclose(last[1:], live["position_m"], atol=0.01)


@pytest.mark.parametrize("seed", range(2))
def test_killing_everything_leaves_a_file_that_opens(tmp_path, seed):
    with live_daemon(tmp_path, LOGGED, ["--sim", "--record", "run.ptu"]) as daemon:
        family = daemon.family()
        time.sleep(random.Random(seed).uniform(0.1, 0.5))  # The random moment.
        written = daemon.wait_status(lambda status: status["recording"]["records"])["recording"]
        for member in family:
            member.kill()
        wait_for(lambda: not running(family))
    recorded = np.concatenate(list(open_recording(tmp_path / "run.ptu").blocks()))
    np.testing.assert_array_equal(recorded, sent(tmp_path)[: len(recorded)])
    assert len(words_in(tmp_path / "run.ptu")) >= written["records"]
