"""The one rotating log of all processes."""

import logging
from collections.abc import Iterator
from contextlib import closing, contextmanager
from logging.handlers import RotatingFileHandler
from pathlib import Path

import platformdirs

from c2nlos.errors import InputError
from c2nlos.settings import Settings
from c2nlos.settings.addresses import DEFAULT_CONTROL

_FILE_BYTES, _OLD_FILES = 5_000_000, 5


def log_path(settings: Settings) -> Path:
    """Say where the log goes. Daemons on different ports keep apart, as each rotates its own."""
    if settings.storage.log_file:
        return Path(settings.storage.log_file)
    control = settings.network.control
    port = "" if control == DEFAULT_CONTROL else "-" + control.rpartition(":")[2]
    return platformdirs.user_log_path("c2nlos", appauthor=False) / f"c2nlos{port}.log"


@contextmanager
def logging_to_file(settings: Settings) -> Iterator[None]:
    """Copy this process's log, which takes in its workers', to the file."""
    path = log_path(settings)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        handler = RotatingFileHandler(
            path, "a", _FILE_BYTES, _OLD_FILES, "utf-8", errors="backslashreplace"
        )
    except OSError as error:
        raise InputError(
            f"Cannot write the log {path}: {error.strerror}. Set storage.log_file to another place."
        ) from error
    layout = "%(asctime)s %(levelname)-7s %(worker)-10s %(message)s"
    handler.setFormatter(logging.Formatter(layout, defaults={"worker": "supervisor"}))
    logging.raiseExceptions = False  # A full disk has its own warning.
    logging.getLogger("c2nlos_daemon").setLevel(logging.DEBUG)
    logging.getLogger().addHandler(handler)
    with closing(handler):
        try:
            yield
        finally:
            logging.getLogger().removeHandler(handler)
