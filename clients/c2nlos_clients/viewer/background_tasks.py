"""Slow things the user asks for, done off the window's thread and reported back on it."""

import queue
import threading
from collections.abc import Callable

from c2nlos_clients.viewer.worker import explain, spawn

Conclude = Callable[[str | None], None]


class BackgroundTasks:
    """Runs named jobs, one of each name at a time. A job returns the news of its success."""

    def __init__(self, succeeded: Callable[[str], None], failed: Callable[[str], None]) -> None:
        self.running: dict[str, threading.Thread] = {}
        self._succeeded, self._failed = succeeded, failed
        self._finished: queue.SimpleQueue[Callable[[], None]] = queue.SimpleQueue()

    def start(self, name: str, job: Callable[[], str], conclude: Conclude | None = None) -> None:
        """Start a job. If given, `conclude` gets its failure, or None, in place of `failed`."""
        if name not in self.running:
            self.running[name] = spawn(lambda: self._run(name, job, conclude))

    def fail(self, reason: str, conclude: Conclude | None = None) -> None:
        """Report a job that could not even start."""
        (conclude or self._failed)(reason)

    def collect(self) -> bool:
        """Report the jobs that have finished, and tell whether there were any."""
        any_finished = not self._finished.empty()
        while not self._finished.empty():
            self._finished.get()()
        return any_finished

    def _run(self, name: str, job: Callable[[], str], conclude: Conclude | None) -> None:
        news, failure = "", None
        try:
            news = job()
        except Exception as error:
            failure = explain(error)

        def report() -> None:
            del self.running[name]
            if failure is None:
                self._succeeded(news)
            if conclude:
                conclude(failure)
            elif failure is not None:
                self._failed(failure)

        self._finished.put(report)
