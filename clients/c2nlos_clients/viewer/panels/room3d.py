"""The room in three dimensions, where OpenGL works."""

from typing import Any

import numpy as np
from PyQt5.QtCore import Qt
from PyQt5.QtGui import QColor, QVector3D

from c2nlos._util.arrays import Floats
from c2nlos.model.scan_pattern import ScanPattern
from c2nlos.settings.search import Search
from c2nlos_clients.viewer import room, theme
from c2nlos_clients.viewer._stick_figure import stick_figure_m
from c2nlos_clients.viewer.display import opengl_works
from c2nlos_clients.viewer.panels.base import Panel
from c2nlos_clients.viewer.store import ID, XYZ, Snapshot
from c2nlos_clients.viewer.worker import Latest

_SPOT_RADIUS_M = 0.03  # Of the ring round the spot of each of several detectors.


def _upright(points_m: Floats) -> Floats:
    """Turn [n, 3] from the room's axes, y up, to the library's, z up."""
    return points_m[:, [2, 0, 1]]


def _rgba(colour: str, count: int) -> Floats:
    return np.tile(np.array(QColor(colour).getRgbF()), (count, 1))


def _segments(points: Floats) -> Floats:
    return np.repeat(points, 2, axis=0)[1:-1]


def _probe() -> bool:
    if works := opengl_works():
        import pyqtgraph.opengl  # noqa: F401  # It loads slowly, so a worker does that.
    return works


class Room3dPanel(Panel):
    """Drag to orbit. Nothing of OpenGL is touched until this dock is first shown."""

    title = "3D"
    every = 2

    def __init__(self) -> None:
        super().__init__()
        self.view: Any = None
        self._probe: Latest[bool] | None = None
        self._rig: tuple[Search, ScanPattern] | None = None
        self._items: dict[str, Any] = {}

    def draw(self, snapshot: Snapshot) -> None:
        """Draw the rig, trails, tracks and truth."""
        if self._probe is None:
            self._probe = Latest()
            self._probe.offer(_probe)
            self.say("Starting OpenGL…")
        if self.view is None:
            return
        if self._rig != (snapshot.search, snapshot.pattern):
            self._rig = (snapshot.search, snapshot.pattern)
            self._draw_rig(*self._rig)
        self._draw_tracks(snapshot)

    def collect(self) -> None:
        """Build the view once OpenGL is known to work."""
        works = self._probe.collect() if self._probe else None
        if works:
            self._build()
        elif works is False or (self._probe and self._probe.error):
            self.say(
                "There is no 3D view, as OpenGL 2.1 does not work on this display. "
                "The views from above and from the front show the same tracks."
            )

    def release(self) -> None:
        """Stop the worker."""
        if self._probe:
            self._probe.close()

    def _build(self) -> None:
        import pyqtgraph.opengl as gl
        from OpenGL import GL

        self.view = gl.GLViewWidget()
        self.view.setBackgroundColor(theme.PANEL)
        # A native window keeps Qt from drawing the other docks through OpenGL as well. It must be
        # the dock's and not the view's. Qt hides a tab by moving its dock off the screen, which
        # would leave a native view behind, and a native view would cover this panel's notice.
        holder = self.parentWidget() or self
        holder.setAttribute(Qt.WidgetAttribute.WA_DontCreateNativeAncestors)
        holder.setAttribute(Qt.WidgetAttribute.WA_NativeWindow)
        self._items = {
            "rig": gl.GLLinePlotItem(mode="lines", antialias=True),
            "trails": gl.GLLinePlotItem(mode="lines", antialias=True, width=2),
            "selected": gl.GLScatterPlotItem(),
            "truth": gl.GLScatterPlotItem(),
            "dots": gl.GLScatterPlotItem(),
        }
        for item in self._items.values():
            item.setGLOptions("translucent")
            item.updateGLOptions({GL.GL_DEPTH_TEST: False})  # It leaves gaps at lines' joins.
            self.view.addItem(item)
        for axis in "xyz":
            self._items[axis] = gl.GLTextItem(color=theme.MUTED, font=theme.font(11))
            self.view.addItem(self._items[axis])
        self.body.addWidget(self.view, 1)
        self.say("")
        self.invalidate()

    def _draw_rig(self, search: Search, pattern: ScanPattern) -> None:
        across, up, out = bounds_m = room.bounds_m(search, pattern)
        parts = [
            (np.insert(room.grid_m(across, out), 1, up[0], axis=1), theme.RAISED),
            (np.insert(room.grid_m(across, up), 2, 0, axis=1), theme.RULE),
            (room.volume_edges_m(search), theme.RULE),
            (_segments(np.add(room.scan_m(pattern)[0], (0, 0, 0.005))), theme.LASER),
        ]
        ring_m = np.insert(_SPOT_RADIUS_M * room.UNIT_CIRCLE, 2, 0.005, axis=1)
        parts += [(_segments(ring_m + at_m), theme.TEXT) for at_m in room.detector_spots_m(pattern)]
        self._fill("rig", [(points, _rgba(colour, len(points))) for points, colour in parts])
        ends_m = np.where(np.eye(3), bounds_m[:, 1] + 0.1, bounds_m[:, 0])
        for axis, end_m, high_m in zip("xyz", _upright(ends_m), bounds_m[:, 1], strict=True):
            self._items[axis].setData(pos=end_m, text=f"{axis} = {high_m:g} m")
        self.view.setCameraPosition(
            pos=QVector3D(*_upright(bounds_m.T).mean(axis=0)),
            distance=1.25 * float(np.linalg.norm(np.ptp(bounds_m, axis=1))),
            elevation=20,
            azimuth=32,
        )

    def _draw_tracks(self, snapshot: Snapshot) -> None:
        lines, dots, selected = [], [], []
        for track_id, trail_m in room.trails_m(snapshot).items():
            colours = _rgba(snapshot.colours[track_id], len(trail_m))
            colours[:, 3] = np.linspace(0.05, 1, len(trail_m))
            lines.append((_segments(trail_m), _segments(colours)))
        for track in snapshot.positions.tracks if snapshot.positions else ():
            colour, at_m = snapshot.colours[track.id], np.array(track.position_m)
            floor_m = (at_m[0], min(snapshot.search.y_m[0], -snapshot.radius_m), at_m[2])
            ahead_m = at_m + room.ARROW_S * np.array(track.velocity_m_s)
            for ends_m in map(_segments, stick_figure_m(track, snapshot.search.floor_m)):
                lines.append((ends_m, _rgba(colour, len(ends_m))))
            lines.append((np.array([at_m, floor_m]), _rgba(theme.faded(colour, 0.25), 2)))
            lines.append((np.array([at_m, ahead_m]), _rgba(colour, 2)))
            dots.append((at_m[None], _rgba(colour, 1)))
            if track.id == self.selected:
                selected.append((at_m[None], _rgba(theme.faded(colour, 0.4), 1)))
        truth = [
            (row[None, XYZ], _rgba(theme.RULE if row[ID] in snapshot.furniture else theme.TEXT, 1))
            for row in snapshot.true_rows(snapshot.positions.frame if snapshot.positions else -1)
        ]
        self._fill("truth", truth, size=14)
        self._fill("trails", lines)
        self._fill("dots", dots, size=10)
        self._fill("selected", selected, size=24)

    def _fill(self, name: str, parts: list[tuple[Floats, Floats]], **style: float) -> None:
        parts = [part for part in parts if len(part[0])]
        self._items[name].setVisible(bool(parts))
        if parts:
            points, colours = (np.concatenate(each) for each in zip(*parts, strict=True))
            self._items[name].setData(pos=_upright(points), color=colours, **style)
