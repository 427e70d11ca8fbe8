"""Each modelled effect, read from the words and held against its textbook formula."""

from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings as hypothesis_settings, strategies as st
from scipy import stats

from c2nlos.errors import DeviceError
from c2nlos.settings import Settings
from c2nlos_sim.rig import SimulatedRig, scanning_rig
from c2nlos_sim.scene import Scene

M_PER_NS = 0.149896229
PLAIN = {
    "wall_cps": 0,
    "ambient_cps": 0,
    "jitter_fwhm_ps": 1,
    "tail_fraction": 0,
    "dead_time_ns": 0,
    "afterpulsing": 0,
    "clock_ppm": 0,
    "delay_ns": 0,
}


def rig_of(objects=(), changes=None, still=False, **truth):
    """A rig with every effect off but those named, 2 m from a wall that it faces."""
    settings = Settings().changed({"simulator": PLAIN | truth} | (changes or {}))
    rig = (SimulatedRig if still else scanning_rig)(settings, Scene(object=objects))
    rig.shutter(True)
    return rig


def listen(rig, duration_s=0.1):
    stream = rig.start_stream()
    words = rig.advance(rig.time_s + duration_s).astype(np.int64)
    channel, dtime, is_overflow = words >> 28, words >> 16 & 0xFFF, words == 0xF000_0000
    sync = np.cumsum(is_overflow) * 65536 + (words & 0xFFFF)
    photon, marker = channel == 1, (channel == 15) & ~is_overflow
    assert (photon | marker | is_overflow).all() and (np.diff(sync) >= 0).all()
    ns = ((dtime[photon] + 0.5) * stream.resolution_s + stream.offset_s) * 1e9
    heard = SimpleNamespace(sync=sync[photon], ns=ns, markers=sync[marker], masks=dtime[marker])
    heard.times_ns, heard.overflows = heard.sync / stream.sync_rate_hz * 1e9 + ns, is_overflow.sum()
    heard.count, heard.range_m = len(ns), ns * M_PER_NS
    if len(heard.markers) > 1:
        heard.angle = 2 * np.pi * (heard.sync - heard.markers[0]) / np.diff(heard.markers).mean()
    return heard


def spots_m(angle, radius_m=0.5):
    return radius_m * np.column_stack([np.cos(angle), np.sin(angle), 0 * angle])


def about(count):
    return pytest.approx(count, abs=4 * np.sqrt(count))


WHOLE = {"picoharp.binning": 3}
FINE = {"picoharp.binning": 0}


def test_the_wall_returns_along_the_slanted_beam_and_dims_with_it():
    heard = listen(rig_of(changes={"wall.yaw_deg": 30}, wall_cps=400e3))
    scanner_m = [1, 0, np.sqrt(3)]
    beams_m = np.linalg.norm(spots_m(heard.angle) - scanner_m, axis=1)
    assert np.abs(heard.range_m - beams_m).max() < 0.001
    counts, edges = np.histogram(heard.angle % (2 * np.pi), 12, (0, 2 * np.pi))
    middles_m = np.linalg.norm(spots_m(edges[1:] - np.pi / 12) - scanner_m, axis=1)
    assert counts == pytest.approx(40e3 / 12 * (2 / middles_m) ** 3, rel=0.07)


def test_a_moving_point_is_seen_where_it_is_when_each_photon_leaves():
    route = {"through_m": [[0.4, 0.7, 2.9]], "speed_m_s": 5}
    heard = listen(rig_of([{"position_m": [0.4, -0.2, 1.7], "route": route, "photons": 500}]))
    places_m = np.add([0.4, -0.2, 1.7], np.outer(heard.sync / 10e6, [0, 3, 4]))
    hidden_m = np.linalg.norm(places_m - spots_m(heard.angle), axis=1)
    assert heard.count > 2000
    assert np.abs(heard.range_m - np.hypot(2, 0.5) - hidden_m).max() < 0.001


