"""Turn tracks into visits to zones, and foretell arrivals. The daemon and `track` share this.

A track on a zone's edge crosses it again and again through noise alone. Entering and leaving
therefore have different thresholds (hysteresis), and a visit outlasts a short loss of its track.
Each event is known a moment after it happened, and carries the time at which it did.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from c2nlos.model._events import RunEvent, ZoneState
from c2nlos.model.track import Track, Vector
from c2nlos.settings._zones import Zone

# A track has entered once it is more than a standard deviation inside, or inside for this long.
_ENTER_S = 0.1
# It has left once it has been clearly outside for a moment, or just outside for longer. Each rule
# is a distance in metres, a further distance in standard deviations, and a time in seconds.
_LEAVE_RULES = ((0.1, 3.0, 0.1), (0.0, 2.0, 2.0))
_LARGEST_SIGMA_M = 0.25  # Without a limit, a very uncertain track could never leave.
# A new track that begins this near to a visitor in time and in place may be the same object.
_HANDOVER_S, _HANDOVER_M = 1.0, 0.5
_HORIZON_S = 10.0
_SLOWEST_M_S = 0.1  # The direction of a slower track is mostly noise.
_GAIT_S = 0.25  # A person's velocity swings with each step, so it is averaged with this memory.

_Sides = list[tuple[int, float, float]]  # The axis, and the box's two edges on it.


@dataclass
class _Visit:
    """One object's stay in one zone."""

    track: Track  # As last seen. Its id changes if another track takes the visit over.
    began_s: float
    seen_s: float
    inside_s: float  # When it was last inside.
    near_s: list[float]  # For each of the rules for leaving, when it was last too near to count.
    entered_as: int | None = None  # The id in its events. It is None until it has entered.

    def is_near(self, track: Track, time_s: float) -> bool:
        """Tell whether a track is where this visitor could be by now."""
        moved_m = math.hypot(*self.track.velocity_m_s) * (time_s - self.seen_s)
        reach_m = _HANDOVER_M + moved_m + 2 * _sigma_m(track)
        return math.dist(track.position_m, self.track.position_m) < reach_m


