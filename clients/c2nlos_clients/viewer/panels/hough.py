"""The Hough transform's parameter space, with each track's peak ringed."""

from functools import partial

import numpy as np

from c2nlos import messages
from c2nlos_clients.viewer import theme
from c2nlos_clients.viewer.exposure import newest
from c2nlos_clients.viewer.marks import Dot, Label, Mark
from c2nlos_clients.viewer.panels.base import Panel
from c2nlos_clients.viewer.plot import Picture, Plot, edges, shade
from c2nlos_clients.viewer.store import Snapshot
from c2nlos_clients.viewer.worker import Latest

_EXPOSURE_S = 0.03


def _vote(snapshot: Snapshot) -> tuple[Picture | None, list[Mark]]:
    # These are slow to load, so it is done on the worker's thread.
    from scipy.ndimage import gaussian_filter

    from c2nlos.localize.hough_view import parameter_space, sinusoid_of

    space = parameter_space(newest(snapshot.frames, _EXPOSURE_S), snapshot.search)
    if space is None:
        return None, []
    marks: list[Mark] = []
    for track in snapshot.positions.tracks if snapshot.positions else ():
        amplitude_m2, phase_rad, offset_m2 = sinusoid_of(track.position_m, snapshot.radius_m)
        peak, colour = (float(np.degrees(phase_rad)), amplitude_m2), theme.track_colour(track.id)
        side_px = -15 if peak[0] > 90 else 15
        marks += [
            Dot(peak, colour, 11, hollow=True),
            Label(
                peak, f"{track.id}: offset {offset_m2:.2f} m²", colour, (side_px, -16), backed=True
            ),
        ]
    # The votes are cast on a coarser grid than the picture's, whose cells would show as tiles.
    votes = gaussian_filter(space.values, 1.6, mode=("nearest", "wrap"))
    floor = np.median(votes)
    shades = shade((votes - floor) / max(votes.max() - floor, 1e-9))
    return Picture(shades, edges(np.degrees(space.phase_rad)), edges(space.amplitude_m2)), marks


class HoughPanel(Panel):
    """Votes for each sinusoid's phase and amplitude, at its best offset."""

    title = "Hough space"
    topic = messages.PHOTONS
    every = 2

    def __init__(self) -> None:
        super().__init__()
        self.plot = self.add_plot(Plot("Phase (°)", "Amplitude (m²)"))
        self.plot.show_degrees(-180)
        self._worker: Latest[tuple[Picture | None, list[Mark]]] = Latest(share=0.12)
        self.say("Preparing…")

    def draw(self, snapshot: Snapshot) -> None:
        """Ask for the votes of the newest revolutions."""
        self._worker.offer(partial(_vote, snapshot))

    def collect(self) -> None:
        """Show them."""
        if result := self._worker.collect():
            picture, marks = result
            self.plot.show_picture(picture)
            self.plot.overlay.show_marks(marks)
            if picture:
                self.plot.set_home((-180, 180), (0, picture.y[1]))
        if result or self._worker.error:
            self.say(self._worker.error or "")

    def release(self) -> None:
        """Stop the worker."""
        self._worker.close()
