"""A hidden object as the localizer reports it and a subscriber receives it."""

import math
from dataclasses import dataclass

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

    @property
    def sigma_m(self) -> Vector:
        """Standard deviation of x, y and z."""
        x, y, z = (math.sqrt(max(self.covariance_m2[i], 0.0)) for i in (0, 4, 8))
        return x, y, z
