import os
import shutil

import numpy as np
import ptufile
import pytest

from c2nlos.errors import InputError
from c2nlos.files import embedded
from c2nlos.files.ptu_writer import PtuWriter
from c2nlos.files.recording import open_recording
from c2nlos.model.stream import Event, StreamInfo
from c2nlos.offline import read_frames, recording_settings
from c2nlos.settings import Settings
from support.truth.t3_streams import Rig, ptu_bytes

RIG = Rig(wall=200, ambient=30, target=30)
WORDS = RIG.words(8)
SETTINGS = Settings().changed({"scan.radius_m": 0.4, "mirrors.lag_us": (250, 250)})


@pytest.fixture
def path(tmp_path):
    return tmp_path / "Übung 1" / "a.ptu"


def test_everything_written_comes_back(path):
    stream = StreamInfo(9_999_871.25, 16e-12, offset_s=12.3456e-9, device="PicoHarp 300")
    attachments = {"calibration": "µ = 1\n".encode(), "background": bytes(range(256)) + b"\0"}
    with PtuWriter(path, stream, SETTINGS, attachments, {"who": "Zoë"}) as writer:
        writer.write(WORDS[:100])
        writer.note(Event("gap", {"reason": "Überlauf", "lost_s": 0.5}))
        writer.write(WORDS[100:])
    recording = open_recording(path)
    assert (recording.stream, recording.settings) == (stream, SETTINGS)
    assert (recording.attachments, recording.notes) == (attachments, {"who": "Zoë"})
    assert recording.warnings == []
    before, event, after = recording.playback()
    assert event == Event("gap", {"reason": "Überlauf", "lost_s": 0.5}, 100)
    assert np.array_equal(before, WORDS[:100])
    assert np.array_equal(after, WORDS[100:])
    assert list(path.parent.iterdir()) == [path]


def test_ptufile_opens_it_at_every_moment_without_complaint(path, tmp_path, caplog):
    with PtuWriter(path, RIG.stream, SETTINGS, {"calibration": b"x"}) as writer:
        for end in (7, 500, len(WORDS)):
            writer.write(WORDS[writer.records : end])
            with ptufile.PtuFile(shutil.copy(path, tmp_path / f"{end}.ptu")) as other:
                assert np.array_equal(other.read_records(), WORDS[:end])
                assert (other.syncrate, other.tcspc_resolution) == (10_000_000, 8e-12)
            assert "was not closed" in open_recording(path).warnings[0]
    assert not caplog.records


@pytest.mark.parametrize("has_links", [True, False])
def test_a_file_is_never_overwritten(path, monkeypatch, has_links):
    def refuse(*_):
        raise PermissionError

    if not has_links:
        monkeypatch.setattr(os, "link", refuse)
    before = RIG.record(path, WORDS).read_bytes()
    with pytest.raises(InputError, match="never overwrites"):
        PtuWriter(path, RIG.stream)
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]


def test_a_place_that_cannot_be_written_is_named(path):
    RIG.record(path, WORDS)
    with pytest.raises(InputError, match="Cannot write"):
        PtuWriter(path / "b.ptu", RIG.stream)


def test_a_full_journal_refuses_more_and_harms_nothing(path):
    with PtuWriter(path, RIG.stream) as writer:
        writer.write(WORDS)
        kept = sum(writer.note(Event("note", {"text": "x" * 5000})) for _ in range(60))
    recording = open_recording(path)
    assert len(recording.events) == kept == embedded.JOURNAL_BYTES // 5050
    assert np.array_equal(np.concatenate(list(recording.blocks())), WORDS)


def test_damaged_settings_and_events_leave_the_photons(path):
    with PtuWriter(path, RIG.stream, SETTINGS) as writer:
        writer.note(Event("gap", {"lost_s": -1}))
        writer.note(Event("settings", {"changes": {"scan.radius_m": "wide"}}))
        writer.write(WORDS)
    path.write_bytes(path.read_bytes().replace(b'"radius_m": 0.4', b'"radius_m": 9e9'))
    assert len(open_recording(path).warnings) == 2
    assert [frame.radius_m for frame in read_frames(path)] == [0.5] * 8


def test_a_recording_is_read_with_its_own_settings_and_live_changes(path):
    with PtuWriter(path, RIG.stream, SETTINGS) as writer:
        writer.write(WORDS[: len(WORDS) * 9 // 16])
        writer.note(Event("settings", {"changes": {"scan.radius_m": 0.3}}))
        writer.write(WORDS[writer.records :])
    frames = list(read_frames(path))
    assert [frame.radius_m for frame in frames] == [0.4] * 4 + [0.3] * 4
    assert frames[0].start_angle_rad == pytest.approx(-2 * np.pi * 250e-6 * 130, rel=1e-3)


def test_what_the_user_states_comes_before_what_the_recording_does(path, tmp_path):
    rig = tmp_path / "rig.toml"
    rig.write_text("[scan]\nradius_m = 0.7\n[search]\nmax_objects = 2\n", encoding="utf-8")
    (tmp_path / "other.ptu").write_bytes(ptu_bytes(WORDS))
    own = open_recording(RIG.record(path, WORDS, settings=SETTINGS))
    other = open_recording(tmp_path / "other.ptu")
    assert recording_settings(own, rig) == SETTINGS.changed({"search.max_objects": 2})
    assert recording_settings(own, rig, 0.45).scan.radius_m == 0.45
    assert recording_settings(other, rig).scan.radius_m == 0.7
    assert recording_settings(other) == Settings()


def test_a_path_inside_a_recording_is_never_opened(path):
    settings = SETTINGS.changed({"background": "gone.npz", "calibration": "gone.toml"})
    recording = open_recording(RIG.record(path, WORDS, settings=settings))
    assert recording_settings(recording).background is None
    assert len(list(read_frames(path))) == 8
