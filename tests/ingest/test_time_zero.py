from dataclasses import replace

import numpy as np
import pytest
from scipy.io import loadmat

from c2nlos.ingest import advice
from c2nlos.ingest.report import why_unusable
from support.truth.t3_streams import M_PER_PS, MULTIHARP, Rig, encode, random_rig


def assert_found(rig, words=None, within_m=0.001, changes=None):
    frames, ingest = rig.frames(rig.words(40) if words is None else words, changes)
    assert rig.zero_error_m(ingest).std() < within_m
    assert abs(rig.range_bias_m(frames[-12:])) < within_m
    return frames, ingest


@pytest.mark.parametrize("seed", range(25))
def test_any_ordinary_rig_has_its_time_zero_from_the_first_frame(seed):
    frames, ingest = assert_found(random_rig(seed), within_m=0.002)
    assert all(frame.usable for frame in frames)
    assert ingest.drops()["time_zero_losses"] == 0


@pytest.mark.parametrize(
    "rig",
    [
        pytest.param(Rig(slant_deg=0), id="square on"),
        pytest.param(Rig(slant_deg=65, distance_m=1.2), id="steep and close"),
        pytest.param(Rig(radius_m=1.5, delay_m=1.0, distance_m=4), id="large circle"),
        pytest.param(Rig(radius_m=0.05), id="small circle"),
        pytest.param(Rig(laser_hz=40e6, delay_m=25e3 * M_PER_PS), id="wall wraps"),
        pytest.param(Rig(laser_hz=40e6, delay_m=3.0), id="object wraps"),
        pytest.param(Rig(bin_ps=32, delay_m=14.9), id="wraps at 10 MHz"),
        pytest.param(Rig(bin_ps=1, record_type=MULTIHARP, fwhm_ps=30), id="fine bins"),
        pytest.param(Rig(wall=100, target=1000), id="object outshines the wall"),
        pytest.param(Rig(wall=600, ambient=15_000), id="daylight"),
        pytest.param(Rig(wall=1000, ambient=20_000, laser_hz=40e6), id="daylight at 40 MHz"),
        pytest.param(Rig(wall=1000, ambient=20_000, gate_m=0.3), id="daylight behind a gate"),
        pytest.param(Rig(stray=500, delay_m=1.0), id="reflection in the optics"),
        pytest.param(Rig(gate_m=0.2, ambient=8000), id="gate edge"),
        pytest.param(Rig(delay_m=0.21), id="grazes the start of the window"),
        pytest.param(Rig(shading=0.9), id="one side dim"),
        pytest.param(Rig(wall=20_000, dead_ns=90), id="pile-up"),
    ],
)
def test_awkward_rigs(rig):
    assert_found(rig)


def test_an_object_lit_by_the_pulse_before_is_not_the_wall():
    rig = Rig(laser_hz=20e6, delay_m=4.4, position_m=(0, 0.3, 3.9))
    assert abs(rig.zero_error_m(rig.frames(rig.words(40))[1])).max() < 0.001


def test_a_weak_wall_takes_over_from_a_bright_object_within_a_few_frames():
    rig = Rig(wall=15, target=300, ambient=100)
    assert abs(rig.zero_error_m(rig.frames(rig.words(10))[1]).mean()) < 0.005
    assert_found(rig, within_m=0.003)


@pytest.mark.parametrize(
    "rig",
    [Rig(stray=5000, delay_m=1.0), Rig(laser_hz=40e6, wall=500, target=1500)],
    ids=["bright reflection", "fast laser"],
)
def test_a_doubtful_wall_is_reported_and_the_slant_settles_it(rig):
    words = rig.words(40)
    assert advice.DOUBTS["rival"] in rig.frames(words)[1].warnings()
    _, ingest = assert_found(rig, words, changes={"wall.yaw_deg": 25, "wall.pitch_deg": 15})
    assert advice.DOUBTS["rival"] not in ingest.warnings()


def test_an_object_alone_is_reported_as_perhaps_no_wall():
    rig = Rig(wall=0)
    assert advice.DOUBTS["faint"] in rig.frames(rig.words(40))[1].warnings()


def test_an_ordinary_rig_raises_no_warning():
    # Its circle is a true one on a slanted wall, so it was not drawn from the default settings.
    keys = {"search.z_m": (0.3, 3.0), "devices.scanner": "none"}
    assert Rig().frames(Rig().words(90), keys)[1].warnings() == []


@pytest.mark.parametrize("rig", [Rig(ambient=20), Rig(ambient=5000), Rig(ambient=5000, gate_m=1)])
def test_ambient_light_is_never_a_wall(rig):
    rig = replace(rig, wall=0, target=0)
    frames, ingest = rig.frames(rig.words(130))
    assert not any(frame.usable or len(frame.turn) for frame in frames)
    assert "no wall return" in why_unusable(ingest)
    assert "no wall return" in ingest.warnings()[0]


