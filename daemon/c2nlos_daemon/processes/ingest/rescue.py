"""Find a new place for a recording whose folder was removed, or whose drive has gone."""

import logging
from contextlib import suppress
from pathlib import Path

import platformdirs

from c2nlos.files.naming import free_mb, unused
from c2nlos.files.ptu_writer import PtuWriter
from c2nlos.settings.service import Storage

log = logging.getLogger(__name__)


def spare_folder() -> Path:
    """Return the user's own folder for rescued recordings, which is on the system's drive."""
    return platformdirs.user_data_path("c2nlos", appauthor=False) / "rescued"


def move_to_safety(writer: PtuWriter, storage: Storage, trust_drive: bool) -> bool:
    """Copy the open file to a name that exists, and write on there. Tell whether that worked.

    The removed folder is not made again: it may be where a drive was mounted.
    """
    folders = [spare_folder()]
    with suppress(OSError, StopIteration):
        nearest = next(folder for folder in writer.path.absolute().parents if folder.is_dir())
        if trust_drive and nearest.stat().st_dev == writer.stat().st_dev:
            folders.insert(0, nearest)
    name = f"{writer.path.stem.removesuffix('-rescued')}-rescued{writer.path.suffix}"
    for folder in folders:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            if free_mb(folder / name) - writer.stat().st_size / 1e6 > storage.stop_free_mb:
                writer.continue_at(unused(folder / name))
                return True
        except OSError as error:
            log.info("The recording cannot be copied to %s: %s", folder, error)
    return False
