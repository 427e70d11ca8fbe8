"""The body of a usual person, in six parts."""

from typing import NamedTuple

PERSON_M = (0.5, 1.75)  # The width and the height that `BODY` is given for.
WIDEST_BEARING_DEG = 70.0  # Farther from the wall's normal, too few views see a body to place it.


class Part(NamedTuple):
    """A head, trunk, arm or leg. `y_m` is the height of its centre above the floor."""

    x_m: float
    y_m: float
    width_m: float
    height_m: float
    depth_m: float
    swing_s: float  # How far it leads or trails, in seconds of the body's own motion.


# The head comes first. It is an ellipsoid, and the other parts are upright elliptical cylinders.
BODY = (
    Part(0.0, 1.63, 0.17, 0.24, 0.20, 0.0),
    Part(0.0, 1.18, 0.36, 0.62, 0.24, 0.0),
    Part(-0.21, 1.13, 0.08, 0.62, 0.08, 0.15),
    Part(0.21, 1.13, 0.08, 0.62, 0.08, -0.15),
    Part(-0.09, 0.435, 0.14, 0.87, 0.14, -0.25),
    Part(0.09, 0.435, 0.14, 0.87, 0.14, 0.25),
)
