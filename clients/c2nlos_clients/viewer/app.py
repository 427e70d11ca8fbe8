"""Run the viewer as a program."""

import logging
import os
import sys
import threading
from pathlib import Path
from types import TracebackType

from PyQt5.QtCore import Qt, QTimer, QtMsgType, qInstallMessageHandler
from PyQt5.QtWidgets import QApplication

from c2nlos_clients.viewer import theme
from c2nlos_clients.viewer.live import LiveFeed
from c2nlos_clients.viewer.playback import Playback
from c2nlos_clients.viewer.preferences import LayoutName, preferences_path
from c2nlos_clients.viewer.remote import Remote
from c2nlos_clients.viewer.window import Window
from c2nlos_clients.viewer.worker import THREAD_NAME, give_way

_log = logging.getLogger(__name__)


def _log_for_qt(kind: QtMsgType, _: object, text: str | None) -> None:
    _log.log(logging.ERROR if kind == QtMsgType.QtFatalMsg else logging.DEBUG, "Qt: %s", text)


def start_qt() -> QApplication:
    """Make the application. Keep the result for as long as there are windows."""
    qInstallMessageHandler(_log_for_qt)
    QApplication.setAttribute(Qt.ApplicationAttribute.AA_EnableHighDpiScaling)
    QApplication.setAttribute(Qt.ApplicationAttribute.AA_ShareOpenGLContexts)
    QApplication.setAttribute(Qt.ApplicationAttribute.AA_DontCreateNativeWidgetSiblings)
    # Windows users choose their scale. X11 guesses odd ones, which would only blur the plots.
    policy = Qt.HighDpiScaleFactorRoundingPolicy
    exact = sys.platform == "win32"
    QApplication.setHighDpiScaleFactorRoundingPolicy(policy.PassThrough if exact else policy.Round)
    app = QApplication(["c2nlos"])
    theme.apply_theme(app)
    # Qt calls into Python hundreds of times a frame, and each call may wait this long for a worker.
    sys.setswitchinterval(0.0005)
    return app


def live_window(address: str, control: str | None = None, keys: Path | None = None) -> Window:
    """Make a window on a daemon's stream."""
    feed = LiveFeed(address, keys)
    return Window(feed, Remote(feed, control, keys), preferences_path())


def file_window(path: Path, config: Path | None = None, radius_m: float | None = None) -> Window:
    """Make a window on a recording."""
    return Window(Playback(path, config, radius_m), None, preferences_path())


def run(
    app: QApplication, window: Window, layout: LayoutName | None, stop: threading.Event
) -> None:
    """Show a window until it and those opened from it are closed, or `stop` is set."""
    seen: set[str] = set()

    def survive(
        kind: type[BaseException], error: BaseException, trace: TracebackType | None
    ) -> None:
        # Without a hook of our own, PyQt aborts on any exception.
        for each in window.family:
            each.complain(f"The viewer could not draw something ({kind.__name__}: {error}).")
        if repr(error) not in seen and len(seen) < 10:
            seen.add(repr(error))
            sys.__excepthook__(kind, error, trace)

    def heed_stop() -> None:
        if stop.is_set() or not any(each.isVisible() for each in window.family):
            app.quit()

    give_way()
    hook, sys.excepthook = sys.excepthook, survive
    watch = QTimer()
    watch.timeout.connect(heed_stop)
    watch.start(100)
    try:
        window.open(layout)
        app.exec_()
    finally:
        for each in window.family:
            each.close()
        sys.excepthook = hook
    _finish(window)


def _finish(window: Window) -> None:
    """Let files be written to their end, then leave without waiting for anything else."""
    for each in window.family:
        for name, thread in each.tasks.running.items():
            if name.startswith(("export", "picture")):
                thread.join()
    sys.stderr.flush()
    if any(thread.name == THREAD_NAME for thread in threading.enumerate()):
        os._exit(0)  # Python's own exit can crash under a thread that is inside the compiler.
