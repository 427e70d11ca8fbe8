"""Visits to zones and times to arrival, from tracks that are made by hand."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, strategies as st

from c2nlos.errors import InputError
from c2nlos.model.track import Track
from c2nlos.settings import Settings, load_settings
from c2nlos.settings._zones import Zone
from c2nlos.tracking._zone_watch import ZoneWatch

DOOR = Zone(name="door", x_m=(0.0, 1.0), z_m=(1.0, 3.0))
RATE_HZ = 50


def at(x_m, number=0, speed_m_s=0.0, sigma_m=0.002, y_m=0.0):
    covariance = tuple(sigma_m**2 * np.eye(3).ravel())
    return Track(number, (x_m, y_m, 2.0), (speed_m_s, 0.0, 0.0), covariance, 0.0, 100.0)


def watched(tracks_at, duration_s, zones=(DOOR,), watch=None):
    watch = watch or ZoneWatch()
    times_s = np.arange(round(duration_s * RATE_HZ)) / RATE_HZ
    events = [event for t in times_s for event in watch.step(t, tracks_at(t), zones)]
    return [(e.kind, e.track_id, pytest.approx(e.time_s, abs=0.03)) for e in events]


def test_a_walk_enters_and_leaves_at_the_times_of_its_crossings():
    events = watched(lambda t: [at(1.4 * (t - 1), speed_m_s=1.4)], 3)
    assert events == [("enter", 0, 1.0), ("leave", 0, 1 + 1 / 1.4)]


@pytest.mark.parametrize("sigma_m", [0.002, 0.03, 0.15])
@pytest.mark.parametrize("memory_s", [0.0, 0.5])
def test_noise_on_the_edge_gives_one_enter(sigma_m, memory_s):
    rng, noise = np.random.default_rng(0), [0.0]
    kept = np.exp(-1 / RATE_HZ / memory_s) if memory_s else 0.0
    for _ in range(60 * RATE_HZ):
        noise.append(kept * noise[-1] + np.sqrt(1 - kept**2) * sigma_m * rng.normal())
    events = watched(lambda t: [at(noise[round(t * RATE_HZ)], sigma_m=sigma_m)], 60)
    assert [kind for kind, *_ in events] == ["enter"]


def test_swaying_on_the_edge_gives_one_enter_and_stopping_just_outside_a_leave():
    events = watched(lambda t: [at(0.07 * np.cos(np.pi * t) if t < 9 else -0.07)], 12)
    assert events == [("enter", 0, 0.0), ("leave", 0, 8.5)]


def test_one_wild_position_is_no_leave_and_an_uncertain_one_is_no_enter():
    assert len(watched(lambda t: [at(-1.0 if t == 1 else 0.5)], 3)) == 1
    assert not watched(lambda t: [at(0.05 if t == 1 else -0.1, sigma_m=0.1)], 3)


def test_a_track_that_ends_inside_leaves_when_it_was_last_seen():
    watch = ZoneWatch()
    events = watched(lambda t: [at(0.5)] * bool(t <= 1), 3, watch=watch)
    assert events == [("enter", 0, 0.0), ("leave", 0, 1.0)] and not watch.states[0].inside


@pytest.mark.parametrize("new_id_s", [1.6, 2.0, 2.7], ids=["overlap", "at once", "gap"])
@pytest.mark.parametrize("new_id", [0, 7])
def test_a_visit_outlasts_a_loss_of_the_track_or_a_change_of_id(new_id_s, new_id):
    def tracks_at(t):
        ids = {0} if t < 2 else set()
        return [at(0.3 * t - 0.15, k, 0.3) for k in ids | ({new_id} if t >= new_id_s else set())]

    watch = ZoneWatch()
    watched(tracks_at, 3.5, watch=watch)
    assert watch.states[0].inside == (new_id,)
    assert watched(tracks_at, 5) == [("enter", 0, 0.5), ("leave", 0, 1.15 / 0.3)]


def test_two_objects_each_have_a_visit_however_close_they_are():
    events = watched(lambda t: [at(0.5), at(0.6, 1)][: 1 + (t < 3)], 5)
    assert events == [("enter", 0, 0.0), ("enter", 1, 0.0), ("leave", 1, 3.0)]


def test_a_zone_has_a_height_only_if_it_is_given_one():
    low = DOOR.model_copy(update={"y_m": (-1.0, 0.0)})
    assert watched(lambda t: [at(0.5, y_m=0.5)], 1)
    assert not watched(lambda t: [at(0.5, y_m=0.5)], 1, [low])


def test_a_visit_outlasts_a_change_of_shape_and_ends_with_its_zone():
    watch, wider = ZoneWatch(), DOOR.model_copy(update={"x_m": (-1.0, 1.0)})
    steps = [watch.step(t, [at(0.5)], zones) for t, zones in enumerate([[DOOR], [wider], []])]
    assert [[event.kind for event in events] for events in steps] == [["enter"], [], ["leave"]]


@given(st.integers(0, 10**6))
def test_the_time_to_arrival_is_that_of_stepping_along_the_velocity(seed):
    rng = np.random.default_rng(seed)
    place_m = rng.uniform([-3, -1, 3.1], [3, 1, 5])
    velocity = (rng.uniform([-1, -1, 0], [2, 1, 3]) - place_m) / rng.uniform(0.5, 4)
    watch = ZoneWatch()
    watch.step(0.0, [Track(0, tuple(place_m), tuple(velocity), (0.0,) * 9, 0, 1)], [DOOR])
    times_s = np.arange(0, 10, 1e-3)
    x_m, _, z_m = (place_m + times_s[:, None] * velocity).T
    inside_s = times_s[(abs(x_m - 0.5) <= 0.5) & (abs(z_m - 2) <= 1)]
    expected = {0: inside_s[0]} if len(inside_s) else {}
    assert watch.states[0].arrival_s == pytest.approx(expected, abs=2e-3)


def test_the_swing_of_a_persons_steps_is_averaged_out():
    def walking(t):
        swing_m_s = 0.4 * np.sin(2 * np.pi * t / 0.5)
        return [replace(at(1.4 * (t - 3), speed_m_s=1.4 + swing_m_s), posture="standing")]

    watch = ZoneWatch()
    watched(walking, 1.9, watch=watch)  # It ends as they are slowest, at 1.0 m/s.
    assert watch.states[0].arrival_s[0] == pytest.approx(3 - 1.88, abs=0.1)


@pytest.mark.parametrize("track", [at(-0.1, 0, 0.05), at(-0.1, 0, -1.0), at(0.5, 0, 1.0)])
def test_no_arrival_is_foretold_for_a_track_that_is_still_or_going_away_or_inside(track):
    (watch := ZoneWatch()).step(0.0, [track], [DOOR])
    assert watch.states[0].arrival_s == {}


@pytest.mark.parametrize(
    ("zones", "words"),
    [
        ([dict(DOOR)] * 2, "two zones are named 'door'"),
        ([dict(DOOR, name=" ")], "name is empty"),
        ([dict(DOOR, z_m=[1000, 3000])], "are these metres"),
        ([dict(DOOR, x_m=[1, 0])], "low under high"),
        ([dict(DOOR, name=str(k)) for k in range(33)], "at most 32"),
        (dict(DOOR), r"\[\[zones\]\]"),
    ],
)
def test_bad_zones_are_explained(zones, words):
    with pytest.raises(InputError, match=words):
        Settings().changed({"zones": zones})


def test_a_name_is_read_from_toml_as_it_was_typed(tmp_path):
    name = '=Tür "A" [b] # 1\\2'
    (path := tmp_path / "rig.toml").write_text(
        f"[[zones]]\nname = '{name}'\nx_m = [0, 1]\nz_m = [1, 3]", "utf-8"
    )
    assert load_settings(path).zones == (DOOR.model_copy(update={"name": name}),)
