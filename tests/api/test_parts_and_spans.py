"""A recording in several parts, a stretch of one, and one with the empty room taken out."""

import json
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np
import pytest

import c2nlos
from c2nlos._room.empty_room import EmptyRoom
from c2nlos.captures.capture import Grid
from c2nlos.errors import InputError
from c2nlos.files.parts import Measurement, Span
from c2nlos.files.ptu_writer import PtuWriter
from c2nlos.files.recording import open_recording
from c2nlos.files.tracks import COLUMNS
from c2nlos.model.stream import Event
from c2nlos.offline import read_frames, read_sinogram
from c2nlos.settings import Settings
from support import capture_files
from support.truth.t3_streams import Rig, encode, ptu_bytes

RIG = Rig()


@pytest.fixture
def restarted(run, words, monkeypatch):
    """Two parts, the second begun 3 s after the first by a tagger that started again."""
    begun = iter([datetime(2020, 1, 1), datetime(2020, 1, 1) + timedelta(seconds=3)])
    clock = type("Clock", (datetime,), {"now": staticmethod(lambda: next(begun))})
    monkeypatch.setattr("c2nlos.files.ptu_writer.datetime", clock)
    notes = {"follows": "night.ptu", "gap": "The reader was restarted."}
    return [RIG.record("night.ptu", words), RIG.record("night-part2.ptu", words, notes=notes)]


def test_parts_in_mid_stream_give_what_the_whole_does(run, words):
    settings = open_recording(run).settings
    RIG.record("a.ptu", words[:30_000], settings=settings)
    RIG.record("a-part2.ptu", words[30_000:], settings=settings, notes={"follows": "a.ptu"})
    whole, joined = c2nlos.track(run), c2nlos.track(["a-part2.ptu", "a.ptu"])
    assert whole.rows > 30
    assert all(np.array_equal(whole[name], joined[name]) for name in COLUMNS)
    span = {"start_s": 0.05, "duration_s": 0.2}
    assert (
        c2nlos.info(["a.ptu", "a-part2.ptu"], **span)["histogram"]
        == c2nlos.info(run, **span)["histogram"]
    )


def test_time_and_frames_carry_on_across_a_restart(cli, restarted, words):
    tracks, alone = c2nlos.track(restarted), c2nlos.track(restarted[1])
    assert (np.diff(tracks["frame"]) > 0).all()
    assert tracks["time_s"][-1] == pytest.approx(3 + alone["time_s"][-1], abs=1e-3)
    assert tracks["z_m"] == pytest.approx(1.5, abs=0.01)
    facts = json.loads(cli("info", *restarted, "--json")[1])
    assert (facts["records"], facts["frames"]) == (2 * len(words), 80)
    assert facts["events"][0]["data"]["lost_s"] == pytest.approx(3 - 40 / 130, abs=0.01)
    assert c2nlos.info(restarted, start_s=2)["records"] == len(words)


@pytest.mark.parametrize("command", ["track", "locate", "export", "background", "info"])
def test_parts_that_were_not_given_are_named(cli, restarted, command):
    out = "--out=a.json" if command == "info" else "--out=a.npz"
    assert "not given: night-part2.ptu" in cli(command, restarted[0], out)[2]
    code, _, said = cli(command, *restarted, out)
    assert (code, "not given" in said) == (0, False)


def test_files_that_do_not_belong_together_are_refused(run, words):
    RIG.record("small.ptu", words, settings=Settings().changed({"scan.radius_m": 0.3}))
    run.with_name("slow.ptu").write_bytes(ptu_bytes(words, MeasDesc_Resolution=16e-12))
    np.save("still.npy", np.ones((360, 64)))
    for other, cause in {
        "small.ptu": "scan.radius_m",
        "slow.ptu": "resolution_s",
        "still.npy": "Only recordings",
        "absent.ptu": "Cannot read",
        "run.ptu": "twice",
    }.items():
        with pytest.raises(InputError, match=cause):
            c2nlos.track([run, other])


def test_a_span_keeps_frame_numbers_and_times(cli, run):
    whole, part = c2nlos.track(run), c2nlos.track(run, start_s=0.1, duration_s=0.1)
    assert 0.1 < part["time_s"][0] < 0.14 and 0.19 < part["time_s"][-1] <= 0.2
    assert (
        part["time_s"].tolist() == whole["time_s"][np.isin(whole["frame"], part["frame"])].tolist()
    )
    facts = c2nlos.info(run, start_s=0.1, duration_s=0.1)
    assert facts["duration_s"] == pytest.approx(0.1)
    assert facts["photons"] == pytest.approx(13 * 2200, rel=0.03)
    found = c2nlos.locate(run, start_s=0.1, duration_s=0.1)
    assert found["photons"][0] == pytest.approx(13 * 200, rel=0.1)


