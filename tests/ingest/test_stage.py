import copy

import numpy as np
import pytest

from c2nlos.ingest.report import faults, why_unusable
from c2nlos.ingest.stage import Ingest
from c2nlos.model.sinogram import bin_frames
from c2nlos.model.stream import Event, StreamInfo
from c2nlos.pipeline.words_to_frames import FrontEnd
from c2nlos.settings import Settings
from support.truth.t3_streams import (
    MULTIHARP,
    RECORD_TYPES,
    Rig,
    cut,
    encode,
    random_rig,
    same_frames,
)


def frames_of(stream, blocks):
    """Feed blocks as the daemon does, with its questions in between."""
    ingest, frames = Ingest(Settings(), stream), []
    for number, block in enumerate(blocks):
        frames += ingest.feed(block)
        if number % 50 == 0:
            ingest.warnings(), ingest.alignment()
    return frames + ingest.finish(), ingest


def damaged(words, rng):
    words = words.copy()
    at = rng.integers(0, len(words), rng.choice([3, 100, 5000]))
    words[at] ^= (1 << rng.integers(0, 32, len(at))).astype(np.uint32)
    a, b = np.sort(rng.integers(0, len(words), 2))
    noise = rng.integers(0, 2**32, rng.integers(2000), np.uint32)
    middle = (words[a:b][::-1], words[:0], words[a:b].repeat(2), noise, noise * 0, ~(noise * 0))
    return np.concatenate([words[:a], middle[rng.integers(6)], words[b:]])


@pytest.mark.parametrize("seed", range(6))
def test_frames_do_not_depend_on_the_blocks(seed):
    rig = random_rig(seed, wall=400, ambient=100)
    markers = np.r_[np.delete(rig.markers(45), [5, 20, 21]), rig.markers(45)[30] + 777]
    words = rig.words(45, markers, [(35, random_rig(seed, wall=400, delay_m=2.0))])
    whole, ingest = frames_of(rig.stream, [words])
    assert len(whole) == 45
    for most in (9, 600, 20_000):
        pieces, other = frames_of(rig.stream, cut(words, most))
        assert same_frames(whole, pieces)
        assert (other.counts(), other.drops()) == (ingest.counts(), ingest.drops())


@pytest.mark.parametrize("seed", range(60))
def test_a_damaged_stream_gives_sound_frames_whatever_the_blocks(seed):
    rig = random_rig(seed, wall=300, ambient=50, target=30)
    words = damaged(rig.words(20), np.random.default_rng(seed))
    frames, ingest = frames_of(rig.stream, [words])
    assert same_frames(frames, frames_of(rig.stream, cut(words, 300, seed))[0])
    assert np.all(np.diff([frame.index for frame in frames]) > 0)
    assert np.all(np.diff([frame.time_s for frame in frames]) > 0)
    for frame in frames:
        assert frame.period_s > 0
        assert np.all((frame.turn >= 0) & (frame.turn < 1))
        assert np.all((frame.range_m >= frame.near_m) & (frame.range_m <= frame.far_m.max()))
        assert frame.response.shares.sum() == pytest.approx(1)
    assert ingest.counts()["records"] == len(words)
    assert all(isinstance(text, str) for text in faults(ingest, []))


@pytest.mark.parametrize("record_type", RECORD_TYPES[:3], ids=hex)
def test_noise_is_explained(record_type):
    words = np.random.default_rng(0).integers(0, 2**32, 30_000, np.uint32)
    assert why_unusable(frames_of(StreamInfo(10e6, 8e-12, record_type), [words])[1])


def test_a_frame_leaves_within_microseconds_of_its_closing_marker():
    rig = Rig(wall=3000)
    ingest, waits_s = Ingest(Settings(), rig.stream), []
    for word in rig.words(4)[:, None]:
        waits_s += [ingest.time_s - f.time_s - f.period_s / 2 for f in ingest.feed(word)]
    assert len(waits_s) == 4
    assert max(waits_s) < 30e-6


