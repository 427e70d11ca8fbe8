"""From simulated words to tracks, with the time zero and the response that ingest measures."""

import numpy as np
import pytest

from c2nlos.offline import track_recording
from c2nlos.settings import Settings
from c2nlos_sim.record import simulate

BRIGHT = '[[object]]\nposition_m = [0.1, 0.2, 2.4]\nsurface = "retro"\nphotons = 3000\n'


def tracks_of(path, duration_s, **truth):
    simulate(Settings().changed({"wall.yaw_deg": 25, "simulator": truth}), duration_s, path)
    return [result.tracks for _, result in track_recording(path)][20:]


@pytest.mark.parametrize("tail_ps", [300, 600])
def test_a_long_tail_behind_a_bright_object_is_no_second_object(tmp_path, tail_ps):
    (scene := tmp_path / "bright.toml").write_text(BRIGHT)
    truth = {"scene": str(scene), "tail_ps": tail_ps, "tail_fraction": 0.45}
    assert {len(tracks) for tracks in tracks_of(tmp_path / "a.ptu", 1.5, **truth)} == {1}


def test_the_ellipsoid_allows_for_the_error_of_time_zero(tmp_path):
    inside = []
    for seed in range(16):
        for (track,) in tracks_of(tmp_path / f"{seed}.ptu", 1.0, scene="still", seed=seed):
            error_m = np.subtract(track.position_m, (0.4, -0.25, 2.0))
            covariance_m2 = np.reshape(track.covariance_m2, (3, 3))
            inside.append(error_m @ np.linalg.solve(covariance_m2, error_m) < 7.815)
    assert 0.90 <= np.mean(inside) <= 0.99