@pytest.mark.parametrize("command", ["track", "locate", "image", "volume", "export", "background"])
def test_a_span_past_the_end_says_where_that_is(cli, run, command):
    code, _, said = cli(command, run, "--start=5", "--out=a.npz")
    assert (code, "ends at 0.3" in said) == (2, True)


def test_a_background_captured_before_the_span_still_holds(run):
    with PtuWriter("room.ptu", RIG.stream, Settings()) as writer:
        writer.note(Event("capture_background", {"frames": 60}))
        writer.write(RIG.words(140))
    assert c2nlos.track("room.ptu", duration_s=0.3).rows
    # The capture ends at 0.46 s, and the object's track then coasts for 0.3 s.
    whole, part = c2nlos.track("room.ptu"), c2nlos.track("room.ptu", start_s=0.6)
    assert part["time_s"].tolist() == whole["time_s"][whole["time_s"] >= 0.6].tolist()
    assert not c2nlos.track("room.ptu", start_s=0.8).rows


def test_a_span_gives_the_rows_of_the_whole_file_while_the_room_is_learnt(tmp_path):
    run = c2nlos.simulate(tmp_path / "walk.ptu", scene="orbit", duration_s=1.2)
    whole, part = (c2nlos.track(run, start_s=s, learn_background=True) for s in (0, 0.9))
    assert part.rows > 30
    for name in whole:
        np.testing.assert_array_equal(part[name], whole[name][whole["time_s"] >= 0.9])


def test_an_image_with_a_background_shows_the_object_and_not_the_brighter_clutter(run):
    clutter = replace(RIG, target=900, position_m=(-0.3, 0.1, 1.0))
    both = [clutter.photons(0, 40), replace(RIG, seed=1).photons(0, 40)]
    sync, dtime = (np.concatenate(each) for each in zip(*both, strict=True))
    order = np.argsort(sync, kind="stable")
    RIG.record("both.ptu", encode(sync[order], dtime[order], RIG.markers(39)))
    RIG.record("room.ptu", replace(clutter, seed=2).words(60))
    quick = {"pixels": 16, "tilt": (0, 0), "moving": False, "smoothing": 0}
    assert c2nlos.image("both.ptu", **quick).depth_m == pytest.approx(1.0, abs=0.05)
    image = c2nlos.image("both.ptu", background="room.ptu", **quick)
    assert image.depth_m == pytest.approx(1.5, abs=0.05)
    small = Settings().changed({"scan.radius_m": 0.3})
    with pytest.raises(InputError, match="captured on"):
        c2nlos.volume(run, background=RIG.record("b.ptu", RIG.words(9), settings=small))


def test_a_grid_loses_its_clutter_whatever_the_exposure_of_the_empty_room():
    axis = np.linspace(-0.4, 0.4, 12)
    spots = np.stack([*np.meshgrid(axis, axis), np.zeros((12, 12))], axis=-1)
    thing, clutter = capture_files.light(spots), 20 * capture_files.light(spots - (0, 0, 0.5))
    random = np.random.default_rng(0)
    light, empty = (
        Grid(random.poisson(mean).astype(np.float32), axis, axis, capture_files.BIN_M)
        for mean in (thing + clutter + 2, 3 * (clutter + 2))
    )
    left = EmptyRoom.of_capture(light, empty).thinned(light.values) - 2
    assert left[thing > 0].sum() == pytest.approx(thing.sum(), rel=0.03)
    assert abs(left[clutter > 0].sum()) < 0.01 * clutter.sum()


def test_frames_and_sinograms_are_read_over_a_stretch(run):
    times_s = [frame.time_s for frame in read_frames(run)]
    part = [frame.time_s for frame in read_frames(run, start_s=0.1, duration_s=0.1)]
    assert part == [time_s for time_s in times_s if 0.1 <= time_s <= 0.2]
    sinogram = read_sinogram(run, start_s=0.1, duration_s=0.1)
    share = sinogram.values.sum() / read_sinogram(run).values.sum()
    assert share == pytest.approx(len(part) / len(times_s), rel=0.05)
    exported = c2nlos.export(run, start_s=0.1, duration_s=0.1, out="part.npz")
    assert np.array_equal(np.load("part.npz")["sinogram"], sinogram.values)
    assert np.array_equal(exported.values, sinogram.values)


def test_a_measurement_still_stands_for_its_files_and_its_span(run):
    part = Measurement((run,), Span(0.1, 0.1))
    assert len(list(read_frames(part))) == 13
    assert c2nlos.info(part)["records"] == c2nlos.info(run, start_s=0.1, duration_s=0.1)["records"]
