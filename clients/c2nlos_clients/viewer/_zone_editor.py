"""Draw, move, resize, name and remove zones with the mouse, on the view from above."""

from collections.abc import Sequence
from itertools import count
from typing import Any, cast

import numpy as np
from PyQt5.QtCore import QEvent, QObject, QPoint, Qt, pyqtSignal
from PyQt5.QtGui import QMouseEvent
from PyQt5.QtWidgets import QMenu, QToolButton

from c2nlos._util.arrays import Floats
from c2nlos.errors import InputError
from c2nlos.settings import Settings
from c2nlos.settings._zones import Zone
from c2nlos_clients.viewer.forms import TextForm
from c2nlos_clients.viewer.plot import Plot

HINT = (
    "Drag over the floor to draw a zone. Drag a zone to move it, or its edge to resize it. "
    "Right-click a zone to rename or remove it."
)
_GRIP_PX = 6
_LEAST_M = 0.05  # A shorter drag is taken for a click.


class ZoneEditor(QObject):
    """Takes the plot's mouse while `button` is down. `zones` is what should be drawn."""

    edited = pyqtSignal(list)  # All the zones after an edit, each as the keys of [[zones]].
    moved = pyqtSignal()  # `zones` has changed.
    refused = pyqtSignal(str)

    def __init__(self, plot: Plot) -> None:
        super().__init__(plot)
        self.zones: tuple[Zone, ...] = ()
        self.form: TextForm | None = None
        self.button = QToolButton()
        self.button.setText("Edit zones")
        self.button.setToolTip(HINT)
        self.button.setProperty("role", "small")
        self.button.setCheckable(True)
        self._plot = plot
        self._in_force: tuple[Zone, ...] = ()
        # During a drag: where it began, the zone's place in `zones`, its box then, and which of
        # the box's edges follow the mouse. Boxes and edges are by [x or z, low or high].
        self._drag: tuple[Floats, int, Floats, Any] | None = None
        plot.viewport().installEventFilter(self)

    def follow(self, in_force: Sequence[Zone]) -> None:
        """Take the zones that are in force. An edit stays on show until those change."""
        if tuple(in_force) != self._in_force and not self._drag:
            self.zones = self._in_force = tuple(in_force)

    def undo(self, reason: str | None) -> None:
        """Go back to the zones in force, if there is a reason why an edit was not accepted."""
        if reason:
            self.zones = self._in_force
            self.moved.emit()
            self.refused.emit(reason)

    def eventFilter(self, _: QObject | None, event: QEvent | None) -> bool:
        """Handle a mouse event, and return True to keep it from panning the plot."""
        if not isinstance(event, QMouseEvent) or not self.button.isChecked():
            return False
        at = self._plot.box.mapSceneToView(self._plot.mapToScene(event.pos()))
        at_m, kind = np.array([[at.x()], [at.y()]]), event.type()
        if kind == QEvent.Type.MouseButtonPress and event.button() == Qt.MouseButton.LeftButton:
            self._take_hold(at_m)
        elif self._drag:
            self._drag_to(at_m, is_last=kind == QEvent.Type.MouseButtonRelease)
        elif kind == QEvent.Type.MouseMove or (place := self._zone_at(at_m)) is None:
            return False
        elif kind == QEvent.Type.MouseButtonDblClick:
            self.ask_name(place)
        elif kind == QEvent.Type.MouseButtonPress:
            self._offer(place, event.globalPos())
        return True

    def ask_name(self, place: int) -> None:
        """Let the user rename a zone."""
        old = self.zones[place].name

        def rename(name: str) -> None:
            keys = [dict(z) | ({"name": name} if z.name == old else {}) for z in self.zones]
            form.conclude(self._send(keys))

        form = self.form = TextForm(self._plot, "Name the zone", "Name", "", rename, old)
        form.show()

    def _offer(self, place: int, at: QPoint) -> None:
        others = [dict(zone) for k, zone in enumerate(self.zones) if k != place]
        menu = QMenu(self._plot)
        menu.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        menu.addAction("Rename…", lambda: self.ask_name(place))
        menu.addAction("Remove", lambda: self.undo(self._send(others)))
        menu.popup(at)

    @property
    def _grip_m(self) -> float:
        return _GRIP_PX / self._plot.canvas.to_pixels.m11()

    def _zone_at(self, at_m: Floats) -> int | None:
        """Find the zone under a point. Of several, the smallest is taken, or it could not be."""
        outside_m = {k: (_box_m(zone) - at_m) * (1, -1) for k, zone in enumerate(self.zones)}
        under = [k for k in outside_m if outside_m[k].max() < self._grip_m]
        return min(under, key=lambda k: np.ptp(_box_m(self.zones[k]), axis=1).prod(), default=None)

    def _take_hold(self, at_m: Floats) -> None:
        if (place := self._zone_at(at_m)) is None:
            self._drag = at_m, len(self.zones), np.hstack([at_m, at_m]), [False, True]
        else:
            box_m = _box_m(self.zones[place])
            edges = np.abs(box_m - at_m) < np.minimum(self._grip_m, np.diff(box_m) / 3)
            self._drag = at_m, place, box_m, edges if edges.any() else True

    def _drag_to(self, at_m: Floats, *, is_last: bool) -> None:
        from_m, place, box_m, edges = cast(tuple[Floats, int, Floats, Any], self._drag)
        new_m = np.sort(box_m + (at_m - from_m) * edges).round(2)
        if np.diff(new_m).min() >= _LEAST_M and (at_m != from_m).any():
            names = {zone.name for zone in self.zones}
            name = next(each for n in count(1) if (each := f"zone {n}") not in names)
            keys = dict(self.zones[place]) if place < len(self.zones) else {"name": name}
            keys |= dict(zip(("x_m", "z_m"), map(tuple, new_m.tolist()), strict=True))
            self.zones = (
                *self.zones[:place],
                Zone.model_construct(**keys),
                *self.zones[place + 1 :],
            )
            self.moved.emit()
        if is_last:
            self._drag = None
            if self.zones != self._in_force:
                self.undo(self._send([dict(zone) for zone in self.zones]))
            if not np.diff(box_m).any() and place < len(self.zones):
                self.ask_name(place)

    def _send(self, zones: list[dict[str, Any]]) -> str | None:
        """Pass an edit on, or return what is wrong with it."""
        try:
            self.zones = Settings().changed({"zones": zones}, "The zones").zones
        except InputError as error:
            return str(error)
        self.moved.emit()
        self.edited.emit(zones)
        return None


def _box_m(zone: Zone) -> Floats:
    return np.array([zone.x_m, zone.z_m])
