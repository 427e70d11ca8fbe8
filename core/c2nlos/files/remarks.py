"""Show what was assumed about a file, and what is amiss with it, once."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

_READERS = ("offline", "pipeline.recording_settings", "captures.load", "api.describing")


@contextmanager
def said_once() -> Iterator[None]:
    """Drop repeats, as a file may be read twice. Also usable as a decorator.

    If the caller has not set logging up, print assumptions too: a wrong radius must not go unseen.
    """
    said: set[str] = set()

    def is_new(record: logging.LogRecord) -> bool:
        new = record.getMessage() not in said
        said.add(record.getMessage())
        return new

    with ExitStack() as undo:
        for name in _READERS:
            (logger := logging.getLogger(f"c2nlos.{name}")).addFilter(is_new)
            undo.callback(logger.removeFilter, is_new)
        if not (top := logging.getLogger("c2nlos")).hasHandlers():
            top.addHandler(handler := logging.StreamHandler())
            undo.callback(top.removeHandler, handler)
            undo.callback(top.setLevel, top.level)
            top.setLevel(top.level or logging.INFO)
        yield
