"""Where the wall's coordinates lie in those of the room."""

from pydantic import field_validator

from c2nlos.model.track import Vector
from c2nlos.settings.base import Section

_TOLERANCE = 2e-3  # A matrix that was typed with three decimals passes.

Matrix = tuple[Vector, Vector, Vector]


class RoomCoordinates(Section):
    """A position in the room's coordinates is `rotation` times ours, plus `origin_m`."""

    rotation: Matrix = ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0))
    """The rotation matrix from the wall's coordinates to the room's, row by row. Its columns are
    the wall's x, y and z axes in the room's coordinates. `c2nlos compare --align --out room.toml`
    measures it."""
    origin_m: Vector = (0.0, 0.0, 0.0)
    """The centre of the scan, in the room's coordinates."""

    @field_validator("rotation")
    @classmethod
    def _is_a_rotation(cls, rows: Matrix) -> Matrix:
        import numpy as np  # Settings are loaded by commands that do without it.

        matrix = np.array(rows)
        if abs(matrix @ matrix.T - np.eye(3)).max() > _TOLERANCE or np.linalg.det(matrix) < 0:
            raise ValueError(
                "it should be a rotation: three rows of length 1, at right angles to each other, "
                "and right-handed"
            )
        return rows
