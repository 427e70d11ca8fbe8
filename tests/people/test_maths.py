"""The parts of the people's filter, each against a plain calculation of the same thing."""

import itertools

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import norm

from c2nlos._room.cells import CELL_M, MOST_CELLS, CellGrid
from c2nlos.settings.search import Search
from c2nlos.tracking._people import cloud, hindsight, matching
from c2nlos.tracking._people.estimate import Estimate
from c2nlos.tracking._people.planes import Floor
from c2nlos.tracking._people.templates import CELLS, LEAD, Table
from support.truth.synthetic import Rig


@pytest.mark.parametrize(("seed", "cells"), [(0, 90), (1, 61), (2, MOST_CELLS)])
def test_the_whitened_filter_equals_dense_linear_algebra(seed, cells):
    rng, views = np.random.default_rng(seed), 3

    def random(*shape):
        return rng.uniform(0.2, 1, shape).astype(np.float32)

    table = Table(random(2, 2, CELLS, cells), np.array([0, 1, 0]), 0.0)
    residual, variance, smooth = random(3, views, cells)
    is_open = (rng.random((views, cells)) > 0.1).astype(np.float32)
    nodes = rng.integers(0, cells - 1, (views, 1)).astype(np.float32)
    placed = matching.Placed(np.array([1]), nodes, random(views, 1))
    whitened = matching.whiten(residual, variance, smooth, 0 * smooth, is_open)
    score, information, leak = matching.match(table, placed, whitened)[:, 0]

    light = matching.render(table, placed, np.array([0]), np.ones(1, np.float32))
    expected = np.zeros(2)
    for view in range(views):
        # The filter is causal, so it uses the cells up to the template's last.
        used = np.flatnonzero(is_open[view, : int(nodes[view, 0]) + CELLS - LEAD])
        correlation = np.exp(-np.abs(used[:, None] - used) * CELL_M / 0.5)
        covariance = np.outer(smooth[view, used], smooth[view, used]) * correlation
        solved = np.linalg.solve(covariance + np.diag(variance[view, used]), light[view, used])
        expected += solved @ residual[view, used], solved @ light[view, used]
    assert [score, information, leak] == pytest.approx([*expected, 0], rel=1e-3, abs=1e-4)


def test_the_largest_search_volume_fits_in_the_cells():
    search = Search(x_m=(-10, 10), y_m=(-10, 10), z_m=(0.3, 10))
    assert CellGrid(search, Rig(0).frame([], 0)).shape[1] < MOST_CELLS


@pytest.mark.parametrize(("score", "information"), [(0.0, 0.1), (9.0, 4.0), (-3.0, 2.0)])
def test_a_brightness_is_integrated_out_exactly(score, information):
    def ratio(brightness):
        return np.exp(brightness * score - brightness**2 * information / 2)

    integral, _ = quad(lambda b: ratio(b) * norm.pdf(b, 1.5, 0.6), -6, 9)
    nats = cloud.amplitude_nats(np.float32([score]), np.float32([information]), 1.5, 0.36)
    assert nats[0] == pytest.approx(np.log(integral), abs=1e-4)


def test_resampling_and_regularizing_keep_a_clouds_moments():
    rng = np.random.default_rng(0)
    particles = cloud.scattered(np.array([[-1.0, 1.0], [1.0, 3.0]]), 20_000, rng)
    weights = np.exp(-2 * particles[cloud.X])
    kept = particles.take(cloud.resampled(weights, 20_000, rng), 1)
    before = cloud.moments(kept)
    assert before.mean[:4] == pytest.approx(np.average(particles[:4], 1, weights), abs=0.02)
    cloud.regularize(kept, before, rng)
    after = cloud.moments(kept)
    assert len(np.unique(kept[cloud.X])) > 19_000
    assert after.mean == pytest.approx(before.mean, abs=0.02)
    assert after.covariance == pytest.approx(before.covariance, abs=0.03)


def test_the_motion_model_does_not_slow_a_walker():
    rng = np.random.default_rng(0)
    particles = cloud.scattered(np.array([[0.0, 0.0], [2.0, 2.0]]), 5000, rng)
    particles[cloud.VX], particles[cloud.VZ] = 1.2, 0.0
    for _ in range(10):
        cloud.move(particles, 0.03, rng)
    assert np.hypot(*particles[[cloud.VX, cloud.VZ]]).mean() == pytest.approx(1.2, rel=0.02)


def estimate(identity=0, x_m=0.0, z_m=2.0, height_m=1.7, speed_m_s=0.0, stature_m=1.7):
    moments = cloud.Moments(np.array([x_m, z_m, speed_m_s, 0, height_m]), np.eye(5) * 0.01)
    return Estimate(identity, 0.0, moments, stature_m, 100.0, True, 0.0)


@pytest.mark.parametrize(
    ("known", "posture", "trunk_m"),
    [
        ({}, "standing", 1.19),
        ({"height_m": 1.2}, "sitting", 0.72),
        ({"height_m": 0.3}, "lying", 0.15),
        ({"height_m": 1.15, "stature_m": 1.15}, "standing", 0.78),
        ({"height_m": 1.2, "speed_m_s": 1.2}, "standing", 1.19),
    ],
)
def test_a_height_gives_a_posture_and_the_middle_of_the_trunk(known, posture, trunk_m):
    track = estimate(**known).track(0.0, Floor(-1.0, 0.01))
    assert track.posture == posture
    assert track.position_m[1] == pytest.approx(trunk_m - 1.0, abs=0.05)


def test_two_passes_narrow_an_estimate_if_they_agree_and_widen_it_if_not():
    agreed = hindsight.multiplied(estimate().moments, estimate(x_m=0.1).moments)
    assert agreed.mean[0] == pytest.approx(0.05)
    assert agreed.covariance[0, 0] == pytest.approx(0.0053, abs=1e-4)
    torn = hindsight.multiplied(estimate().moments, estimate(x_m=1.0).moments)
    assert torn.covariance[0, 0] ** 0.5 > 0.4


def test_a_broken_track_is_joined_but_never_two_that_were_seen_at_once():
    def blocks(count, *pairs):
        return [[(estimate(ahead), estimate(behind)) for ahead, behind in pairs]] * count

    # Forward tracks 1 and 2 are one person. The backward pass swaps two people near the end.
    history = blocks(20, (1, 7), (3, 8)) + blocks(20, (2, 7), (3, 8)) + blocks(6, (2, 8), (3, 7))
    ids = hindsight.joined_ids(history, itertools.count())
    assert ids[0, 1] == ids[0, 2] == ids[1, 7] != ids[0, 3] == ids[1, 8]
