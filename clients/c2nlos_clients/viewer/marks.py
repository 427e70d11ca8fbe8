"""A plot's picture, lines, dots and plain-text labels, all painted by one long-lived widget."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from PyQt5.QtCore import QPointF, QRectF, Qt
from PyQt5.QtGui import QColor, QImage, QPainter, QPaintEvent, QPen, QPolygonF, QTransform
from PyQt5.QtWidgets import QWidget

from c2nlos._util.arrays import Floats
from c2nlos_clients.viewer import theme

Point = tuple[float, float]
_REACH_PX = 12.0  # Of a click.
_UNSELECTED_OPACITY = 0.3
_ARROW_PX = 7.0
_ARROW_HEAD_PX = _ARROW_PX * np.array([-1 + 0.36j, 0, -1 - 0.36j])
# Qt draws hairlines many times faster than thick lines, so a bold line is several.
HAIRLINE: Sequence[Point] = ((0, 0),)
BOLD: Sequence[Point] = ((-0.35, -0.25), (0.35, -0.25), (0.0, 0.4))


@dataclass(frozen=True, eq=False)
class _Mark:
    track: int | None = field(default=None, kw_only=True)  # The id that a click on it selects.


@dataclass(frozen=True, eq=False)
class Line(_Mark):
    """A polyline through `points`, [n, 2] in the plot's units."""

    points: ArrayLike
    colour: str
    strokes_px: Sequence[Point] = HAIRLINE  # It is drawn once at each of these offsets.
    pairs: bool = False  # Join the points two by two, as for a grid.
    fill: str | None = None
    arrow: bool = False


@dataclass(frozen=True)
class Dot(_Mark):
    """A disc, a ring or a square whose size does not change with zoom."""

    at: Point
    colour: str
    radius_px: float = 4.0
    hollow: bool = False
    square: bool = False


@dataclass(frozen=True)
class Label(_Mark):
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
    polygon = QPolygonF(len(pixels))
    memory: Any = polygon.data()
    memory.setsize(pixels.nbytes)
    np.ndarray(pixels.shape, np.float64, memory)[:] = pixels
    return polygon


class Canvas(QWidget):
    """Paints `image` over `image_bounds`, and then `marks` in order.

    It lies over a plot's box as an opaque widget, so that new data does not repaint the axes.
    """

    def __init__(self, parent: QWidget) -> None:
        super().__init__(parent)
        self.image: QImage | None = None
        self.image_bounds = QRectF()
        self.marks: Sequence[Mark] = ()
        self.selected: int | None = None
        self.ground = QColor(theme.PANEL)
        self.to_pixels = QTransform()
        self.setFont(theme.font(11))
        self.setAttribute(Qt.WidgetAttribute.WA_OpaquePaintEvent)
        self.setAttribute(Qt.WidgetAttribute.WA_TransparentForMouseEvents)

    def show_marks(self, marks: Sequence[Mark]) -> None:
        """Replace the marks."""
        if marks or self.marks:
            self.marks = marks
            self.update()

    def track_at(self, pixel: QPointF) -> int | None:
        """Return the track whose mark is nearest to a pixel, if any is close."""
        nearest_px, found = _REACH_PX, None
        for mark in self.marks:
            if mark.track is None:
                continue
            points = self._in_pixels(mark.points if isinstance(mark, Line) else [mark.at])
            if (apart_px := _distance(points, complex(pixel.x(), pixel.y()))) < nearest_px:
                nearest_px, found = apart_px, mark.track
        return found

    def _in_pixels(self, points: ArrayLike) -> Floats:
        turn = self.to_pixels
        return np.asarray(
            np.multiply(points, (turn.m11(), turn.m22())) + np.array([turn.dx(), turn.dy()])
        )

    def paintEvent(self, _: QPaintEvent | None) -> None:
        """Paint marks in pixels, so that widths and text ignore the zoom."""
        to_pixels, area = self.to_pixels, QRectF(self.rect())
        with QPainter(self) as painter:
            painter.fillRect(self.rect(), self.ground)
            if self.image is not None:
                painter.setRenderHint(QPainter.RenderHint.SmoothPixmapTransform)
                painter.setWorldTransform(to_pixels)
                painter.drawImage(self.image_bounds, self.image)
                painter.resetTransform()
            tracks = {mark.track for mark in self.marks} - {None}
            dimmed = tracks - {self.selected} if self.selected in tracks else set()
            taken: list[QRectF] = []
            for mark in self.marks:
                painter.setOpacity(_UNSELECTED_OPACITY if mark.track in dimmed else 1)
                if isinstance(mark, Line):
                    _paint_line(painter, mark, self._in_pixels(mark.points))
                elif isinstance(mark, Dot):
                    taken.append(_paint_dot(painter, mark, to_pixels.map(QPointF(*mark.at))))
            for label in (mark for mark in self.marks if isinstance(mark, Label)):
                painter.setOpacity(_UNSELECTED_OPACITY if label.track in dimmed else 1)
                anchor = to_pixels.map(QPointF(*label.at))
                if area.adjusted(-2, -2, 2, 2).contains(anchor):
                    taken.append(_paint_label(painter, label, anchor, area, taken))


