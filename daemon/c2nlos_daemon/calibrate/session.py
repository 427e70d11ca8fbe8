"""Run a calibration on the drivers that the settings name."""

import logging
from collections.abc import Iterator
from contextlib import closing, contextmanager

from c2nlos.errors import InputError
from c2nlos.settings import Settings
from c2nlos_daemon.calibrate.measurements import Measurements
from c2nlos_daemon.drivers.safe_scanner import SafeScanner
from c2nlos_daemon.plugins import has_scanner, make_scanner, make_tagger, require_libraries
from c2nlos_daemon.supervisor.standalone import service_running
from c2nlos_daemon.system import stopping_on_signals

log = logging.getLogger(__name__)


def require_rig(settings: Settings) -> None:
    """Refuse drivers that cannot be calibrated, or whose libraries are missing."""
    if not has_scanner(settings) or settings.devices.tagger == "replay":
        raise InputError(
            "Calibration must move the mirrors and see the result. Name a real time tagger and "
            "scanner in [devices], or use --sim."
        )
    if warning := settings.daq.shutter_warning():
        log.warning("%s", warning)
    require_libraries(settings)


@contextmanager
def open_bench(settings: Settings) -> Iterator[Measurements]:
    """Take the devices, and park the mirrors however the block ends, a polite kill included."""
    with (
        stopping_on_signals(),
        service_running(settings) as reaching,
        SafeScanner(make_scanner(reaching), reaching) as mirrors,
        closing(Measurements(reaching, mirrors, make_tagger)) as bench,
    ):
        try:
            yield bench
        except BaseException:
            mirrors.close()  # The shutter first: the tagger may be slow to let go.
            raise
