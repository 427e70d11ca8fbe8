"""Listen to the time tagger for a moment, and judge what it gives."""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d

from c2nlos.devices import Tagger
from c2nlos.errors import StreamBrokenError
from c2nlos.frame import Frame
from c2nlos.ingest import advice
from c2nlos.ingest.stage import Ingest
from c2nlos.settings import Settings
from c2nlos_daemon.doctor.findings import Finding, judged

_LISTEN_S = 1.0
_LEAST_TURNS = 20
_PATIENCE_S = 10.0
_TRIES = 3
_RATE_TOLERANCE = 0.01
_PEAK_WIDTH_S = 200e-12


@dataclass(frozen=True)
class Heard:
    """A short stream, framed as the daemon would."""

    ingest: Ingest
    frames: list[Frame]
    breaks: list[str]


def listen(tagger: Tagger, settings: Settings, poll: Callable[[], None]) -> Heard:
    """Read about a second without a break, calling `poll` now and then."""
    breaks: list[str] = []
    while True:
        ingest, frames = Ingest(settings, tagger.start()), []
        wanted_s = max(_LISTEN_S, _LEAST_TURNS / settings.scan.rate_hz)
        polled_s = began_s = time.monotonic()
        try:
            with suppress(EOFError):
                while ingest.time_s < wanted_s and polled_s < began_s + wanted_s + _PATIENCE_S:
                    frames += ingest.feed(tagger.read())
                    if time.monotonic() > polled_s + 0.1:
                        poll()
                        polled_s = time.monotonic()
            return Heard(ingest, frames, breaks)
        except StreamBrokenError as error:
            breaks.append(str(error))
            if len(breaks) == _TRIES:
                raise
        finally:
            tagger.stop()


def count_rate(heard: Heard, metered_hz: float | None, is_lit: bool) -> Finding:
    """Judge the count rate. The meter, where there is one, also sees outside the window."""
    ingest = heard.ingest
    recorded_hz = ingest.counts()["photons"] / ingest.time_s if ingest.time_s else 0.0
    rate_hz = recorded_hz if metered_hz is None else metered_hz
    if not rate_hz:
        text = (
            "No photons, not even dark counts. Check the detector's power and cable, and its "
            "trigger level (picoharp.detector_level_mv)."
        )
        return Finding("count rate", "FAIL" if is_lit else "warn", text)
    text = (
        f"{rate_hz:,.0f} a second, {rate_hz / ingest.stream.sync_rate_hz:.1%} of laser pulses"
        f"{'' if is_lit else ', with the mirrors at rest'}."
    )
    return judged("count rate", text, [advice.pile_up(rate_hz, ingest.stream)])


def markers(heard: Heard, scan_hz: float | None) -> Finding:
    """Judge the markers, against the rate of our own mirrors if `scan_hz` is given."""
    scan, by_input = heard.ingest.settings.scan, heard.ingest.inputs()[1]
    if not heard.frames:
        text = advice.no_frames(scan, by_input, is_silent=scan.marker not in by_input)
        if not by_input:
            text += " It runs from daq.marker_output to the marker input that scan.marker names."
        return Finding("markers", "FAIL", text)
    rate_hz = 1 / float(np.median([frame.period_s for frame in heard.frames]))
    text = f"{rate_hz:.3f} a second on input {scan.marker}."
    if scan_hz and abs(rate_hz / scan_hz - 1) > _RATE_TOLERANCE:
        cure = "Check that the cable carries this scanner's marker, and that the sync is clean."
        return Finding("markers", "FAIL", f"{text} The mirrors turn at {scan_hz:.3f} Hz. {cure}")
    faults = ", ".join(
        f"{count} {name.replace('_', ' ')}"
        for name, count in heard.ingest.drops().items()
        if count and "marker" in name
    )
    cure = "Check the marker cable and its ground, and raise picoharp.marker_holdoff_ns."
    return judged("markers", text, [faults and f"There were {faults}. {cure}"])


def wall(heard: Heard) -> Finding:
    """Judge the wall's return round the whole circle."""
    ingest, seen = heard.ingest, heard.ingest.alignment()
    if not heard.frames[-1].usable:
        text = advice.no_wall(ingest.settings.scan, ingest.inputs()[0], ingest.stream)
        return Finding("wall return", "FAIL", text)
    times_ns = (seen["wall_s"] + seen["offset_s"]) * 1e9
    text = (
        f"{times_ns.min():.1f} to {times_ns.max():.1f} ns after the pulse, {_window(ingest)}; "
        f"objects can be seen out to {heard.frames[-1].far_m.min():.1f} m."
    )
    return judged("wall return", text, [*ingest.set_up_warnings()])


def still_wall(heard: Heard) -> Finding | None:
    """Report the return from the spot where the mirrors rest, if any light reaches it."""
    seen = heard.ingest.alignment()
    width = max(1, round(_PEAK_WIDTH_S / seen["bin_s"]))
    counts = uniform_filter1d(seen["histogram"].astype(np.float64), width) * width
    floor = max(float(np.median(counts)), 1.0)
    if counts.max() < 3 * floor + 10 * floor**0.5:
        return None
    time_ns = (counts.argmax() * seen["bin_s"] + seen["offset_s"]) * 1e9
    text = f"{time_ns:.1f} ns after the pulse, {_window(heard.ingest)}, from one still spot."
    return Finding("wall return", "ok", text)


def _window(ingest: Ingest) -> str:
    start_ns = ingest.stream.offset_s * 1e9
    end_ns = start_ns + ingest.window.bins * ingest.stream.resolution_s * 1e9
    return f"in a window of {start_ns:.1f} to {end_ns:.1f} ns"
