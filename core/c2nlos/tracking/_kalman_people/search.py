"""Search the floor for a person in the light that is not yet explained."""

import math
from typing import NamedTuple

import numpy as np

from c2nlos._room.cells import CellGrid
from c2nlos._util.arrays import Floats, Floats32, Ints
from c2nlos._util.jit import compiled
from c2nlos.settings.search import Search
from c2nlos.tracking._kalman_people import body

_STEPS_M = (0.15, 0.06)  # In x and z.
_MOST_PLACES = 3000
_CELLS = 24  # A template holds this many cells of each view: the first 0.6 m of a body's light.
_NEAREST_M = 0.35


class Matches(NamedTuple):
    """How a usual body at each place fits some light."""

    brightness: Floats
    noise: Floats  # Its standard deviation.
    slack: Floats  # The most brightness that errors in the model of the other light could explain.


class FloorSearch:
    """A matched filter for each of `places_m[place]`, which is x and z."""

    def __init__(
        self,
        search: Search,
        grid: CellGrid,
        floor_m: float,
        model: body.BodyModel = body.USUAL_BODY,
    ) -> None:
        self.grid, self.model = grid, model
        spans_m = search.x_m, (max(search.z_m[0], _NEAREST_M), max(search.z_m[1], _NEAREST_M + 0.1))
        counts = [(high - low) / step for (low, high), step in zip(spans_m, _STEPS_M, strict=True)]
        coarser = max(math.sqrt(math.prod(counts) / _MOST_PLACES), 1.0)
        axes = [
            np.linspace(*s, math.ceil(n / coarser) + 1)
            for s, n in zip(spans_m, counts, strict=True)
        ]
        self.columns = len(axes[0])
        self.places_m: Floats = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
        self._templates = np.zeros(
            (len(self.places_m), grid.views, min(_CELLS, grid.shape[1])), np.float32
        )
        self._firsts = np.zeros((len(self.places_m), grid.views), np.int64)
        light, gains = np.empty((1, *grid.shape), np.float32), grid.gains
        for place, (x_m, z_m) in enumerate(self.places_m.tolist()):
            pose = np.array([x_m, z_m, model.usual_height_m, 1.0, 0.0, 0.0, floor_m])
            start_m = grid.start_m - grid.delay_m
            body.body_light(pose, grid.spots_m, gains, start_m, grid.blur_m, light, model)
            _crop(light[0], self._firsts[place], self._templates[place])

    def matches(self, excess: Floats32, weights: Floats32, slack: Floats32) -> Matches:
        """Fit each place by itself. `weights` is the inverse variance of `excess`."""
        sums = np.empty((3, len(self.places_m)))
        _correlate(self._templates, self._firsts, excess * weights, weights, slack * weights, sums)
        information = np.maximum(sums[1], 1e-12)
        return Matches(sums[0] / information, information**-0.5, sums[2] / information)

    def sigmas(self, excess: Floats32, weights: Floats32) -> Floats:
        """Return [picture, place]: how many standard deviations each match is, in many pictures."""
        noise = self.matches(excess[0], weights, weights).noise
        by_picture = np.ascontiguousarray((excess * weights).transpose(1, 2, 0))
        sums = np.zeros((len(self.places_m), len(excess)), np.float32)
        _correlate_many(self._templates, self._firsts, by_picture, sums)
        return np.ascontiguousarray(sums.T * noise)


@compiled
def _correlate_many(templates: Floats32, firsts: Ints, weighted: Floats32, sums: Floats32) -> None:
    for place in range(len(templates)):
        for view in range(templates.shape[1]):
            for cell in range(templates.shape[2]):
                light, at = templates[place, view, cell], np.uint64(firsts[place, view] + cell)
                for picture in range(sums.shape[1]):
                    sums[place, picture] += light * weighted[view, at, picture]


@compiled
def _crop(light: Floats32, firsts: Ints, out: Floats32) -> None:
    size = out.shape[1]
    for view in range(len(light)):
        most, first = np.float32(0), 0
        for value in light[view]:
            most = max(most, value)
        while first < light.shape[1] - size and light[view, first] <= 0.03 * most:
            first += 1
        firsts[view] = first
        for cell in range(size):
            out[view, cell] = light[view, first + cell]


@compiled
def _correlate(
    templates: Floats32,
    firsts: Ints,
    weighted: Floats32,
    weights: Floats32,
    slack: Floats32,
    sums: Floats,
) -> None:
    for place in range(len(templates)):
        fit = norm = misfit = np.float32(0)
        for view in range(templates.shape[1]):
            first = np.uint64(firsts[place, view])
            for cell in range(templates.shape[2]):
                light, at = templates[place, view, cell], first + np.uint64(cell)
                fit += light * weighted[view, at]
                norm += light * light * weights[view, at]
                misfit += light * slack[view, at]
        sums[0, place], sums[1, place], sums[2, place] = fit, norm, misfit
