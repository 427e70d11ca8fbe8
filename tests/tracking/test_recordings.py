"""Whole recordings with no settings: the sample streams, and the simulator's scenes."""

import subprocess
import sys

import numpy as np
import pytest

from c2nlos.settings import Settings
from c2nlos_sim.record import simulate
from support import scenarios
from support.truth.synthetic import Thing


def assert_steady(run, objects):
    assert {len(result.tracks) for _, result in run} == {objects}
    assert len(scenarios.identities(run)) == objects


def test_one_still(data):
    run = scenarios.recorded(path := data / "streams" / "one_still.ptu")
    assert_steady(run, 1)
    errors = scenarios.recorded_errors_m(path, run, "detections")
    assert scenarios.missed(errors).mean() <= 0.01
    assert (1e3 * np.nanmean(np.abs(errors), axis=0) < (3, 3, 0.7)).all()


def test_two_moving(data):
    run = scenarios.recorded(path := data / "streams" / "two_moving.ptu")
    assert_steady(run, 2)
    assert np.abs(scenarios.recorded_errors_m(path, run, "tracks")).max() < 0.01


def test_empty(data):
    assert_steady(scenarios.recorded(data / "streams" / "empty.ptu"), 0)


def test_exit_sign(data):
    run = scenarios.recorded(data / "streams" / "exit_sign.ptu", 0.4)
    assert_steady(run, 1)
    errors = scenarios.track_errors_m(run, [Thing(scenarios.EXIT_SIGN_M[0])])
    assert np.linalg.norm(errors, axis=-1).max() < 0.1


@pytest.mark.parametrize(
    ("scene", "objects"),
    [("orbit", 1), ("walker", 1), ("letter", 1), ("dim", 1), ("crossing", 3), ("clutter", 3)],
)
def test_the_demos_scenes_give_steady_tracks(tmp_path, scene, objects):
    simulate(Settings().changed({"simulator.scene": scene}), 1.2, path := tmp_path / "run.ptu")
    assert_steady(scenarios.recorded(path)[55:], objects)


def test_the_live_localizer_loads_none_of_scipys_slow_parts():
    script = (
        "import sys, c2nlos.backend, c2nlos.tracking.localizer as live; live.warm_up();"
        "print(*{'scipy.fft', 'scipy.ndimage', 'scipy.optimize', 'scipy.special'} & {*sys.modules})"
    )
    assert not subprocess.check_output([sys.executable, "-c", script]).strip()
