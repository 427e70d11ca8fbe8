"""Messages and progress bars, all on standard error. Rich is loaded when there is one to show."""

import functools
import logging
import os
import re
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, TextIO

if TYPE_CHECKING:
    from rich.console import Console


def discard(stream: TextIO) -> None:
    """Send what `stream` holds and is given to nowhere, so that no later flush fails."""
    with Path(os.devnull).open("wb") as nowhere:
        os.dup2(nowhere.fileno(), stream.fileno())


@functools.cache
def _console() -> "Console":
    from rich.console import Console

    class Steadfast(Console):
        def on_broken_pipe(self) -> None:
            """Carry on, where rich would exit."""
            discard(sys.stderr)

    # Markup is off so that a file name with brackets stays a file name.
    return Steadfast(stderr=True, markup=False, highlight=False, emoji=False)


def __getattr__(name: str) -> "Console":
    if name != "console":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return _console()


def printable(text: str) -> str:
    """Replace control characters, so that text from a file cannot steer the terminal."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", "?", text)


def say(text: str, style: str | None = None) -> None:
    """Tell the user something, without breaking long paths across lines."""
    try:
        _console().print(printable(text), style=style, soft_wrap=True)
    except OSError:  # A measurement must outlive whoever was reading about it.
        discard(sys.stderr)


class _StderrHandler(logging.Handler):
    """Show log records as plain sentences. Tracebacks are left to the log file."""

    show: Callable[..., object] = staticmethod(say)

    def emit(self, record: logging.LogRecord) -> None:
        """Print one record."""
        if record.levelno >= logging.WARNING:
            self.show(f"Warning: {record.getMessage()}", "yellow")
        elif record.levelno >= logging.INFO:
            self.show(record.getMessage())


LOG_HANDLER = _StderrHandler()


@contextmanager
def logging_without_waiting() -> Iterator[None]:
    """Print the log from a thread: selecting text in a Windows console blocks whoever prints."""
    with ThreadPoolExecutor(1, "messages") as printer:
        LOG_HANDLER.show = lambda *message: printer.submit(say, *message)
        try:
            yield
        finally:
            LOG_HANDLER.show = say


@contextmanager
def progress_bar(description: str) -> Iterator[Callable[[float], None]]:
    """Yield a function that takes the fraction done. The bar shows only on a terminal."""
    if not sys.stderr.isatty():
        yield lambda _: None
        return
    from rich import progress

    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeRemainingColumn(),
    )
    with progress.Progress(
        *columns,
        console=_console(),
        transient=True,
        disable=not _console().is_terminal,
        redirect_stdout=False,
    ) as bars:
        task = bars.add_task(description, total=1.0)
        yield lambda fraction: bars.update(task, completed=fraction)