def _distance(polyline: Floats, point: complex) -> float:
    starts = polyline[:, 0] + 1j * polyline[:, 1] - point
    steps = np.diff(starts, append=starts[-1:])
    along = np.clip(-(starts * steps.conj()).real / (np.abs(steps) ** 2 + 1e-12), 0, 1)
    return float(np.abs(starts + along * steps).min(initial=np.inf))


def _paint_line(painter: QPainter, line: Line, pixels: Floats) -> None:
    if len(pixels) < 2:
        return
    polygon = _polygon(pixels)
    painter.setPen(_pen(line.colour, 1.0))
    painter.setRenderHint(QPainter.RenderHint.Antialiasing, not (line.pairs or line.fill))
    if line.fill:
        painter.setBrush(QColor(line.fill))
        painter.drawPolygon(polygon)
        return
    draw = painter.drawLines if line.pairs else painter.drawPolyline
    for shift_px in line.strokes_px:
        draw(polygon.translated(*shift_px))
    if line.arrow and abs(along := complex(*(pixels[-1] - pixels[-2]))) > 1.5 * _ARROW_PX:
        head = complex(*pixels[-1]) + along / abs(along) * _ARROW_HEAD_PX
        painter.setBrush(QColor(line.colour))
        painter.drawPolygon(_polygon(head.view(np.float64).reshape(-1, 2)))


def _paint_dot(painter: QPainter, dot: Dot, centre: QPointF) -> QRectF:
    box = QRectF(-dot.radius_px, -dot.radius_px, 2 * dot.radius_px, 2 * dot.radius_px)
    box.translate(centre)
    painter.setRenderHint(QPainter.RenderHint.Antialiasing)
    painter.setPen(_pen(dot.colour, 1.5) if dot.hollow else _pen(theme.PANEL, 1.0))
    painter.setBrush(QColor("transparent" if dot.hollow else dot.colour))
    (painter.drawRect if dot.square else painter.drawEllipse)(box)
    return box


def _paint_label(
    painter: QPainter, label: Label, anchor: QPointF, area: QRectF, taken: Sequence[QRectF]
) -> QRectF:
    """Paint on the side asked for, or on another if that is taken or would be cut off."""
    width = painter.fontMetrics().horizontalAdvance(label.text)
    right, down = label.offset_px
    places = [
        QRectF(x if x >= 0 else x - width, y - 7, width, 14).translated(anchor)
        for y in (down, -down)
        for x in (right, -right)
    ]
    places = list(filter(area.contains, places)) or places
    place = next((box for box in places if not any(map(box.intersects, taken))), places[0])
    if label.backed:
        painter.fillRect(place.adjusted(-3, -1, 3, 1), QColor(theme.faded(theme.WINDOW, 0.75)))
    painter.setPen(_pen(label.colour, 1.0))
    painter.drawText(place.bottomLeft() - QPointF(0, 3), label.text)
    return place
