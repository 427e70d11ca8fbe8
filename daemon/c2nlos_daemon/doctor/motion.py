"""Scan for a moment, and judge how the scanner behaved."""

import time
from collections.abc import Iterator
from contextlib import closing, contextmanager

from c2nlos.devices import Scanner
from c2nlos.errors import C2nlosError
from c2nlos.rig.waveform import scan_waveform
from c2nlos.settings import Settings
from c2nlos_daemon.doctor.findings import Finding, judged, noting_warnings
from c2nlos_daemon.drivers.safe_scanner import SafeScanner

_POLL_S = 0.1


class Trial:
    """One scan. Its faults are kept for `finding`, so that none is blamed on the tagger."""

    def __init__(self, scanner: Scanner, settings: Settings) -> None:
        self.rate_hz = 0.0
        self._scanner, self._settings = scanner, settings
        self._mirrors: SafeScanner | None = None  # Only while scanning.
        self._faults: list[str] = []
        self._warnings: list[str | None] = []

    @contextmanager
    def scanning(self) -> Iterator[None]:
        """Scan if possible, and park on leaving. `poll` must be called all the while."""
        self._scanner.close()  # `SafeScanner` opens it for itself.
        try:
            with (
                noting_warnings(self._warnings),
                closing(SafeScanner(self._scanner, self._settings)) as mirrors,
            ):
                with self._noting_faults():
                    mirrors.open()
                    self.rate_hz = mirrors.scan(scan_waveform(self._settings))
                    self._mirrors = mirrors
                yield
                with self._noting_faults():
                    mirrors.park()
        finally:
            self._mirrors = None

    def poll(self) -> None:
        """Look for a fault in the background."""
        if self._mirrors:
            with self._noting_faults():
                self._mirrors.poll()

    def wait(self, duration_s: float) -> None:
        """Keep scanning with nothing to listen to."""
        end_s = time.monotonic() + duration_s
        while self._mirrors and time.monotonic() < end_s:
            time.sleep(_POLL_S)
            self.poll()

    def finding(self) -> Finding:
        """Report the first fault, and what the drivers warned of."""
        warnings = self._warnings
        if self._faults:
            return judged("mirrors", "", [self._faults[0], *warnings], "FAIL")
        return judged("mirrors", f"Driven at {self.rate_hz:.3f} Hz, then parked.", warnings)

    @contextmanager
    def _noting_faults(self) -> Iterator[None]:
        try:
            yield
        except C2nlosError as error:
            self._faults.append(str(error))
            self._mirrors = None
