"""Where the objects of a scene really are."""

import math

import numpy as np

from c2nlos.protocol.messages import Body
from c2nlos_sim.paths import path_of
from c2nlos_sim.scene import Scene
from c2nlos_sim.shapes import PERSON_M, extent_of, front_of, surface_of


class SceneTruth:
    """It needs no compiled code, so the driver in the daemon's ingest process can hold one too."""

    def __init__(self, scene: Scene) -> None:
        self._objects = []
        self._furniture = scene.furniture()
        for name, thing in scene.named_objects():
            surface = surface_of(thing, scene.room is not None)
            front_m = front_of(surface)
            if scene.room and thing.shape == "person":  # The truth is on the axis, at the chest.
                front_m = np.array([0, 0.2 * (thing.size_m or PERSON_M)[1], 0])
            present_s = thing.present_s or (-math.inf, math.inf)
            self._objects.append((name, path_of(thing), front_m, extent_of(surface), present_s))

    def objects_at(self, time_s: float) -> list[Body]:
        """Describe the objects present at that time of the scene."""
        found = []
        for i, (name, path, front_m, extent_m, present_s) in enumerate(self._objects):
            if present_s[0] <= time_s < present_s[1]:
                place_m, velocity_m_s = path.motion_at(time_s)
                found.append(
                    {
                        "id": i,
                        "name": name,
                        "position_m": (place_m + front_m).tolist(),
                        "velocity_m_s": velocity_m_s.tolist(),
                        "extent_m": extent_m,
                        "is_furniture": i in self._furniture,
                    }
                )
        return found
