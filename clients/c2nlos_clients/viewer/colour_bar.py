"""The colour maps, and the bar that says what a picture's colours stand for."""

from dataclasses import dataclass
from functools import cache

import pyqtgraph as pg
from PyQt5.QtCore import QRectF, Qt
from PyQt5.QtGui import QColor, QImage, QPainter, QPaintEvent, qRgb
from PyQt5.QtWidgets import QWidget

from c2nlos_clients.viewer import theme

WIDTH_PX = 60
OVERHANG_PX = 7  # The end labels reach this far past the bar.
_LEFT_PX, _BAR_PX, _TITLE_PX = 6, 9, 14


@dataclass(frozen=True)
class Scale:
    """A value is shown at `(value / white) ** gamma` of the way up the colour map."""

    title: str
    white: float = 1.0
    gamma: float = 1.0

    def labels(self) -> list[str]:
        """Write the values at the bottom, middle and top of the colour map, to two figures."""
        values = (self.white * share ** (1 / self.gamma) for share in (0, 0.5, 1))
        return [f"{float(f'{value:.2g}'):g}" for value in values]


@cache
def colour_table(name: str) -> list[int]:
    """Return the 256 colours of one of `theme.COLOUR_MAPS`."""
    scale = pg.ColorMap([0, 1], ["black", "white"]) if name == "grey" else pg.colormap.get(name)
    return [qRgb(*rgb) for rgb in scale.getLookupTable(nPts=256, alpha=False).tolist()]


class ColourBar(QWidget):
    """Stands beside a picture."""

    def __init__(self, parent: QWidget) -> None:
        super().__init__(parent)
        self.title, self._colour_map = "", theme.COLOUR_MAPS[0]
        self.labels: list[str] = []
        self.setFont(theme.font(10))
        self.setAttribute(Qt.WidgetAttribute.WA_OpaquePaintEvent)
        self.hide()

    def show_scale(self, scale: Scale, colour_map: str) -> None:
        """Repaint, if anything would look different."""
        wanted = scale.title, scale.labels(), colour_map
        if wanted != (self.title, self.labels, self._colour_map):
            self.title, self.labels, self._colour_map = wanted
            self.update()

    def paintEvent(self, _: QPaintEvent | None) -> None:
        """Paint the colours, their values and the title."""
        bar = QRectF(_LEFT_PX, OVERHANG_PX, _BAR_PX, self.height() - 2 * OVERHANG_PX)
        shades = bytes(range(255, -1, -1))
        colours = QImage(shades, 1, 256, 1, QImage.Format.Format_Indexed8)
        colours.setColorTable(colour_table(self._colour_map))
        with QPainter(self) as painter:
            painter.fillRect(self.rect(), QColor(theme.PANEL))
            painter.drawImage(bar, colours)
            painter.setPen(QColor(theme.MUTED))
            for step, label in enumerate(self.labels):
                top = bar.bottom() - step * bar.height() / 2 - OVERHANG_PX
                place = QRectF(bar.right() + 3, top, WIDTH_PX, 2 * OVERHANG_PX)
                painter.drawText(place, Qt.AlignmentFlag.AlignVCenter, label)
            painter.rotate(-90)
            place = QRectF(-self.height(), WIDTH_PX - _TITLE_PX, self.height(), _TITLE_PX)
            painter.drawText(place, Qt.AlignmentFlag.AlignCenter, self.title)
