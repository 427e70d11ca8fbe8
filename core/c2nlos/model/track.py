"""A hidden object as the localizer reports it and a subscriber receives it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

Vector = tuple[float, float, float]

POSTURES = ("standing", "sitting", "lying")


@dataclass(frozen=True)
class Track:
    """One object in one frame. A single revolution's unfiltered detection has the same form."""

    id: int
    position_m: Vector
    velocity_m_s: Vector
    covariance_m2: tuple[float, ...]  # Of the position: 3 x 3, row by row.
    extent_m: float  # About 0 for a point.
    photons: float  # In this revolution.
    posture: str | None = None  # One of `POSTURES` for a person, and None for anything else.
    room_position_m: Vector | None = None  # Only on the stream, and with `[room_coordinates]`.

    @property
    def sigma_m(self) -> Vector:
        """Standard deviation of x, y and z."""
        x, y, z = (math.sqrt(max(self.covariance_m2[i], 0.0)) for i in (0, 4, 8))
        return x, y, z


def in_room(position_m: Vector, room: Mapping[str, Any]) -> Vector:
    """Return a position in the room's coordinates, given the keys of `[room_coordinates]`."""
    x, y, z = (
        origin_m + sum(weight * part_m for weight, part_m in zip(row, position_m, strict=True))
        for row, origin_m in zip(room["rotation"], room["origin_m"], strict=True)
    )
    return x, y, z
