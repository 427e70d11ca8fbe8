"""Frames a second, processor time and memory of the real viewer on a simulated daemon.

Needs a display; without one, run it under `xvfb-run -s "-screen 0 1920x1080x24"`.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil
from PyQt5.QtCore import QEvent, QEventLoop, QObject, QTimer

from c2nlos_clients.viewer import app
from c2nlos_clients.viewer.display import display_problem
from c2nlos_clients.viewer.docks import LAYOUTS
from c2nlos_clients.viewer.worker import give_way
from c2nlos_daemon.ports import free_addresses


class Paints(QObject):
    """Notes each repaint of a plot that shows a picture not painted before."""

    def __init__(self, plot):
        super().__init__()
        self.plot, self.last, self.times_s = plot, None, []
        plot.viewport().installEventFilter(self)

    def eventFilter(self, _, event):
        if event.type() == QEvent.Paint and self.plot.picture is not self.last:
            self.last = self.plot.picture
            self.times_s.append(time.perf_counter())
        return False


def spin(duration_s):
    loop = QEventLoop()
    QTimer.singleShot(round(1000 * duration_s), loop.quit)
    loop.exec_()


def measure(window, layout, duration_s):
    """Return a row of the table."""
    window.switch_layout(layout)
    pictured = [window.docks[n] for n in ("sinogram", "hough", "image") if window.docks[n].on_show]
    deadline_s = time.monotonic() + 300
    while window.strip.state.text() != "LIVE" or not all(d.panel.plot.picture for d in pictured):
        if time.monotonic() > deadline_s:
            sys.exit(f"Nothing was drawn: {window.banner.text.text()}")
        spin(0.2)
    spin(5)

    paints = {dock.objectName(): Paints(dock.panel.plot) for dock in pictured}
    first, began_s, cpu_s = (
        window.feed.store.snapshot().positions,
        time.perf_counter(),
        time.process_time(),
    )
    memory_mb, ages_ms = [], []
    while time.perf_counter() < began_s + duration_s:
        spin(0.25)
        drawn = window.docks["sinogram"].panel.drawn
        if drawn and drawn.positions:
            ages_ms.append((time.time_ns() - drawn.positions.end_unix_ns) / 1e6)
        memory_mb.append(psutil.Process().memory_info().rss / 1e6)
    last, took_s = window.feed.store.snapshot().positions, time.perf_counter() - began_s
    return [
        layout,
        ", ".join(f"{name} {len(each.times_s) / took_s:.1f}" for name, each in paints.items()),
        f"{1000 * np.percentile(np.diff(paints['sinogram'].times_s), 99):.0f}",
        f"{np.median(ages_ms):.0f}",
        f"{100 * (time.process_time() - cpu_s) / took_s:.0f}",
        f"{last.seq - first.seq} of {last.frame - first.frame}",
        " ".join(f"{part.mean():.1f}" for part in np.array_split(np.array(memory_mb), 5)),
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--duration", type=float, default=20, help="seconds in each layout")
    parser.add_argument("--layouts", nargs="+", choices=list(LAYOUTS), default=list(LAYOUTS))
    parser.add_argument("--scene", default="crossing")
    parser.add_argument("--size", type=int, nargs=2, default=(1920, 1080), metavar=("W", "H"))
    options = parser.parse_args()
    if problem := display_problem():
        sys.exit(problem)

    publish, control = free_addresses(2)
    command = [sys.executable, "-m", "c2nlos_clients", "run", "--sim", "--scene", options.scene]
    command += ["--publish", publish, "--control", control]
    with tempfile.TemporaryDirectory() as folder, subprocess.Popen(command) as daemon:
        os.environ["C2NLOS_VIEWER_LAYOUT"] = str(Path(folder, "viewer.json"))
        try:
            give_way()
            qt = app.start_qt()
            window = app.live_window(publish, control)
            window.open("tracking", tuple(options.size))
            rows = [measure(window, layout, options.duration) for layout in options.layouts]
            window.close()
            qt.quit()
        finally:
            daemon.terminate()

    width, height = options.size
    print(f"Scene {options.scene}, {width} x {height}, {options.duration:g} s in each layout\n")
    headings = [
        "Layout",
        "New pictures a second",
        "Gap, 99th percentile (ms)",
        "Age on screen, median (ms)",
        "Viewer's CPU (% of a core)",
        "Revolutions published",
        "Memory in each fifth (MB)",
    ]
    for row in (headings, ["---"] * len(headings), *rows):
        print("|", " | ".join(row), "|")


if __name__ == "__main__":
    main()
