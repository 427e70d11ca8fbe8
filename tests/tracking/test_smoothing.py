"""`track --smooth`: its maths, its tracks, and its passes over recordings and sequences."""

import itertools
import tempfile
from dataclasses import replace

import numpy as np
import pytest

import c2nlos
from c2nlos._util.spool import Spool
from c2nlos.errors import C2nlosError, InputError
from c2nlos.files.ptu_writer import PtuWriter
from c2nlos.model.rig_errors import RigErrors
from c2nlos.model.stream import Event
from c2nlos.settings import Settings
from c2nlos.settings.search import Search
from c2nlos.trackers import Track, Tracker
from c2nlos.tracking import _choice
from c2nlos.tracking._smoothing import two_filters
from c2nlos.tracking._smoothing.sightings import Revolution, sightings_of
from c2nlos.tracking._smoothing.smoother import smooth
from support.examples import install_example
from support.scenarios import FURNITURE
from support.smoothing import PATHS, Errors, rms, shuttling, tracked, truth_of
from support.truth import t3_streams
from support.truth.rigs import sequence
from support.truth.synthetic import Rig, Thing, line

CURVE = PATHS["0.5 m/s on a curve"]
SIGMA_M = 0.003


def point(position_m, identity=0, **changes):
    covariance_m2 = tuple(SIGMA_M**2 * np.eye(3).ravel())
    return replace(Track(identity, tuple(position_m), (0, 0, 0), covariance_m2, 0, 50), **changes)


def smoothed(times_s, tracks):
    with Spool() as history:
        for time_s, own in zip(times_s, tracks, strict=True):
            history.append(Revolution(time_s, sightings_of(own, ())))
        return list(smooth(history))


def ids(run):
    return {track.id for _, tracks in run for track in tracks}


def test_with_one_kind_of_motion_it_gives_the_gaussian_posterior(monkeypatch, request):
    # Where every model is the same, the path is a Gaussian process whose posterior is known.
    jerk, times_s = 2.0, np.delete(np.arange(300) / 100, np.s_[120:150])
    monkeypatch.setattr(two_filters, "_JERK_M2_S5", np.full_like(two_filters._JERK_M2_S5, jerk))
    monkeypatch.setattr(two_filters, "_COLLISION_M_S", 0.0)
    two_filters._dynamics.cache_clear()
    request.addfinalizer(two_filters._dynamics.cache_clear)
    seen_m = CURVE(times_s) + np.random.default_rng(0).normal(0, SIGMA_M, (len(times_s), 3))
    found = [track for (track,) in smoothed(times_s, [[point(each)] for each in seen_m])]

    early, late = np.minimum.outer(times_s, times_s), np.maximum.outer(times_s, times_s)
    kernel = jerk * early**3 * (10 * late**2 - 5 * early * late + early**2) / 120
    kernel += 25 * (1 + early * late + (early * late) ** 2)
    weights = np.linalg.solve(kernel + SIGMA_M**2 * np.eye(len(times_s)), kernel)
    assert [each.position_m for each in found] == pytest.approx(weights.T @ seen_m, abs=3e-5)
    # All of another tracker's error is taken to last, so its variance is added.
    sigmas_m = SIGMA_M * np.sqrt(1 + np.diag(weights))
    assert [each.sigma_m[0] for each in found] == pytest.approx(sigmas_m, rel=1e-3)


def test_only_a_track_that_continues_another_takes_its_id():
    times_s = np.arange(200) / 50
    tracks = [[] for _ in times_s]
    for identity, position_m, frames in [
        (3, (0, 0, 2), range(20)),
        (4, (1, 0, 2), range(60, 70)),  # It is too far from the first to be the same object.
        (5, (0, 0, 2), range(65, 80)),
        (6, (0, 0, 2), range(190, 200)),  # It comes over 2 s later.
    ]:
        for frame in frames:
            tracks[frame].append(point(position_m, identity))
    rows = [(each.id, k) for k, own in enumerate(smoothed(times_s, tracks)) for each in own]
    frames = {3: range(80), 4: range(60, 70), 6: range(190, 200)}
    assert sorted(rows) == [(identity, k) for identity, own in frames.items() for k in own]


