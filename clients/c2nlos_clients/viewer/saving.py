"""Ask for a file's name: one to open, or one to save a picture, tracks or settings under."""

import re
import shutil
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from PyQt5.QtCore import Qt
from PyQt5.QtGui import QImage
from PyQt5.QtWidgets import QFileDialog, QWidget

from c2nlos._util.renamed import renamed
from c2nlos.errors import InputError
from c2nlos.files._provenance import Provenance, saving
from c2nlos.files.naming import unused
from c2nlos.files.output import replacing, require_suffix
from c2nlos_clients.viewer._vector import as_pdf, as_svg
from c2nlos_clients.viewer.background_tasks import BackgroundTasks
from c2nlos_clients.viewer.feed import Feed

EXPORT = "export"
_TRACK_FORMATS = {
    "csv": "CSV",
    "mat": "MATLAB",
    "npz": "NumPy",
    "h5": "HDF5",
    "png": "PNG figure",
    "pdf": "PDF figure",
    "svg": "SVG figure",
}
_PICTURE_FORMATS = {"png": "PNG", "jpg": "JPEG", "pdf": "PDF", "svg": "SVG"}


@renamed(errands="tasks")
def save_picture(
    window: QWidget, tasks: BackgroundTasks, describe: Callable[[], Provenance] | None = None
) -> None:
    """Save the window as it is now, not as it is once a name has been chosen.

    `describe` returns the picture's provenance. It may be slow, as it reads the recording.
    """
    image, drawings = window.grab().toImage(), {".pdf": as_pdf(window), ".svg": as_svg(window)}

    def write(path: Path) -> str:
        with _without_advice_to_force():
            return _write_picture(image, drawings, path, describe() if describe else None)

    def save(path: Path) -> None:
        tasks.start(f"picture {path}", lambda: write(path))

    ask_name(window, "Save picture", _PICTURE_FORMATS, save)


@renamed(errands="tasks")
def export_tracks(window: QWidget, tasks: BackgroundTasks, feed: Feed) -> None:
    """Save the feed's tracks."""

    def write(path: Path) -> str:
        with _without_advice_to_force():
            return feed.export(path)

    def save(path: Path) -> None:
        tasks.start(f"{EXPORT} {path}", lambda: write(path))

    ask_name(window, "Export tracks", _TRACK_FORMATS, save)


@contextmanager
def _without_advice_to_force() -> Iterator[None]:
    try:
        yield
    except InputError as error:  # The viewer has no --force.
        raise InputError(re.sub(r", or give \S*force[^.]*", "", str(error))) from error


def ask_recording(window: QWidget, then: Callable[[Path], None]) -> None:
    """Let the user choose a recording."""
    kinds = "Recordings (*.ptu *.pt3 *.ht3 *.pt2 *.ht2);;All files (*)"
    _ask_existing(window, "Open a recording", kinds, then)


def ask_background(window: QWidget, then: Callable[[Path], None]) -> None:
    """Let the user choose a background file, or a recording of the empty room."""
    kinds = "Backgrounds and recordings (*.npz *.ptu *.pt3 *.ht3);;All files (*)"
    _ask_existing(window, "Choose a background", kinds, then)


def _ask_existing(window: QWidget, title: str, kinds: str, then: Callable[[Path], None]) -> None:
    dialog = _dialog(window, title, kinds, then)
    dialog.setFileMode(QFileDialog.FileMode.ExistingFile)
    dialog.open()


def save_settings(window: QWidget, tasks: BackgroundTasks, feed: Feed) -> None:
    """Put the settings that the viewer can change into a rig's settings file, or a new file."""
    now = feed.store.snapshot()
    if not now.status:
        tasks.fail("There are no settings to save, as no data has arrived yet.")
        return
    changes = now.changeable_settings

    def write(path: Path) -> str:
        from c2nlos.settings._saving import with_changes

        require_suffix(path, (".toml",))
        text, news = with_changes(path, changes), f"Saved the settings in {path}"
        with replacing(path) as scratch:
            scratch.write_text(text, "utf-8")
            if path.exists():
                kept = shutil.copy2(path, unused(path.with_stem(f"{path.stem}-before")))
                news += f". The earlier file is kept as {kept}"
        return news

    def save(path: Path) -> None:
        tasks.start(f"{EXPORT} {path}", lambda: write(path))

    title = "Save settings: choose the rig's own file to update it"
    ask_name(window, title, {"toml": "Settings"}, save, replaces=False)


def _write_picture(
    image: QImage, drawings: dict[str, bytes], path: Path, provenance: Provenance | None
) -> str:
    suffix = require_suffix(path, (".png", ".jpg", ".jpeg", *drawings))
    with saving(path, provenance) as scratch:
        if suffix in drawings:
            scratch.write_bytes(drawings[suffix])
        elif not image.save(str(scratch)):
            raise InputError(f"Cannot write {path}. Check that the disk has room.")
    return f"Saved {path}"


def ask_name(
    window: QWidget,
    title: str,
    formats: dict[str, str],
    then: Callable[[Path], None],
    replaces: bool = True,
) -> None:
    """Ask where to save. `formats` names each suffix, and the first is the default.

    The user is asked before an existing file is chosen only if saving `replaces` it.
    """
    suffixes = {f"{name} (*.{suffix})": suffix for suffix, name in formats.items()}
    dialog = _dialog(window, title, ";;".join(suffixes), then)
    dialog.setAcceptMode(QFileDialog.AcceptMode.AcceptSave)
    dialog.setOption(QFileDialog.Option.DontConfirmOverwrite, not replaces)
    dialog.setDefaultSuffix(next(iter(formats)))
    dialog.filterSelected.connect(lambda kind: dialog.setDefaultSuffix(suffixes[kind]))
    dialog.selectFile(time.strftime("c2nlos-%Y%m%d-%H%M%S"))
    dialog.open()


def _dialog(window: QWidget, title: str, kinds: str, then: Callable[[Path], None]) -> QFileDialog:
    dialog = QFileDialog(window, title, "", kinds)
    dialog.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
    dialog.fileSelected.connect(lambda name: then(Path(name)))
    dialog.resize(860, 480)
    return dialog
