"""A plot's picture, lines, dots and plain-text labels, all painted by one long-lived item."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pyqtgraph as pg
from numpy.typing import ArrayLike
from PyQt5.QtCore import QPointF, QRectF, Qt
from PyQt5.QtGui import QColor, QImage, QPainter, QPen, QPolygonF, QTransform

from c2nlos.arrays import Floats
from c2nlos_clients.viewer import theme

Point = tuple[float, float]
_ARROW_PX = 7.0
_BOLD_PX = ((-0.35, -0.35), (0.35, -0.2), (0.0, 0.4))


@dataclass(frozen=True, eq=False)
class Line:
    """A polyline through `points`, [n, 2] in the plot's units."""

    points: ArrayLike
    colour: str
    bold: bool = False
    pairs: bool = False  # Join the points two by two, as for a grid.
    fill: str | None = None
    arrow: bool = False
    lift_px: float = 0.0


@dataclass(frozen=True)
class Dot:
    """A disc or ring whose size does not change with zoom."""

    at: Point
    colour: str
    radius_px: float = 4.0
    hollow: bool = False


@dataclass(frozen=True)
class Label:
    """Text that starts `offset_px` right of and below a point, or ends there if that is left."""

    at: Point
    text: str
    colour: str = theme.MUTED
    offset_px: Point = (8.0, -8.0)
    backed: bool = False  # On a dark patch, to be read over a picture.


Mark = Line | Dot | Label


@lru_cache(maxsize=256)
def _pen(colour: str, width_px: float) -> QPen:
    pen = QPen(QColor(colour), width_px)
    pen.setCapStyle(Qt.PenCapStyle.FlatCap)
    return pen


def _polygon(pixels: Floats) -> QPolygonF:
    polygon: QPolygonF = pg.functions.create_qpolygonf(len(pixels))
    pg.functions.ndarray_from_qpolygonf(polygon)[:] = pixels
    return polygon


class Overlay(pg.GraphicsObject):  # type: ignore[misc]
    """Paints `image` over `image_bounds`, and then `marks` in order."""

    def __init__(self) -> None:
        super().__init__()
        self.image: QImage | None = None
        self.image_bounds = QRectF()
        self.marks: Sequence[Mark] = ()
        self._font = theme.font(11)
        self._bounds = QRectF()

    def show_marks(self, marks: Sequence[Mark]) -> None:
        """Replace what is painted."""
        if marks or self.marks:
            self.marks = marks
            self.update()

    def cover(self, bounds: QRectF) -> None:
        """Follow the plot's visible range."""
        self.prepareGeometryChange()
        self._bounds = bounds

    def boundingRect(self) -> QRectF:
        """Tell Qt where this item paints."""
        return self._bounds

    def paint(self, painter: QPainter, *_: object) -> None:
        """Paint in pixels, so that widths and text ignore the zoom."""
        if self.image is not None:
            painter.drawImage(self.image_bounds, self.image)
        to_pixels = painter.worldTransform()
        painter.setWorldTransform(QTransform())
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        painter.setFont(self._font)
        scale = np.array([to_pixels.m11(), to_pixels.m22()])
        shift = np.array([to_pixels.dx(), to_pixels.dy()])
        for mark in self.marks:
            if isinstance(mark, Line):
                _paint_line(
                    painter, mark, np.asarray(mark.points) * scale + shift - (0, mark.lift_px)
                )
            elif isinstance(mark, Dot):
                _paint_dot(painter, mark, to_pixels.map(QPointF(*mark.at)))
            else:
                _paint_label(painter, mark, to_pixels.map(QPointF(*mark.at)))


def _paint_line(painter: QPainter, line: Line, pixels: Floats) -> None:
    if len(pixels) < 2:
        return
    polygon = _polygon(pixels)
    painter.setPen(_pen(line.colour, 1.0))
    painter.setRenderHint(QPainter.RenderHint.Antialiasing, not (line.pairs or line.fill))
    if line.pairs:
        painter.drawLines(polygon)
    elif line.fill:
        painter.setBrush(QColor(line.fill))
        painter.drawPolygon(polygon)
    else:
        # Qt draws hairlines many times faster than thick lines, so a bold line is several.
        for shift_px in _BOLD_PX if line.bold else ((0, 0),):
            painter.drawPolyline(polygon.translated(*shift_px))
    painter.setRenderHint(QPainter.RenderHint.Antialiasing)
    if line.arrow and (length := np.hypot(*(pixels[-1] - pixels[-2]))) > 1.5 * _ARROW_PX:
        along = (pixels[-1] - pixels[-2]) * _ARROW_PX / length
        across = np.array([along[1], -along[0]]) / 2.8
        head = pixels[-1] + np.array([across - along, (0, 0), -across - along])
        painter.setBrush(QColor(line.colour))
        painter.drawPolygon(_polygon(head))


def _paint_dot(painter: QPainter, dot: Dot, centre: QPointF) -> None:
    painter.setPen(_pen(dot.colour, 1.5) if dot.hollow else _pen(theme.PANEL, 1.0))
    painter.setBrush(QColor("transparent" if dot.hollow else dot.colour))
    painter.drawEllipse(centre, dot.radius_px, dot.radius_px)


def _paint_label(painter: QPainter, label: Label, anchor: QPointF) -> None:
    right, down = label.offset_px
    width = painter.fontMetrics().horizontalAdvance(label.text)
    if right < 0:
        right -= width
    if label.backed:
        patch = QRectF(right - 3, down - 8, width + 6, 16).translated(anchor)
        painter.fillRect(patch, QColor(theme.faded(theme.WINDOW, 0.75)))
    painter.setPen(_pen(label.colour, 1.0))
    painter.drawText(anchor + QPointF(right, down + 4), label.text)
