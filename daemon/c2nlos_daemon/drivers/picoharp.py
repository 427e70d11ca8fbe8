"""The PicoHarp 300 in T3 mode."""

import logging
import time
from contextlib import suppress
from typing import Any

import numpy as np

from c2nlos._util.arrays import Words
from c2nlos.devices import TaggerHealth
from c2nlos.errors import DeviceError, MissingLibraryError, StreamBrokenError
from c2nlos.model.stream import StreamInfo
from c2nlos.rig.picoharp_fifo import WRAP_SYNCS, ReadPacer
from c2nlos.settings import Settings
from c2nlos_daemon.drivers import picoharp_setup as setup
from c2nlos_daemon.drivers.phlib import USB_GLITCHES, Phlib, PhlibError

log = logging.getLogger(__name__)

_LONGEST_RUN_MS = 360_000_000
_FIFO_FULL = 0x0003
_SYSTEM_ERROR = 0x0100
_SYNC_CHECK_S = 0.11  # Just over the meter's gate, so that each reading is a new one.
_SILENCE_S = 2.0
_MOST_FAILED_READS = 5

_NO_SYNC = (
    "The PicoHarp sees no laser sync. Switch the laser on, check the cable to channel 0, and set "
    "picoharp.sync_level_mv to half the depth of the pulse."
)
_UNSTEADY = (
    "The laser's sync is unsteady. Check its cable and picoharp.sync_level_mv, or if the laser "
    "itself wanders, raise picoharp.sync_tolerance."
)
_WARNINGS = {
    0x001: _NO_SYNC,
    0x002: "The laser's sync is too slow to be divided. Set picoharp.sync_divider to 1.",
    0x004: "The laser's sync is too fast. Raise picoharp.sync_divider.",
    0x010: "The PicoHarp sees no photons. Switch the detector on, check the cable to channel 1, "
    "and set picoharp.detector_level_mv to half the depth of the pulse.",
    0x040: "The detector counts over 10 million a second. Dim the light, or raise "
    "picoharp.detector_level_mv if this is noise.",
    0x100: "Over 5 % of laser pulses give a count, so early photons hide later ones (pile-up). "
    "Dim the laser or the room.",
    0x200: "",  # Concerns T2 mode only.
    0x400: "",  # The window is shorter than the laser's period, which is what we want.
    0x800: "The whole laser period fits in the window. Set picoharp.offset_ps to 0.",
}


