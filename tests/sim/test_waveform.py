"""The geometry against a traced ray, and the circle against mirrors worked out in time."""

import re

import numpy as np
import pytest
from hypothesis import assume, given, settings as hypothesis_settings, strategies as st
from scipy import signal
from scipy.spatial.transform import Rotation

from c2nlos.errors import InputError
from c2nlos.rig.geometry import (
    beam_lengths,
    circle_points,
    scanner_position,
    wall_points,
    wall_volts,
)
from c2nlos.rig.waveform import circle_waveform, largest_radius_m, mirror_transfer
from c2nlos.settings import Settings
from c2nlos.settings.rig import Mirrors, Wall

slants = st.floats(-40, 40)
walls = st.builds(Wall, distance_m=st.floats(1, 5), yaw_deg=slants, pitch_deg=slants)
lags = st.tuples(st.floats(0, 600), st.floats(0, 600))
gains = st.tuples(st.floats(0.8, 1.2), st.floats(0.8, 1.2))


def landing(volts_xy, wall):
    """Reflect a ray off two mirrors near 45 degrees. Return where it lands, and its length."""
    first, second = np.radians(np.divide(volts_xy, 0.5))
    ray = np.array([1.0, 0, 0])  # From the side, then upwards, then towards the wall.
    for normal in (
        Rotation.from_euler("z", -first).apply([-1, 1, 0]) / np.sqrt(2),
        Rotation.from_euler("x", second).apply([0, -1, -1]) / np.sqrt(2),
    ):
        ray = ray - 2 * (ray @ normal) * normal
    stand = Rotation.from_euler("YX", [wall.yaw_deg, -wall.pitch_deg], degrees=True)
    origin, ray = stand.apply([0, 0, wall.distance_m]), stand.apply(ray)
    length_m = -origin[2] / ray[2]
    return (origin + length_m * ray)[:2], length_m


@given(walls, st.tuples(st.floats(-4, 4), st.floats(-4, 4)))
def test_the_spot_is_where_a_reflected_ray_lands(wall, volts_xy):
    point_m, length_m = landing(volts_xy, wall)
    found_m = wall_points(np.array(volts_xy)[:, None], wall, Mirrors())
    assert found_m[:, 0] == pytest.approx(point_m, abs=1e-9)
    assert beam_lengths(found_m, wall)[0] == pytest.approx(length_m)


@given(walls, st.sampled_from([(1, 1), (-1, 1), (1, -1)]), st.sampled_from([0.5, 0.8, 1.0]))
def test_volts_and_points_are_inverses(wall, direction, scale):
    mirrors, points_m = Mirrors(direction=direction, volts_per_degree=scale), circle_points(0.3, 16)
    volts = wall_volts(points_m, wall, mirrors)
    assert wall_points(volts, wall, mirrors) == pytest.approx(points_m, abs=1e-9)
    assert np.sign([volts[0, 0], volts[1, 4]]).tolist() == list(direction)


def test_unequal_scales_share_the_mean_between_them():
    found_m = wall_points(np.array([[1.1], [2.0]]), Wall(), Mirrors(y_over_x=1.21))
    assert found_m[:, 0] == pytest.approx(landing((1.0, 2.2), Wall())[0])


def test_positive_slants_put_the_scanner_right_and_above():
    position_m = scanner_position(Wall(distance_m=2, yaw_deg=30, pitch_deg=10))
    assert (position_m > 0).all() and np.linalg.norm(position_m) == pytest.approx(2)


def test_a_beam_that_misses_the_wall_lands_far_away():
    point_m = wall_points(np.array([[-10.0], [0.0]]), Wall(yaw_deg=70), Mirrors())
    assert np.isfinite(point_m).all() and np.linalg.norm(point_m) > 100


@given(walls)
def test_ideal_mirrors_draw_an_even_circle_from_x_towards_y(wall):
    circle = circle_waveform(Settings(wall=wall).changed({"scan.radius_m": 0.25}))
    assert circle.volts.shape == (2, 1000) and circle.volts.flags.c_contiguous
    assert circle.rate_hz == pytest.approx(130)
    for sample in (0, 130, 250, 999):
        x, y = landing(circle.volts[:, sample], wall)[0]
        assert x + 1j * y == pytest.approx(0.25 * np.exp(2j * np.pi * sample / 1000), abs=1e-6)