@pytest.mark.parametrize("idle_s", [2**32 / 10e6 - 0.05, 100 * 3600])
def test_a_long_clock_keeps_its_precision(idle_s):
    rig = Rig(record_type=MULTIHARP)
    words = rig.words(20)
    early, _ = rig.frames(words)
    idle = np.full(int(idle_s * 10e6 / 1024 / 1023), 0xFE0003FF, np.uint32)
    ingest = Ingest(Settings(), rig.stream)
    ingest.gap((len(idle) - len(idle[:4200])) * 1024 * 1023 / 10e6)  # Quicker than reading them.
    late = ingest.feed(np.concatenate([idle[:4200], words]))
    assert ingest.time_s * 10e6 > 2**32
    for a, b in zip(early, late, strict=True):
        assert b.time_s - a.time_s == pytest.approx(len(idle) * 1024 * 1023 / 10e6, abs=1e-9)
        assert (b.index, b.period_s) == (a.index, a.period_s)
        assert len(np.setxor1d(a.turn, b.turn)) <= 4  # Those within a bin of `near_m` may differ.
    assert abs(rig.range_bias_m(late)) < 0.0005


def test_after_a_gap_time_and_numbers_carry_on():
    rig = Rig()
    front = FrontEnd(Settings(), rig.stream)
    jobs = front.feed(rig.words(10))
    front.apply(Event("gap", {"lost_s": 1.0}))
    jobs += front.feed(rig.words(10))
    assert [job.frame.index for job in jobs] == [*range(10), *range(140, 150)]
    assert jobs[10].frame.time_s == pytest.approx(1 + 10.6 / 130, abs=0.001)
    assert abs(rig.range_bias_m([job.frame for job in jobs[10:]])) < 0.0005


def test_events_take_effect_at_their_place():
    blocks = np.array_split(Rig().words(12), 3)
    front = FrontEnd(Settings(), Rig().stream)
    before = front.feed(blocks[0])
    front.apply(Event("settings", {"changes": {"scan.radius_m": 0.4, "search.max_objects": 2}}))
    front.apply(Event("capture_background", {"frames": 2}))
    during = front.feed(blocks[1])
    front.apply(Event("clear_background"))
    after = front.feed(blocks[2])
    assert {(job.frame.radius_m, job.search.max_objects) for job in before} == {(0.5, 8)}
    assert {(job.frame.radius_m, job.search.max_objects) for job in during} == {(0.4, 2)}
    assert [job.orders["frames_left"] for job in during[:3]] == [2, 1, 0]
    assert after[0].orders == {"serial": 2, "kind": "clear", "frames_left": 0}


def test_the_mirrors_lag_turns_the_angles_back():
    frames, _ = Rig().frames(Rig().words(3), {"mirrors.lag_us": (240, 260)})
    assert np.degrees(frames[0].start_angle_rad) == pytest.approx(-11.7, abs=0.01)


def test_binned_frames_show_the_object_at_its_angle_and_range():
    rig = Rig(ambient=0, position_m=(0.5, 0.9, 1.2))
    frames, _ = rig.frames(rig.words(30))
    counts = bin_frames(frames, 36, 1.0, 0.01, 150)
    assert counts.sum() == sum(len(frame.turn) for frame in frames)
    mean_m = counts @ (1.0 + 0.01 * np.arange(150)) / counts.sum(axis=1)
    assert mean_m == pytest.approx(rig.distance_to(rig.position_m, np.arange(36) / 36), abs=0.004)


@pytest.mark.parametrize(
    ("words", "changes", "said"),
    [
        (lambda: Rig().words(100, []), {}, "no markers on input 1"),
        (lambda: Rig().words(100), {"scan.marker": 2}, "set scan.marker = 1"),
        (lambda: Rig().words(100), {"scan.channel": 2}, "the photons are on 1"),
        (lambda: encode([], [], Rig().markers(100)), {}, "No photons arrive"),
        (lambda: Rig().words(100, 1.3 ** np.arange(40, 61)), {}, "too uneven"),
        (lambda: Rig(wall=12_000).words(40), {}, "Pile-up"),
        (lambda: Rig(bin_ps=8, delay_m=2).words(10), {}, "beyond the time tagger's window"),
    ],
)
def test_a_live_fault_is_named(words, changes, said):
    assert said in " ".join(Rig().frames(words(), changes)[1].warnings())


def test_a_frame_is_handed_out_before_it_is_learnt_from_and_is_not_changed_by_that():
    rig = random_rig(0, wall=400, ambient=100)
    ingest, sent = Ingest(Settings(), rig.stream), []
    for frame in ingest.frames(rig.words(20)):
        assert ingest.counts()["frames"] == len(sent)
        sent.append((frame, copy.deepcopy(vars(frame) | {"response": frame.response.shares})))
    assert len(sent) > 15
    for frame, as_sent in sent:
        np.testing.assert_equal(vars(frame) | {"response": frame.response.shares}, as_sent)
