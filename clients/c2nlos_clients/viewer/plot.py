"""The one kind of plot in the viewer: two axes, a picture if any, and marks over it."""

from dataclasses import dataclass

import numpy as np
import pyqtgraph as pg
from numpy.typing import NDArray
from PyQt5.QtCore import QEvent, QPoint, QPointF, QRectF, Qt, pyqtSignal
from PyQt5.QtGui import QColor, QImage, QMouseEvent, QTransform

from c2nlos._util.arrays import Floats
from c2nlos_clients.viewer import colour_bar, theme
from c2nlos_clients.viewer.colour_bar import ColourBar, Scale, colour_table
from c2nlos_clients.viewer.marks import Canvas

Span = tuple[float, float]


@dataclass(frozen=True, eq=False)
class Picture:
    """Brightness from 0 to 255, [y, x], and the outer edges of its pixels."""

    shades: NDArray[np.uint8]
    x: Span
    y: Span
    scale: Scale | None = None  # For the colour bar.


def edges(centres: Floats) -> Span:
    """Return the outer edges of evenly spaced pixels."""
    half = (centres[-1] - centres[0]) / max(len(centres) - 1, 1) / 2
    return float(centres[0] - half), float(centres[-1] + half)


def shade(fractions: NDArray[np.floating]) -> NDArray[np.uint8]:
    """Turn brightness from 0 to 1 into a picture's shades."""
    return np.ascontiguousarray(np.clip(fractions * 255, 0, 255), np.uint8)


