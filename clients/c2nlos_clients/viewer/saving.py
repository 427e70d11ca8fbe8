"""Save a picture of the window, or the tracks, under a name the user chooses."""

import time
from collections.abc import Callable
from pathlib import Path

from PyQt5.QtCore import Qt
from PyQt5.QtGui import QImage
from PyQt5.QtWidgets import QFileDialog, QWidget

from c2nlos.errors import InputError
from c2nlos.files.output import replacing
from c2nlos_clients.viewer.background_tasks import BackgroundTasks
from c2nlos_clients.viewer.feed import Feed

EXPORT = "export"


def save_picture(window: QWidget, tasks: BackgroundTasks) -> None:
    """Save the window as it is now, not as it is once a name has been chosen."""
    image = window.grab().toImage()

    def save(path: Path) -> None:
        tasks.start(f"picture {path}", lambda: _write_picture(image, path))

    _ask_name(window, "Save picture", "Pictures (*.png *.jpg)", "png", save)


def export_tracks(window: QWidget, tasks: BackgroundTasks, feed: Feed) -> None:
    """Save the feed's tracks."""

    def save(path: Path) -> None:
        tasks.start(f"{EXPORT} {path}", lambda: feed.export(path))

    _ask_name(window, "Export tracks", "CSV (*.csv)", "csv", save)


def _write_picture(image: QImage, path: Path) -> str:
    if path.suffix.lower() not in (".png", ".jpg", ".jpeg"):
        raise InputError(f"{path.name} is not a picture's name. End it with .png or .jpg.")
    with replacing(path) as scratch:
        if not image.save(str(scratch)):
            raise InputError(f"Cannot write {path}. Check that the disk has room.")
    return f"Saved {path}"


def _ask_name(
    window: QWidget, title: str, kinds: str, suffix: str, then: Callable[[Path], None]
) -> None:
    dialog = QFileDialog(window, title, "", kinds)
    dialog.setAcceptMode(QFileDialog.AcceptMode.AcceptSave)
    dialog.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
    dialog.setDefaultSuffix(suffix)
    dialog.selectFile(time.strftime(f"c2nlos-%Y%m%d-%H%M%S.{suffix}"))
    dialog.fileSelected.connect(lambda name: then(Path(name)))
    dialog.resize(860, 480)
    dialog.open()
