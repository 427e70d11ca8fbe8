"""Make the manual's pictures of the viewer. They show recordings, so a busy computer will do."""

import os
import tempfile
import time
from pathlib import Path

from make_animation import room_rig

import c2nlos
from c2nlos_clients.viewer import app

IMAGES = Path(__file__).with_name("images")
SCENES = {
    "tracking": {
        "scene": "crossing",
        "duration_s": 3,
        "config": {"wall.yaw_deg": 55, "wall.distance_m": 2.6, "picoharp.binning": 2},
    },
    "alignment": {"scene": "crossing", "duration_s": 2},
    "imaging": {"scene": "letter", "duration_s": 4},
    "people": {"config": room_rig(), "duration_s": 10.5},
}


def wait(qt, is_done):
    while not is_done():
        qt.processEvents()
        time.sleep(0.01)


def photograph(qt, run, layout):
    window = app.file_window(run)
    window.open(layout, (1366, 740))
    wait(qt, lambda: window.feed.finished and not window.feed.playing)
    window.feed.seek(window.feed.duration_s - 0.1)
    settled_s = time.monotonic() + 8  # Some docks draw on threads of their own.
    wait(qt, lambda: time.monotonic() > settled_s)
    window.grab().save(str(IMAGES / f"viewer-{layout}.png"))
    window.close()


if __name__ == "__main__":
    qt = app.start_qt()
    for layout, options in SCENES.items():
        with tempfile.TemporaryDirectory() as folder:
            os.environ["C2NLOS_VIEWER_LAYOUT"] = str(Path(folder, "viewer.json"))
            c2nlos.simulate(run := Path(folder, "run.ptu"), **options)
            photograph(qt, run, layout)
