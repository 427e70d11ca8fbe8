import gc
import os
import sys

import pytest

pytest.importorskip(
    "PyQt5.QtWidgets", reason="Qt cannot load; `c2nlos doctor` says why", exc_type=ImportError
)


@pytest.fixture(autouse=True)
def layout_file(tmp_path, monkeypatch):
    """Keep the user's own saved layout out of every test."""
    path = tmp_path / "viewer.json"
    monkeypatch.setenv("C2NLOS_VIEWER_LAYOUT", str(path))
    return path


@pytest.fixture(scope="session")
def qt():
    from c2nlos_clients.viewer.app import start_qt

    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("QT_QPA_PLATFORM", "offscreen")
        if os.name == "nt":
            patch.setenv("QT_QPA_FONTDIR", os.path.expandvars(r"%WINDIR%\Fonts"))
            patch.setenv("QT_FONT_DPI", "96")  # Otherwise a grabbed picture is enlarged by 4 %.
        interval_s, app = sys.getswitchinterval(), start_qt()
    sys.setswitchinterval(interval_s)
    return app


@pytest.fixture
def show(qt, monkeypatch):
    """Open windows, close them afterwards, and fail on any exception inside Qt's callbacks."""
    from PyQt5.QtCore import QEvent

    windows, failures = [], []
    monkeypatch.setattr(sys, "excepthook", lambda _, error, __: failures.append(error))
    monkeypatch.setenv("QT_QPA_PLATFORM", "offscreen")

    def open_window(window, layout="tracking", size_px=(1280, 720)):
        windows.append(window)
        window.open(layout, size_px)
        return window

    yield open_window
    while windows:
        for window in windows.pop().family:
            window.close()
            window.deleteLater()
    qt.sendPostedEvents(None, QEvent.DeferredDelete)
    gc.collect()  # Here, and not on whichever thread next triggers it.
    if failures:
        raise failures[0]


@pytest.fixture
def scripted(show, layout_file):
    """Open a window on a feed that the test fills by hand."""
    from c2nlos_clients.viewer.window import Window
    from support.viewer_window import ScriptedFeed

    return lambda *args: show(Window(ScriptedFeed(), None, layout_file), *args)
