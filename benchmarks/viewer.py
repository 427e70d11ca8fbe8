"""Frames a second, processor time and memory of the real viewer on a simulated daemon.

Needs a display; without one, run it under `xvfb-run -s "-screen 0 1920x1080x24"`.
For ten minutes of memory: --layouts tracking --duration 600
The imaging layout is measured twice: the baseline is the first release's imager, read from git.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType

import numpy as np
import psutil
from PyQt5.QtCore import QEvent, QEventLoop, QObject, QTimer

from c2nlos.imaging import live
from c2nlos.imaging._planes.motion_compensation import Stint
from c2nlos_clients.viewer import app
from c2nlos_clients.viewer.display import display_problem
from c2nlos_clients.viewer.panels import image
from c2nlos_clients.viewer.worker import give_way
from c2nlos_daemon.net.ports import free_addresses
from c2nlos_daemon.system import single_threaded_maths

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

SCENES = {"tracking": "crossing", "alignment": "crossing", "imaging": "letter", "people": "room"}
HEADINGS = [
    "Layout, scene",
    "New pictures a second (target: 30, but not for Hough space)",
    "Gap, 99th percentile (ms)",
    "Age on screen, median (ms)",
    "Imaging (CPU ms an image)",
    "Drawing (CPU ms a frame)",
    "Whole viewer (% of a core)",
    "Revolutions published (target: all)",
    "Memory in each fifth (MB)",
]


class Paints(QObject):
    """Notes each repaint of a plot that shows a picture not painted before."""

    def __init__(self, plot):
        super().__init__()
        self.plot, self.last, self.times_s = plot, None, []
        plot.canvas.installEventFilter(self)

    def eventFilter(self, _, event):
        if event.type() == QEvent.Paint and self.plot.picture is not self.last:
            self.last = self.plot.picture
            self.times_s.append(time.perf_counter())
        return False


def spin(duration_s):
    loop = QEventLoop()
    QTimer.singleShot(round(1000 * duration_s), loop.quit)
    loop.exec_()


@contextmanager
def window_on(scene):
    """Yield a window with no saved layout, on a daemon of its own."""
    publish, control = free_addresses(2)
    command = [sys.executable, "-m", "c2nlos_clients", "run", "--scene", scene]
    command += ["--publish", publish, "--control", control]
    with tempfile.TemporaryDirectory() as folder, subprocess.Popen(command) as daemon:
        os.environ["C2NLOS_VIEWER_LAYOUT"] = str(Path(folder, "viewer.json"))
        window = app.live_window(publish, control)
        try:
            yield window
        finally:
            window.close()
            daemon.terminate()


def use_released_imager():
    """Put back the first release's imager, with the pace that it was given."""
    show = ["git", "show", "771675b:core/c2nlos/imaging/live.py"]
    source = subprocess.check_output(show, cwd=Path(__file__).parent, encoding="utf-8")
    released = sys.modules["released_live"] = ModuleType("released_live")
    exec(source, vars(released))
    Stint.radius_m = property(lambda stint: stint.pattern.radius_m)
    live.LiveImager = released.LiveImager
    image.ImagePanel.every, image.CORE_SHARE = 2, 0.4


def time_images():
    """Return a list that gains the CPU time of each call of the imager."""
    times_s, make = [], live.LiveImager.image

    def timed(*arguments):
        began_s = time.thread_time()
        result = make(*arguments)
        times_s.append(time.thread_time() - began_s)
        return result

    live.LiveImager.image = timed
    return times_s


def measure(window, duration_s):
    """Return the figures of a row of the table."""
    pictured = [window.docks[n] for n in ("sinogram", "hough", "image") if window.docks[n].on_show]
    deadline_s = time.monotonic() + 300
    while window.strip.state.text() != "LIVE" or not all(d.panel.plot.picture for d in pictured):
        if time.monotonic() > deadline_s:
            notices = [dock.panel.notice.text() for dock in pictured]
            sys.exit(" ".join(["Nothing was drawn.", *window.banner.lines, *notices]))
        spin(0.2)
    spin(5)

    def counters():
        newest = window.feed.store.snapshot().positions
        times_s = time.perf_counter(), time.thread_time(), time.process_time()
        return np.array([*times_s, window.ticks, newest.seq, newest.frame])

    paints = {dock.objectName(): Paints(dock.panel.plot) for dock in pictured}
    imaging_s = time_images()
    before, memory_mb, ages_ms = counters(), [], []
    while time.perf_counter() < before[0] + duration_s:
        spin(0.25)
        drawn = window.docks["sinogram"].panel.drawn
        ages_ms.append((time.time_ns() - drawn.positions.end_unix_ns) / 1e6)
        memory_mb.append(psutil.Process().memory_info().rss / 1e6)
    took_s, drawing_s, cpu_s, ticks, published, revolutions = counters() - before
    return [
        ", ".join(f"{name} {len(each.times_s) / took_s:.1f}" for name, each in paints.items()),
        f"{1000 * np.percentile(np.diff(paints['sinogram'].times_s), 99):.0f}",
        f"{np.median(ages_ms):.0f}",
        f"{1000 * np.mean(imaging_s):.1f}" if imaging_s else "",
        f"{1000 * drawing_s / ticks:.1f}",
        f"{100 * cpu_s / took_s:.0f}",
        f"{published:.0f} of {revolutions:.0f}",
        ", ".join(f"{part.mean():.1f}" for part in np.array_split(np.array(memory_mb), 5)),
    ]


def run_layout(layout, options, is_baseline=False):
    """Return a row of the table."""
    if is_baseline:
        use_released_imager()
    qt, scene = app.start_qt(), options.scene or SCENES[layout]
    with window_on(scene) as window:
        give_way()  # As `c2nlos view` does.
        window.open(layout, tuple(options.size))
        row = [
            f"{layout}, {scene}" + is_baseline * " (baseline)",
            *measure(window, options.duration),
        ]
        if options.pictures and not is_baseline:
            options.pictures.mkdir(parents=True, exist_ok=True)
            window.grab().save(str(options.pictures / f"viewer-{layout}.png"))
    qt.quit()
    return row


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--duration", type=float, default=20, help="seconds in each layout")
    parser.add_argument("--layouts", nargs="+", choices=list(SCENES), default=list(SCENES))
    parser.add_argument("--scene", help="one scene for every layout")
    parser.add_argument("--size", type=int, nargs=2, default=(1920, 1080), metavar=("W", "H"))
    parser.add_argument("--pictures", type=Path, metavar="FOLDER", help="save each window here")
    options = parser.parse_args()
    if problem := display_problem():
        sys.exit(problem)

    single_threaded_maths()  # As `c2nlos view` does.
    # A process each, so that one layout's memory and priority are not handed to the next.
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        rows = [pool.submit(run_layout, layout, options).result() for layout in options.layouts]
        if "imaging" in options.layouts and not options.pictures:
            rows.append(pool.submit(run_layout, "imaging", options, True).result())

    print("{} x {} pixels, {:g} s in each layout\n".format(*options.size, options.duration))
    for row in (HEADINGS, ["---"] * len(HEADINGS), *rows):
        print("|", " | ".join(row), "|")


if __name__ == "__main__":
    main()
