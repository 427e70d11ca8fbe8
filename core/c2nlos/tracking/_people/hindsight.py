"""The best tracks of people afterwards, by a two-filter smoother.

The live filter ends with the room as the whole recording shows it. From there the same filter runs
backwards to the first block, and then forwards again. At any time one pass knows the past and the
other the future, so their errors are independent and their Gaussian summaries are multiplied.
Somebody whom one pass has yet to find is known to the other, and so is followed from their first
revolution, and through any break in one pass's track.
"""

import itertools
import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment

from c2nlos._util.spool import Spool
from c2nlos.model.track import Track
from c2nlos.settings.search import Search
from c2nlos.tracking._people.cloud import Moments
from c2nlos.tracking._people.crowd import Crowd
from c2nlos.tracking._people.estimate import Estimate, reported
from c2nlos.tracking._people.surroundings import Block

_REVERSED = np.array([1.0, 1.0, -1.0, -1.0, 1.0])  # Backwards in time, velocities change sign.
# The least standard deviations of x, z, their velocities and the height. A cloud can be narrower.
_LEAST_SIGMAS = np.array([0.025, 0.025, 0.05, 0.05, 0.05])
# Two estimates are of one person if their distance is below 1, in these units: in range, and along
# the arc of equal range, where a faint track may be far out.
_SAME_RANGE_M, _SAME_ARC_M = 0.4, 1.5
_LEAST_SHARED_BLOCKS = 5  # Two passes' tracks must agree for this long to be joined.
_FARTHEST_S = 0.5  # A revolution this far from any block gets no rows.

Pair = tuple[Estimate | None, Estimate | None]  # From the forward pass and from the backward one.


@dataclass
class _Stretch:
    """A part of the recording with the same settings, background and scan throughout."""

    crowd: Crowd
    search: Search
    blocks: Spool[Block]
    times_s: Spool[float]  # Of each revolution.


class History:
    """Keeps a recording's blocks on disk, so that memory does not grow with its length."""

    def __init__(self) -> None:
        self._stretch: _Stretch | None = None
        self._identities = itertools.count()
        self._finished: Spool[Sequence[Track]] = Spool()

    def begin(self, crowd: Crowd, search: Search) -> None:
        """Go on with a new filter. What came before is smoothed now, so that its filter can go."""
        self._finish()
        self._stretch = _Stretch(crowd, search, Spool(), Spool())

    def add_revolution(self, time_s: float) -> None:
        """Note a revolution that is to get rows."""
        if self._stretch:
            self._stretch.times_s.append(time_s)

    def add_block(self, block: Block) -> None:
        """Keep a block that the live filter is given."""
        if self._stretch:
            self._stretch.blocks.append(block)

    def smoothed(self) -> Iterator[Sequence[Track]]:
        """Yield the people of each revolution."""
        self._finish()
        with self._finished as rows:
            yield from rows

    def _finish(self) -> None:
        stretch, self._stretch = self._stretch, None
        if stretch is None:
            return
        crowd = stretch.crowd
        with (
            stretch.blocks,
            stretch.times_s,
            _followed(crowd, reversed(stretch.blocks)) as backward,
            _followed(crowd, stretch.blocks) as forward,
        ):

            def paired() -> Iterator[tuple[float, list[Pair]]]:
                for (time_s, ahead), (_, behind) in zip(forward, reversed(backward), strict=True):
                    yield time_s, _pairs(ahead, behind)

            ids = joined_ids((pairs for _, pairs in paired()), self._identities)
            blocks = ((time_s, _combined(pairs, ids)) for time_s, pairs in paired())
            for time_s, estimates in _nearest(stretch.times_s, blocks):
                self._finished.append(
                    reported(estimates, time_s, crowd.around.floor, stretch.search)
                )


def _followed(crowd: Crowd, blocks: Iterable[Block]) -> Spool[tuple[float, list[Estimate]]]:
    """Turn the filter round, and return its estimates after each of these blocks."""
    crowd.turn_back()
    found: Spool[tuple[float, list[Estimate]]] = Spool()
    for block in blocks:
        for _ in crowd.take(block):
            pass
        found.append((block.time_s, crowd.estimates()))
    return found


