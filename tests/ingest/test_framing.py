from dataclasses import replace

import numpy as np
import pytest

from c2nlos.ingest import framing
from c2nlos.ingest.framing import Framer
from c2nlos.ingest.markers import MAX_LOST
from c2nlos.settings.rig import Scan
from support.truth.t3_streams import MULTIHARP, Rig, encode

RIG = Rig(wall=40, ambient=10, target=0)


def revolutions(words, rig=RIG, **scan):
    framer = Framer(rig.stream, Scan(**scan))
    return [*framer.feed(words), *framer.finish()], framer


def assert_on_the_beat(cuts, rig, numbers, pulses=2):
    assert [turn.number for turn, _ in cuts] == list(numbers)
    edges = np.array([(turn.start, turn.end) for turn, _ in cuts])
    true = rig.first_marker + rig.period * (np.array(numbers)[:, None] + [0, 1])
    assert np.abs(edges - true).max() <= pulses


@pytest.mark.parametrize("scan_hz", [5, 26, 43.3, 65, 100, 128, 130.039, 133, 260, 390, 1000])
def test_the_rate_comes_from_the_markers_and_frame_0_from_the_first(scan_hz):
    rig = replace(RIG, scan_hz=scan_hz)
    cuts, framer = revolutions(rig.words(14), rig)
    assert_on_the_beat(cuts, rig, range(14))
    assert not any(framer.clock.faults.values())


@pytest.mark.parametrize("count", [1, 2, 3])
@pytest.mark.parametrize("scan_hz", [65, 100, 130])
def test_a_very_short_stream_gives_its_revolutions(scan_hz, count):
    rig = replace(RIG, scan_hz=scan_hz)
    assert_on_the_beat(revolutions(rig.words(count), rig)[0], rig, range(count))


def test_each_photon_is_in_one_revolution_at_its_own_angle():
    markers = RIG.markers(20)
    sync = np.sort(np.r_[np.random.default_rng(0).integers(0, markers[-1] + 900, 5000), markers])
    cuts, _ = revolutions(encode(sync, sync % 4096, markers))
    for number, (_, photons) in enumerate(cuts):
        start, end = markers[number : number + 2]
        inside = sync[(sync >= start) & (sync < end)]
        assert photons.turn == pytest.approx((inside - start) / (end - start), abs=1e-6)
        assert photons.delay_m / 0.00119917 == pytest.approx(inside % 4096 + 0.5, abs=0.51)
    assert len(cuts) == 20


@pytest.mark.parametrize(
    "lost", [[1], [2], [1, 2], [3], [1, 4, 6], [9], [9, 11], range(9, 9 + MAX_LOST)]
)
@pytest.mark.parametrize("scan_hz", [130.004, 97])
def test_lost_markers_are_bridged(lost, scan_hz):
    rig = replace(RIG, scan_hz=scan_hz)
    cuts, framer = revolutions(rig.words(30, np.delete(rig.markers(30), list(lost))), rig)
    assert_on_the_beat(cuts, rig, range(30))
    assert framer.clock.faults["lost_markers"] == len(lost)
    assert min(len(photons.turn) for _, photons in cuts) > 20


@pytest.mark.parametrize("after", [0, 1e-4, 0.01, 0.03, 0.3, 0.5, 0.9, 0.97, 0.99, 0.999])
@pytest.mark.parametrize("which", [0, 1, 9])
def test_an_extra_marker_anywhere_is_ignored(which, after):
    markers = RIG.markers(20)
    cuts, framer = revolutions(RIG.words(20, [*markers, markers[which] + after * RIG.period]))
    # Until the beat is known, nothing says which of two close markers is the true one.
    is_early = which < 2 and after > 0.98
    assert_on_the_beat(cuts, RIG, range(20), 0.011 * RIG.period if is_early else 2)
    assert framer.clock.faults["doubled_markers"] == 1


@pytest.mark.parametrize("late", [30, 300, 1400, 5000, -300])
def test_a_late_marker_does_not_turn_its_revolutions(late):
    markers = RIG.markers(20)
    markers[10] += late
    assert_on_the_beat(revolutions(RIG.words(20, markers))[0], RIG, range(20))