@pytest.mark.parametrize("drift_m_s", [0.001, -0.01, 0.1])
def test_drift_is_followed(drift_m_s):
    rig = Rig(drift_m_s=drift_m_s)
    _, ingest = assert_found(rig, rig.words(200), 0.0005)
    assert ingest.drops()["time_zero_losses"] == 0


@pytest.mark.parametrize("step_m", [0.002, -0.008, 0.03, 0.5])
def test_a_step_is_followed_at_once(step_m):
    after = Rig(delay_m=0.6 + step_m)
    frames, _ = after.frames(Rig().words(56, then=[(40, after)]))
    assert abs(after.range_bias_m(frames[43:])) < 0.0006


@pytest.mark.parametrize("seed", range(4))
def test_the_curve_is_mended_when_a_shadow_lifts(seed):
    rig = Rig(fwhm_ps=40, slant_deg=45, distance_m=1.5, azimuth_deg=90 * seed, seed=seed)
    frames, _ = assert_found(rig, replace(rig, shadow=0.4).words(80, then=[(20, rig)]))
    assert all(frame.usable for frame in frames)


def test_a_closed_shutter_gives_unusable_frames_and_then_the_same_ranges():
    rig, dark = Rig(), Rig(wall=0, target=0)
    frames, ingest = assert_found(rig, rig.words(60, then=[(20, dark), (40, rig)]))
    assert [frame.index for frame in frames if not frame.usable] == list(range(20, 40))
    assert ingest.drops()["time_zero_losses"] == 1


@pytest.mark.parametrize("fwhm_ps", [40, 80, 300])
def test_the_response_is_measured(fwhm_ps):
    rig = Rig(fwhm_ps=fwhm_ps)
    frames, _ = rig.frames(rig.words(60))
    assert frames[-1].response.fwhm_m / M_PER_PS == pytest.approx(fwhm_ps, rel=0.08)
    assert len({id(frame.response) for frame in frames}) <= 4


def test_a_tail_is_in_the_response_and_not_in_time_zero():
    rig = Rig(tail=0.5, tail_ps=200)
    frames, ingest = rig.frames(rig.words(120))
    response = frames[-1].response
    assert response.shares @ response.offsets_m / M_PER_PS == pytest.approx(95, abs=15)
    assert abs(rig.zero_error_m(ingest).mean()) < 0.0015
    assert abs(rig.range_bias_m(frames[80:])) < 0.0004


def test_a_wall_whose_rise_is_cut_off_still_gives_true_ranges():
    assert_found(Rig(rise_cut_ps=0, tail=0.4, wall=3000), within_m=0.0015)


def test_a_wall_that_dips_out_of_the_window_is_extrapolated_and_reported():
    rig = Rig(delay_m=0.17)
    _, ingest = rig.frames(rig.words(40))
    error_m, zero_m = abs(rig.zero_error_m(ingest)), rig.zero_m((np.arange(64) + 0.5) / 64)
    assert error_m[zero_m > 0.02].max() < 0.001
    assert error_m.max() < -zero_m.min() / 2
    assert any("leaves the time tagger's window" in text for text in ingest.warnings())


def test_a_frame_keeps_the_far_photons_and_counts_the_walls():
    rig = Rig(ambient=0)
    frames, _ = rig.frames(rig.words(30))
    assert np.mean([frame.wall_photons.sum() for frame in frames]) == pytest.approx(1500, rel=0.02)
    assert np.mean([len(frame.turn) for frame in frames]) == pytest.approx(200, rel=0.05)
    far_m = 4096 * 8 * M_PER_PS - rig.zero_m((np.arange(64) + 0.5) / 64)
    assert frames[-1].far_m == pytest.approx(far_m, abs=0.001)


@pytest.mark.parametrize("name", ["s_u", "outdoor_s", "dot_chart_40cm"])
def test_a_real_walls_return_gives_time_zero(data, name):
    """These captures start at the wall's peak, in 4 ps bins. Their edge stands in for a circle."""
    light = loadmat(data / f"grids/data_{name}.mat")["rect_data"][0].astype(float).clip(0)
    rig, rng = Rig(), np.random.default_rng(0)
    drawn = rng.choice(light.size, 80_000, p=light.ravel() / light.sum())
    row, column = np.unravel_index(drawn, light.shape)
    turn = rng.integers(0, 40, len(row)) + (row + rng.random(len(row))) / len(light)
    delay_ps = 4 * (column + rng.random(len(row))) + rig.zero_m(turn) / M_PER_PS
    frames, ingest = rig.frames(encode(rig.period * turn, delay_ps / 8, rig.markers(40) - 3100))
    assert [frame.usable for frame in frames] == [True] * 40
    assert np.sqrt(np.mean(rig.zero_error_m(ingest) ** 2)) < 0.002
