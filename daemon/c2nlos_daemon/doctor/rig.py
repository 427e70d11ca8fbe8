"""Examine a whole rig, in the order in which its parts depend on each other."""

from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack, closing
from typing import TypeVar

from c2nlos.devices import Device, Scanner, Tagger
from c2nlos.errors import C2nlosError
from c2nlos.settings import Settings
from c2nlos.waveform import circle_waveform
from c2nlos_daemon.doctor import computer
from c2nlos_daemon.doctor.findings import Finding, attempt, judged, skipped
from c2nlos_daemon.mirrors import Mirrors
from c2nlos_daemon.plugins import has_scanner, make_scanner, make_tagger
from c2nlos_daemon.standalone import service_running

Driver = TypeVar("Driver", bound=Device)

_LIGHT_CHECKS = ("sync rate", "stream", "count rate", "markers", "wall return")
_LASER_HZ = (1e6, 84e6)


def examine(settings: Settings, move: bool = False) -> Generator[Finding, None, None]:
    """Yield one finding for each check. The mirrors move, and the shutter opens, only if `move`."""
    finding, settings = computer.calibration(settings)
    yield finding
    hindrance = None if move else "Add --move to scan for a second. That opens the shutter."
    if has_scanner(settings):
        yield (finding := attempt("circle", lambda: computer.circle(settings)))
        hindrance = hindrance if finding.verdict == "ok" else "Needs a circle that can be drawn."
    yield (ports := computer.ports(settings))
    yield computer.disk(settings)

    with ExitStack() as stack:
        # With every input on, a marker cable in the wrong one can be found.
        settings = settings.changed({"picoharp.extra_markers": (1, 2, 3, 4)})
        settings = stack.enter_context(service_running(settings))
        tagger = yield from _opened("tagger", lambda: make_tagger(settings), settings, stack)
        scanner = None
        if not has_scanner(settings):
            hindrance = None
            yield Finding("scanner", "ok", "None: something else drives the mirrors.")
        else:
            # Opening a scanner closes its shutter, which would spoil a running measurement.
            busy = None if ports.verdict == "ok" else "Left alone, as a daemon may be using it."
            scanner = yield from _opened(
                "scanner", lambda: make_scanner(settings), settings, stack, busy
            )
            hindrance = hindrance if scanner else "Needs the scanner."
        if tagger is None:
            yield from skipped(_LIGHT_CHECKS, "Needs the tagger.")
        else:
            yield from _light(settings, tagger, None if hindrance else scanner, hindrance)


def _opened(
    kind: str,
    make: Callable[[], Driver],
    settings: Settings,
    stack: ExitStack,
    why_not: str | None = None,
) -> Generator[Finding, None, Driver | None]:
    """Report on a driver's libraries and its device, and return it if it opens."""
    name = getattr(settings.devices, kind)
    try:
        driver = make()
        missing = " ".join(driver.missing())
    except C2nlosError as error:
        missing = str(error)
    if missing:
        yield Finding(f"{kind} library", "FAIL", missing)
        yield Finding(kind, "skip", "Needs its library.")
        return None
    yield Finding(f"{kind} library", "ok", f"All that {name} needs is installed.")
    if why_not:
        yield Finding(kind, "skip", why_not)
        return None
    try:
        stack.enter_context(closing(driver)).open()
    except C2nlosError as error:
        yield Finding(kind, "FAIL", str(error))
        return None
    yield Finding(kind, "ok", f"{name} is connected and set up.")
    return driver


def _light(
    settings: Settings, tagger: Tagger, scanner: Scanner | None, hindrance: str | None
) -> Iterator[Finding]:
    """Check the signals: while `scanner` scans, or else as they are."""
    from c2nlos.ingest.stage import warm_up
    from c2nlos_daemon.doctor import light

    try:
        laser_hz = tagger.start().sync_rate_hz
        tagger.stop()
    except C2nlosError as error:
        yield Finding("sync rate", "FAIL", str(error))
        yield from skipped(_LIGHT_CHECKS[1:], "Needs the laser's sync.")
        return
    unusual = f"That is not {_LASER_HZ[0] / 1e6:g} to {_LASER_HZ[1] / 1e6:g} MHz: check the cable."
    is_usual = _LASER_HZ[0] * 0.99 <= laser_hz <= _LASER_HZ[1] * 1.01
    yield judged("sync rate", f"{laser_hz / 1e6:.4f} MHz.", [None if is_usual else unusual])

    if scanner:
        scanner.close()  # `Mirrors` opens it for itself.
    warm_up()  # Before the shutter opens, and before the FIFO starts to fill.
    try:
        with ExitStack() as stack:
            mirrors = stack.enter_context(Mirrors(scanner, settings)) if scanner else None
            scan_hz = mirrors.scan(circle_waveform(settings)) if mirrors else None
            heard = light.listen(tagger, settings, mirrors.poll if mirrors else lambda: None)
            health = tagger.health()
    except C2nlosError as error:
        yield Finding("stream", "FAIL", str(error))
        yield from skipped(_LIGHT_CHECKS[2:], "Needs the stream.")
        return

    text = f"{heard.ingest.counts()['records']:,} records in {heard.ingest.time_s:.1f} s."
    yield judged("stream", text, [*heard.breaks, *health.warnings])
    yield light.count_rate(heard, health.count_rate_hz, is_lit=not hindrance)
    if hindrance:
        yield Finding("markers", "skip", hindrance)
        yield light.still_wall(heard) or Finding("wall return", "skip", hindrance)
        return
    yield light.markers(heard, scan_hz)
    if heard.frames:
        yield light.wall(heard)
    else:
        yield Finding("wall return", "skip", "Needs the markers.")
