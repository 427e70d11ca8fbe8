"""The parts behind the window."""

import threading

import numpy as np
import pytest
from hypothesis import given, strategies as st

from c2nlos.model.sinogram import bin_frames
from c2nlos.protocol import messages
from c2nlos_clients.viewer import store
from c2nlos_clients.viewer.exposure import Bins, RunningSum, newest
from c2nlos_clients.viewer.live import judge
from c2nlos_clients.viewer.panels.alignment import with_prefix
from c2nlos_clients.viewer.room import ellipse_m
from c2nlos_clients.viewer.transport import clock
from c2nlos_clients.viewer.worker import Latest
from support import viewer_stream as stream
from support.live import wait_for

FRAMES = [stream.frame(index, [(0.3, 0.1, 2.0)], photons=20) for index in range(30)]
TRACK = stream.track(0, (0.3, 0.1, 2.0))


@given(st.lists(st.tuples(st.integers(0, 30), st.integers(0, 30)), max_size=8))
def test_the_running_sum_equals_binning_afresh(windows):
    total = RunningSum()
    for first, last in windows:
        expected = bin_frames(FRAMES[first:last], 36, 1.0, 0.1, 20)
        assert np.array_equal(total(FRAMES[first:last], Bins(36, 1.0, 0.1, 20)), expected)


def test_an_exposure_is_a_whole_number_of_revolutions_and_at_least_one():
    assert [len(newest(FRAMES, s)) for s in (0, 0.008, 0.0801, 5)] == [1, 1, 10, 30]


def test_the_store_is_bounded_and_old_snapshots_never_change(monkeypatch):
    monkeypatch.setattr(store, "HISTORY_S", 2.0)
    monkeypatch.setattr(store, "MAX_PHOTONS", 1000)
    kept = store.Store()
    for index in range(3000):
        kept.take(messages.POSITIONS, stream.positions(index, [TRACK]))
        kept.take(messages.PHOTONS, messages.frame_body(FRAMES[0]) | {"frame": index})
        if index == 100:
            early = kept.snapshot()
    late = kept.snapshot()
    assert late.positions.frame == 2999
    assert 250 <= len(late.history) <= 1300
    assert len(late.latest) <= 501
    assert 1000 <= sum(len(frame.turn) for frame in late.frames) <= 1040
    assert list(early.history[:, store.FRAME]) == list(range(101))


def test_a_new_run_or_radius_is_not_mixed_with_the_old():
    kept = store.Store()
    for index in range(5):
        for message in stream.revolution(index, [TRACK], 0.5 if index < 3 else 0.3):
            kept.take(*message)
    assert [frame.index for frame in kept.snapshot().frames] == [3, 4]
    kept.take(messages.POSITIONS, stream.positions(0, [TRACK], run="b"))
    assert (len(kept.snapshot().history), kept.snapshot().frames) == (1, ())


def test_tracks_in_view_together_never_share_a_colour_and_keep_their_own():
    kept = store.Store()
    for index, ids in enumerate([(0,), (0, 8), (8, 16, 1), (8,)]):
        tracks = [stream.track(each, (0, 0, 2)) for each in ids]
        before = kept.snapshot().colours
        kept.take(messages.POSITIONS, stream.positions(index, tracks))
        colours = kept.snapshot().colours
        assert len({colours[each] for each in ids}) == len(ids)
        assert before.items() <= colours.items()


def test_a_truth_that_is_a_little_late_still_shows():
    kept = store.Store()
    for index in (10, 11):
        kept.take(messages.TRUTH, stream.truth(index, [(index, 0, 1), (index, 0, 2)]))
    shown = [kept.snapshot().true_positions_m(frame)[:, 0].tolist() for frame in (9, 10, 13, 99)]
    assert shown == [[], [10, 10], [11, 11], []]


def test_settings_added_by_a_later_daemon_are_ignored():
    kept = store.Store()
    kept.take(messages.STATUS, stream.status(search={"z_m": [1, 2], "novelty": 1}))
    assert kept.snapshot().search.z_m == (1, 2)


def test_a_busy_worker_skips_to_the_newest_job_and_outlives_a_failure():
    worker, ran, release = Latest(share=1), [], threading.Event()
    worker.offer(lambda: ran.append("slow") or (release.wait(60) and 1 / 0))
    wait_for(lambda: ran)
    for number in range(1, 100):
        worker.offer(lambda number=number: ran.append(number) or number)
    release.set()
    assert wait_for(worker.collect) == 99
    assert (ran, worker.error) == (["slow", 99], None)
    worker.close()


@pytest.mark.parametrize(
    ("state", "ages_s", "word", "fresh"),
    [
        (None, {}, "WAITING", set()),
        ("scanning", {"status": 0.2, "positions": 0.0}, "LIVE", {"status", "positions"}),
        ("scanning", {"status": 0.2, "alignment": 0.1}, "STALE", {"status", "alignment"}),
        ("scanning", {"status": 1.5, "positions": 1.5}, "STALE", set()),
        ("paused", {"status": 0.2, "positions": 9.0}, "PAUSED", {"status"}),
        ("fault", {"status": 0.2, "positions": 9.0}, "FAULT", {"status"}),
        ("paused", {"status": 4.0}, "DISCONNECTED", set()),
    ],
)
def test_the_condition_follows_the_age_of_each_topic(state, ages_s, word, fresh):
    condition = judge("there", state and stream.status(state=state), ages_s)
    assert (condition.word, set(store.KEPT_S) - condition.stale) == (word, fresh)
    assert bool(condition.headline) == (word != "LIVE")


def test_the_ellipse_is_a_contour_of_the_covariance():
    covariance_m2 = np.array([[9e-6, -4e-6], [-4e-6, 3e-6]])
    outline_m = ellipse_m(9e-6, -4e-6, 3e-6)
    sigmas = np.sqrt(np.einsum("ni,ij,nj->n", outline_m, np.linalg.inv(covariance_m2), outline_m))
    assert sigmas == pytest.approx(1)


def test_figures_round_as_people_write_them():
    rates = (0, 0.2, 87.4, 999.6, 1234, 45_670, 999_499, 999_600, 10e6)
    written = ["0", "0", "87", "1.00 k", "1.23 k", "45.7 k", "999 k", "1.00 M", "10.0 M"]
    assert list(map(with_prefix, rates)) == written
    assert [clock(59.9996, 3), clock(3.25, 3), clock(605)] == ["1:00.000", "0:03.250", "10:05"]


def test_a_worker_tells_of_each_result_as_soon_as_it_can_be_collected():
    collected = []
    worker = Latest(1, lambda: collected.append(worker.collect()))
    worker.offer(lambda: 7)
    assert wait_for(lambda: collected) == [7]
    worker.close()
