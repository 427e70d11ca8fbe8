"""Run the viewer as a program, print where the 3D dock paints three tracks, and close it."""

import threading

import numpy as np
from PyQt5.QtCore import QTimer
from PyQt5.QtGui import QColor

from c2nlos_clients.viewer import app, preferences, theme
from c2nlos_clients.viewer.window import Window
from support.viewer_stream import track
from support.viewer_window import ScriptedFeed, rgb, ticks, until

POINTS_M = [(-1, -1, 2), (-1, 1, 2), (1, -1, 2)]


def look(window):
    try:
        window.feed.play([track(number, point) for number, point in enumerate(POINTS_M)], 1)
        window.docks["3d"].raise_()
        panel = window.docks["3d"].panel
        until(lambda: panel.view or "does not work" in panel.notice.text())
        ticks(window)
        picture = rgb(panel.view.grabFramebuffer())
        colours = [QColor(theme.track_colour(number)).getRgb()[:3] for number in range(3)]
        found = [np.argwhere((abs(picture - colour) < 9).all(axis=2)) for colour in colours]
        print([each.mean(axis=0)[::-1].tolist() for each in found], flush=True)
    finally:
        window.close()


if __name__ == "__main__":
    qt = app.start_qt()
    window = Window(ScriptedFeed(), None, preferences.preferences_path())
    QTimer.singleShot(0, lambda: look(window))
    app.run(qt, window, None, threading.Event())
