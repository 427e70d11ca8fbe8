"""What happens during a run, and who is in each zone, as a subscriber receives them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal


@dataclass(frozen=True)
class RunEvent:
    """One row of `track --events`, or one message of the `events` topic."""

    time_s: float  # On the same clock as the tracks' `time_s`.
    kind: Literal["enter", "leave", "note", "marker"]
    name: str  # The zone's name, the note's text, or the number of the marker input.
    track_id: int | None = None  # Only `enter` and `leave` have one.

    def as_body(self, run: str, unix_ns: int) -> dict[str, Any]:
        """Lay it out as an `events` map. `unix_ns` is the host's clock at its `time_s`."""
        return {"run": run, "unix_ns": unix_ns, **vars(self)}

    @classmethod
    def from_body(cls, body: Mapping[str, Any]) -> "RunEvent":
        """Read an `events` map, ignoring keys added by later releases."""
        return cls(body["time_s"], body["kind"], body["name"], body["track_id"])


@dataclass(frozen=True)
class ZoneState:
    """One zone in one revolution."""

    name: str
    inside: tuple[int, ...]  # The ids of the tracks that have entered it and not yet left.
    arrival_s: dict[int, float]  # By id, how long each track that is heading for it will take.

    def as_body(self) -> dict[str, Any]:
        """Lay it out as it stands in a `positions` map, whose keys must all be text."""
        arrivals = [{"track_id": key, "arrival_s": value} for key, value in self.arrival_s.items()]
        return {"name": self.name, "inside": self.inside, "arrivals": arrivals}

    @classmethod
    def from_body(cls, body: Mapping[str, Any]) -> "ZoneState":
        """Undo `as_body`."""
        arrival_s = {each["track_id"]: each["arrival_s"] for each in body["arrivals"]}
        return cls(body["name"], tuple(body["inside"]), arrival_s)
