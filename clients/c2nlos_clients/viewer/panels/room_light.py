"""The still light that the tracker ignores: captured, or learnt as it goes."""

import numpy as np

from c2nlos.protocol import messages
from c2nlos_clients.viewer.panels.base import Panel
from c2nlos_clients.viewer.plot import Picture, Plot, shade
from c2nlos_clients.viewer.store import Snapshot


class RoomLightPanel(Panel):
    """Drawn as the sinogram is, so that the two can be compared."""

    title = "The room's light"
    topic = messages.ROOM

    def __init__(self) -> None:
        super().__init__()
        self.plot = self.add_plot(Plot("Angle (°)", "Range (m)"))
        self.plot.show_degrees()
        self.plot.box.setMouseEnabled(x=False)
        self._shown: object = None

    def draw(self, snapshot: Snapshot) -> None:
        """Draw the newest picture."""
        room = snapshot.room
        self.say("" if room else "No background is captured or learnt.")
        self.plot.canvas.setVisible(room is not None)
        if room is None or room is self._shown:
            return
        self._shown, photons = room, room["photons"]
        ranges_m = room["start_m"], room["start_m"] + room["cell_m"] * photons.shape[1]
        white = max(float(np.median(photons.max(axis=1))), 1e-9) * 1.1
        self.plot.set_home((0, 360), ranges_m)
        self.plot.show_picture(
            Picture(shade((photons.T.clip(0) / white) ** 0.75), (0, 360), ranges_m)
        )
