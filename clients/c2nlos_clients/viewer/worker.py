"""Work kept off the window's thread."""

import logging
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Generic, TypeVar

import psutil

from c2nlos.errors import C2nlosError

_log = logging.getLogger(__name__)
_Result = TypeVar("_Result")

THREAD_NAME = "c2nlos viewer"


def spawn(work: Callable[[], object]) -> threading.Thread:
    """Run a function on a thread that does not hold the program open."""
    thread = threading.Thread(target=work, name=THREAD_NAME, daemon=True)
    thread.start()
    return thread


def give_way(niceness: int = 3) -> None:
    """Lower this process's priority, so that it never takes the processor from a daemon."""
    process = psutil.Process()
    with suppress(psutil.Error):
        process.nice(getattr(psutil, "BELOW_NORMAL_PRIORITY_CLASS", max(process.nice(), niceness)))


def explain(error: Exception) -> str:
    """Put a failure into words for the window."""
    if isinstance(error, C2nlosError):
        return str(error)
    _log.debug("A worker failed", exc_info=error)
    return f"{type(error).__name__}: {error}"


class Latest(Generic[_Result]):
    """Runs the newest job offered and drops those it had no time for, so no backlog can build.

    It rests after each job so as to use at most `share` of a core. `on_result` is called on the
    worker's thread whenever there is something to collect.
    """

    def __init__(self, share: float = 0.25, on_result: Callable[[], None] | None = None) -> None:
        self.error: str | None = None
        self._share, self._on_result = share, on_result
        self._job: Callable[[], _Result] | None = None
        self._result: _Result | None = None
        self._closed = False
        self._changed = threading.Condition()
        self._thread: threading.Thread | None = None

    @property
    def idle(self) -> bool:
        """Whether no job is waiting."""
        return self._job is None

    def offer(self, job: Callable[[], _Result]) -> None:
        """Replace the job that is waiting, if any."""
        self._thread = self._thread or spawn(self._run)
        with self._changed:
            self._job = job
            self._changed.notify()

    def collect(self) -> _Result | None:
        """Return the newest result, once."""
        with self._changed:
            result, self._result = self._result, None
        return result

    def close(self) -> None:
        """Let the thread end."""
        with self._changed:
            self._closed = True
            self._changed.notify()

    def _run(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._job or self._closed)
                job, self._job = self._job, None
            if self._closed or job is None:
                return
            began_s, cpu_began_s = time.perf_counter(), time.thread_time()
            result = None
            try:
                result, self.error = job(), None
            except Exception as error:
                self.error = explain(error)
            due_s = began_s + (time.thread_time() - cpu_began_s) / self._share
            # The cap keeps a first job, which imports and compiles, from causing a long pause.
            rest_s = min(max(due_s - time.perf_counter(), 0), 0.5)
            with self._changed:
                self._result = result
                if self._on_result and not self._closed:
                    self._on_result()
            time.sleep(rest_s)
