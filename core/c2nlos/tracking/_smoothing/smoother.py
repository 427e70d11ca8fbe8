"""From a recording's sightings to its smoothed tracks, in memory that does not grow with it.

The forward pass joins broken tracks. A filter's state is much larger than a sighting, so this pass
stores its filters only at the start of each block of revolutions. The backward pass then takes the
blocks from the last to the first, and repeats the forward filters within each.
"""

import itertools
from collections.abc import Iterator, Set
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from c2nlos._arguments import Progress
from c2nlos._util.one_thread import ONE_THREAD
from c2nlos._util.spool import Spool
from c2nlos.model.track import Track
from c2nlos.tracking._smoothing.joining import Joiner
from c2nlos.tracking._smoothing.sightings import Revolution, Sighting
from c2nlos.tracking._smoothing.two_filters import Belief, combined, moments

_LONGEST_GAP_S = 2.0  # Nothing is assumed about an object that goes unseen for longer.
_BLOCK_REVOLUTIONS = 128
_FORWARD_SHARE = 0.25  # Of the time, about.


class _Filter(NamedTuple):
    """A track's nearest sighting on one side in time, and the belief that includes it."""

    sighting: Sighting
    belief: Belief


_Filters = dict[int, _Filter]


def smooth(
    history: Spool[Revolution], only: Set[int] | None = None, progress: Progress | None = None
) -> Iterator[list[Track]]:
    """Yield the objects of each revolution, brightest first: all, or `only` those of these ids."""
    report = progress or (lambda _: None)
    with Spool[list[Track]]() as last_to_first:
        with Spool[tuple[_Filters, list[Revolution]]]() as blocks, ONE_THREAD:
            for block in _joined_blocks(history, only, report):
                blocks.append(block)
            backward: _Filters = {}
            for first_filters, revolutions in reversed(blocks):
                forwards = list(itertools.accumulate(revolutions, _advanced, initial=first_filters))
                for revolution in reversed(revolutions):
                    last_to_first.append(_tracks(revolution, forwards.pop(), backward))
                    backward = _advanced(backward, revolution)
                    report(1 - (1 - _FORWARD_SHARE) * (1 - len(last_to_first) / len(history)))
        yield from reversed(last_to_first)


def _joined_blocks(
    history: Spool[Revolution], only: Set[int] | None, report: Progress
) -> Iterator[tuple[_Filters, list[Revolution]]]:
    """Yield blocks in which joined tracks share an id, each with the forward filters before it."""
    joiner = Joiner(history)
    filters: _Filters = {}
    revolutions, done = iter(history), itertools.count(1)
    while block := list(itertools.islice(revolutions, _BLOCK_REVOLUTIONS)):
        first_filters = filters
        for index, (time_s, sightings) in enumerate(block):
            sightings = {key: sightings[key] for key in sightings if only is None or key in only}
            beliefs = {key: each.belief for key, each in _in_reach(filters, time_s).items()}
            block[index] = joiner.joined(Revolution(time_s, sightings), beliefs)
            filters = _advanced(filters, block[index])
            report(_FORWARD_SHARE * next(done) / len(history))
        yield first_filters, block


def _in_reach(filters: _Filters, time_s: float) -> _Filters:
    """Return the filters whose sighting is near enough in time to say something about this one."""
    return {
        identity: each
        for identity, each in filters.items()
        if abs(time_s - each.belief.time_s) <= _LONGEST_GAP_S
    }


def _advanced(filters: _Filters, revolution: Revolution) -> _Filters:
    """Return the filters after one more revolution, in either direction of time."""
    time_s = revolution.time_s
    filters = _in_reach(filters, time_s)
    for identity, sighting in revolution.sightings.items():
        if identity in filters:
            prior = filters[identity].belief.at(time_s)
        else:
            prior = Belief.unknown(time_s, sighting.track.position_m)
        filters[identity] = _Filter(sighting, prior.given(sighting.measured))
    return filters


def _tracks(revolution: Revolution, forward: _Filters, backward: _Filters) -> list[Track]:
    """Combine the filters that include this revolution with those of all later revolutions."""
    time_s, tracks = revolution.time_s, []
    for identity, (sighting, belief) in forward.items():
        later = backward.get(identity)
        if later and later.belief.time_s - belief.time_s > _LONGEST_GAP_S:
            later = None
        is_seen = identity in revolution.sightings
        if not (sighting.is_shown and (is_seen or later)):
            continue
        belief = belief if is_seen else belief.at(time_s)
        mean, covariance = moments(
            combined(belief, later.belief.at(time_s)) if later else belief.models
        )
        covariance_m2 = (covariance[:3, :3] + covariance[:3, :3].T).ravel() / 2
        track = replace(
            sighting.track,
            id=identity,
            position_m=tuple(mean[:3].tolist()),
            velocity_m_s=tuple(mean[3:].tolist()),
            covariance_m2=tuple(np.add(covariance_m2, sighting.track.covariance_m2).tolist()),
            photons=sighting.track.photons if is_seen else 0.0,
        )
        tracks.append(track)
    return sorted(tracks, key=lambda track: -track.photons)
