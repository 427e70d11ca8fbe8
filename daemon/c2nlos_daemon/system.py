"""What differs between operating systems: being told to stop, staying awake, and threads."""

import ctypes
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

_STOP_SIGNALS = [
    getattr(signal, name)
    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")
    if hasattr(signal, name)
]
_console_handlers: list[object] = []  # Windows calls these, so they must outlive their maker.


@contextmanager
def _handling(numbers: list[signal.Signals], handler: Any) -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():
        numbers = []
    before = {number: signal.signal(number, handler) for number in numbers}
    try:
        yield
    finally:
        for number, previous in before.items():
            signal.signal(number, previous)


def _heeded() -> list[signal.Signals]:
    # `nohup` asks us to outlive the terminal by ignoring SIGHUP.
    return [n for n in _STOP_SIGNALS if n.name != "SIGHUP" or signal.getsignal(n) != signal.SIG_IGN]


def _interrupt() -> None:
    raise KeyboardInterrupt


@contextmanager
def stopping_on_signals(stop: Callable[[], None] = _interrupt) -> Iterator[None]:
    """Call `stop` on Ctrl-C, a polite kill, or the terminal closing."""
    with _handling(_heeded(), lambda *_: stop()):
        yield


@contextmanager
def ignoring_ctrl_c() -> Iterator[None]:
    """Ignore Ctrl-C here, and from its first instant in a process started meanwhile."""

    def ignore(on: bool) -> None:
        if sys.platform == "win32":  # There a child inherits this flag, and no signal handler.
            ctypes.windll.kernel32.SetConsoleCtrlHandler(None, on)

    with _handling([signal.SIGINT], signal.SIG_IGN):
        ignore(True)
        try:
            yield
        finally:
            ignore(False)


def behave_as_child(stop: Callable[[], None]) -> None:
    """Leave Ctrl-C to the parent, which stops its children in order, but heed a polite kill."""
    for number in _heeded():
        from_keyboard = number.name in ("SIGINT", "SIGBREAK")
        signal.signal(number, signal.SIG_IGN if from_keyboard else lambda *_: stop())
    if sys.platform == "win32":

        def on_console_event(event: int) -> bool:
            if event < 2:  # Ctrl-C and Ctrl-Break.
                return False
            # The window is closing, and the process dies when this returns.
            stop()
            time.sleep(4.5)
            return True

        handler = ctypes.WINFUNCTYPE(ctypes.c_int, ctypes.c_uint)(on_console_event)
        _console_handlers.append(handler)
        ctypes.windll.kernel32.SetConsoleCtrlHandler(handler, True)


@contextmanager
def staying_awake() -> Iterator[None]:
    """Keep Windows from sleeping in the middle of an unattended run."""
    continuous, system_required = 0x80000000, 0x1

    def ask(flags: int) -> None:
        if sys.platform == "win32":
            ctypes.windll.kernel32.SetThreadExecutionState(ctypes.c_uint(flags))

    ask(continuous | system_required)
    try:
        yield
    finally:
        ask(continuous)


def single_threaded_maths() -> None:
    """Give one thread to any NumPy that is loaded from now on, here or in a child.

    Live work has tiny matrices, and idle BLAS threads spin on the cores that other stages need.
    """
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")


def usable_cores() -> int:
    """Return how many cores this process may run on."""
    affinity = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1