class PicoHarp:
    """A `Tagger`.

    While the laser's sync is away, reads go on and `health` warns. The stream's clock stands still
    meanwhile, so `StreamBrokenError` is raised once the sync is back.
    """

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._unit: setup.Unit | None = None
        self._stream: StreamInfo | None = None
        self._pacer: ReadPacer | None = None  # Only while measuring.
        self._stray_hz: float | None = None  # The last reading, once the sync has strayed.
        self._sync_checked_s = self._heard_s = 0.0
        self._laser_hz = 0.0  # As last announced. It outlives `close`.
        self._needs_stop = False
        self._failed_reads = 0

    def missing(self) -> list[str]:
        """Name PHLib if it cannot be used."""
        try:
            Phlib(self._settings.picoharp.library)
        except MissingLibraryError as error:
            return [str(error)]
        return []

    def open(self) -> None:
        """Take the device, set its inputs, and wait for its meters."""
        if self._unit is None:
            self._unit = setup.open_unit(Phlib(self._settings.picoharp.library), self._settings)
            self._stream, self._stray_hz, self._failed_reads = None, None, 0

    def start(self) -> StreamInfo:
        """Begin a stream. The first needs the laser's sync; a restart can wait for it."""
        self.stop()
        unit = self._opened()
        (rate_hz,) = self._call("GetCountRate", 0)
        # A reading that nothing confirms may have caught the laser going off.
        if self._stream is None or self._has_settled(rate_hz):
            self._stream = StreamInfo(
                sync_rate_hz=self._take_up_sync(rate_hz),
                resolution_s=unit.resolution_s,
                offset_s=self._settings.picoharp.offset_ps * 1e-12,
                device=unit.name,
            )
        self._needs_stop = True  # A start whose reply is lost may still have begun.
        self._call("StartMeas", _LONGEST_RUN_MS)
        now_s = self._sync_checked_s = self._heard_s = time.perf_counter()
        self._stray_hz = None
        read_s = self._settings.picoharp.read_ms * 1e-3
        marker = self._settings.scan.marker
        self._pacer = ReadPacer(read_s, self._stream.sync_rate_hz, now_s, marker)
        return self._stream

    def read(self) -> Words:
        """Return the stream up to about the next marker, or all that is waiting."""
        if self._pacer is None or self._stream is None:
            raise DeviceError("The PicoHarp is not measuring. Start it before reading.")
        self._check_flags()
        self._check_sync(self._stream.sync_rate_hz)
        words = self._read_block(self._pacer.count)
        if self._stray_hz == 0 and len(words) < self._pacer.count:
            words = words[:0]  # Markers stamped by a clock that stands still.
        now_s, wrap_s = time.perf_counter(), WRAP_SYNCS / self._stream.sync_rate_hz
        self._pacer.update(words, now_s)
        if len(words) or self._stray_hz is not None:
            self._heard_s = now_s
        elif self._call("CTCStatus")[0] > 0:
            raise StreamBrokenError("The PicoHarp reached its limit of 100 hours for one run.")
        elif self._sync_checked_s - self._heard_s > max(_SILENCE_S, 4 * wrap_s):
            # Even in the dark there is a record each time the sync count wraps.
            raise StreamBrokenError("The PicoHarp stopped sending records. Check its USB cable.")
        return words

    def health(self) -> TaggerHealth:
        """Read both meters, and the device's warnings."""
        unit = self._opened()
        (sync_hz,), (count_hz,) = self._call("GetCountRate", 0), self._call("GetCountRate", 1)
        (bits,) = self._call("GetWarnings")
        warnings = [*unit.warnings, *(text for bit, text in _WARNINGS.items() if bits & bit)]
        if unknown := bits & ~sum(_WARNINGS):
            warnings.append(" ".join(self._call("GetWarningsText", unknown)[0].split()))
        if sync_hz and self._stray_hz is not None:
            warnings.append(_UNSTEADY)
        return TaggerHealth(float(sync_hz), float(count_hz), tuple(filter(None, warnings)))

    def stop(self) -> None:
        """End the stream."""
        if self._needs_stop:
            self._pacer, self._needs_stop = None, False
            self._call("StopMeas")

    def close(self) -> None:
        """Stop and let go, even of a device that is gone."""
        with suppress(DeviceError):
            self.stop()
        with suppress(DeviceError):
            self._call("CloseDevice")
        self._unit = None

    def _opened(self) -> setup.Unit:
        if self._unit is None:
            raise DeviceError("The PicoHarp is closed. Open it first.")
        return self._unit

    def _call(self, name: str, *inputs: int) -> list[Any]:
        unit = self._opened()
        return unit.library.call(name, unit.index, *inputs)

    def _take_up_sync(self, rate_hz: float) -> float:
        """Return the rate to announce, given a reading, once the divider is known to suit it."""
        unit, wanted = self._opened(), self._settings.picoharp
        # The laser may have come on, or come back faster, since the divider was chosen.
        if rate_hz and (self._stream or not _agree(rate_hz, unit.sync_hz, wanted.sync_tolerance)):
            divided_hz = setup.fit_divider(unit.library, unit.index, wanted.sync_divider)
            (rate_hz,) = self._call("GetCountRate", 0)
            if rate_hz and not _agree(rate_hz, divided_hz, wanted.sync_tolerance):
                raise DeviceError(_UNSTEADY)
        if not rate_hz:
            raise DeviceError(_NO_SYNC)
        # The meter's last digits flicker, and any new figure would end the run.
        if not _agree(rate_hz, self._laser_hz, wanted.sync_tolerance / 4):
            self._laser_hz = float(rate_hz)
        return self._laser_hz

    def _check_flags(self) -> None:
        (flags,) = self._call("GetFlags")
        if flags & _SYSTEM_ERROR:
            with suppress(DeviceError):
                log.error("The PicoHarp's own report: %s", self._call("GetHardwareDebugInfo")[0])
            raise DeviceError(
                "The PicoHarp reports a hardware fault. Switch it off and on. If this comes back, "
                "send the log to PicoQuant."
            )
        if flags & _FIFO_FULL:
            raise StreamBrokenError(
                "The PicoHarp's FIFO overflowed: photons came faster than they were read. Dim the "
                "light, close busy programs, or give it a USB controller of its own."
            )

    def _check_sync(self, expected_hz: float) -> None:
        if time.perf_counter() - self._sync_checked_s < _SYNC_CHECK_S:
            return
        (rate_hz,) = self._call("GetCountRate", 0)
        self._sync_checked_s = time.perf_counter()
        strays = abs(rate_hz / expected_hz - 1) > self._settings.picoharp.sync_tolerance
        if self._has_settled(rate_hz):
            what = f"changed to {rate_hz / 1e6:.4g} MHz" if strays else "was lost and is back"
            raise StreamBrokenError(f"The laser's sync {what}.")
        if strays or self._stray_hz is not None:
            self._stray_hz = rate_hz

    def _has_settled(self, rate_hz: float) -> bool:
        """Tell whether a sync that strayed now reads the same twice."""
        return _agree(rate_hz, self._stray_hz or 0.0, self._settings.picoharp.sync_tolerance / 4)

    def _read_block(self, count: int) -> Words:
        unit = self._opened()
        buffer = np.empty(count, np.uint32)
        try:
            filled = unit.library.read_fifo(unit.index, buffer)
        except PhlibError as error:
            self._failed_reads += 1
            if error.code in USB_GLITCHES and self._failed_reads < _MOST_FAILED_READS:
                raise StreamBrokenError(
                    "A USB transfer from the PicoHarp failed. If this is frequent, change its "
                    "cable or port."
                ) from error
            raise
        self._failed_reads = 0
        return buffer if filled == count else buffer[:filled].copy()


def _agree(a_hz: float, b_hz: float, fraction: float) -> bool:
    # A 0.1 s gate and a divider of 8 make the meter count in steps of 80 Hz.
    return b_hz > 0 and abs(a_hz - b_hz) <= fraction * b_hz + 80