@pytest.mark.parametrize(("surface", "power"), [("diffuse", 4), ("retro", 2)])
def test_an_object_gives_its_photons_and_falls_off_with_range(surface, power):
    route = {"through_m": [[0, 0, 2]], "speed_m_s": 50, "then": "stop"}
    thing = {"position_m": [0, 0, 1], "surface": surface, "photons": 4000}
    small = {"scan.radius_m": 0.02}
    assert listen(rig_of([thing], small)).count == about(52_000)
    rig = rig_of([thing | {"route": route}], small)
    rig.advance(0.03)
    assert listen(rig).count == about(52_000 / 2**power)


def test_an_object_off_to_one_side_is_brighter_on_that_side():
    heard = listen(rig_of([{"position_m": [0.8, 0, 1], "photons": 3000}]))
    counts, edges = np.histogram(heard.angle % (2 * np.pi), 16, (0, 2 * np.pi))
    ranges_m = np.linalg.norm(spots_m(edges[1:] - np.pi / 16) - [0.8, 0, 1], axis=1)
    shares = ranges_m**-4 * (1 / ranges_m) ** 2  # The cosine at the wall, going and coming.
    assert counts / counts.sum() == pytest.approx(shares / shares.sum(), rel=0.2)


def test_a_sphere_shows_its_near_side_as_a_band():
    thing = {"position_m": [0, 0, 2], "shape": "sphere", "size_m": [0.4, 0.4], "photons": 1000}
    depth_m = listen(rig_of([thing], still=True)).range_m - 2
    assert depth_m.min() == pytest.approx(1.8, abs=0.002) and 1.9 < depth_m.max() < 2


def test_an_object_is_there_only_while_present():
    heard = listen(rig_of([{"position_m": [0, 0, 2], "present_s": [0.02, 0.05], "photons": 900}]))
    assert heard.sync[[0, -1]] / 10e6 == pytest.approx([0.02, 0.05], abs=3e-4)


def test_ambient_light_is_even_and_poisson():
    heard = listen(rig_of(changes=WHOLE, ambient_cps=300e3))
    assert heard.count == about(30_000)
    assert stats.kstest(heard.ns, stats.uniform(0, 100).cdf).pvalue > 0.001
    assert stats.kstest(np.diff(heard.times_ns), stats.expon(0, 1e9 / 300e3).cdf).pvalue > 0.001


def test_the_return_is_poisson_from_pulse_to_pulse():
    heard = listen(rig_of(still=True, wall_cps=5e6), 0.01)
    per_pulse = np.bincount(np.bincount(heard.sync, minlength=99_000)[:99_000])[:4]
    assert per_pulse / 99_000 == pytest.approx(stats.poisson(0.5).pmf(range(4)), abs=0.006)


def test_jitter_is_a_gaussian_with_an_exponential_tail():
    truth = {"wall_cps": 300e3, "jitter_fwhm_ps": 120, "tail_fraction": 0.3, "tail_ps": 200}
    late_ps = (listen(rig_of(changes=FINE, still=True, **truth)).ns - 2 / M_PER_NS) * 1e3
    sigma_ps, at_ps = 120 / 2.3548, np.unique(late_ps)
    due = 0.7 * stats.norm.cdf(at_ps + 2, 0, sigma_ps)
    due += 0.3 * stats.exponnorm.cdf(at_ps + 2, 200 / sigma_ps, 0, sigma_ps)
    assert np.abs(stats.ecdf(late_ps).cdf.evaluate(at_ps) - due).max() < 0.012


def test_dead_time_spaces_counts_and_costs_rate():
    heard = listen(rig_of(changes=WHOLE, ambient_cps=5e6, dead_time_ns=90), 0.0205)
    assert np.diff(heard.times_ns).min() == pytest.approx(90, abs=0.1)
    assert heard.count == about(0.02048 * 5e6 / (1 + 5e6 * 90e-9))


def test_a_bright_wall_hides_what_comes_after_it():
    thing = [{"position_m": [0, 0, 1], "photons": 1000}]
    alone = listen(rig_of(thing, still=True, dead_time_ns=50)).count
    heard = listen(rig_of(thing, still=True, dead_time_ns=50, wall_cps=5e6))
    assert np.count_nonzero(heard.range_m > 2.5) / alone == pytest.approx(np.exp(-0.5), abs=0.03)


