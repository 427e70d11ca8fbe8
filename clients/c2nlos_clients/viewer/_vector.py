"""Draw the window as PDF or SVG, in which lines stay lines and text stays text."""

import re

from PyQt5.QtCore import QBuffer, QMarginsF, QPoint, QSizeF
from PyQt5.QtGui import QPageSize, QPaintDevice, QPainter, QPdfWriter
from PyQt5.QtSvg import QSvgGenerator
from PyQt5.QtWidgets import QWidget

from c2nlos_clients.viewer.marks import Canvas
from c2nlos_clients.viewer.panels.base import Panel


def as_pdf(window: QWidget) -> bytes:
    """Return a PDF of one page, as large as the window."""
    buffer = QBuffer()
    buffer.open(QBuffer.OpenModeFlag.WriteOnly)
    pdf = QPdfWriter(buffer)
    pdf.setResolution(window.logicalDpiX())
    pdf.setPageSize(QPageSize(QSizeF(window.size()) / window.logicalDpiX(), QPageSize.Unit.Inch))
    pdf.setPageMargins(QMarginsF())
    return _rendered(window, pdf, buffer)


def as_svg(window: QWidget) -> bytes:
    """Return an SVG document."""
    # Qt's SVG has no clipping, so a zoomed plot would spill over the rest of the window. Each is
    # drawn apart and put in a clipped group, and any notice that lies over it is drawn again.
    plots = [each for each in window.findChildren(Canvas) if each.visibleRegion().rects()]
    notices = [panel.notice for panel in window.findChildren(Panel)]
    for plot in plots:
        plot.hide()
    whole = _svg_of(window)
    for plot in plots:
        plot.show()
    inner = ""
    for n, part in enumerate([*plots, *(each for each in notices if each.visibleRegion().rects())]):
        at = window.mapFromGlobal(part.mapToGlobal(QPoint()))
        content = _svg_of(part).partition("</desc>")[2].replace("</svg>", "")
        inner += (
            f'<clipPath id="clip{n}"><rect width="{part.width()}" height="{part.height()}"/>'
            f'</clipPath><g transform="translate({at.x()},{at.y()})" clip-path="url(#clip{n})">'
            f"{content}</g>"
        )
    whole = whole.replace("</svg>", f"{inner}</svg>")
    # Qt may name its font by an alias, such as "Sans Serif", that other programs do not know.
    return re.sub(r'(font-family="[^"]*)', r"\1, sans-serif", whole).encode()


def _svg_of(widget: QWidget) -> str:
    buffer, svg = QBuffer(), QSvgGenerator()
    svg.setOutputDevice(buffer)
    svg.setResolution(widget.logicalDpiX())
    svg.setSize(widget.size())
    svg.setViewBox(widget.rect())
    svg.setTitle("c2nlos")
    svg.setDescription("A picture of the viewer")
    return _rendered(widget, svg, buffer).decode()


def _rendered(widget: QWidget, device: QPaintDevice, buffer: QBuffer) -> bytes:
    with QPainter(device) as painter:
        if widget.isWindow():
            painter.fillRect(widget.rect(), widget.palette().window())
        widget.render(painter, flags=QWidget.RenderFlag.DrawChildren)
    return buffer.data().data()
