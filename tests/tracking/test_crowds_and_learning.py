import pytest

from c2nlos.settings.search import Search
from c2nlos.tracking.localizer import Localizer
from support import scenarios
from support.scenarios import FURNITURE, captured, follow, identities, track_errors_m
from support.truth.synthetic import Rig, Thing, orbit

VISITOR = Thing(orbit((0.0, 0.1, 2.1), 0.6, 0.6))


@pytest.mark.parametrize("seed", [2, 6, 10, 18])
def test_five_points_that_start_together_are_each_found_at_once(seed):
    held, ids, unlit = scenarios.crowded_start(60, seed)
    assert held >= 0.98
    assert (ids, unlit) == (5, 0)


def test_a_track_coasts_for_no_longer_than_it_was_seen():
    run = follow([Thing((0.2, 0.1, 2.0), alive_s=(0.0, 0.04))], 40, Rig())
    assert 2 <= sum(len(result.tracks) for _, result in run) <= 11


def test_clutter_is_learnt_and_only_what_moves_is_reported():
    localizer = Localizer(Search(learn_background=True))
    run = follow([VISITOR, *FURNITURE], 260, Rig(), localizer)
    assert len(identities(run)) == 1
    assert not scenarios.missed(track_errors_m(run[130:], [VISITOR])).any()
    assert any(result.room and result.room.is_learning for _, result in run)


def test_what_moves_during_a_capture_is_left_out_of_it():
    background = captured(Rig(1), [VISITOR, *FURNITURE])
    still = captured(Rig(1), FURNITURE)
    assert background.had_motion
    assert not still.had_motion
    assert int(background.counts.sum()) == pytest.approx(int(still.counts.sum()), rel=0.02)
    run = follow([VISITOR, *FURNITURE], 260, Rig(), Localizer(Search(), background))
    assert len(identities(run)) == 1
    assert not scenarios.missed(track_errors_m(run[10:], [VISITOR])).any()
