"""The Hough transform's parameter space, with each track's peak ringed."""

from functools import partial

import numpy as np

from c2nlos.protocol import messages
from c2nlos_clients.viewer import theme
from c2nlos_clients.viewer.colour_bar import Scale
from c2nlos_clients.viewer.exposure import newest
from c2nlos_clients.viewer.marks import Dot, Label, Mark
from c2nlos_clients.viewer.panels.base import Panel
from c2nlos_clients.viewer.plot import Picture, Plot, edges, shade
from c2nlos_clients.viewer.store import Snapshot
from c2nlos_clients.viewer.worker import Latest

_EXPOSURE_S = 0.03
_SCALE = Scale("Votes, relative", gamma=1.3)
_SEAM_DEG = -90  # Straight down, where objects seldom are.


def _vote(snapshot: Snapshot) -> tuple[Picture | None, list[Mark]]:
    # These are slow to load, so it is done on the worker's thread.
    from scipy.ndimage import gaussian_filter

    from c2nlos.localize.search.hough_view import parameter_space, sinusoid_of

    space = parameter_space(newest(snapshot.located_frames, _EXPOSURE_S), snapshot.search)
    if space is None:
        return None, []
    marks: list[Mark] = []
    for track in snapshot.positions.tracks if snapshot.positions else ():
        amplitude_m2, phase_rad, offset_m2 = sinusoid_of(
            track.position_m, snapshot.pattern.mean_aperture_m
        )
        peak = (float(np.degrees(phase_rad) - _SEAM_DEG) % 360 + _SEAM_DEG, amplitude_m2)
        colour = snapshot.colours[track.id]
        marks += [
            Dot(peak, colour, 11, hollow=True, track=track.id),
            Label(
                peak,
                f"{track.id}: {offset_m2:.2f} m²",
                colour,
                (14, -19),
                backed=True,
                track=track.id,
            ),
        ]
    # The votes are cast on a coarser grid than the picture's, whose cells would show as tiles.
    votes = gaussian_filter(space.values, 1.6, mode=("nearest", "wrap"))
    floor = np.median(votes)
    heights = np.maximum(votes - floor, 0) / max(votes.max() - floor, 1e-9)
    phase_deg = np.degrees(space.phase_rad)
    cut = int(np.searchsorted(phase_deg, _SEAM_DEG))
    left_deg = edges(phase_deg[cut:])[0]
    shades = shade(np.roll(heights**_SCALE.gamma, -cut, axis=1))
    return Picture(shades, (left_deg, left_deg + 360), edges(space.amplitude_m2), _SCALE), marks


class HoughPanel(Panel):
    """Votes for each sinusoid's phase and amplitude, at its best offset."""

    title = "Hough space"
    topic = messages.PHOTONS
    every = 3

    def __init__(self) -> None:
        super().__init__()
        self.controls.addWidget(theme.label("A peak's label is its mean range²", theme.MUTED))
        self.plot = self.add_plot(Plot("Phase (°)", "Amplitude (m²)"))
        self.plot.show_degrees(_SEAM_DEG)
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
            self.plot.canvas.show_marks(marks)
            if picture:
                self.plot.set_home((_SEAM_DEG, _SEAM_DEG + 360), (0, picture.y[1]))
        if result or self._worker.error:
            self.say(self._worker.error or "")

    def release(self) -> None:
        """Stop the worker."""
        self._worker.close()
