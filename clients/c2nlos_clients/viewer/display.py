"""Find out whether a window can open, without loading Qt here: Qt aborts where it cannot."""

import importlib.util
import os
import re
import subprocess
import sys
from pathlib import Path

_TIMEOUT_S = 30
_OPEN_WINDOW = "from PyQt5.QtWidgets import QApplication; app = QApplication(['c2nlos'])"
_OPEN_CONTEXT = f"""{_OPEN_WINDOW}
from PyQt5.QtGui import QOffscreenSurface, QOpenGLContext
surface, context = QOffscreenSurface(), QOpenGLContext()
surface.create()
works = app.platformName() != 'offscreen' and context.create() and context.makeCurrent(surface)
if not works or context.isOpenGLES() or context.format().version() < (2, 1):
    raise SystemExit(1)
import OpenGL.GL
"""

# Debian names a library's package after its file, except for these.
_PACKAGES = {
    "libglib-2.0.so.0": "libglib2.0-0",
    "libgthread-2.0.so.0": "libglib2.0-0",
    "libGLdispatch.so.0": "libglvnd0",
    "libz.so.1": "zlib1g",
}


def display_problem() -> str | None:
    """Return None if a window can open, and otherwise the cause and its cure."""
    qt = importlib.util.find_spec("PyQt5")
    if qt is None:
        return (
            "The viewer needs PyQt5, which is not installed (it has no build for Linux or Windows "
            "on ARM). Run `pip install PyQt5`, or view from another computer with --connect."
        )
    linux = sys.platform.startswith("linux")
    if linux and not any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM"))):
        return (
            "There is no display to open a window on (DISPLAY is not set). Use a desktop or "
            "`ssh -X`, or view from another computer with --connect."
        )
    complaint = _failure(_OPEN_WINDOW)
    if complaint is None:
        return None
    if linux and (missing := _missing_libraries(Path(qt.origin or "").parent)):
        packages = " ".join(sorted({debian_package(library) for library in missing}))
        return (
            f"The viewer needs system libraries that are not installed: {', '.join(missing)}. "
            f"On Debian or Ubuntu, run: sudo apt install {packages}"
        )
    if "could not connect to display" in complaint:
        return (
            f"The display {os.environ.get('DISPLAY', '')!r} does not answer. "
            "Set DISPLAY to a running desktop, or log in again with `ssh -X`."
        )
    return (
        f"Qt cannot open a window: {complaint} "
        "Unset QT_QPA_PLATFORM and QT_PLUGIN_PATH, or reinstall PyQt5."
    )


def opengl_works() -> bool:
    """Tell whether this display can draw the 3D view."""
    return _failure(_OPEN_CONTEXT) is None


def debian_package(library: str) -> str:
    """Name the package that holds a shared library such as `libxcb-icccm.so.4`."""
    name, _, version = library.lower().replace("_", "-").partition(".so.")
    return _PACKAGES.get(library, f"{name}{'-' if name[-1].isdigit() else ''}{version}")


def _failure(script: str) -> str | None:
    """Run a script in a process of its own, and return its complaint if it fails."""
    try:
        done = _run(sys.executable, "-P", "-c", script)
    except subprocess.TimeoutExpired:
        return f"the display did not answer within {_TIMEOUT_S} s."
    if done.returncode == 0:
        return None
    lines = done.stderr.strip().splitlines() or [f"it stopped with code {done.returncode}"]
    return lines[-1 if lines[0].startswith("Traceback") else 0].rstrip(".") + "."


def _missing_libraries(qt_folder: Path) -> list[str]:
    files = [qt_folder / "QtWidgets.abi3.so", qt_folder / "Qt5/plugins/platforms/libqxcb.so"]
    try:
        listing = _run("ldd", *map(str, files)).stdout
    except (OSError, subprocess.TimeoutExpired):
        return []
    return sorted(set(re.findall(r"(\S+) => not found", listing)))


def _run(*command: str) -> subprocess.CompletedProcess[str]:
    return subprocess.run(
        command,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        encoding="utf-8",
        errors="replace",
        timeout=_TIMEOUT_S,
        check=False,
    )
