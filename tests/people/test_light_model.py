import numpy as np
import pytest

from c2nlos._room.cells import CellGrid
from c2nlos.settings.search import Search
from c2nlos.tracking._people import cloud
from c2nlos.tracking._people.matching import render
from c2nlos.tracking._people.planes import find_back_wall, find_floor_m
from c2nlos.tracking._people.sight import Sight
from c2nlos.tracking._people.templates import Templates
from support.people_scenarios import capture, person, simulated


def mean_light(people, seed):
    run = list(simulated(people, 1.0, seed=seed, furniture=()))
    grid = CellGrid(Search(), run[0][0])
    return grid, grid.captured(capture(run)), grid.is_open(run[0][0])


@pytest.fixture(scope="module")
def empty():
    return mean_light([], 1)


def test_the_far_wall_is_found_where_the_scene_has_it(empty):
    wall = find_back_wall(*empty, revolutions=130)
    assert wall.range_m == pytest.approx(3.8, abs=0.02)


def test_the_floor_is_found_where_the_scene_has_it_and_not_in_even_light(empty):
    grid, room, is_open = empty
    assert find_floor_m(grid, room, is_open, 130) == pytest.approx(-1.2, abs=0.06)
    even = np.random.default_rng(0).poisson(130, room.shape).astype(np.float32) / 130
    assert find_floor_m(grid, even, is_open, 130) is None


def test_a_body_matches_the_simulators_person_who_also_shades_the_room(empty):
    grid, lit, is_open = mean_light([person(0.4, 1.8, photons=1000)], 2)
    change = (lit - empty[1]) * is_open
    templates, particles = Templates(grid, -1.2), np.zeros((cloud.FIELDS, 20), np.float32)
    particles[[cloud.X, cloud.Z, cloud.HEADING_Z, cloud.HEIGHT]] = [[0.4], [1.8], [-1], [5]]
    nobody, rng = np.zeros((0, 4), np.float32), np.random.default_rng(0)
    placed = Sight(grid, templates).bodies(particles, np.ones(grid.views), nobody, rng)
    light = render(templates.bodies, placed, np.arange(20), np.ones(20, np.float32))
    near = grid.ranges_m < 2.6
    assert np.corrcoef(light[:, near].ravel(), change[:, near].ravel())[0, 1] > 0.85
    far = grid.ranges_m > 3.8
    assert 0.05 < -change[:, far].sum() / empty[1][:, far].sum() < 0.4