def test_afterpulses_follow_counts_once_the_dead_time_is_over():
    heard = listen(rig_of([], WHOLE, True, wall_cps=20e3, afterpulsing=0.1, dead_time_ns=90), 1)
    is_false = np.abs(heard.range_m - 2) > 0.01
    assert is_false.mean() == pytest.approx(0.1, abs=0.01)
    waits_ns = np.diff(heard.times_ns)[is_false[1:]]
    assert waits_ns.min() > 89.9 and np.mean(waits_ns) == pytest.approx(290, abs=25)


@pytest.mark.parametrize("binning", [0, 1, 2])
def test_the_window_keeps_4096_bins_after_its_offset(binning):
    window = {"picoharp": {"binning": binning, "offset_ps": 20_000}}
    heard, length_ns = listen(rig_of(changes=window, ambient_cps=1e6)), 16.384 * 2**binning
    assert [heard.ns.min(), heard.ns.max()] == pytest.approx([20, 20 + length_ns], abs=0.02)
    assert heard.count == about(1e5 * length_ns / 100)


@pytest.mark.parametrize(("laser_hz", "delay_ns", "sync_ns"), [(1e7, 95, 0), (4e7, -20, 3)])
def test_delay_and_sync_offset_move_the_return_round_the_period(laser_hz, delay_ns, sync_ns):
    window = {"picoharp": {"binning": 3, "sync_offset_ps": sync_ns * 1000}}
    heard = listen(rig_of([], window, True, wall_cps=1e4, laser_hz=laser_hz, delay_ns=delay_ns))
    due_ns = (2 / M_PER_NS + delay_ns - sync_ns) % (1e9 / laser_hz)
    assert heard.ns.mean() == pytest.approx(due_ns, abs=0.02)


def test_the_delay_drifts():
    heard = listen(rig_of(still=True, wall_cps=1e4, drift_ps_s=400, jitter_fwhm_ps=30), 1)
    assert np.polyfit(heard.sync / 10e6, heard.ns, 1)[0] == pytest.approx(0.4, rel=0.01)


@pytest.mark.parametrize(("axis", "slant"), [(0, "wall.yaw_deg"), (1, "wall.pitch_deg")])
def test_each_mirror_has_its_own_lag_and_gain(axis, slant):
    lag_us, gain = (180, 390), (0.95, 0.86)
    rig = rig_of([], {slant: 40}, wall_cps=400e3, lag_us=lag_us, gain=gain, jitter_fwhm_ps=20)
    rig.loop(np.outer(np.eye(2)[axis], np.cos(np.arange(1000) * 2 * np.pi / 1000)), 125e3)
    heard = listen(rig)
    # The beam's length gives its angle from the wall's normal, and so the mirror's own.
    volts = (40 - np.degrees(np.arccos(2 * np.cos(np.radians(40)) / heard.range_m))) / 4
    basis = np.column_stack([np.cos(heard.angle), np.sin(heard.angle)])
    along, behind = np.linalg.lstsq(basis, volts)[0]
    assert np.hypot(along, behind) == pytest.approx(gain[axis], abs=0.012)
    assert np.arctan2(behind, along) / (2 * np.pi * 125e-6) == pytest.approx(lag_us[axis], abs=2)


@pytest.mark.parametrize("ppm", [-200, 0, 50])
def test_markers_follow_the_daqs_own_coerced_clock(ppm):
    heard = listen(rig_of(changes={"scan.marker": 3}, clock_ppm=ppm), 2)
    assert np.diff(heard.markers).mean() == pytest.approx(76_900 / (1 + ppm * 1e-6), abs=0.01)
    assert set(heard.masks) == {4} and heard.overflows == 20e6 // 65536 and heard.count == 0


