"""Objects followed over revolutions."""

from dataclasses import replace

import numpy as np
import pytest

from c2nlos.settings.search import Search
from c2nlos.tracking.localizer import Localizer
from support import scenarios
from support.scenarios import follow, identities, track_errors_m
from support.truth.synthetic import LETTER_T, TORSO, Rig, Thing, body, line, orbit

ROUND = orbit((0.0, 0.1, 2.0), 0.5, 1.0)


def counts(run):
    return {len(result.tracks) for _, result in run}


@pytest.mark.parametrize("photons", [10, 6])
def test_a_few_photons_are_followed_within_five_centimetres(photons):
    assert scenarios.dim_object(5, 130, photons).mean() >= 0.95


def test_an_object_that_no_one_revolution_shows_is_found_by_gathering():
    thing = Thing(line((0.2, 0.1, 2.2), (0.2, 0, 0.1)), 5)
    run = follow([thing], 200, Rig())
    assert sum(len(result.detections) for _, result in run) <= 2
    assert np.abs(track_errors_m(run[130:], [thing])).max() < 0.05


def test_three_metres_a_second_on_a_curve_has_no_sideways_bias():
    errors, speeds_m_s = scenarios.fast_curve(260)
    assert np.sqrt((errors**2).sum(axis=1).mean()) < 0.005
    # Ignoring the photons' own times would give 12 mm for each metre a second.
    assert np.abs(np.polyfit(speeds_m_s, errors, 1)[0]).max() < 0.0006


def test_velocity_is_reported():
    run = follow([Thing(line((0, 0, 2), (0.8, -0.4, 0.3)))], 60, Rig())
    assert run[-1][1].tracks[0].velocity_m_s == pytest.approx((0.8, -0.4, 0.3), abs=0.06)


def test_five_crossing_objects_are_held_with_no_swap():
    held, swaps = scenarios.crossing(390)
    assert held >= 0.99
    assert swaps == 0


def test_objects_that_pass_three_centimetres_apart_keep_their_ids():
    things = [Thing(line((-0.3, 0, 2), (0.5, 0, 0))), Thing(line((0.3, 0.03, 2), (-0.5, 0, 0)))]
    run = follow(things, 160, Rig())
    first, last = (sorted(r.tracks, key=lambda t: t.position_m) for _, r in (run[5], run[-1]))
    assert [track.id for track in first] == [track.id for track in last[::-1]]


@pytest.mark.parametrize("name", scenarios.MOTIONS)
def test_the_covariance_is_honest(name):
    # Errors last for many frames, so several short runs say more than one long one.
    runs = [scenarios.coverage(scenarios.MOTIONS[name], 230, seed) for seed in range(3)]
    tracks, detections = np.mean(runs, axis=0)
    assert 0.9 <= tracks <= 0.99
    assert 0.9 <= detections <= 0.99


@pytest.mark.parametrize("parts", [TORSO, LETTER_T], ids=["torso", "letter"])
@pytest.mark.parametrize("photons", [300, 3000])
def test_an_extended_object_is_one_steady_track(parts, photons):
    run = follow(body(ROUND, photons, parts), 90, Rig(tail_share=0.2))[3:]
    assert (counts(run), identities(run)) == ({1}, {0})
    assert np.linalg.norm(track_errors_m(run, [Thing(ROUND)]), axis=-1).max() < 0.17
    assert 0.1 < run[-1][1].tracks[0].extent_m < 0.3


@pytest.mark.parametrize("semi_axes_m", [None, (0.15, 0.25, 0.1)])
def test_an_object_lit_on_part_of_the_circle_is_one_track(semi_axes_m):
    thing = Thing(ROUND, 300, semi_axes_m, lit_turns=(0.2, 0.65))
    run = follow([thing], 90, Rig())[3:]
    assert (counts(run), identities(run)) == ({1}, {0})
    assert np.linalg.norm(track_errors_m(run, [thing]), axis=-1).max() < 0.15


def test_two_bodies_side_by_side_are_two_tracks():
    things = body((-0.55, 0, 2), 500, TORSO) + body((0.55, 0, 2), 500, TORSO)
    assert counts(follow(things, 70, Rig())[35:]) == {2}


def test_one_band_that_parts_becomes_two_tracks():
    things = [Thing((0, 0, 2)), Thing(line((0, 0, 2), (0.6, 0, 0)))]
    run = follow(things, 100, Rig())
    assert (counts(run[2:6]), counts(run[70:]), identities(run)) == ({1}, {2}, {0, 1})


