"""Drive the viewer's window, and read back its pixels."""

import time

import numpy as np
from PyQt5.QtCore import QEventLoop, QPointF, QTimer
from PyQt5.QtGui import QColor, QImage, QKeySequence
from PyQt5.QtTest import QTest
from PyQt5.QtWidgets import QFileDialog

from c2nlos.protocol import messages
from c2nlos_clients.viewer import theme
from c2nlos_clients.viewer.feed import Condition
from c2nlos_clients.viewer.store import Store
from support import viewer_stream


class ScriptedFeed:
    """A feed that the test fills by hand."""

    name = "scripted"

    def __init__(self):
        self.store = Store()
        self.wanted = frozenset()
        self.next_frame = 0
        self.store.take(messages.STATUS, viewer_stream.status())

    def play(self, tracks, revolutions=10, **options):
        for index in range(self.next_frame, self.next_frame + revolutions):
            for message in viewer_stream.revolution(index, tracks, **options):
                self.store.take(*message)
        self.next_frame += revolutions

    def want(self, topics):
        self.wanted = topics

    def condition(self):
        return Condition("LIVE", theme.GOOD)

    def close(self):
        pass


def spin(duration_s):
    """Run the event loop, leaving the interpreter to other threads meanwhile."""
    loop = QEventLoop()
    QTimer.singleShot(round(1000 * duration_s), loop.quit)
    loop.exec_()


def until(condition, timeout_s=25.0):
    """Run the event loop until a condition holds, and return its value."""
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline, f"still false after {timeout_s} s: {condition}"
        spin(0.03)
    return value


def ticks(window, count=9):
    """Wait until every visible dock has had a turn to draw."""
    target = window.ticks + count
    until(lambda: window.ticks >= target)


def press(window, keys):
    window.activateWindow()
    until(window.isActiveWindow)
    QTest.keySequence(window, QKeySequence(keys))


def save_as(window, keys, path):
    """Press a shortcut, and answer its file dialog."""
    press(window, keys)
    dialog = until(lambda: [d for d in window.findChildren(QFileDialog) if d.isVisible()])[0]
    dialog.fileSelected.emit(str(path))
    dialog.close()
    until(lambda: not window.tasks.running)


def rgb(image):
    image = image.convertToFormat(QImage.Format_RGBX8888)
    raw = image.constBits().asstring(image.sizeInBytes())
    return np.frombuffer(raw, np.uint8).reshape(image.height(), -1, 4)[..., :3].astype(int)


def pixels(widget):
    """Return what a widget paints, as [row, column, RGB]."""
    return rgb(widget.grab().toImage())


def pixel_of(plot, x, y):
    """Return the column and row of a point in a plot's units."""
    at = plot.mapFromScene(plot.box.mapViewToScene(QPointF(x, y)))
    return np.array([at.x(), at.y()])


def painted(widget, colour, tolerance=24):
    """Return [n, 2]: the column and row of each pixel of about this colour."""
    apart = np.abs(pixels(widget) - QColor(colour).getRgb()[:3]).max(axis=2)
    return np.argwhere(apart <= tolerance)[:, ::-1]


def distance_px(plot, colour, x, y, tolerance=24):
    """Return how far from a point the nearest pixel of a colour is."""
    found = painted(plot, colour, tolerance)
    return np.linalg.norm(found - pixel_of(plot, x, y), axis=1).min(initial=np.inf)


def brightest_y(plot, x):
    """Return the y, in the plot's units, at which its picture is painted brightest near x."""
    (_, _), (low, high) = plot.visible
    (column, top), (_, bottom) = pixel_of(plot, x, high), pixel_of(plot, x, low)
    row = pixels(plot)[top + 2 : bottom - 2, column - 4 : column + 5].sum(axis=(1, 2)).argmax()
    return high - (row + 2.5) / (bottom - top) * (high - low)


def cells(panel):
    table = panel.table
    columns = [c for c in range(table.columnCount()) if not table.isColumnHidden(c)]
    return [
        {table.horizontalHeaderItem(c).text(): table.item(row, c).text() for c in columns}
        for row in range(table.rowCount())
    ]