def test_a_circle_on_a_slanted_wall_is_no_circle_in_volts():
    volts = circle_waveform(Settings(wall=Wall(yaw_deg=40))).volts
    assert np.ptp(volts[0]) / np.ptp(volts[1]) == pytest.approx(np.cos(np.radians(40)), abs=0.03)
    assert abs(volts[0].max() + volts[0].min()) > 0.5


def test_the_correction_holds_on_mirrors_of_another_make():
    """Second-order servos, run in time, and described only by their gain and lag at 130 Hz."""
    servos = [signal.lti([w * w], [1, 1.8 * w, w * w]) for w in 2 * np.pi * np.array([700, 1100])]
    at_rate = np.array([servo.freqresp([2 * np.pi * 130])[1][0] for servo in servos])
    lag_us = -np.angle(at_rate) / (2 * np.pi * 130) * 1e6
    plain = Settings(wall=Wall(yaw_deg=30, pitch_deg=-15))
    told = plain.changed({"mirrors": {"gain": list(abs(at_rate)), "lag_us": list(lag_us)}})

    def worst_m(settings):
        circle = circle_waveform(settings)
        times_s = np.arange(2000) / circle.sample_rate_hz
        reached = [
            servo.output(np.tile(volts, 2), times_s)[1][1000:]
            for servo, volts in zip(servos, circle.volts, strict=True)
        ]
        x, y = wall_points(np.array(reached), settings.wall, settings.mirrors)
        due = 0.5 * np.exp(2j * np.pi * 130 * (times_s[:1000] - lag_us.mean() * 1e-6))
        return np.abs(x + 1j * y - due).max()

    assert worst_m(told) < 0.001 and worst_m(plain) > 0.02


@given(lags, gains)
def test_the_transfer_is_one_at_rest_and_as_stated_at_the_scan_rate(lag_us, gain):
    transfer = mirror_transfer(Mirrors(lag_us=lag_us, gain=gain), 130, np.array([0.0, 1.0]))
    assert transfer[:, 0] == pytest.approx([1, 1])
    assert np.abs(transfer[:, 1]) == pytest.approx(gain)
    assert -np.angle(transfer[:, 1]) / (2 * np.pi * 130e-6) == pytest.approx(lag_us, abs=1e-6)


def test_measured_harmonics_replace_the_usual_roll_off():
    mirrors = Mirrors(gain=(0.9, 0.9), harmonics=((0.5, 0.6, 100, 200),))
    transfer = mirror_transfer(mirrors, 100, np.array([2.0]))[:, 0]
    assert transfer == pytest.approx([0.5, 0.6] * np.exp(-2j * np.pi * np.array([0.02, 0.04])))


@hypothesis_settings(max_examples=15)
@given(walls, lags, gains, st.floats(0.5, 3), st.floats(1, 10))
def test_a_circle_too_large_is_refused_with_the_largest_that_does(wall, lag, gain, radius, limit):
    mirrors = Mirrors(lag_us=lag, gain=gain, limit_v=limit)
    settings = Settings(wall=wall, mirrors=mirrors).changed({"scan.radius_m": radius})
    assume(largest_radius_m(settings) < radius)
    with pytest.raises(InputError, match=r"rated_travel|limit_v") as refusal:
        circle_waveform(settings)
    largest_m = float(re.search(r"would do is ([\d.]+) m", str(refusal.value))[1])
    volts = circle_waveform(settings.changed({"scan.radius_m": largest_m})).volts
    assert np.abs(volts).max() <= limit and np.ptp(volts, axis=1).max() / 2 / 0.5 <= 10
    with pytest.raises(InputError):
        circle_waveform(settings.changed({"scan.radius_m": largest_m + 0.002}))


def test_between_rated_points_the_stricter_holds():
    assert largest_radius_m(Settings().changed({"scan.radius_m": 2})) == pytest.approx(
        2 * np.tan(np.radians(20)), abs=0.002
    )
    with pytest.raises(InputError, match=r"rated travel of 0\.2 at 131 Hz.*lower scan\.rate_hz"):
        circle_waveform(Settings().changed({"scan.rate_hz": 131}))
