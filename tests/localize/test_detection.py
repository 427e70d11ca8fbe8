"""What one revolution shows, searched from nothing."""

import numpy as np
import pytest
from hypothesis import given, strategies as st

from c2nlos.localize.search.hough_view import parameter_space, sinusoid_of
from c2nlos.settings.search import Search
from c2nlos.tracking.localizer import Localizer
from support import scenarios
from support.truth.synthetic import Rig, Thing


def detect(things, rig=None, **search):
    found = Localizer(Search(**search)).step((rig or Rig()).frame(things)).detections
    return found, scenarios.errors_m([d.position_m for d in found], [t.path for t in things])


@pytest.mark.parametrize(("objects", "most_mm"), [(1, (2.5, 2.5, 0.6)), (2, (2.9, 3.9, 0.7))])
def test_the_papers_scenes_are_located_within_the_targets(objects, most_mm):
    errors, _, extra = scenarios.single_revolutions(200, objects)
    assert not scenarios.missed(errors).any()
    assert (1e3 * np.abs(errors).mean(axis=0) < most_mm).all()
    assert extra <= 1


def test_a_hundred_photons_reach_the_cramer_rao_bound():
    errors, bounds, _ = scenarios.single_revolutions(600, photons=100, seed=100)
    assert not scenarios.missed(errors).any()
    assert (scenarios.over_bound(errors, bounds) < 1.1).all()


def test_thirty_photons_are_enough():
    errors, _, _ = scenarios.single_revolutions(200, photons=30)
    assert scenarios.missed(errors).mean() < 0.05


@pytest.mark.parametrize(
    "rig", [{}, {"wall_tail": 3000, "far_m": 3.0}, {"flicker": 0.9, "background": 1500}]
)
def test_false_detections_keep_to_the_rate_asked_for(rig):
    detections, tracks = scenarios.quiet_room(500, search=Search(false_alarm_rate=0.02), **rig)
    assert detections <= 10
    assert not tracks


@given(
    st.tuples(st.floats(-1.45, 1.45), st.floats(-1.45, 1.45), st.floats(0.35, 3.6)),
    st.sampled_from([0.15, 0.5, 1.0]),
    st.sampled_from([30, 80, 300]),
    st.floats(-1, 1),
)
def test_a_point_anywhere_on_any_rig_is_found_within_its_stated_error(place, radius_m, fwhm, lag):
    rig = Rig(0, radius_m, fwhm_ps=fwhm, tail_share=0.2, start_angle_rad=lag, far_m=5.5)
    found, errors = detect([Thing(place, 300, falloff=2)], rig)
    assert len(found) == 1
    assert (np.abs(errors[0]) < 5 * np.array(found[0].sigma_m)).all()


@pytest.mark.parametrize(
    "things",
    [
        [Thing((0, 0, 2), 3000), Thing((0.4, 0.1, 2), 50)],
        [Thing((0, 0, 2)), Thing((0, 0, 2.04))],
        [Thing((0, 0, 2)), Thing((0.14, 0, 2))],
    ],
    ids=["dim across bright", "4 cm behind", "14 cm beside"],
)
def test_close_objects_are_told_apart(things):
    found, errors = detect(things)
    assert len(found) == 2
    assert np.abs(errors).max() < 0.025


def test_an_object_outside_the_volume_is_not_reported_and_leaves_no_ghost():
    assert detect([Thing((2.0, 0, 2), 2000), Thing((0, 0, 4.3), 2000)])[0] == ()


def test_the_strongest_come_first_and_the_rest_are_cut():
    things = [Thing((0, 0, 1 + k), 100 * (k + 1)) for k in range(3)]
    found, _ = detect(things, max_objects=2)
    assert [round(d.position_m[2]) for d in found] == [3, 2]


def test_a_dense_revolution_is_thinned_counted_and_still_gives_true_brightness():
    frame = Rig(background=20_000).frame([Thing((0.2, 0.1, 2), 4000)])
    result = Localizer(Search(max_photons=5000)).step(frame)
    assert len(frame.turn) - 1500 < result.thinned + 5000 <= len(frame.turn)
    assert result.detections[0].photons == pytest.approx(4000, rel=0.12)


def test_the_picture_of_the_votes_peaks_at_the_objects_sinusoid():
    place = (0.6, -0.4, 2.0)
    space = parameter_space(list(Rig().frames([Thing(place)], 3)), Search())
    row, column = np.unravel_index(space.values.argmax(), space.values.shape)
    amplitude_m2, phase_rad, offset_m2 = sinusoid_of(place, 0.5)
    assert space.amplitude_m2[row] == pytest.approx(amplitude_m2, abs=0.12)
    assert space.phase_rad[column] == pytest.approx(phase_rad, abs=0.15)
    from_the_top_m2 = 0.6**2 + 0.9**2 + 2.0**2
    assert offset_m2 - amplitude_m2 * np.cos(phase_rad - np.pi / 2) == pytest.approx(
        from_the_top_m2
    )
    assert parameter_space([], Search()) is None
