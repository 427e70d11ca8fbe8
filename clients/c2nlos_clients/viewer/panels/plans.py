"""The room from above and from the front."""

from typing import ClassVar

import numpy as np

from c2nlos.arrays import Floats
from c2nlos.estimate import Track
from c2nlos.settings.search import Search
from c2nlos_clients.viewer import room, theme
from c2nlos_clients.viewer.marks import Dot, Label, Line, Mark
from c2nlos_clients.viewer.panels.base import Panel
from c2nlos_clients.viewer.plot import Plot
from c2nlos_clients.viewer.store import Snapshot

_MARGIN = 0.07


class _Plan(Panel):
    """x, and one of the other axes."""

    upright: ClassVar[int]

    def __init__(self) -> None:
        super().__init__()
        self.plot = self.add_plot(Plot("x (m)", f"{'xyz'[self.upright]} (m)", square=True))
        self.plot.box.setLimits(minXRange=0.01, maxXRange=200)
        self.setToolTip(
            f"Dot: the track, trailing {room.TRAIL_S:g} s. Arrow: the next {room.ARROW_S:g} s.\n"
            f"Outline: {room.ELLIPSE_SIGMAS} standard deviations. Disc: the object's extent.\n"
            "White ring: the simulator's truth."
        )
        self._axes = [0, self.upright]
        self._rig: tuple[Search, float] | None = None
        self._fixed: list[Mark] = []

    def wall(self, bounds_m: Floats, radius_m: float) -> list[Mark]:
        """Draw the wall and the circle."""
        raise NotImplementedError

    def draw(self, snapshot: Snapshot) -> None:
        """Draw the rig, then trails, truth and tracks."""
        if self._rig != (snapshot.search, snapshot.radius_m):
            self._rig = (snapshot.search, snapshot.radius_m)
            self._draw_rig(*self._rig)
        marks = list(self._fixed)
        for track_id, trail_m in room.trails_m(snapshot).items():
            marks += _trail(trail_m[:, self._axes], theme.track_colour(track_id))
        if positions := snapshot.positions:
            for true_m in snapshot.true_positions_m(positions.frame):
                marks.append(Dot((true_m[0], true_m[self.upright]), theme.TEXT, 7.5, hollow=True))
            for track in positions.tracks:
                marks += self._track(track)
        self.plot.overlay.show_marks(marks)

    def _draw_rig(self, search: Search, radius_m: float) -> None:
        bounds_m = room.bounds_m(search, radius_m)[self._axes]
        across, along = np.array([search.x_m, search.y_m, search.z_m])[self._axes]
        outline = room.volume_edges_m(search)[:, self._axes]
        self._fixed = [
            Line(room.grid_m(across, along), theme.GRID, pairs=True),
            Line(outline, theme.RULE, pairs=True),
            *self.wall(bounds_m, radius_m),
        ]
        (left, right), (low, high) = bounds_m + _MARGIN * np.ptp(bounds_m[1]) * np.array([-1, 1])
        self.plot.set_home((left, right), (low, high))

    def _track(self, track: Track) -> list[Mark]:
        colour = theme.track_colour(track.id)
        at_m = np.array(track.position_m)[self._axes]
        ahead_m = at_m + room.ARROW_S * np.array(track.velocity_m_s)[self._axes]
        covariance_m2 = np.reshape(track.covariance_m2, (3, 3))[np.ix_(self._axes, self._axes)]
        body_m = at_m + track.extent_m * room.UNIT_CIRCLE
        body = [Line(body_m, "transparent", fill=theme.faded(colour, 0.2))]
        return [
            *(body if track.extent_m > 0.01 else []),
            Line(at_m + room.ellipse_m(covariance_m2), theme.faded(colour, 0.8)),
            Line([at_m, ahead_m], colour, bold=True, arrow=True),
            Dot((at_m[0], at_m[1]), colour, 4.5),
            Label(
                (at_m[0], at_m[1]),
                str(track.id),
                colour,
                (-9 if ahead_m[0] > at_m[0] + 0.05 else 9, -11),
            ),
        ]


def _trail(points: Floats, colour: str, parts: int = 5) -> list[Mark]:
    cuts = np.linspace(0, len(points) - 1, parts + 1).astype(int)
    return [
        Line(
            points[cuts[i] : cuts[i + 1] + 1], theme.faded(colour, 0.6 * (i + 1) / parts), bold=True
        )
        for i in range(parts)
    ]


class AbovePanel(_Plan):
    """Looking down, with the wall at the top so that the axes stay right-handed."""

    title = "From above"
    upright = 2

    def __init__(self) -> None:
        super().__init__()
        self.plot.box.invertY()

    def wall(self, bounds_m: Floats, radius_m: float) -> list[Mark]:
        """Draw the wall edge on."""
        (left, right), circle = bounds_m[0], [(-radius_m, 0), (radius_m, 0)]
        return [
            *(Line([(left, 0), (right, 0)], theme.MUTED, pairs=True, lift_px=i) for i in range(3)),
            *(Line(circle, theme.LASER, pairs=True, lift_px=i) for i in range(3)),
            Label((left, 0), "wall", offset_px=(0, -9)),
        ]


class FrontPanel(_Plan):
    """Facing the wall from the hidden side."""

    title = "From the front"
    upright = 1

    def wall(self, bounds_m: Floats, radius_m: float) -> list[Mark]:
        """Draw the circle, with a dot at angle 0."""
        return [
            Line(radius_m * room.UNIT_CIRCLE, theme.faded(theme.LASER, 0.7)),
            Dot((radius_m, 0), theme.LASER, 2.5),
        ]