@pytest.mark.parametrize(
    ("path", "photons"),
    [
        ("still", 200),
        ("0.5 m/s on a curve", 10),
        ("3 m/s on a curve", 30),
        ("a bouncing ball", 200),
    ],
)
def test_errors_fall_and_the_error_bars_stay_honest(path, photons):
    things = [Thing(PATHS[path], photons)]
    frames = list(Rig(1).frames(things, 400))
    causal, smooth = (Errors.of(tracked(frames, smooth=s), truth_of(things)) for s in (False, True))
    for column in ("position_m", "velocity_m_s"):
        before, after = rms(causal, smooth, column)
        assert after < 0.6 * before
    assert smooth.is_held.mean() > 0.99
    assert smooth.coverage > 0.9
    # This mean is 3 for exact error bars, and a quarter of that for bars of twice the size.
    assert smooth.squared_sigmas[smooth.is_held].mean() > 3 / 4


def test_a_dim_object_has_rows_from_its_coming_to_its_going():
    frames = list(Rig(0).frames([Thing(CURVE, 7, alive_s=(0.5, 1.3))], 230))
    causal, smooth = (
        np.flatnonzero([tracks != () for _, tracks in tracked(frames, smooth=s)])
        for s in (False, True)
    )
    assert causal[0] > 65 + 8
    assert (smooth[0], smooth[-1], len(smooth)) == pytest.approx((65, 168, 104), abs=2)


def test_an_object_that_was_hidden_keeps_its_id_and_its_gap_is_filled():
    things = [Thing(CURVE, alive_s=(0, 0.8)), Thing(CURVE, alive_s=(2.3, 9))]
    frames = list(Rig(0).frames(things, 400))
    assert ids(tracked(frames, smooth=False)) == {0, 1}
    run = tracked(frames)
    errors = Errors.of(run, truth_of([Thing(CURVE)]))
    assert ids(run) == {0} and errors.position_m.max() < 0.05 and errors.coverage > 0.9
    (seen,), (hidden,) = run[50][1], run[200][1]
    assert hidden.photons == 0 and hidden.sigma_m[0] > 10 * seen.sigma_m[0]


def test_in_a_learnt_room_an_object_that_rests_at_first_is_held_from_the_first_frame():
    things = [Thing(shuttling(rest_s=1.0))]
    frames, done = list(Rig(0).frames([*things, *FURNITURE], 450)), []
    run = tracked(frames, Search(learn_background=True), progress=done.append)
    assert {len(tracks) for _, tracks in run} == {1} and len(ids(run)) == 1
    assert np.sqrt(np.mean(Errors.of(run, truth_of(things)).position_m[:130] ** 2)) < 0.001
    assert done == sorted(done) and done[-1] == 1 and np.diff(done).max() < 0.01


def test_a_plug_in_without_a_smoother_is_smoothed(tmp_path, monkeypatch):
    install_example("tracker", tmp_path, monkeypatch)
    things, search = (
        [Thing(line((0.3, -0.1, 1.8), (0.3, 0, 0)), 400)],
        Search(tracker="trilateration"),
    )
    frames = list(Rig(0).frames(things, 130))
    causal, smooth = (
        Errors.of(tracked(frames, search, s), truth_of(things)) for s in (False, True)
    )
    before, after = rms(causal, smooth)
    assert after < 0.6 * before and smooth.coverage >= causal.coverage
    assert np.median(smooth.velocity_m_s) < 0.02  # The plug-in itself reports no velocity.


class OwnSmoother(Tracker):
    """Its smoothed tracks have the time of their revolution as x."""

    surplus = 0

    def keep_history(self):
        assert not hasattr(self, "search")
        self.times_s = []

    def update(self, frame):
        self.times_s.append(frame.time_s)
        return []

    def smoothed(self):
        for time_s in [*self.times_s, 0][: len(self.times_s) + self.surplus]:
            yield [point((time_s, 0, 2), identity, posture="sitting") for identity in range(3)]


