"""Messages and progress bars, all on standard error."""

import logging
import os
import re
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn


def discard(stream: TextIO) -> None:
    """Send what `stream` holds and is given to nowhere, so that no later flush fails."""
    with Path(os.devnull).open("wb") as nowhere:
        os.dup2(nowhere.fileno(), stream.fileno())


class _Console(Console):
    def on_broken_pipe(self) -> None:
        """Carry on, where rich would exit."""
        discard(sys.stderr)


# Markup is off so that a file name with brackets stays a file name.
console = _Console(stderr=True, markup=False, highlight=False, emoji=False)


def printable(text: str) -> str:
    """Replace control characters, so that text from a file cannot steer the terminal."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", "?", text)


def say(text: str, style: str | None = None) -> None:
    """Tell the user something, without breaking long paths across lines."""
    try:
        console.print(printable(text), style=style, soft_wrap=True)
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
    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeRemainingColumn(),
    )
    with Progress(
        *columns,
        console=console,
        transient=True,
        disable=not console.is_terminal,
        redirect_stdout=False,
    ) as progress:
        task = progress.add_task(description, total=1.0)
        yield lambda fraction: progress.update(task, completed=fraction)