def test_a_bounce_keeps_the_id():
    thing = Thing(lambda t: np.stack([0 * t, 0.5 * t, 1.5 + np.abs(2.5 * (t - 0.3))], axis=-1))
    run = follow([thing], 80, Rig())[3:]
    assert (counts(run), identities(run)) == ({1}, {0})
    assert np.abs(track_errors_m(run, [thing])).max() < 0.05


def test_a_hidden_object_coasts_with_growing_doubt_then_ends_and_may_come_back():
    path = line((-0.4, 0, 2), (0.5, 0, 0))
    run = follow([Thing(path, alive_s=(0, 0.3)), Thing(path, alive_s=(0.9, 9))], 130, Rig())
    seen, coasting = run[38][1].tracks[0], run[55][1].tracks[0]
    assert coasting.photons == 0
    assert coasting.sigma_m[0] > 3 * seen.sigma_m[0]
    assert coasting.position_m == pytest.approx(Thing(path).at(run[55][0]), abs=0.03)
    assert (counts(run[82:115]), counts(run[122:]), identities(run)) == ({0}, {1}, {0})


def test_detections_owe_nothing_to_the_tracks_of_objects_that_have_gone():
    rig, localizer, errors = Rig(), Localizer(Search()), []
    for index in range(150):
        if index % 2 == 0:
            thing = Thing(rig.in_cube())
        found = localizer.step(rig.frame([thing], index)).detections
        errors.extend(scenarios.errors_m([d.position_m for d in found], [thing.path]))
    assert (1e3 * np.abs(errors).mean(axis=0) < (2.8, 2.8, 0.6)).all()


def test_skipped_and_unusable_frames_a_new_circle_and_new_settings_keep_the_track():
    localizer, thing, run = Localizer(Search(), first_id=40), Thing(ROUND), []
    for rig, indices in ((Rig(), range(0, 60, 3)), (Rig(1, 0.3, fwhm_ps=150), range(70, 90))):
        assert localizer.step(replace(rig.frame(), usable=False)).tracks == ()
        run += [(f.time_s, localizer.step(f)) for f in (rig.frame([thing], i) for i in indices)]
        localizer.retune(Search(max_objects=2))
    assert identities(run) == {40}
    assert np.abs(track_errors_m(run[1:], [thing])).max() < 0.03


def test_results_depend_only_on_the_frames_so_far():
    frames = list(Rig().frames(scenarios.five_objects() + body(ROUND, 500, TORSO), 40))
    whole, part = Localizer(Search()), Localizer(Search())
    assert [whole.step(f) for f in frames][:25] == [part.step(f) for f in frames[:25]]


def test_tracks_are_handed_out_early_and_do_not_depend_on_detections():
    frames = list(Rig().frames([Thing(ROUND), Thing((0.4, 0, 2.6), 7)], 90))
    frames[20] = replace(frames[20], usable=False)
    full, bare, handed = Localizer(Search()), Localizer(Search(), detections=False), []
    results = [bare.step(frame, handed.append) for frame in frames]
    assert handed == [r.tracks for r in results] == [full.step(f).tracks for f in frames]
    assert len(handed[-1]) == 2
    assert not any(result.detections for result in results)


@pytest.mark.parametrize("seed", range(20))
def test_any_rig_scene_and_volume_give_finite_estimates(seed):
    random = np.random.default_rng(seed)

    def between(low, high):
        return float(np.exp(random.uniform(np.log(low), np.log(high))))

    rig = Rig(seed, between(0.02, 5), between(1, 2000), between(2, 3000), between(0.1, 3000))
    things = [
        Thing(line(rig.in_cube(), random.normal(size=3)), between(50, 2000), semi_axes_m)
        for semi_axes_m in (None, tuple(random.uniform(0.01, 0.8, 3)))
    ]
    search = Search(x_m=(-between(0.5, 10), 1), z_m=(between(0.05, 2), between(3, 10)))
    run = follow(things, 10, rig, Localizer(search))
    found = [track for _, result in run for track in result.tracks + result.detections]
    assert found
    for track in found:
        assert np.isfinite([*track.position_m, *track.velocity_m_s, track.extent_m]).all()
        assert np.linalg.eigvalsh(np.reshape(track.covariance_m2, (3, 3))).min() > 0
