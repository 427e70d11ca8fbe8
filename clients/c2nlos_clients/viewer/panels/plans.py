"""The room from above and from the front."""

from collections.abc import Iterable
from itertools import pairwise
from typing import ClassVar

import numpy as np

from c2nlos._util.arrays import Floats
from c2nlos.model._viewpoints import ABOVE, FRONT, Viewpoint
from c2nlos.model.scan_pattern import ScanPattern, or_radius
from c2nlos.model.track import Track
from c2nlos.rig._floor_plan import PERSON_RADIUS_M, Caption, FloorPlan, Shape, zone_drawing
from c2nlos.settings.rig import Corner, Wall
from c2nlos.settings.search import Search
from c2nlos_clients.viewer import room, theme
from c2nlos_clients.viewer._stick_figure import stick_figure_m
from c2nlos_clients.viewer._zone_editor import ZoneEditor
from c2nlos_clients.viewer.marks import BOLD, HAIRLINE, Dot, Label, Line, Mark
from c2nlos_clients.viewer.panels.base import Panel
from c2nlos_clients.viewer.plot import Plot
from c2nlos_clients.viewer.store import ID, XYZ, Snapshot

_MARGIN = 0.07
_DOT_PX = 4.5
_FIGURE_HALF_WIDTH_M = 0.3
_MOST_NUMBERED = 8  # With more detectors than this, their numbers would cover one another.
_FADE = (0.2, 0.4, 0.6, 0.8)
_STROKES_PX = {1: HAIRLINE, 2: BOLD, 3: ((0, 0), (-1, 0), (1, 0), (0, -1), (0, 1))}  # By width.


class _Plan(Panel):
    """A flat view of the room with x to the right."""

    viewpoint: ClassVar[Viewpoint]

    def __init__(self) -> None:
        super().__init__()
        self.upright = self.viewpoint.upright
        self.plot = self.add_plot(Plot(*self.viewpoint.labels, square=True))
        self.plot.box.invertY(self.viewpoint.grows_downwards)
        self.plot.box.setLimits(minXRange=0.01, maxXRange=200)
        self.plot.box.sigRangeChanged.connect(self.invalidate)
        self.setToolTip(
            f"A dot is a track. Its trail shows the last {room.TRAIL_S:g} s.\n"
            f"Its arrow ends where it would be in {room.ARROW_S:g} s. Its disc shows its size.\n"
            "The outline is the uncertainty, at the chosen number of standard deviations (SD).\n"
            "A stick figure shows a person's posture and height, but not the way that they face.\n"
            "In a simulation, a white ring is a true position and a grey square is furniture."
        )
        self._sigmas = self.add_slider("Outline", (1, 3, 10, 30, 100), 3, "{:g} SD".format)
        self._axes = [self.viewpoint.across, self.upright]
        self._rig: FloorPlan | None = None
        self._fixed: list[Mark] = []

    def wall(self, bounds_m: Floats, pattern: ScanPattern) -> list[Mark]:
        """Draw the wall and the scan."""
        raise NotImplementedError

    def zone_marks(self, snapshot: Snapshot) -> list[Mark]:
        """Draw the zones, which only the view from above does."""
        return []

    def detector_marks(self, snapshot: Snapshot) -> list[Mark]:
        """Ring the spot of each of several detectors, and fill that of the chosen one."""
        spots_m, left_out = room.detector_spots_m(snapshot.pattern), snapshot.left_out
        marks: list[Mark] = []
        # The chosen one comes last, so that it lies on top.
        for k in sorted(range(len(spots_m)), key=lambda k: k == self.detector):
            at_m, is_chosen = tuple(spots_m[k, self._axes]), k == self.detector
            colour = theme.ALARM if k in left_out else theme.TEXT if is_chosen else theme.MUTED
            marks.append(Dot(at_m, colour, 3, hollow=not is_chosen))
            # From above, detectors that differ only in height are at one place.
            if is_chosen or (self.viewpoint is FRONT and len(spots_m) <= _MOST_NUMBERED):
                marks.append(Label(at_m, f"D{k + 1}", colour, (-4 if at_m[0] < 0 else 4, 10)))
        return marks

    def draw(self, snapshot: Snapshot) -> None:
        """Draw the rig, then trails, truth and tracks."""
        plan = FloorPlan(snapshot.search, snapshot.pattern, snapshot.wall, snapshot.corner)
        if plan != self._rig:
            self._rig = plan
            self._draw_rig(plan)
        marks = self._fixed + self.zone_marks(snapshot) + self.detector_marks(snapshot)
        for track_id, trail_m in room.trails_m(snapshot).items():
            marks += _trail(trail_m[:, self._axes], snapshot.colours[track_id], track_id)
        if positions := snapshot.positions:
            for row in snapshot.true_rows(positions.frame):
                at_m = tuple(row[XYZ][self._axes])
                if name := snapshot.furniture.get(int(row[ID])):
                    marks += [
                        Dot(at_m, theme.MUTED, 5, hollow=True, square=True),
                        Label(at_m, name, offset_px=(-8 if at_m[0] > 0 else 8, -8)),
                    ]
                else:
                    marks.append(Dot(at_m, theme.TEXT, 7.5, hollow=True))
            for track in positions.tracks:
                marks += self._track(track, snapshot.colours[track.id], snapshot.search)
        self.plot.canvas.show_marks(marks)

    def _draw_rig(self, plan: FloorPlan) -> None:
        search, pattern = plan.search, plan.pattern
        bounds_m = room.bounds_m(search, pattern)[self._axes]
        if self.viewpoint is ABOVE:
            bounds_m = plan.bounds_m
        across, along = np.array([search.x_m, search.y_m, search.z_m])[self._axes]
        outline = room.volume_edges_m(search)[:, self._axes]
        self._fixed = [
            Line(room.grid_m(across, along), theme.GRID, pairs=True),
            Line(outline, theme.RULE, pairs=True),
            *self.wall(bounds_m, pattern),
        ]
        (left, right), (low, high) = bounds_m + _MARGIN * np.ptp(bounds_m[1]) * np.array([-1, 1])
        self.plot.set_home((left, right), (low, high))

    def _track(self, track: Track, colour: str, search: Search) -> list[Mark]:
        up, covariance_m2 = self.upright, track.covariance_m2
        at_m = track.position_m[0], track.position_m[up]
        step_m = room.ARROW_S * track.velocity_m_s[0], room.ARROW_S * track.velocity_m_s[up]
        xx_m2, xy_m2, yy_m2 = covariance_m2[0], covariance_m2[up], covariance_m2[4 * up]
        marks: list[Mark] = []
        px_per_m, clear_px = self.plot.canvas.to_pixels.m11(), 9.0
        if track.id == self.selected:
            marks.append(Dot(at_m, colour, 11, hollow=True, track=track.id))
            clear_px = 13
        if self.viewpoint is FRONT and (figure_m := stick_figure_m(track, search.floor_m)):
            marks += [Line(each[:, self._axes], colour, BOLD, track=track.id) for each in figure_m]
            clear_px = max(clear_px, _FIGURE_HALF_WIDTH_M * px_per_m)
        elif track.extent_m > 0.01:
            body_m = track.extent_m * room.UNIT_CIRCLE + at_m
            if track.posture or search.target == "person":  # Their extent comes from their height.
                half_m = PERSON_RADIUS_M, 3**0.5 * track.extent_m if up == 1 else PERSON_RADIUS_M
                body_m = half_m * room.UNIT_CIRCLE + at_m
                clear_px = max(clear_px, PERSON_RADIUS_M * px_per_m)
            marks.append(
                Line(body_m, "transparent", fill=theme.faded(colour, 0.25), track=track.id)
            )
        # An outline that the dot would cover is not drawn, which saves time for most tracks.
        if (xx_m2 + yy_m2) * (self._sigmas() * px_per_m) ** 2 > _DOT_PX**2:
            outline_m = self._sigmas() * room.ellipse_m(xx_m2, xy_m2, yy_m2)
            marks.append(Line(outline_m + at_m, theme.faded(colour, 0.8), track=track.id))
        return [
            *marks,
            Line(np.add(at_m, [(0, 0), step_m]), colour, BOLD, arrow=True, track=track.id),
            Dot(at_m, colour, _DOT_PX, track=track.id),
            Label(
                at_m,
                str(track.id),
                colour,
                (-clear_px if step_m[0] > 0.05 else clear_px, -11),
                track=track.id,
            ),
        ]