def test_markers_are_lost_and_doubled_while_the_truth_keeps_count():
    rig = rig_of(marker_loss=0.2, marker_doubling=0.1)
    markers = listen(rig, 8).markers
    assert np.count_nonzero(np.diff(markers) < 30) == about(1040 * 0.8 * 0.1)
    assert np.count_nonzero(np.diff(markers) > 30) == pytest.approx(1040 * 0.8, abs=50)
    truths = rig.take_truth()
    assert [truth["frame"] for truth in truths] == list(range(len(truths)))
    assert truths[500]["time_s"] == pytest.approx((markers[0] + 500.5 * 76_900) / 10e6, abs=1e-6)


def test_a_closed_shutter_leaves_only_ambient_light():
    rig = rig_of([{"position_m": [0, 0, 2]}], WHOLE, wall_cps=1e6, ambient_cps=50e3)
    rig.shutter(False)
    assert listen(rig).count == about(5000)


def test_halted_mirrors_hold_the_spot_and_give_no_marker():
    rig = rig_of(changes={"wall.yaw_deg": 30}, wall_cps=1e5)
    rig.advance(0.003)
    assert rig.halt() == rig.volts != (0, 0)
    heard = listen(rig)
    assert len(heard.markers) == 0 and np.ptp(heard.range_m) < 0.002


@pytest.mark.parametrize("volts", [np.zeros((5, 2)), np.full((2, 5), 11), np.full((2, 5), np.nan)])
def test_volts_that_no_daq_could_play_are_refused(volts):
    with pytest.raises(DeviceError, match="The scanner"):
        rig_of().loop(volts, 1e5)


def words_of(seed, cuts_s=()):
    truth = {"seed": seed, "scene": "crossing", "marker_loss": 0.1, "marker_doubling": 0.3}
    rig = scanning_rig(Settings().changed({"simulator": truth}))
    rig.start_stream()
    blocks = []
    for to_s in (*sorted(cuts_s), 0.04):
        blocks.append(rig.advance(to_s))
        rig.count_rate_hz()
    return np.concatenate(blocks).tobytes()


@hypothesis_settings(max_examples=15)
@given(st.integers(0, 2**40), st.lists(st.floats(0, 0.04), max_size=12))
def test_the_words_depend_on_the_seed_and_not_on_the_steps_or_the_meter(seed, cuts_s):
    assert words_of(seed, cuts_s) == words_of(seed) != words_of(seed + 1)


def test_a_second_stream_is_not_a_copy_of_the_first():
    rig = rig_of(ambient_cps=1e5)
    assert not np.array_equal(listen(rig).sync[:50], listen(rig).sync[:50])


def test_the_default_rig_gives_about_500_000_records_a_second():
    rig = scanning_rig(Settings())
    rig.start_stream()
    assert len(rig.advance(5.0)) / 5 == pytest.approx(500e3, rel=0.04)


def test_proposing_a_persons_brighter_points_more_often_changes_no_light(monkeypatch):
    walker = {
        "shape": "person",
        "position_m": [0.2, -0.35, 1.5],
        "photons": 1000,
        "ellipse": {"cos_m": [0.8, 0, 0], "sin_m": [0, 0, 0.3], "period_s": 3.0},
    }
    quiet = {"wall_cps": 0, "ambient_cps": 0, "dead_time_ns": 0, "afterpulsing": 0}

    def counts(seed):
        settings = Settings().changed({"simulator": quiet | {"seed": seed}})
        rig = scanning_rig(settings, Scene(object=[walker], room={"photons": 1}))
        rig.start_stream()
        delays = [rig.advance(t) >> 16 for t in np.arange(0.25, 3.1, 0.25)]
        return np.array([np.bincount(d[d < 8192] >> 7, minlength=64) for d in delays])

    weighted = counts(1)
    monkeypatch.setattr(
        "c2nlos_sim.room.weighted_points", lambda s, *_: (np.column_stack([s, np.ones(len(s))]), 1)
    )
    even = counts(2)
    both = weighted + even
    sigmas = (weighted - even)[both > 50] / np.sqrt(both[both > 50])
    assert abs(weighted.sum() - even.sum()) < 4 * np.sqrt(both.sum())
    assert len(sigmas) > 60
    assert sigmas.std() < 1.25
