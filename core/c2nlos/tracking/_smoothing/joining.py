"""Join the broken tracks of one object under one id.

A *part* is a stretch of one of the tracker's tracks that has no long pause. A new part continues an
earlier one if that ends about when the new one begins, and predicts its first position well enough.
"""

import itertools
from collections.abc import Iterable, Mapping

from c2nlos.tracking._smoothing.sightings import Revolution, Sighting
from c2nlos.tracking._smoothing.two_filters import Belief, moments

# A track that has lost its object may go on for this long. A longer pause also ends a part.
_OVERLAP_S = 0.5
# A new object may appear anywhere in a room of about this size. A part continues an earlier one
# only if that one's prediction makes its first position likelier than that.
_ROOM_M3 = 30.0


class Joiner:
    """It reads the whole history once, and is then given the same revolutions in order."""

    def __init__(self, history: Iterable[Revolution]) -> None:
        self._part_ends_s: dict[tuple[int, float], float] = {}  # By tracker's id and first time.
        starts_s: dict[int, float] = {}
        for time_s, sightings in history:
            for key in sightings:
                if (
                    key not in starts_s
                    or time_s - self._part_ends_s[key, starts_s[key]] > _OVERLAP_S
                ):
                    starts_s[key] = time_s
                self._part_ends_s[key, starts_s[key]] = time_s
        self._unused_ids = itertools.count(max(starts_s, default=0) + 1)
        self._joined_id: dict[int, int] = {}  # By the tracker's id.
        self._owner: dict[int, int] = {}  # The tracker's id of the newest part, by the joined id.
        self._ends_s: dict[int, float] = {}  # The last time of that part, by the joined id.

    def joined(self, revolution: Revolution, beliefs: Mapping[int, Belief]) -> Revolution:
        """Return a revolution with joined ids. `beliefs` are of the tracks that may go on."""
        time_s, sightings = revolution
        new = {}  # The last time of each part that begins now, and has no joined id to go on under.
        for key in sightings:
            if (end_s := self._part_ends_s.get((key, time_s))) is None:
                continue
            if self._owns_its_id(key):
                self._give(self._joined_id[key], key, end_s)
            else:
                new[key] = end_s
        pairs = [
            (_density(belief, time_s, sightings[key]), key, earlier)
            for key, end_s in new.items()
            for earlier, belief in beliefs.items()
            if self._ends_s[earlier] < min(time_s + _OVERLAP_S, end_s)
        ]
        continued = set()
        for density, key, earlier in sorted(pairs, reverse=True):
            if density > 1 / _ROOM_M3 and key in new and earlier not in continued:
                self._give(earlier, key, new.pop(key))
                continued.add(earlier)
        for key, end_s in new.items():
            self._give(next(self._unused_ids) if key in self._owner else key, key, end_s)
        kept = filter(self._owns_its_id, sightings)
        return Revolution(time_s, {self._joined_id[key]: sightings[key] for key in kept})

    def _owns_its_id(self, key: int) -> bool:
        return key in self._joined_id and self._owner[self._joined_id[key]] == key

    def _give(self, joined_id: int, key: int, end_s: float) -> None:
        self._joined_id[key], self._owner[joined_id], self._ends_s[joined_id] = (
            joined_id,
            key,
            end_s,
        )


def _density(belief: Belief, time_s: float, sighting: Sighting) -> float:
    """Return how likely a belief makes a later sighting's position, per cubic metre."""
    alone = Belief.unknown(time_s, sighting.track.position_m).given(sighting.measured)
    mean, covariance = moments(alone.models)
    return belief.at(time_s).density_after_break(mean[:3], covariance[:3, :3])