def _pairs(forward: list[Estimate], backward: list[Estimate]) -> list[Pair]:
    """Match the two passes' people. One whom only a coasting track vouches for is left out."""
    x, z, other_x, other_z = (
        np.array([each.moments.mean[axis] for each in found])
        for found in (forward, backward)
        for axis in (0, 1)
    )
    in_range_m = np.hypot(x, z)[:, None] - np.hypot(other_x, other_z)
    apart_m = np.hypot(x[:, None] - other_x, z[:, None] - other_z)
    distances = np.hypot(in_range_m / _SAME_RANGE_M, apart_m / _SAME_ARC_M)
    matches = [
        (i, j)
        for i, j in zip(*linear_sum_assignment(np.minimum(distances, 1)), strict=True)
        if distances[i, j] < 1
    ]
    firsts, seconds = {i for i, _ in matches}, {j for _, j in matches}
    return [
        *((forward[i], backward[j]) for i, j in matches),
        *((each, None) for i, each in enumerate(forward) if i not in firsts and each.is_seen),
        *((None, each) for j, each in enumerate(backward) if j not in seconds and each.is_seen),
    ]


def joined_ids(
    blocks: Iterable[list[Pair]], identities: Iterator[int]
) -> dict[tuple[int, int], int]:
    """Give one id to tracks that the passes agree on. A track is named by its pass and its id.

    The longest agreements are taken first, and two tracks that one pass saw at once are never
    joined.
    """
    shared: Counter[tuple[tuple[int, int], ...]] = Counter()
    groups: dict[tuple[int, int], set[tuple[int, int]]] = {}
    seen_together: set[tuple[tuple[int, int], tuple[int, int]]] = set()
    for pairs in blocks:
        names = [tuple((side, each.id) for side, each in enumerate(pair) if each) for pair in pairs]
        shared.update(both for both in names if len(both) == 2)
        for name in itertools.chain(*names):
            groups.setdefault(name, {name})
        seen_together.update(
            (a, b) for a, b in itertools.permutations(itertools.chain(*names), 2) if a[0] == b[0]
        )
    for (first, second), count in shared.most_common():
        if count >= _LEAST_SHARED_BLOCKS and seen_together.isdisjoint(
            itertools.product(groups[first], groups[second])
        ):
            joined = groups[first] | groups[second]
            groups.update(dict.fromkeys(joined, joined))
    ids: dict[tuple[int, int], int] = {}
    for name, group in groups.items():
        if name not in ids:
            ids.update(dict.fromkeys(group, next(identities)))
    return ids


def _combined(pairs: list[Pair], ids: dict[tuple[int, int], int]) -> list[Estimate]:
    """Return one estimate for each id. Those that both passes agree on come first, and so win."""
    found: dict[int, Estimate] = {}
    for forward, backward in pairs:
        if backward:
            mean, covariance = backward.moments
            backward = backward._replace(
                id=ids[1, backward.id],
                moments=Moments(mean * _REVERSED, covariance * np.outer(_REVERSED, _REVERSED)),
            )
        if forward:
            moments = multiplied(forward.moments, backward.moments) if backward else forward.moments
            found.setdefault(
                ids[0, forward.id], forward._replace(id=ids[0, forward.id], moments=moments)
            )
        elif backward:
            found.setdefault(backward.id, backward)
    return list(found.values())


def multiplied(first: Moments, second: Moments) -> Moments:
    """Combine two independent Gaussian estimates, and widen the result if they disagree."""
    a, b = (each.covariance + np.diag(_LEAST_SIGMAS**2) for each in (first, second))
    gap = second.mean - first.mean
    gain = a @ np.linalg.inv(a + b)
    covariance = a - gain @ a
    # If the gap is more than chance allows, then one of them is wrong, and either could be.
    surprise = float(gap[:2] @ np.linalg.solve((a + b)[:2, :2], gap[:2]))
    covariance += np.outer(gap, gap) / 4 * max(1 - 4 / max(surprise, 1e-9), 0)
    return Moments(first.mean + gain @ gap, covariance)


def _nearest(
    times_s: Iterable[float], blocks: Iterator[tuple[float, list[Estimate]]]
) -> Iterator[tuple[float, list[Estimate]]]:
    """Yield each time with the estimates of the block that is nearest to it."""
    none: tuple[float, list[Estimate]] = (math.inf, [])
    now, following = none, next(blocks, none)
    for time_s in times_s:
        while abs(following[0] - time_s) < abs(now[0] - time_s):
            now, following = following, next(blocks, none)
        yield time_s, now[1] if abs(now[0] - time_s) < _FARTHEST_S else []
