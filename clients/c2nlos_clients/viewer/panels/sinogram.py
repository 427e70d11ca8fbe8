"""The sinogram, with each track's curve over it."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from c2nlos._util.arrays import Floats, Floats32
from c2nlos.model.frame import Frame
from c2nlos.model.paths import half_path_m
from c2nlos.model.scan_pattern import ScanPattern, or_radius
from c2nlos.model.track import Track
from c2nlos.protocol import messages
from c2nlos.rig._floor_plan import PERSON_FRONT_M
from c2nlos_clients.viewer import room
from c2nlos_clients.viewer.colour_bar import Scale
from c2nlos_clients.viewer.exposure import Bins, RunningSum, describe_exposure, newest
from c2nlos_clients.viewer.marks import Label, Line, Mark
from c2nlos_clients.viewer.panels.base import Panel
from c2nlos_clients.viewer.plot import Picture, Plot, shade
from c2nlos_clients.viewer.store import MAX_EXPOSURE_S, Snapshot
from c2nlos_clients.viewer.worker import Latest

_ANGLES = 180
_FINEST_M = 0.0025
_EXPOSURES_S = (0.0, 0.015, 0.03, 0.06, 0.12, 0.25, 0.5, 1.0, 2.0, MAX_EXPOSURE_S)
_GAINS = (0.25, 0.5, 1.0, 2.0, 4.0, 8.0, 16.0)
_POWER = 0.75
_GAMMA = shade(np.linspace(0, 1, 256) ** _POWER)
_CURVES_TIP = (
    "Draw two lines for each track, either side of the curve that a point there would make.\n"
    "A large object or a person makes a broad band, much of which lies outside the lines."
)
_CURVE_DEG = np.linspace(0, 360, 91)


@or_radius
def curve_m(position_m: Floats, pattern: ScanPattern, angles_deg: Floats) -> Floats:
    """Return the range of a point at these angles of a pattern."""
    return half_path_m(position_m, *pattern.spots_m(np.radians(angles_deg)))


def _white_level(counts: Floats32) -> float:
    """Find the count that the brightest curve reaches at most angles."""
    return max(1.3 * float(np.median(counts.max(axis=1))), 3.0)


class SinogramPanel(Panel):
    """Photons against angle and range, or range squared, where a point is a true sinusoid."""

    title = "Sinogram"
    topic = messages.PHOTONS
    shows_one_detector = True

    def __init__(self) -> None:
        super().__init__()
        self._squared = self.add_switch(
            "Resampled",
            "Plot the square of the range, in which a point's curve is exactly a sinusoid",
        )
        self._curves = self.add_switch("Curves", _CURVES_TIP, on=True)
        self._fitted = self.add_switch("Fit", room.FIT_TIP, on=True)
        self._exposure_s = self.add_slider("Exposure", _EXPOSURES_S, 0.06, describe_exposure)
        self._gain = self.add_slider("Gain", _GAINS, 1.0, lambda _: "")
        self.plot = self.add_plot(Plot("Angle (°)", "Range (m)"))
        self.plot.show_degrees()
        self.plot.box.setMouseEnabled(x=False)
        self.plot.box.setLimits(yMin=0, yMax=1000, minYRange=0.05)
        self.plot.box.sigYRangeChanged.connect(self.invalidate)
        self._squared.toggled.connect(self._change_axis)
        self._sum = RunningSum()
        self._white = 0.0
        self._left_out = ""
        self._worker: Latest[tuple[Picture, list[Mark]]] = Latest()

    def draw(self, snapshot: Snapshot) -> None:
        """Have the visible ranges binned afresh, so that zooming in shows more."""
        power = 2 if self._squared.isChecked() else 1
        near_m, far_m = room.ranges_m(
            snapshot, fitted=self._fitted.isChecked(), detector=self.detector
        )
        self.plot.set_home((0, 360), (near_m**power, far_m**power))
        low, high = self.plot.visible[1]
        count = int(
            np.clip(min(self.plot.box.height() / 1.5, 400), 16, max((high - low) / _FINEST_M, 16))
        )
        width = (high - low) / count
        bins = Bins(_ANGLES, low + width / 2, width, count, power == 2, self.detector)
        self._left_out = self.left_out_notice(snapshot)
        frames = newest(snapshot.frames, self._exposure_s())
        shown = self._curves.isChecked() and not self._left_out and snapshot.positions
        marks = self._marks(shown.tracks, snapshot, frames, power) if shown else []
        self._worker.offer(partial(self._develop, frames, bins, self._gain(), marks))

    def collect(self) -> None:
        """Show a picture together with the curves of its own moment."""
        if result := self._worker.collect():
            self.plot.show_picture(result[0])
            self.plot.canvas.show_marks(result[1])
        self.say(self._worker.error or self._left_out)

    def release(self) -> None:
        """Stop the worker."""
        self._worker.close()

    def _change_axis(self, squared: bool) -> None:
        self.plot.set_titles("Angle (°)", "Range² (m²)" if squared else "Range (m)")
        self.plot.go_home()

    def _marks(
        self, tracks: Sequence[Track], snapshot: Snapshot, frames: Sequence[Frame], power: int
    ) -> list[Mark]:
        # A moving object's photons centre on where it was half way through a short exposure.
        middle_s = (frames[0].time_s + frames[-1].time_s) / 2 if frames else snapshot.time_s
        since_s = min(max(middle_s - snapshot.time_s, -0.15), 0.15)
        marks: list[Mark] = []
        pattern = snapshot.pattern.each[self.detector]
        nearer_m = PERSON_FRONT_M if snapshot.search.target == "person" else 0.0
        rail_px = min(max(self.plot.box.height() / 60, 3), 8)
        for place, track in enumerate(sorted(tracks, key=lambda each: each.id)):
            position_m = np.add(track.position_m, since_s * np.array(track.velocity_m_s))
            heights = (curve_m(position_m, pattern, _CURVE_DEG) - nearer_m) ** power
            colour = snapshot.colours[track.id]
            points = np.column_stack([_CURVE_DEG, heights])
            x_deg, y = points[(2 + 4 * place) % len(points)]
            marks += [
                # Two lines, since one would cover the photons of a small object.
                Line(points, colour, ((0, -rail_px), (0, rail_px)), track=track.id),
                Label(
                    (x_deg, y),
                    str(track.id),
                    colour,
                    (-1, -rail_px - 11),
                    backed=True,
                    track=track.id,
                ),
            ]
        return marks

    def _develop(
        self, frames: Sequence[Frame], bins: Bins, gain: float, marks: list[Mark]
    ) -> tuple[Picture, list[Mark]]:
        counts = self._sum(frames, bins)
        # Following small changes slowly keeps the picture from flickering.
        white = _white_level(counts)
        steady = 0.6 < self._white / white < 1.6
        self._white = 0.9 * self._white + 0.1 * white if steady else white
        low, half_step_deg = bins.start - bins.width / 2, 180 / bins.angles
        wrapped = np.concatenate([counts, counts[:1]]).T
        picture = Picture(
            _GAMMA.take(shade(wrapped * np.float32(gain / self._white))),
            (-half_step_deg, 360 + half_step_deg),
            (low, low + bins.count * bins.width),
            Scale("Photons in a pixel", self._white / gain, _POWER),
        )
        return picture, marks
