"""Tell the room's light from the people's in the first seconds, when neither is known.

A mean of the counts would hold a smear of everybody who walked by. So the counts are kept in short
blocks, and the people's paths through all of them are fitted together with the room. The room is
then the mean of what the people leave, even where they have stood for most of the time.

A path is first guessed by the Viterbi algorithm over the matched filter's results, and then refined
by Gauss-Newton steps. The fit is a generator, which does a part of its work in each revolution.
"""

import math
from collections.abc import Generator, Iterator
from itertools import islice

import numpy as np

from c2nlos._room.cells import CellGrid, neighbours
from c2nlos._util.arrays import Floats, Floats32, Ints
from c2nlos._util.jit import compiled
from c2nlos.localize.tuning import TUNING, Tuning
from c2nlos.model.frame import Frame
from c2nlos.settings.search import Search
from c2nlos.tracking._kalman_people import body
from c2nlos.tracking._kalman_people.dynamics import WALK_M2_S3
from c2nlos.tracking._kalman_people.light_model import people_light
from c2nlos.tracking._kalman_people.search import FloorSearch
from c2nlos.tracking._people.planes import BackWall, find_back_wall

BLOCK_S = 0.16
BLOCKS = 24
_FEWEST_BLOCKS = 4
_STEPS = 3  # Gauss-Newton steps that are taken after each new block.
_RENDERED_AT_ONCE = 5
_PARTS = _STEPS * (BLOCKS // _RENDERED_AT_ONCE + 1) + 3
_MOST_PEOPLE = 4
_SHAPE_ERROR = 0.3  # The model's error in one cell and one block, over the body's light there.
_MOST_STEP_M = 0.12
_DAMPING_M = 0.3  # Each step has a Gaussian prior of this width, as in Levenberg-Marquardt.
_STRIDE_M = 0.12  # The standard deviation of a step between blocks, in the first guess at a path.
_LATE_SHARE = 0.35
# A new path needs this log-likelihood ratio, and this much more for each block.
_PATH_NATS, _BLOCK_NATS = 30.0, 3.0


class FirstSeconds:
    """`paths_m[block, person]` is x and z, and `room` the light that the people leave."""

    def __init__(
        self,
        grid: CellGrid,
        search: FloorSearch,
        floor_m: float,
        period_s: float,
        tuning: Tuning = TUNING,
    ) -> None:
        self._tuning = tuning
        self._grid, self._search, self._floor_m = grid, search, floor_m
        self._size = max(round(BLOCK_S / period_s), 1)
        self._block_s = self._size * period_s
        self._counts = self._room_by_block = np.zeros((0, *grid.shape), np.float32)
        self._sum, self._count = np.zeros(grid.shape, np.float32), 0
        self._brightness = np.zeros(0)
        self._work: Iterator[bool] | None = None  # What is left of the fit to the newest block.
        self._wall: BackWall | None = None
        self.paths_m = np.zeros((0, 0, 2))
        self.room = self._weights = self._sum

    @property
    def is_over(self) -> bool:
        """Whether enough has been seen, and fitted."""
        return len(self._counts) >= BLOCKS and self._work is None

    @property
    def revolutions(self) -> int:
        """The number of revolutions that `room` is the mean of."""
        return len(self._counts) * self._size

    def has_walked_to(self, place_m: Floats) -> bool:
        """Whether a path that has gone some way ends near this x and z."""
        if not self.paths_m.size:
            return False
        gone_m = np.linalg.norm(self.paths_m - self.paths_m[-1], axis=2).max(axis=0)
        is_near = np.linalg.norm(self.paths_m[-1] - place_m, axis=1) < 0.4
        return bool((is_near & (gone_m > self._tuning.walked_m)).any())

    def add(self, counts: Floats32, is_open: Floats32) -> bool:
        """Take a revolution, and do a share of the work. Return whether the fit has changed."""
        self._sum, self._count = self._sum + counts, self._count + 1
        if self._count == self._size and len(self._counts) < BLOCKS:
            self._end_block(is_open)
        if self._work is None:
            return False
        # The work is spread over the block, so that no revolution is much delayed.
        share = math.ceil(_PARTS / self._size)
        changes = list(islice(self._work, share))
        if len(changes) < share or self._count == self._size - 1:
            changes += self._work
            self._work = None
        return any(changes)

    def _end_block(self, is_open: Floats32) -> None:
        block = self._sum / np.float32(self._size)
        if len(self._counts):  # The laser may have drifted.
            block *= np.float32(np.vdot(self.room, is_open) / max(np.vdot(block, is_open), 1e-6))
        self._counts = np.concatenate([self._counts, block[None]])
        self._sum, self._count, self._work = np.zeros_like(block), 0, self._refine()
        mean = self._counts.mean(axis=0)
        self._weights = (
            is_open * self._size / np.maximum(neighbours(mean), 0.05 * mean.mean() + 1e-6)
        )
        self._wall = find_back_wall(self._grid, mean, is_open, self.revolutions)
        last_m = self.paths_m[-3:]
        ahead_m = last_m[-1:] + 0.8 * (last_m[-1:] - last_m[:1]) / 2
        self.paths_m = (
            np.concatenate([self.paths_m, ahead_m])
            if self.paths_m.size
            else np.zeros((len(self._counts), 0, 2))
        )

    def _refine(self) -> Iterator[bool]:
        """Improve the paths by Gauss-Newton steps, and then look for another.

        Yields after each of about `_PARTS` parts of the work: True if `room` or the paths changed.
        """
        for step in range(_STEPS):
            rendered = None
            if len(self._brightness):
                rendered = yield from self._render(self.paths_m, self._brightness, 2)
            # Each new estimate of the room disturbs the people's filter. Waiting here spaces them
            # evenly through the block, so that the filter can settle in between.
            while self._count < step * self._size // _STEPS:
                yield False
            self._room_by_block = self._counts
            if rendered:
                self._fit_paths(*rendered, is_last=step == _STEPS - 1)
            self.room = np.maximum(self._room_by_block.mean(axis=0), 0)
            yield True
        if _FEWEST_BLOCKS <= len(self._counts) < BLOCKS and len(self._brightness) < _MOST_PEOPLE:
            yield from self._propose()

    def _render(
        self, paths_m: Floats, brightness: Floats, derivatives: int
    ) -> Generator[bool, None, tuple[Floats32, Floats32]]:
        """Return [block] of all the people's light, and [block, person] of its derivatives."""
        model = self._search.model
        vx, vz = np.gradient(paths_m, self._block_s, axis=0).transpose(2, 0, 1)
        poses = np.zeros((*paths_m.shape[:2], body.POSE_SIZE))
        poses[..., :2] = paths_m
        poses[..., [body.HEIGHT, body.BLUR, body.FLOOR]] = model.usual_height_m, 1.15, self._floor_m
        poses[..., body.HEADING_COS] = (vx * vx - vz * vz) / (vx * vx + vz * vz + 0.1)
        poses[..., body.HEADING_SIN] = 2 * vx * vz / (vx * vx + vz * vz + 0.1)
        wall = self._wall and BackWall(self._wall.range_m, 0.8 * self._wall.photons_m2)
        totals, jacobians, gains = [], [], np.ones(self._grid.views)
        for each in poses:
            light = people_light(
                self._grid, each, brightness, gains, self.room, wall, derivatives, model
            )
            totals.append(light.total(_LATE_SHARE, np.full(1, 0.5, np.float32)))
            light.direct[:, 1:2] -= light.shadows[:, 1:]
            jacobians.append(light.direct)
            if len(jacobians) % (_RENDERED_AT_ONCE if derivatives else BLOCKS) == 0:
                yield False
        return np.array(totals), np.array(jacobians)

    def _changes(self, room_by_block: Floats32) -> Floats32:
        """Return what differs between blocks, once each one's overall brightness is allowed for."""
        changes = room_by_block - room_by_block.mean(axis=0)
        weighted = self.room * self._weights
        gains = np.tensordot(changes, weighted) / (np.vdot(weighted, self.room) + 1e-9)
        return np.asarray(changes - gains[:, None, None] * self.room)

    def _fit_paths(self, totals: Floats32, jacobians: Floats32, is_last: bool) -> None:
        self._room_by_block = self._counts - totals
        model_variance = np.square(np.float32(_SHAPE_ERROR) * jacobians[:, :, 0].sum(axis=1)).mean(
            axis=0
        )
        weights = self._weights / (1 + self._weights * model_variance)
        steps, nats = _path_steps(
            self._changes(self._room_by_block), jacobians, weights, self.paths_m, self._block_s
        )
        self._room_by_block -= np.einsum("bpk,bpkvc->bvc", steps.astype(np.float32), jacobians)
        self.paths_m = self.paths_m + steps[..., 1:]
        self.paths_m[..., 1] = np.maximum(self.paths_m[..., 1], 0.3)
        self._brightness = self._brightness * np.exp(steps[0, :, 0])
        is_kept = (nats > self._needed_nats / 2) & (
            self._brightness > self._tuning.limb_share * self._brightness.max()
        )
        if is_last:
            self.paths_m, self._brightness = self.paths_m[:, is_kept], self._brightness[is_kept]

    @property
    def _needed_nats(self) -> float:
        return _PATH_NATS + _BLOCK_NATS * len(self._counts)

    def _propose(self) -> Iterator[bool]:
        """Add the path through the most light that is unexplained, if that is enough."""
        changes, places_m = self._changes(self._room_by_block), self._search.places_m
        sigmas = self._search.sigmas(changes, self._weights)
        if self._wall:
            sigmas[:, places_m[:, 1] > self._wall.range_m - 0.2] = 0
        yield False
        best = _best_path(np.maximum(sigmas, 0) ** 2 / 2, places_m, self._search.columns)
        if (np.maximum(sigmas[np.arange(len(best)), best], 0) ** 2).sum() / 2 < self._needed_nats:
            return
        path_m = places_m[best][:, None]
        yield False
        light = (yield from self._render(path_m, np.ones(1), 0))[1][:, 0, 0]
        light -= light.mean(axis=0)
        fit, norm = (float(np.vdot(light * self._weights, other)) for other in (changes, light))
        least = self._tuning.limb_share * self._brightness.max(initial=0)
        if norm > 0 and fit / norm > least and fit**2 / norm / 2 > self._needed_nats / 2:
            self.paths_m = np.concatenate([self.paths_m, path_m], axis=1)
            self._brightness = np.append(self._brightness, fit / norm)
            yield True


def _best_path(nats: Floats, places_m: Floats, columns: int) -> Ints:
    """Return the path with the highest sum of `nats[block, place]`, less a cost for strides."""
    totals, came_from = nats.copy(), np.zeros(nats.shape, np.int64)
    _extend_paths(nats, places_m, columns, totals, came_from)
    path = np.full(len(nats), totals[-1].argmax())
    for block in range(len(nats) - 1, 0, -1):
        path[block - 1] = came_from[block, path[block]]
    return path


@compiled
def _extend_paths(
    nats: Floats, places_m: Floats, columns: int, by_block: Floats, came_from: Ints
) -> None:
    """Fill in the best total that ends at each place of each block, and the place before it."""
    blocks, count = nats.shape
    for block in range(1, blocks):
        before, totals = by_block[block - 1], by_block[block]
        for place in range(count):
            totals[place] = -1e30
            for row in range(-5, 6):
                for column in range(-2, 3):
                    other = place + row * columns + column
                    if 0 <= other < count:
                        dx, dz = (
                            places_m[place, 0] - places_m[other, 0],
                            places_m[place, 1] - places_m[other, 1],
                        )
                        stride2 = (dx * dx + dz * dz) / _STRIDE_M**2
                        total = before[other] + nats[block, place] - stride2 * (1 + stride2 / 8)
                        if total > totals[place]:
                            totals[place], came_from[block, place] = total, other


def _path_steps(
    changes: Floats32, jacobians: Floats32, weights: Floats32, paths_m: Floats, block_s: float
) -> tuple[Floats, Floats]:
    """Return the steps [block, person, 3] of log brightness, x and z, and each path's nats.

    `jacobians[block, person]` is a body's light and its derivatives by x and z. The room takes up
    the mean over blocks, so only what differs between them says anything about the people.
    """
    blocks, people = paths_m.shape[:2]
    reach = np.abs(jacobians[:, :, 1]).max(axis=(0, 1))
    cells = np.flatnonzero((reach > 0.02 * reach.max()) & (weights > 0))
    root = np.sqrt(weights.ravel()[cells])
    scaled = jacobians.reshape(blocks, 3 * people, -1).take(cells, axis=2) * root
    flat = scaled.reshape(blocks * 3 * people, -1)
    same_block = np.kron(np.eye(blocks), np.ones((3 * people,) * 2))
    information = (flat @ flat.T) * (same_block - 1 / blocks)
    left = changes.reshape(blocks, -1).take(cells, axis=1) * root
    score = np.einsum("bpc,bc->bp", scaled, left).ravel().astype(np.float64)

    bends = np.diff(np.eye(blocks), 2, axis=0)
    smooth = bends.T @ bends / (WALK_M2_S3 * block_s**3)
    prior = np.kron(smooth, np.diag([0.0, 1.0, 1.0] * people))
    now = np.insert(paths_m, 0, 0.0, axis=2).ravel()
    # Each person has one brightness: these columns tie that of all their blocks together.
    is_place = np.tile([False, True, True], blocks * people)
    tied = np.tile(np.kron(np.eye(people), [[1.0], [0.0], [0.0]]), (blocks, 1))
    unknowns = np.hstack([tied, np.eye(len(now))[:, is_place]])
    normal = (
        unknowns.T @ (information + prior) @ unknowns + np.eye(unknowns.shape[1]) / _DAMPING_M**2
    )
    solved = np.linalg.solve(normal, unknowns.T @ (score - prior @ now))
    solved[:people] = solved[:people].clip(-0.5, 0.5)
    solved[people:] = solved[people:].clip(-_MOST_STEP_M, _MOST_STEP_M)
    nats = score @ tied + (tied.T @ information @ tied).diagonal() / 2
    return (unknowns @ solved).reshape(blocks, people, 3), nats


def warm_up_people(frame: Frame) -> None:
    """Compile or load every kernel that following people needs."""
    search = Search(x_m=(-0.2, 0.2), z_m=(1.9, 2.1))
    grid = CellGrid(search, frame)
    floor, counts = FloorSearch(search, grid, -1.2), grid.count(frame)
    _best_path(floor.sigmas(counts[None], counts), floor.places_m, floor.columns)
    poses = np.array([[0.0, z_m, 1.7, 1.0, 0.0, 0.0, -1.2] for z_m in (1.0, 2.0)])
    people_light(grid, poses, np.ones(2), np.ones(grid.views), counts, BackWall(2.3, 1.0), 2)