def test_a_tracker_s_own_smoothed_tracks_get_their_frames_limit_and_rig_errors(monkeypatch):
    monkeypatch.setattr(_choice, "load_plugin", lambda *_: OwnSmoother)
    errors = RigErrors(position_m=0.004)
    frames = [replace(f, usable=f.index != 2, rig_errors=errors) for f in Rig(0).frames([], 5)]
    run = tracked(frames, Search(tracker="mine", max_objects=2))
    assert [len(tracks) for _, tracks in run] == [2, 2, 0, 2, 2]
    for time_s, tracks in run:
        for track in tracks:
            assert (track.position_m[0], track.posture) == (time_s, "sitting")
            assert track.sigma_m == pytest.approx((0.005,) * 3)


@pytest.mark.parametrize(("surplus", "words"), [(-1, "too few"), (1, "too many")])
def test_a_smoother_that_miscounts_is_named(monkeypatch, surplus, words):
    monkeypatch.setattr(_choice, "load_plugin", lambda *_: OwnSmoother)
    monkeypatch.setattr(OwnSmoother, "surplus", surplus)
    with pytest.raises(C2nlosError, match=f"'mine' must yield.*{words}"):
        tracked(list(Rig(0).frames([], 3)), Search(tracker="mine"))


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    path = tmp_path_factory.mktemp("smoothing") / "run.ptu"
    return c2nlos.simulate(path, scene="orbit", duration_s=0.6)


def test_a_stretch_has_the_rows_of_the_whole_recording(recording):
    whole = c2nlos.track(recording, smooth=True)
    assert whole.rows == len(recording["frame"])
    part = c2nlos.track(recording, smooth=True, start_s=0.2, duration_s=0.1)
    is_in = (whole["time_s"] >= 0.2) & (whole["time_s"] <= 0.3)
    assert part.rows == 13 and all(np.array_equal(part[key], whole[key][is_in]) for key in whole)
    with pytest.raises(InputError, match=r"no usable revolution.*It ends at 0\.5"):
        c2nlos.track(recording, smooth=True, start_s=2)


def test_detections_cannot_be_smoothed(recording):
    with pytest.raises(InputError, match="Leave one of them out"):
        c2nlos.track(recording, smooth=True, detections=True)


@pytest.mark.parametrize("stop_at", [0.5, 0.9])
def test_an_interruption_leaves_no_file(recording, tmp_path, monkeypatch, stop_at):
    def progress(done):
        if done > stop_at:
            raise KeyboardInterrupt

    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    with pytest.raises(KeyboardInterrupt):
        c2nlos.track(recording, smooth=True, progress=progress, out=tmp_path / "tracks.csv")
    assert not list(tmp_path.iterdir())


def test_settings_that_change_in_a_recording_hold_from_their_moment(tmp_path, monkeypatch):
    install_example("tracker", tmp_path, monkeypatch)
    rig = t3_streams.Rig()
    changes = [
        {"search.z_m": [0.3, 3.0]},
        {"search.tracker": "trilateration"},
        {"search.tracker": ""},
    ]
    with PtuWriter(tmp_path / "run.ptu", rig.stream, Settings()) as writer:
        for words, change in itertools.zip_longest(np.array_split(rig.words(80), 4), changes):
            writer.write(words)
            if change:
                writer.note(Event("settings", {"changes": change}))
    causal, smooth = (c2nlos.track(tmp_path / "run.ptu", smooth=s) for s in (False, True))
    assert set(smooth["track_id"]) == set(causal["track_id"]) == {0, 1, 2}
    assert set(smooth["frame"]) > set(causal["frame"])
    assert smooth["z_m"] == pytest.approx(1.5, abs=0.02)


def test_a_sequence_keeps_its_times_and_its_unit(tmp_path):
    thing = Thing(line((-2.3, 0.1, 1.2), (0.5, 0.0, 0.0)), 1500)
    arrays = sequence([thing])
    np.savez(tmp_path / "s.npz", **arrays | {"counts": 0.37 * arrays["counts"]})
    causal, smooth = (c2nlos.track(tmp_path / "s.npz", smooth=s) for s in (False, True))
    assert smooth["time_s"].tolist() == arrays["time_s"].tolist()
    assert smooth["photons"][-causal.rows :] == pytest.approx(causal["photons"])
    assert smooth["x_m"] == pytest.approx(thing.at(arrays["time_s"])[:, 0], abs=0.01)
    assert smooth["vx_m_s"] == pytest.approx(0.5, abs=0.04)
