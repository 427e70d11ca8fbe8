"""The shutter's line, and the DAQ's watchdog, which closes it if the computer falls silent."""

import time
from contextlib import ExitStack
from typing import Any

from nidaqmx.constants import Level
from nidaqmx.errors import DaqError
from nidaqmx.types import DOExpirationState

from c2nlos.errors import DeviceError
from c2nlos.settings.devices import Daq
from c2nlos_daemon.drivers import nidaq_tasks as tasks
from c2nlos_daemon.drivers.nidaq_errors import explained

RESET_S = 0.1

_NO_WATCHDOG = -200662
_EXPIRED = (-200644, -200678)  # From resetting the timer, and from a write.


class Shutter:
    """The watchdog runs only while the shutter is open, and must then be reset every `RESET_S`.

    No thread does that in the background, since it would go on while the scan's thread hung.
    """

    def __init__(self, stack: ExitStack, daq: Daq) -> None:
        """Close the shutter, and hold its line until `stack` closes."""
        self._daq, self._line = daq, f"{daq.device}/{daq.shutter_output}"
        self._watchdog: Any = None
        self._is_armed = False
        self._is_lit = True  # For all that we know.
        try:
            # First, because one that a killed process left to expire blocks every digital write.
            if daq.watchdog_s:
                with explained("setting up its watchdog"):
                    self._take_watchdog(stack)
        finally:
            with explained("closing the shutter"):
                self._task = tasks.static_line(stack, self._line, self._level(False))
        self._let_move(False)

    @property
    def has_watchdog(self) -> bool:
        """Whether the DAQ would close the shutter by itself."""
        return self._watchdog is not None

    def set(self, is_open: bool) -> None:
        """Open or close the shutter, also after the watchdog has closed it, and let it move."""
        with explained(f"{'opening' if is_open else 'closing'} the shutter"):
            if is_open:
                self._arm()
                self._task.write(self._level(True))
            else:
                self._close()
        self._let_move(is_open)

    def keep_open(self) -> bool:
        """Reset the watchdog's timer. Return False if it has closed the shutter already."""
        if self._is_armed:
            with explained("resetting its watchdog"):
                try:
                    self._watchdog.reset_timer()
                except DaqError as error:
                    if error.error_code not in _EXPIRED:
                        raise
                    self._is_lit = False
                    return False
        return True

    def poll(self) -> None:
        """Reset the watchdog's timer, or raise `DeviceError` if it has closed the shutter."""
        if not self.keep_open():
            raise DeviceError(
                "The DAQ's watchdog closed the shutter, as c2nlos was held up for over "
                f"{self._daq.watchdog_s:g} s. Close busy programs, or raise daq.watchdog_s."
            )

    def _take_watchdog(self, stack: ExitStack) -> None:
        closed = Level.HIGH if self._level(False) else Level.LOW
        try:
            self._watchdog = tasks.watchdog(stack, self._daq)
            self._watchdog.cfg_watchdog_do_expir_states([DOExpirationState(self._line, closed)])
            self._watchdog.start()
        except DaqError as error:
            if error.error_code != _NO_WATCHDOG:
                raise
            self._watchdog = None
        else:
            self._is_armed = True
            self._disarm()

    def _arm(self) -> None:
        if not self.keep_open():
            self._disarm()
        if self._watchdog is not None and not self._is_armed:
            self._watchdog.start()
            self._is_armed = True

    def _disarm(self) -> None:
        if self._is_armed:
            if self._watchdog.expired:
                self._watchdog.clear_expiration()
            self._watchdog.stop()
            self._is_armed = False

    def _close(self) -> None:
        # The write comes first, so that if it fails the watchdog does the closing.
        try:
            self._task.write(self._level(False))
        except DaqError as error:
            if error.error_code not in _EXPIRED:
                raise
        if self._is_armed:
            self._disarm()
            self._task.write(self._level(False))  # An expired watchdog ignored the first.

    def _level(self, is_open: bool) -> bool:
        return is_open == (self._daq.shutter_open_level == "high")

    def _let_move(self, is_open: bool) -> None:
        # Otherwise the beam would stand still, or ramp, through a shutter that is half closed.
        if is_open != self._is_lit:
            self._is_lit, left_s = is_open, self._daq.shutter_ms * 1e-3
            while left_s > 0:
                time.sleep(min(left_s, RESET_S))
                left_s -= RESET_S
                self.keep_open()