class ZoneWatch:
    """Follows the visits to every zone. `states` describes the newest revolution."""

    def __init__(self) -> None:
        self.states: tuple[ZoneState, ...] = ()
        self._visits: dict[str, dict[int, _Visit]] = {}  # By zone, then by the track's present id.
        self._born_s: dict[int, float] = {}
        self._velocities: dict[int, Vector] = {}  # By id, those that arrivals are foretold from.
        self._time_s = 0.0

    def step(self, time_s: float, tracks: Sequence[Track], zones: Sequence[Zone]) -> list[RunEvent]:
        """Take the next revolution's tracks, and return the events that have become certain."""
        self._born_s = {track.id: self._born_s.get(track.id, time_s) for track in tracks}
        self._velocities = {track.id: self._steady_velocity(track, time_s) for track in tracks}
        self._time_s = time_s
        before, self._visits = self._visits, {}
        events: list[RunEvent] = []
        states = []
        for zone in zones:
            visits = self._visits[zone.name] = before.pop(zone.name, {})
            sides = _sides(zone)
            events += self._hand_over(zone.name, visits, time_s, tracks)
            arrival_s = {}
            for track in tracks:
                if event := self._follow(zone.name, sides, visits, time_s, track):
                    events.append(event)
                has_entered = track.id in visits and visits[track.id].entered_as is not None
                wait_s = _arrival_s(sides, track.position_m, self._velocities[track.id])
                if wait_s is not None and not has_entered:
                    arrival_s[track.id] = wait_s
            inside = tuple(key for key, visit in visits.items() if visit.entered_as is not None)
            states.append(ZoneState(zone.name, inside, arrival_s))
        self.states = tuple(states)
        for name, visits in before.items():  # These zones have been removed.
            events += [_leave(name, v) for v in visits.values() if v.entered_as is not None]
        return events

    def end_visits(self) -> list[RunEvent]:
        """Make everybody leave, because the tracks and their clock are about to start again."""
        return self.step(0.0, (), ())

    def _steady_velocity(self, track: Track, time_s: float) -> Vector:
        """Return a person's exponential moving average of velocity, or anything else's velocity."""
        if track.posture is None or track.id not in self._velocities:
            return track.velocity_m_s
        kept = math.exp((self._time_s - time_s) / _GAIT_S)
        pairs = zip(self._velocities[track.id], track.velocity_m_s, strict=True)
        x, y, z = (kept * old + (1 - kept) * new for old, new in pairs)
        return x, y, z

    def _hand_over(
        self, name: str, visits: dict[int, _Visit], time_s: float, tracks: Sequence[Track]
    ) -> list[RunEvent]:
        """Give each visit whose track has ended to a new track nearby, or end it after a wait."""
        events = []
        for key, visit in [item for item in visits.items() if item[0] not in self._born_s]:
            if visit.entered_as is None:
                del visits[key]
                continue
            heirs = [
                track
                for track in tracks
                if abs(self._born_s[track.id] - visit.seen_s) <= _HANDOVER_S
                and (track.id not in visits or visits[track.id].entered_as is None)
                and visit.is_near(track, time_s)
            ]
            if heirs:
                last_m = visit.track.position_m
                heir = min(heirs, key=lambda track: math.dist(track.position_m, last_m))
                visits[heir.id] = visits.pop(key)
            elif time_s - visit.seen_s > _HANDOVER_S:
                events.append(_leave(name, visits.pop(key)))
        return events

    def _follow(
        self, name: str, sides: _Sides, visits: dict[int, _Visit], time_s: float, track: Track
    ) -> RunEvent | None:
        """Update one track's visit to one zone."""
        visit = visits.get(track.id)
        is_inside = _is_within(sides, track)
        if visit is None:
            if not is_inside:
                return None
            near_s = [time_s] * len(_LEAVE_RULES)
            visit = visits[track.id] = _Visit(track, time_s, time_s, time_s, near_s)
        visit.track, visit.seen_s = track, time_s
        if is_inside:
            visit.inside_s = time_s
        if visit.entered_as is None:
            if not is_inside:
                del visits[track.id]
            elif self._has_entered(visit, sides, visits):
                visit.entered_as = track.id
                return RunEvent(visit.began_s, "enter", name, track.id)
            return None
        for rule, (margin_m, sigmas, wait_s) in enumerate(_LEAVE_RULES):
            if is_inside or _is_within(sides, track, margin_m, sigmas):
                visit.near_s[rule] = time_s
            elif time_s - visit.near_s[rule] >= wait_s:
                return _leave(name, visits.pop(track.id))
        return None

    def _has_entered(self, visit: _Visit, sides: _Sides, visits: dict[int, _Visit]) -> bool:
        track, time_s = visit.track, visit.seen_s
        # A tracker may begin an object's new track before it has given up the old one.
        if time_s - self._born_s[track.id] < _HANDOVER_S and any(
            other.entered_as is not None and other.is_near(track, time_s)
            for other in visits.values()
        ):
            return False
        return time_s - visit.began_s >= _ENTER_S or _is_within(sides, track, 0.0, -1.0)


def _leave(name: str, visit: _Visit) -> RunEvent:
    return RunEvent(visit.inside_s, "leave", name, visit.entered_as)


def _sides(zone: Zone) -> _Sides:
    return [(0, *zone.x_m), (2, *zone.z_m), *([(1, *zone.y_m)] if zone.y_m else [])]


def _sigma_m(track: Track) -> float:
    return min(max(track.sigma_m), _LARGEST_SIGMA_M)


def _is_within(sides: _Sides, track: Track, margin_m: float = 0.0, sigmas: float = 0.0) -> bool:
    """Tell whether a track is in the box, grown by a margin and by some standard deviations."""
    for axis, low_m, high_m in sides:
        grown_m = margin_m + (sigmas and sigmas * min(track.sigma_m[axis], _LARGEST_SIGMA_M))
        if not low_m - grown_m <= track.position_m[axis] <= high_m + grown_m:
            return False
    return True


def _arrival_s(sides: _Sides, position_m: Vector, velocity_m_s: Vector) -> float | None:
    """Return when a track will reach the box if it keeps its velocity, or None if it will not.

    This is the slab method: the track is in the box while it is between the edges on every axis.
    """
    if math.hypot(*velocity_m_s) < _SLOWEST_M_S:
        return None
    first_s, last_s = 0.0, _HORIZON_S
    for axis, low_m, high_m in sides:
        at_m, speed_m_s = position_m[axis], velocity_m_s[axis]
        if speed_m_s:
            near_m, far_m = (low_m, high_m) if speed_m_s > 0 else (high_m, low_m)
            first_s = max(first_s, (near_m - at_m) / speed_m_s)
            last_s = min(last_s, (far_m - at_m) / speed_m_s)
        elif not low_m <= at_m <= high_m:
            return None
    return first_s if first_s <= last_s else None
