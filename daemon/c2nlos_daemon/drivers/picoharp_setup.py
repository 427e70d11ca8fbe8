"""Find the right PicoHarp and set it up."""

import logging
import sys
import time
from contextlib import suppress
from dataclasses import dataclass

from c2nlos.errors import DeviceError, InputError
from c2nlos.settings import Settings
from c2nlos_daemon.drivers.phlib import DEVICES, OPEN_FAIL, Phlib, PhlibError

log = logging.getLogger(__name__)

_T3_MODE = 3
_HAS_MARKERS = 0x04
_METER_S = 0.2  # Two gates, so that one lies wholly after a change.
_DIVIDERS = (1, 2, 4, 8)
_EASY_SYNC_HZ = 10.001e6  # The limit after the divider, plus a crystal's error.
_MOST_SYNC_HZ = 10.5e6  # Beyond this, pulses fall in the input's dead time.


@dataclass(frozen=True)
class Unit:
    """An open PicoHarp that is ready to start."""

    library: Phlib
    index: int
    name: str
    resolution_s: float
    sync_hz: float  # When it was opened.
    warnings: tuple[str, ...]


def open_unit(library: Phlib, settings: Settings) -> Unit:
    """Open and set up the chosen device. After a failure none is left open."""
    opened: dict[str, int] = {}
    unit = None
    try:
        serial = _choose(library, settings.picoharp.serial, opened)
        unit = _set_up(library, opened[serial], serial, settings)
    finally:
        for index in opened.values():
            if unit is None or index != unit.index:
                with suppress(DeviceError):
                    library.call("CloseDevice", index)
    return unit


def _choose(library: Phlib, wanted: str, opened: dict[str, int]) -> str:
    """Return a serial number, noting in `opened` the index of each device it opens."""
    refusal = None
    for index in range(DEVICES):
        try:
            (serial,) = library.call("OpenDevice", index)
        except PhlibError as error:
            refusal = refusal if error.code == OPEN_FAIL else error
            continue
        opened[serial] = index
        if wanted and serial.lstrip("0") == wanted.lstrip("0"):
            return str(serial)
    # A busy device does not tell its serial number, and may be the one wanted.
    if refusal and (wanted or not opened):
        raise refusal
    if not opened:
        access = "" if sys.platform == "win32" else " Linux needs a udev rule for 0e0d:0003."
        raise DeviceError(f"No PicoHarp is connected. Check its power and USB cable.{access}")
    if wanted or len(opened) > 1:
        raise InputError(
            f"picoharp.serial is {wanted!r}, and the PicoHarps connected are "
            f"{', '.join(opened)}. Set it to one of them."
        )
    return next(iter(opened))


def _set_up(library: Phlib, index: int, serial: str, settings: Settings) -> Unit:
    wanted = settings.picoharp
    library.call("Initialize", index, _T3_MODE)
    model, _, version = library.call("GetHardwareInfo", index)
    (features,) = library.call("GetFeatures", index)
    _, binning_steps = library.call("GetBaseResolution", index)
    inputs = {1, 2, 3} if version.startswith("1.") else {1, 2, 3, 4}
    markers = {settings.scan.marker, *wanted.extra_markers} & inputs
    if wanted.binning >= binning_steps:
        raise InputError(
            f"picoharp.binning is {wanted.binning}, but this device goes up to "
            f"{binning_steps - 1}. Lower it."
        )
    if settings.scan.marker not in inputs:
        raise InputError(
            f"This PicoHarp is hardware version {version}, which has no marker input 4. Use "
            "input 1, 2 or 3, and set scan.marker to match."
        )

    library.call("Calibrate", index)
    library.call("SetSyncDiv", index, _DIVIDERS[-1])  # First, as in the vendor's examples.
    library.call("SetInputCFD", index, 0, wanted.sync_level_mv, wanted.sync_zero_cross_mv)
    library.call("SetInputCFD", index, 1, wanted.detector_level_mv, wanted.detector_zero_cross_mv)
    library.call("SetSyncOffset", index, wanted.sync_offset_ps)
    library.call("SetBinning", index, wanted.binning)
    library.call("SetOffset", index, wanted.offset_ps)
    library.call("SetMultistopEnable", index, int(wanted.multistop))
    (resolution_ps,) = library.call("GetResolution", index)
    library.call("SetMarkerEdges", index, *[int(wanted.marker_edge == "rising")] * 4)
    library.call("SetMarkerEnable", index, *(int(marker in markers) for marker in (1, 2, 3, 4)))
    library.call("SetMarkerHoldoffTime", index, wanted.marker_holdoff_ns)

    sync_hz = fit_divider(library, index, wanted.sync_divider)

    name = f"{model} {serial}"
    log.debug("Opened %s, hardware %s, PHLib %s.", name, version, library.version)
    no_markers = "This PicoHarp says that it has no marker inputs. Ask PicoQuant about the option."
    warnings = () if features & _HAS_MARKERS else (no_markers,)
    return Unit(library, index, name, resolution_ps * 1e-12, sync_hz, warnings)


def fit_divider(library: Phlib, index: int, wanted: int | str) -> float:
    """Set the sync divider for the laser's rate, wait for the meters, and return that rate."""
    # Undivided, a fast laser would lose pulses in the dead time and pass for a slower one.
    library.call("SetSyncDiv", index, _DIVIDERS[-1])
    time.sleep(_METER_S)
    (sync_hz,) = library.call("GetCountRate", index, 0)
    library.call("SetSyncDiv", index, _divider(sync_hz, wanted))
    time.sleep(_METER_S)
    return float(sync_hz)


def _divider(sync_hz: float, wanted: int | str) -> int:
    least = next((d for d in _DIVIDERS if sync_hz / d <= _EASY_SYNC_HZ), _DIVIDERS[-1])
    if isinstance(wanted, str):
        return least
    if sync_hz / wanted > _MOST_SYNC_HZ and wanted < least:
        raise InputError(
            f"The laser runs at {sync_hz / 1e6:.4g} MHz, and the PicoHarp takes 10 MHz after "
            f'picoharp.sync_divider, which is {wanted}. Set it to {least} or "auto".'
        )
    return wanted