@pytest.mark.parametrize("places", [-3, 1, 5, 40])
def test_markers_written_out_of_order_change_nothing(places):
    rig = Rig(wall=8000, first_marker=31_379)  # The fourth comes just before an overflow.
    words = rig.words(10)
    moved = words.tolist()
    for at in np.flatnonzero(words >> 16 == 0xF001):
        if places > 0 or at > -places:
            moved.insert(at + places, moved.pop(at))
    clean, cuts = (revolutions(np.array(w, np.uint32), rig)[0] for w in (words, moved))
    assert_on_the_beat(cuts, rig, range(10))
    assert all(np.array_equal(a[1], b[1]) for a, b in zip(clean, cuts, strict=True))


def test_numbers_and_edges_survive_any_mixture_of_faults():
    off = []
    for seed in range(40):
        rng = np.random.default_rng(seed)
        laser_hz = rng.choice([5e6, 10e6, 40e6])
        rig = replace(RIG, scan_hz=rng.uniform(40, 400), laser_hz=laser_hz, wall=2)
        markers = rig.markers(150) + rng.integers(0, 2, 151)
        fault = rng.choice(4, 151, p=[0.85, 0.05, 0.05, 0.05])
        fault[:6] = fault[-1] = 0
        markers[fault == 1] += (rng.uniform(0, 0.01, 151) * rig.period).astype(int)[fault == 1]
        extra = (markers + rng.uniform(0, 1, 151) ** 3 * rig.period)[fault == 2]
        cuts, _ = revolutions(rig.words(150, [*markers[fault != 3], *extra]), rig)
        assert_on_the_beat(cuts, rig, range(150), 0.011 * rig.period)
        off += [(turn.start - rig.first_marker) / rig.period - turn.number for turn, _ in cuts]
    # One marker in 20 is late. Few of those may still turn a revolution by 0.1 degrees.
    assert np.mean(np.abs(off) > 3e-4) < 0.01


def test_markers_that_always_jitter_are_followed():
    markers = RIG.markers(100) + np.random.default_rng(1).integers(0, 400, 101)
    assert_on_the_beat(revolutions(RIG.words(100, markers))[0], RIG, range(100), 500)


def test_a_scan_that_slowly_changes_speed_is_followed():
    markers = np.cumsum(RIG.period * (1 + 2e-4 * np.arange(200))).astype(int)
    cuts, _ = revolutions(encode([], [], markers))
    assert [turn.start for turn, _ in cuts] == pytest.approx(markers[:-1], abs=1e-3 * RIG.period)


def test_after_a_pause_numbers_carry_on_by_time_at_the_new_phase():
    markers = RIG.markers(80)
    markers = np.r_[markers[:11], markers[50:70] + 20_000]
    cuts, _ = revolutions(RIG.words(72, markers))
    assert [turn.number for turn, _ in cuts] == [*range(10), *range(50, 69)]
    assert (cuts[10][0].start, cuts[10][0].follows) == (markers[11], False)
    assert max(len(photons.turn) for _, photons in cuts) < 90


@pytest.mark.parametrize("ratio", [0.5, 0.8, 1.3, 2])
def test_a_new_scan_rate_is_taken_up(ratio):
    markers = RIG.markers(20)
    markers = np.r_[markers, markers[-1] + RIG.period * ratio * np.arange(1, 31)].astype(int)
    turns = [turn for turn, _ in revolutions(encode([], [], markers))[0]]
    assert [turn.end for turn in turns[-15:]] == markers[-15:].tolist()
    assert [turn.start for turn in turns[-15:]] == markers[-16:-1].tolist()
    assert np.all(np.diff([turn.number for turn in turns]) > 0)


def test_only_the_chosen_marker_input_and_detector_count():
    rig = replace(RIG, record_type=MULTIHARP)
    markers, sync = rig.markers(5), np.arange(0, 400_000, 100)
    masks = [0b0110] * 6 + [0b0001] * 6
    words = encode(sync, sync * 0, [*markers, *markers + 999], MULTIHARP, masks, sync // 100 % 4)
    cuts, framer = revolutions(words, rig, marker=3, channel=2)
    assert_on_the_beat(cuts, rig, range(5))
    assert {len(photons.turn) for _, photons in cuts} <= {192, 193}
    assert framer.markers_by_input == [6, 6, 6, 0]


def test_photons_are_not_held_while_no_marker_comes():
    sync = np.arange(0, 30_000_000, 30)
    cuts, framer = revolutions(encode(sync, sync * 0, [500]))
    assert not cuts
    assert framer._state[framing._HELD] < 20_000


def test_photons_beyond_the_limit_are_counted(monkeypatch):
    monkeypatch.setattr(framing, "MAX_HELD", 1 << 16)
    _, framer = revolutions(np.full(200_000, 0x10050001, np.uint32))
    assert framer.overrun_photons == 3 << 16
