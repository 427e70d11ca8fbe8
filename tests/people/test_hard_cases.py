"""People in dim light and in company, and their tracks in hindsight."""

import numpy as np
import pytest

from c2nlos.settings.search import Search
from c2nlos.tracking._smoothing.passes import smoothed
from c2nlos.tracking.localizer import Localizer
from support.people_scenarios import capture, circling, person, score, scored, simulated

DIM = {"room_photons": 600, "furniture": ()}


def walking(x_m, z_m, to_m, height_m=1.75, speed_m_s=1.0, **keys):
    through_m = [[to_m[0], height_m / 2 - 1.2, to_m[1]]]
    route = {"through_m": through_m, "speed_m_s": speed_m_s, "then": "stop"}
    return person(x_m, z_m, height_m, route=route, **keys)


@pytest.fixture(scope="module")
def dim_walk():
    return list(simulated([person(0, 2.0, photons=20, **circling())], 5.0, **DIM))


@pytest.fixture(scope="module")
def room():
    return capture(simulated([], 1.5, seed=1, furniture=()))


def test_a_dim_person_is_held_inside_an_honest_ellipse(dim_walk):
    got = score(dim_walk, capture(simulated([], 6.0, seed=1, **DIM)), after_s=1.5)
    assert got.ids == 1
    assert got.held >= 0.9
    assert got.median_m < 0.12
    assert got.in_ellipse >= 0.9


def test_smoothing_holds_a_dim_person_from_the_first_frame_with_no_capture(dim_walk):
    def play(make_localizer, progress):
        localizer = make_localizer(Search(target="person", learn_background=True))
        return [localizer.step(frame) for frame, _ in dim_walk]

    tracks = [result.tracks for _, result in smoothed(play, None)]
    got = scored(dim_walk, tracks, after_s=0)
    assert (got.ids, len(tracks[0])) == (1, 1)
    assert got.held >= 0.9
    assert got.median_m < 0.12


def test_two_people_abreast_are_told_apart(room):
    pair = [walking(x_m, 2.6, (x_m, 1.2), speed_m_s=0.7) for x_m in (-0.35, 0.35)]
    got = score(simulated(pair, 2.0, furniture=()), room)
    assert got.ids == 2
    assert got.held >= 0.95


@pytest.mark.parametrize("height_m", [1.15, 1.8])
def test_a_walker_has_their_own_height_and_their_true_speed(room, height_m):
    run = simulated([walking(-1.0, 1.2, (1.0, 2.4), height_m, 1.2)], 1.8, furniture=())
    localizer = Localizer(Search(target="person"), room)
    tracks = [track for frame, _ in run for track in localizer.step(frame).tracks][-130:]
    assert {track.posture for track in tracks} == {"standing"}
    trunk_m = 0.68 * height_m - 1.2
    assert max(abs(track.position_m[1] - trunk_m) for track in tracks) < 0.12
    speeds_m_s = [np.hypot(*track.velocity_m_s[::2]) for track in tracks]
    assert np.mean(speeds_m_s) == pytest.approx(1.2, rel=0.05)


def test_somebody_outside_the_search_volume_is_named_as_the_strongest_candidate(room):
    localizer = Localizer(Search(target="person", x_m=(-1.0, 0.0)), room)
    run = simulated([person(0.42, 1.8)], 0.6, furniture=())
    results = [localizer.step(frame) for frame, _ in run]
    candidate = [result.candidate for result in results if result.candidate][-1]
    assert not results[-1].tracks
    assert candidate.position_m[::2] == pytest.approx((0.42, 1.8), abs=0.15)
    assert "outside the search volume" in candidate.shortfall
