"""Saying why no window can open."""

import importlib.util
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from c2nlos_clients.viewer.display import debian_package, display_problem

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="about Linux's displays")


def test_a_working_platform_is_no_problem(monkeypatch):
    monkeypatch.setenv("QT_QPA_PLATFORM", "offscreen")
    assert display_problem() is None


@linux_only
def test_no_display_is_named_and_exits_with_2(monkeypatch, cli):
    for name in ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM"):
        monkeypatch.delenv(name, raising=False)
    code, _, said = cli("view")
    assert code == 2
    assert "DISPLAY is not set" in said


def test_an_unknown_platform_is_quoted(monkeypatch):
    monkeypatch.setenv("QT_QPA_PLATFORM", "nonesuch")
    assert "nonesuch" in display_problem()


def test_a_missing_pyqt_is_named(monkeypatch):
    monkeypatch.setattr(importlib.util, "find_spec", lambda _: None)
    assert "pip install PyQt5" in display_problem()


@linux_only
def test_a_missing_system_library_gives_its_package(tmp_path, monkeypatch):
    """In a copy of PyQt5 whose X11 plug-in wants a version of a library that does not exist."""
    original = Path(importlib.util.find_spec("PyQt5").origin).parent
    copy = shutil.copytree(
        original, tmp_path / "PyQt5", copy_function=lambda a, b: Path(b).symlink_to(a)
    )
    for name in ("Qt5/plugins/platforms/libqxcb.so", "__init__.py"):
        content = (original / name).read_bytes()
        (copy / name).unlink()
        (copy / name).write_bytes(content.replace(b"libxcb-xinerama.so.0", b"libxcb-xinerama.so.9"))
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    monkeypatch.setenv("QT_QPA_PLATFORM", "xcb")
    monkeypatch.setenv("QT_QPA_PLATFORM_PLUGIN_PATH", str(copy / "Qt5/plugins/platforms"))
    monkeypatch.delenv("DISPLAY", raising=False)
    command = [sys.executable, "-m", "c2nlos_clients", "view"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120, check=False)
    assert done.returncode == 2
    assert "sudo apt install libxcb-xinerama9" in done.stderr


@pytest.mark.parametrize(
    ("library", "package"),
    [
        ("libxcb-icccm.so.4", "libxcb-icccm4"),
        ("libxkbcommon-x11.so.0", "libxkbcommon-x11-0"),
        ("libGL.so.1", "libgl1"),
        ("libdbus-1.so.3", "libdbus-1-3"),
        ("libX11-xcb.so.1", "libx11-xcb1"),
        ("libgthread-2.0.so.0", "libglib2.0-0"),
    ],
)
def test_packages_are_named_as_debian_names_them(library, package):
    assert debian_package(library) == package
