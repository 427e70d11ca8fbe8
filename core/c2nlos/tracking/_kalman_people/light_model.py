"""The filter's measurement model: what people add to each cell's counts, and its derivatives."""

from dataclasses import dataclass

import numpy as np

from c2nlos._room.cells import CellGrid
from c2nlos._util.arrays import Floats, Floats32
from c2nlos.tracking._kalman_people import body
from c2nlos.tracking._kalman_people.back_wall import wall_shadow
from c2nlos.tracking._people.indirect import add_indirect, cover_of
from c2nlos.tracking._people.planes import BackWall


@dataclass(frozen=True, eq=False)
class PeopleLight:
    """Photons in a revolution by [view, cell]."""

    direct: Floats32  # [person, 1 + derivatives, view, cell]
    late: Floats32  # Everybody's light after one more bounce, if all of it bounced.
    shade: Floats32  # The room's light that their shadows would take away, at a depth of 1.
    shadows: Floats32  # [person, 2, view, cell] On the back wall, and their derivative by x.

    def total(self, late_share: float, shade_share: Floats32) -> Floats32:
        """Return all that they add to the room's light, given the shadows' depth at each range."""
        indirect = np.float32(late_share) * self.late - shade_share * self.shade
        return np.asarray(self.direct[:, 0].sum(axis=0) - self.shadows[:, 0].sum(axis=0) + indirect)


def people_light(
    grid: CellGrid,
    poses: Floats,
    brightness: Floats,
    view_gains: Floats,
    room: Floats32,
    wall: BackWall | None,
    derivatives: int = 0,
    model: body.BodyModel = body.USUAL_BODY,
) -> PeopleLight:
    """Render people at `poses[person]`, with derivatives by the first values of each pose."""
    direct = np.empty((len(poses), 1 + derivatives, *grid.shape), np.float32)
    late, shade = np.zeros((2, *grid.shape), np.float32)
    shadows = np.zeros((len(poses), 2, *grid.shape), np.float32)
    for k, pose in enumerate(poses):
        gains = view_gains * grid.gains * brightness[k]
        for j, other in enumerate(poses):
            if j != k:
                body.hide(pose, other, grid.spots_m, gains)
        start_m = grid.start_m - grid.delay_m
        body.body_light(pose, grid.spots_m, gains, start_m, grid.blur_m, direct[k], model)
        if wall is not None:
            gains *= wall.photons_m2 / brightness[k]
            wall_shadow(pose, grid.spots_m, gains, wall.range_m, grid.start_m, shadows[k], model)
        cover = cover_of(pose[body.X] - grid.centre_m[0], pose[body.Z])
        add_indirect(direct[k, 0], room, cover, late, shade)
    return PeopleLight(direct, late, shade, shadows)