def _as_marks(parts: Iterable[Shape | Caption]) -> list[Mark]:
    marks: list[Mark] = []
    for part in parts:
        if isinstance(part, Caption):
            marks.append(Label(part.at_m, part.text, part.colour, part.offset_px))
        elif part.width_px:
            colour = theme.faded(part.colour, part.opacity)
            marks.append(Line(part.points_m, colour, _STROKES_PX[part.width_px]))
        else:
            fill = theme.faded(part.colour, part.opacity)
            marks.append(Line(part.points_m, "transparent", fill=fill))
    return marks


def _trail(points: Floats, colour: str, track_id: int) -> list[Mark]:
    cuts = [(len(points) - 1) * part // len(_FADE) for part in range(len(_FADE) + 1)]
    return [
        Line(points[first : last + 1], theme.faded(colour, opacity), BOLD, track=track_id)
        for (first, last), opacity in zip(pairwise(cuts), _FADE, strict=True)
    ]


class AbovePanel(_Plan):
    """The room as seen by looking down, with the wall at the top."""

    viewpoint = ABOVE
    title = ABOVE.title

    def __init__(self) -> None:
        super().__init__()
        self.editor = ZoneEditor(self.plot)
        self.editor.moved.connect(self.invalidate)
        self.controls.insertWidget(1, self.editor.button)

    def zone_marks(self, snapshot: Snapshot) -> list[Mark]:
        """Draw the zones, with any edit that is under way."""
        self.editor.follow(snapshot.zones)
        states = snapshot.positions.zones if snapshot.positions else ()
        return _as_marks(zone_drawing(self.editor.zones, states))

    @or_radius
    def wall(self, bounds_m: Floats, pattern: ScanPattern) -> list[Mark]:
        """Draw the wall edge on, with the rig and the corner."""
        return _as_marks((self._rig or FloorPlan(Search(), pattern, Wall(), Corner())).drawing())


class FrontPanel(_Plan):
    """The room as seen by facing the wall from the hidden side."""

    viewpoint = FRONT
    title = FRONT.title

    @or_radius
    def wall(self, bounds_m: Floats, pattern: ScanPattern) -> list[Mark]:
        """Draw the scan, with a dot at angle 0, and where the detector looks if elsewhere."""
        laser_m, detector_m = (spots[:, :2] for spots in room.scan_m(pattern))
        marks: list[Mark] = [
            Line(laser_m, theme.faded(theme.LASER, 0.7)),
            Dot(tuple(laser_m[0]), theme.LASER, 2.5),
        ]
        if not pattern.is_confocal and pattern.detectors == 1:
            marks += [
                Line(detector_m, theme.faded(theme.MUTED, 0.7)),
                Dot(tuple(detector_m[0]), theme.MUTED, 3.5, hollow=True),
                Label(tuple(detector_m[0]), "detector", offset_px=(8, 10)),
            ]
        return marks
