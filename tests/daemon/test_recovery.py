"""Kill and freeze real processes. How long recovery takes is for benchmarks/recovery.py."""

import numpy as np

from c2nlos.files.recording import open_recording
from c2nlos_clients import Subscriber
from support.live import PATIENT, collect, fresh_positions, hit, live_daemon, running, wait_for

WATCHFUL = """
supervision = {hang_s = 2, max_restarts = 20}
simulator.words_file = "sent.bin"
storage.log_file = "c2nlos.log"
"""


def words_in(path):
    return np.concatenate(list(open_recording(path).blocks()))


def rig_state(daemon):
    with Subscriber(daemon.publish, "rig") as stream:
        return collect(stream, rig=1)["rig"][0]


def test_the_recording_loses_nothing_when_later_stages_die_or_freeze(tmp_path):
    with (
        live_daemon(tmp_path, WATCHFUL, ["--sim", "--record", "run.ptu"]) as daemon,
        Subscriber(daemon.publish) as stream,
    ):
        ids = {fresh_positions(stream)["tracks"][0]["id"]}
        for blow in ("kill", "suspend"):
            for name in ("localize", "publish"):
                hit(daemon, name, blow)
                ids.add(fresh_positions(stream)["tracks"][0]["id"])
            status = hit(daemon, "galvo", blow)
            assert status["state"] == "fault"
            assert "resume" in status["warnings"][0]
            rig = rig_state(daemon)
            assert (rig["shutter_open"], rig["looping"]) == (False, False)
            # A simulator that is short of CPU plays the ramp late.
            wait_for(lambda: rig_state(daemon)["volts"] == [0, 0])
            daemon.ctl.resume()
            fresh_positions(stream)
        # A pause in the instant after a loss is answered only once the beam is off.
        daemon.worker("galvo").kill()
        daemon.ctl.pause()
        rig = rig_state(daemon)
        assert (rig["shutter_open"], rig["looping"]) == (False, False)
        assert daemon.status()["state"] == "paused"
        assert len(ids) >= 3  # A new localizer never reuses an id.
        assert stream.missed > 0
        daemon.ctl.stop()
    recording = open_recording(tmp_path / "run.ptu")
    recorded = words_in(recording.path)
    assert not [event for event in recording.events if event.kind == "gap"]
    np.testing.assert_array_equal(recorded, np.fromfile(tmp_path / "sent.bin", "<u4"))
    (log,) = tmp_path.rglob("c2nlos*.log")
    assert log.read_text().count("Restarting the") == 7
    assert log.read_text().count("hung") >= 3


def test_losing_the_reader_or_its_source_is_marked_and_the_recording_goes_on(tmp_path):
    names = ["run.ptu", "run-part2.ptu", "run-part3.ptu"]

    def wait_until_written(name):
        """A reader's first positions can be published before it has first written to its file."""
        daemon.wait_status(
            lambda status: (
                (file := status["recording"]) and file["path"].endswith(name) and file["records"]
            )
        )

    with (
        live_daemon(tmp_path, WATCHFUL, ["--sim", "--record", "run.ptu"]) as daemon,
        Subscriber(daemon.publish) as stream,
    ):
        bodies = [fresh_positions(stream)]
        for name in ("ingest", "sim"):
            for blow in ("kill", "suspend"):
                wait_until_written(names[min(len(bodies), len(names)) - 1])
                hit(daemon, name, blow)
                bodies.append(fresh_positions(stream))
        status = daemon.status()
        daemon.ctl.stop()
    assert len({body["run"] for body in bodies}) == 3
    assert bodies[2]["frame"] < bodies[3]["frame"] < bodies[4]["frame"]
    assert status["drops"]["stream_gaps"] == 2
    first, second, third = (open_recording(tmp_path / name) for name in names)
    assert [second.notes["follows"], third.notes["follows"]] == names[:2]
    assert min(first.records, second.records) > 0
    gaps = [event for event in third.events if event.kind == "gap"]
    assert [gap.data["lost_s"] > 0.1 for gap in gaps] == [True, True]


def test_stopping_with_the_reader_frozen_says_that_the_recording_was_not_closed(tmp_path, cli):
    with live_daemon(tmp_path, WATCHFUL, ["--sim", "--record", "run.ptu"]) as daemon:
        daemon.wait_status(lambda status: status["recording"]["records"])
        daemon.worker("ingest").suspend()
        code, _, said = cli("ctl", "--control", daemon.control, "stop")
        assert (code, daemon.process.wait(60)) == (1, 1)
    assert ".ptu was not closed" in said and ".ptu was not closed" in daemon.messages


def test_it_gives_up_with_a_reason_and_parks_the_mirrors(tmp_path):
    toml = PATIENT + "max_restarts = 1\n"
    with live_daemon(tmp_path, toml) as daemon:
        hit(daemon, "galvo", "kill")
        family = daemon.family()
        daemon.worker("galvo").kill()
        assert daemon.process.wait(60) == 1
        wait_for(lambda: not running(family))
    assert "Giving up on the galvo process after 2 failures in a row" in daemon.messages
    assert "Traceback" not in daemon.messages


def test_orphans_close_the_recording_and_exit(tmp_path):
    toml = "supervision.hang_s = 10"  # The galvo waits most of this for a simulator that is gone.
    with live_daemon(tmp_path, toml, ["--sim", "--record", "run.ptu"]) as daemon:
        written = daemon.wait_status(lambda status: status["recording"]["records"])["recording"]
        family = daemon.family()
        daemon.process.kill()
        wait_for(lambda: not running(family))
    recording = open_recording(tmp_path / "run.ptu")
    assert recording.records >= written["records"]
    assert recording.warnings == []
    assert "Traceback" not in daemon.messages


def test_a_backlog_is_skipped_counted_and_warned_of(tmp_path):
    toml = "[supervision]\nhang_s = 60\n"
    with live_daemon(tmp_path, toml) as daemon:

        def frames_in(status):
            return status["processes"]["ingest"]["counts"].get("frames", 0)

        localizer = daemon.worker("localize")
        localizer.suspend()
        before = frames_in(daemon.status())
        daemon.wait_status(lambda status: frames_in(status) > before + 100)
        localizer.resume()
        status = daemon.wait_status(lambda status: status["drops"]["frames_skipped"] > 50)
    assert any("skipping" in warning for warning in status["warnings"])
