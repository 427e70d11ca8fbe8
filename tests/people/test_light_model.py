import numpy as np
import pytest

from c2nlos._room.cells import CellGrid
from c2nlos.settings.search import Search
from c2nlos.tracking._kalman_people import body
from c2nlos.tracking._people.planes import find_back_wall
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


def test_a_body_matches_the_simulators_person_who_also_shades_the_room(empty):
    grid, lit, is_open = mean_light([person(0.4, 1.8, photons=1000)], 2)
    change = (lit - empty[1]) * is_open
    pose, light = np.array([0.4, 1.8, 1.75, 1.0, -1.0, 0.0, -1.2]), np.empty((1, *grid.shape), "f4")
    body.body_light(pose, grid.spots_m, np.ones(grid.views), grid.start_m, grid.blur_m, light)
    near = grid.ranges_m < 2.6
    assert np.corrcoef(light[0][:, near].ravel(), change[:, near].ravel())[0, 1] > 0.85
    far = grid.ranges_m > 3.8
    assert 0.05 < -change[:, far].sum() / empty[1][:, far].sum() < 0.4
