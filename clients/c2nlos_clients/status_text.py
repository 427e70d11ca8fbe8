"""The daemon's status, for a person to read."""

from datetime import timedelta
from typing import Any

from c2nlos._util.wording import one_line
from c2nlos.model.scan_pattern import ScanPattern
from c2nlos.protocol.messages import Status

_RECORDING = "{path} ({duration_s:.0f} s, {records:,} records, {free_mb:,.0f} MB free)"
_TARGETS = {"any": "any object", "person": "people"}


def _latency(latency_ms: dict[str, float]) -> str:
    return f"{latency_ms['p50']:.1f} / {latency_ms['p99']:.1f}" if latency_ms else "-"


def _listed(counts: dict[str, int]) -> str:
    return ", ".join(f"{name} {count:,}" for name, count in counts.items() if count) or "none"


def _box_text(box: dict[str, Any]) -> str:
    sides = ((axis, box[f"{axis}_m"]) for axis in "xyz")
    return ", ".join("{} {:g} to {:g} m".format(axis, *side) for axis, side in sides if side)


def calibration_text(status: Status) -> str:
    """Say whether a calibration is in use. An older daemon does not report it."""
    words = {True: "calibrated", False: "not calibrated", None: "calibration unknown"}
    return words[status.get("calibrated")]


def shutter_text(status: Status) -> str:
    """Say how the shutter stands."""
    shutter = status.get("shutter", "unknown")
    return "no shutter" if shutter == "none" else f"shutter {shutter}"


def power_text(status: Status) -> str:
    """Name the laser's power, if the settings state it. An older daemon does not report it."""
    if not (power_mw := status.get("power_mw")):
        return ""
    return f"{power_mw / 1000:g} W laser" if power_mw >= 1000 else f"{power_mw:g} mW laser"


def background_text(status: Status) -> str:
    """Say which still light is being ignored. An older daemon reports only its settings."""
    name = status["background"]
    if status["capturing_background"]:
        return "capturing"
    if status.get("learning_background") or status["search"].get("learn_background"):
        return f"learning the room (captured: {name})" if name else "learning the room"
    return name or "none"


def _detector_lines(pattern: ScanPattern, status: Status) -> list[str]:
    """Tabulate several detectors. One needs no table."""
    if pattern.detectors == 1:
        return []
    reports = {each["number"]: each for each in status.get("detectors", ())}
    row = "{:<11}{:>16}{:>7}{:>12}  {}".format
    place = "Offset x, y (m)" if pattern.aim == "offset" else "Spot x, y (m)"
    lines = ["", row("Detector", place, "Input", "Counts/s", "State")]
    for number, at_m in enumerate(pattern.each_at_m, 1):
        spot = "the laser's" if pattern.is_confocal else "{:z.3f}, {:z6.3f}".format(*at_m)
        if report := reports.get(number):
            state = "left out" if report["left_out"] else "in use"
            lines.append(row(number, spot, report["input"], f"{report['rate_hz']:,.0f}", state))
        else:
            lines.append(row(number, spot, "-", "-", "-"))
    return lines


def status_text(status: Status) -> str:
    """Lay the status out in lines."""
    rates_hz, recording, search = status["rates_hz"], status["recording"], status["search"]
    pattern = ScanPattern.from_keys(status.get("pattern", status))
    uptime = timedelta(seconds=round(status["uptime_s"]))
    target = search.get("target", "any")
    rig = calibration_text(status), shutter_text(status), power_text(status)
    facts = {
        "State": f"{status['state']}, from {status['source']}, up {uptime}",
        "Rig": "; ".join(filter(None, rig)),
        "Scan": f"{pattern}, {rates_hz['frames']:.1f} revolutions a second",
        "Target": _TARGETS.get(target, target),
        "Search": f"{_box_text(search)}; false alarms {search['false_alarm_rate']:g}",
        "Rates": f"{rates_hz['counts']:,.0f} counts a second, sync {rates_hz['sync'] / 1e6:g} MHz",
        "Recording": _RECORDING.format(**recording) if recording else "off",
        "Background": background_text(status),
    }
    lines = [f"{label:<11}{fact}" for label, fact in facts.items()]
    lines += [
        f"{'Zone':<11}{one_line(zone['name'])}: {_box_text(zone)}"
        for zone in status.get("zones", ())
    ]
    lines += _detector_lines(pattern, status)
    row = "{:<11}{:<11}{:>8}{:>7}{:>6}{:>19}  {}".format
    lines += [
        "",
        row("Process", "Health", "Restarts", "CPU %", "MB", "Latency p50/p99 ms", "Drops"),
    ]
    lines += [
        row(
            name,
            process["health"],
            process["restarts"],
            round(process["cpu_percent"]),
            round(process["memory_mb"]),
            _latency(process["latency_ms"]),
            _listed(process["drops"]),
        )
        for name, process in status["processes"].items()
    ]
    return "\n".join([*lines, *(f"\nWarning: {warning}" for warning in status["warnings"])])