class Plot(pg.PlotWidget):  # type: ignore[misc]
    """Drag to pan, turn the wheel to zoom, and double-click to go back to the home range."""

    pointed = pyqtSignal(str)  # The coordinates under the mouse.
    picked = pyqtSignal(object)  # The id of the track that was clicked, or None.

    def __init__(self, x_title: str, y_title: str, *, square: bool = False) -> None:
        super().__init__(background=theme.PANEL, enableMenu=False)
        self.picture: Picture | None = None
        self.canvas = Canvas(self.viewport())
        self.colour_bar = ColourBar(self.viewport())
        self._pressed_at = QPoint()
        self._colour_map = theme.COLOUR_MAPS[0]
        self._home: tuple[Span, Span] = ((0.0, 1.0), (0.0, 1.0))
        self._zoomed = False
        self._titles = ("", "")
        self.box = self.getViewBox()
        self.box.disableAutoRange()
        self.box.setAspectLocked(square)
        self.box.sigRangeChangedManually.connect(self._note_zoom)
        self.box.sigRangeChanged.connect(self._follow_range)
        self.box.sigResized.connect(self._keep_home)
        self.box.geometryChanged.connect(self._follow_range)
        self.hideButtons()
        self.plotItem.layout.setContentsMargins(4, 8, 16, 3)
        for side in ("bottom", "left"):
            axis = self.getAxis(side)
            axis.setPen(theme.RULE)
            axis.setTextPen(theme.MUTED)
            axis.enableAutoSIPrefix(False)
            axis.setStyle(tickFont=theme.font(11), tickLength=3, maxTickLevel=1, maxTextLevel=1)
            axis.label.setFont(theme.font(11))
            axis.setTickDensity(0.7)
        self.getAxis("left").setWidth(52)
        self.getAxis("bottom").setHeight(34)
        self.getAxis("bottom").setStyle(hideOverlappingLabels=False)
        self.set_titles(x_title, y_title)
        self.setMinimumSize(120, 60)

    @property
    def visible(self) -> tuple[Span, Span]:
        """The ranges of x and y now on show."""
        (left, right), (low, high) = self.box.viewRange()
        return (left, right), (low, high)

    def set_titles(self, x_title: str, y_title: str) -> None:
        """Name the axes. The titles are read as HTML, so they must be the program's own."""
        self._titles = x_title, y_title
        for side, title in zip(("bottom", "left"), self._titles, strict=True):
            self.getAxis(side).setLabel(title, color=theme.MUTED)

    def show_degrees(self, start_deg: float = 0) -> None:
        """Make x a whole turn."""
        self.getAxis("bottom").setTickSpacing(levels=[(90, 0)])
        self.box.setLimits(xMin=start_deg, xMax=start_deg + 360, minXRange=10)
        self.set_home((start_deg, start_deg + 360), (0, 1))

    def set_colour_map(self, name: str) -> None:
        """Choose among `theme.COLOUR_MAPS`."""
        self._colour_map = name
        self.show_picture(self.picture)

    def show_picture(self, picture: Picture | None) -> None:
        """Replace the picture."""
        self.picture, self.canvas.image = picture, None
        if picture is not None:
            self.canvas.ground = QColor(colour_table(self._colour_map)[0])
            (left, right), (low, high) = picture.x, picture.y
            rows, columns = picture.shades.shape
            raw = picture.shades.tobytes()
            indexed = QImage(raw, columns, rows, columns, QImage.Format.Format_Indexed8)
            indexed.setColorTable(colour_table(self._colour_map))
            # Qt scales this format several times faster than an indexed one.
            self.canvas.image = indexed.convertToFormat(QImage.Format.Format_RGB32)
            self.canvas.image_bounds = QRectF(left, low, right - left, high - low)
        if picture and picture.scale:
            self.colour_bar.show_scale(picture.scale, self._colour_map)
            if self.colour_bar.isHidden():
                self.plotItem.layout.setContentsMargins(4, 8, colour_bar.WIDTH_PX + 4, 3)
                self.colour_bar.show()
        self.canvas.update()

    def set_home(self, x: Span, y: Span) -> None:
        """Set the ranges that are shown unless the user has zoomed."""
        if (x, y) != self._home:
            self._home = x, y
            self._keep_home()

    def frame(self, x: Span, y: Span) -> None:
        """Set the home ranges, but let the axes stand if they are nearly right."""
        if np.abs(np.subtract((x, y), self._home)).max() > 0.03 * (x[1] - x[0]):
            self.set_home(x, y)

    def fit(self, x: Span, low: float, high: float, least_span: float) -> None:
        """Keep `low` to `high` in view, moving the y axis as seldom as possible."""
        span = max(high - low, least_span)
        bottom, top = self._home[1]
        if low < bottom or high > top or top - bottom > 3 * span or x != self._home[0]:
            bottom, top = (low + high) / 2 - 0.75 * span, (low + high) / 2 + 0.75 * span
        self.set_home(x, (bottom, top))

    def go_home(self) -> None:
        """Undo the user's zoom."""
        self._zoomed = False
        self._keep_home()

    def mousePressEvent(self, event: QMouseEvent) -> None:
        """Note the place, to tell a click from a drag."""
        super().mousePressEvent(event)
        self._pressed_at = event.pos()

    def mouseReleaseEvent(self, event: QMouseEvent) -> None:
        """Report a click."""
        super().mouseReleaseEvent(event)
        is_click = (event.pos() - self._pressed_at).manhattanLength() < 4
        if is_click and event.button() == Qt.MouseButton.LeftButton:
            self.picked.emit(self.canvas.track_at(QPointF(event.pos() - self.canvas.pos())))

    def mouseDoubleClickEvent(self, _: QMouseEvent) -> None:
        """Go home."""
        self.go_home()

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        """Report where the mouse points."""
        super().mouseMoveEvent(event)
        at = self.box.mapSceneToView(self.mapToScene(event.pos()))
        y = 10 ** min(at.y(), 30) if self.getAxis("left").logMode else at.y()
        self.pointed.emit(f"{self._titles[0]} {at.x():.4g}    {self._titles[1]} {y:.4g}")

    def leaveEvent(self, event: QEvent) -> None:
        """Withdraw that report."""
        super().leaveEvent(event)
        self.pointed.emit("")

    def _note_zoom(self) -> None:
        self._zoomed = True

    def _follow_range(self) -> None:
        (left, right), (low, high) = self.visible
        box = self.mapFromScene(self.box.mapRectToScene(self.box.rect())).boundingRect()
        width, height = box.width() - 1, box.height() - 1
        top, bottom = (low, high) if self.box.yInverted() else (high, low)
        scale = QTransform.fromScale(width / (right - left), height / (bottom - top))
        self.canvas.to_pixels = scale.translate(-left, -top)
        self.canvas.setGeometry(box.x(), box.y(), width, height)
        overhang = colour_bar.OVERHANG_PX
        self.colour_bar.setGeometry(
            box.x() + width, box.y() - overhang, colour_bar.WIDTH_PX, height + 2 * overhang
        )
        self.canvas.update()

    def _keep_home(self) -> None:
        if not self._zoomed:
            self.box.setRange(xRange=self._home[0], yRange=self._home[1], padding=0)
