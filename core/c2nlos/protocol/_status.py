"""The one builder of the `status` map, for the daemon and for the viewer's playback."""

from collections.abc import Iterable, Mapping, Sequence

from c2nlos.protocol.messages import (
    PROTOCOL_VERSION,
    DetectorStatus,
    ProcessStatus,
    RecordingStatus,
    Shutter,
    State,
    Status,
)
from c2nlos.settings import Settings

_RATES = ("sync", "counts", "records", "frames")


def build_status(
    settings: Settings,
    *,
    source: str,
    calibrated: bool,
    rates_hz: Mapping[str, float],
    drops: Mapping[str, int],
    warnings: Iterable[str],
    run: str = "",
    state: State = "scanning",
    shutter: Shutter = "none",
    uptime_s: float = 0.0,
    control: str = "",
    latency_ms: Mapping[str, float] | None = None,
    recording: RecordingStatus | None = None,
    background: str | None = None,
    capturing_background: bool = False,
    learning_background: bool = False,
    processes: Mapping[str, ProcessStatus] | None = None,
    detectors: Sequence[DetectorStatus] = (),
) -> Status:
    """Return a status with every key. The defaults describe a file that is read with no daemon."""
    status: Status = {
        "v": PROTOCOL_VERSION,
        "run": run,
        "state": state,
        "source": source,
        "calibrated": calibrated,
        "shutter": shutter,
        "uptime_s": uptime_s,
        "control": control,
        "radius_m": settings.pattern.radius_m,
        "pattern": settings.pattern.as_keys(),
        "power_mw": settings.light.power_mw if settings.light else None,
        "search": settings.search.model_dump(mode="json"),
        "wall": settings.wall.model_dump(mode="json"),
        "corner": settings.corner.model_dump(mode="json"),
        "zones": [zone.model_dump(mode="json") for zone in settings.zones],
        "rates_hz": {name: rates_hz.get(name, 0.0) for name in _RATES},
        "latency_ms": dict(latency_ms or {}),
        "drops": dict(drops),
        "recording": recording,
        "background": background,
        "capturing_background": capturing_background,
        "learning_background": learning_background or settings.search.learn_background,
        "target": settings.search.target,
        "warnings": list(warnings),
        "processes": dict(processes or {}),
    }
    if detectors:
        status["detectors"] = list(detectors)
    return status
