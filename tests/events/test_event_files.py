"""Notes, marker pulses and visits in recordings, and in the files of `track --events`."""

import json
from pathlib import Path

import numpy as np
import ptufile
import pytest

import c2nlos
from c2nlos.errors import InputError
from c2nlos.files._cells import as_text
from c2nlos.files.ptu_writer import PtuWriter
from c2nlos.files.recording import open_recording
from c2nlos.files.tracks import COLUMNS
from c2nlos.ingest.framing import Framer
from c2nlos.model.stream import Event, StreamInfo, automatic_note
from c2nlos.settings.rig import Scan
from support.arrivals import rows, walk

EVERYWHERE = {"name": "@all", "x_m": [-2, 2], "z_m": [0, 4]}
TEXTS = ["=1+1", "+1", "-1", "@x", "\t=1", "\r=1", " =1", 'a\r=1,"b"\nc', "\x1b[31m[b]Tür"]
PULSES = [{"input": 2, "rate_hz": 30, "start_s": 0.01}, {"input": 4, "rate_hz": 1000}]


def simulated(path, duration_s=0.3, **config):
    c2nlos.simulate(path, scene="still", duration_s=duration_s, config=config)
    return path


@pytest.fixture(scope="module")
def noted(tmp_path_factory):
    """A recording with a zone, which is removed half-way through, when the notes are made."""
    folder = tmp_path_factory.mktemp("noted")
    plain = open_recording(simulated(folder / "plain.ptu", zones=[EVERYWHERE]))
    first, second = np.array_split(np.concatenate(list(plain.blocks())), 2)
    with PtuWriter(folder / "noted.ptu", plain.stream, plain.settings) as writer:
        writer.write(first)
        writer.note(Event("note", automatic_note("Paused.")))
        for text in TEXTS:
            writer.note(Event("note", {"text": text}))
        writer.note(Event("settings", {"changes": {"zones": []}}))
        writer.write(second)
    return writer.path


@pytest.mark.parametrize("smooth", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_a_straight_walk_enters_and_leaves_once_and_is_foretold(tmp_path, smooth):
    got = walk(tmp_path, "along the wall", {"surface": "retro"}, smooth=smooth)
    assert got.kinds == ["enter", "leave"] and abs(got.enter_error_s) < 0.02
    assert got.foretold > 0.98 and abs(got.errors_s).max() < 0.2


def test_notes_and_names_stay_text_in_a_spreadsheet(noted, tmp_path):
    c2nlos.track(noted, events=(path := tmp_path / "events.csv"))
    assert path.read_bytes().startswith(b"time_s,kind,name,track_id\n")
    enter, leave, *notes = rows(path)
    assert list(enter.values())[1:] == ["enter", "'@all", "0"] and leave["kind"] == "leave"
    assert [row["name"] for row in notes] == [f"'{text}" for text in TEXTS[:7]] + TEXTS[7:]
    assert [float(row["time_s"]) for row in (leave, *notes)] == pytest.approx([0.15] * 10, abs=0.02)
    assert as_text("door = 1") == "door = 1"


def test_info_shows_each_note_on_one_line_with_its_time(noted, cli):
    facts = c2nlos.info(noted)
    assert [note["text"] for note in facts["notes"]] == TEXTS
    assert c2nlos.info(noted, start_s=0.1)["notes"] == facts["notes"]
    assert not c2nlos.info(noted, duration_s=0.1)["notes"]
    out = cli("info", noted)[1]
    assert r"s: \x1b[31m[b]Tür" in out and r's: a\r=1,"b"\nc' in out and "\x1b" not in out


def test_the_zones_of_a_settings_file_replace_the_recordings(noted, tmp_path, cli):
    (rig := tmp_path / "rig.toml").write_text('[[zones]]\nname="b"\nx_m=[-2,2]\nz_m=[0,4]')
    events = tmp_path / "events.csv"
    for _ in range(2):  # The second run replaces the first one's files.
        flags = "--out", tmp_path / "tracks.csv", "--events", events, "--config", rig
        assert cli("track", noted, *flags)[0] == 0
    assert [(r["kind"], r["name"]) for r in rows(events) if r["track_id"]] == [("enter", "b")]


def test_the_events_never_replace_another_file(noted, tmp_path):
    (path := tmp_path / "mine.csv").write_text("my,data")
    with pytest.raises(InputError, match="not an earlier events file"):
        c2nlos.track(noted, events=path)
    with pytest.raises(InputError, match="would both write"):
        c2nlos.track(noted, out=path, events=path, force=True)
    assert path.read_text() == "my,data"


@pytest.mark.parametrize("tagger", [None, "multiharp"])
def test_pulses_get_their_times_and_leave_the_tracks_alone(tmp_path, tagger):
    rig = {"simulator.tagger": tagger} if tagger else {}
    plain = c2nlos.track(simulated(tmp_path / "plain.ptu", **rig))
    run = simulated(tmp_path / "pulses.ptu", **rig, **{"simulator.pulses": PULSES})
    tracks = c2nlos.track(run, events=(path := tmp_path / "events.csv"))
    assert all(np.array_equal(tracks[column], plain[column]) for column in COLUMNS)
    times_s = {n: [float(r["time_s"]) for r in rows(path) if r["name"] == n] for n in "124"}
    assert times_s["2"] == pytest.approx(0.01 + np.arange(9) / 30, abs=2e-7)
    assert times_s["4"] == pytest.approx(np.arange(300) / 1000, abs=2e-7) and not times_s["1"]


def test_pulses_past_the_limit_are_counted_and_warned_of(tmp_path):
    run = simulated(tmp_path / "a.ptu", 0.1, **{"simulator.pulses": [PULSES[1] | {"rate_hz": 2e4}]})
    facts = c2nlos.info(run)
    assert facts["drops"]["pulses_unlisted"] == facts["markers_by_input"][4] - 1001 > 900
    assert "beyond 1000 a second" in facts["warnings"][0]


@pytest.mark.parametrize(("pulse", "is_before"), [(65_530, False), (3, True), (65_530, True)])
def test_a_pulse_on_the_wrong_side_of_an_overflow_keeps_its_time(pulse, is_before):
    photons = list(0x1100_0000 + np.arange(0, 65_536, 100))
    marker, overflow = 0xF002_0000 + pulse, 0xF000_0000
    words = [*photons, *([marker, overflow] if is_before else [overflow, marker])]
    framer = Framer(StreamInfo(1e7, 4e-12), Scan())
    list(framer.cuts(np.array(words, np.uint32)))
    (event,) = framer.pulses.events
    assert event.time_s * 1e7 == pytest.approx(pulse if pulse > 100 else 65_536 + pulse)


def test_other_readers_meet_only_settings_that_they_know(noted):
    def keys(path):
        with ptufile.PtuFile(path) as file:
            assert len(file.decode_records()) == open_recording(path).records
            settings = json.loads(file.tags["C2nlos_Contents"])["settings"]
        return {name: set(v) if isinstance(v, dict) else None for name, v in settings.items()}

    assert keys(noted) == keys(Path(__file__).parents[1] / "released" / "8c0a9b4" / "run.ptu")
    assert open_recording(noted).settings.zones[0].name == "@all"
