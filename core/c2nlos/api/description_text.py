"""What a file holds, as the lines that `c2nlos info` prints."""

import json
import math
import textwrap
from typing import Any

from c2nlos._util.wording import one_line
from c2nlos.settings import Settings

_HISTOGRAM_ROWS = 6
_MOST_EVENTS = 20

Facts = dict[str, Any]
Lines = list[tuple[str, str | None]]


def as_text(facts: Facts) -> str:
    """Describe a recording, a sequence, a capture or a result."""
    lines: Lines
    if "result" in facts:
        unknown = "not known: the file holds no provenance, and none lies beside it"
        lines = [("Result", facts["result"]), ("Made by", None if facts["provenance"] else unknown)]
    elif "mode" in facts:
        lines = _recording_lines(facts)
    else:
        lines = _sequence_lines(facts) if facts["scan"] == "sequence" else _capture_lines(facts)
    if facts.get("provenance"):
        lines += _provenance_lines(facts["provenance"])
    return aligned(lines)


def aligned(lines: Lines) -> str:
    """Set each text beside its label, and leave out the lines that have no text."""
    return "\n".join(f"{label:<13}{text}" for label, text in lines if text)


def _provenance_lines(made: Facts) -> Lines:
    """List the options that were set, and the settings that differ from today's defaults."""
    usual = _dotted(Settings().model_dump(mode="json"))
    settings = {k: v for k, v in _dotted(made.get("settings") or {}).items() if v != usual.get(k)}
    options = {key: value for key, value in made.get("options", {}).items() if value is not None}

    def listed(values: Facts) -> list[str]:
        texts = (
            f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in values.items()
        )
        return [textwrap.shorten(text, 200) for text in texts]

    inputs = [
        f"{each.get('path')} (SHA-256 {each.get('sha256')})" for each in made.get("inputs", ())
    ]
    return [
        ("Made by", f"c2nlos {made.get('version')}"),
        ("Edited", made.get("is_edited") and "The file has been changed since it was made."),
        *_block("Inputs", inputs),
        *_block("Options", listed(options)),
        *_block("Settings", listed(settings) or ["the defaults"] * bool(made.get("settings"))),
    ]


def _dotted(table: Facts, prefix: str = "") -> Facts:
    flat: Facts = {}
    for key, value in table.items():
        flat |= _dotted(value, f"{key}.") if isinstance(value, dict) else {prefix + key: value}
    return flat


def _recording_lines(facts: Facts) -> Lines:
    def split(key: str, name: str) -> str:
        parts = ", ".join(f"{name} {n}: {count:,}" for n, count in facts.get(key, {}).items())
        return f" ({parts})" if parts else ""

    return [
        ("Format", f"{facts['format'].upper()}, {facts['record_type']} records"),
        ("Parts", ", ".join(facts.get("parts", ()))),
        ("Device", facts["device"]),
        ("Created", facts["created"]),
        ("Comment", " ".join(facts["comment"].split())[:500]),
        ("Duration", f"{facts['duration_s']:.4f} s"),
        ("Records", f"{facts['records']:,}"),
        ("Photons", f"{facts['photons']:,}{split('photons_by_channel', 'channel')}"),
        ("Markers", f"{facts['markers']:,}{split('markers_by_input', 'input')}"),
        *(_scan_lines(facts) if "histogram" in facts else []),
    ]


def _scan_lines(facts: Facts) -> Lines:
    from c2nlos.model.scan_pattern import ScanPattern

    start_ns = facts["offset_s"] * 1e9
    end_ns = start_ns + facts["bins"] * facts["resolution_s"] * 1e9
    scan_hz, wall_s, fwhm_s = facts["scan_rate_hz"], facts["wall_s"], facts["response_fwhm_s"]
    held = ["settings"] * facts["has_settings"] + facts["attachments"]
    events = [
        f"{event['kind']} at record {event['record']:,} {json.dumps(event['data'])}"
        for event in facts["events"]
        if event["kind"] != "note" or event["data"].get("automatic")
    ]
    notes = [f"at {note['time_s']:.3f} s: {one_line(note['text'])}" for note in facts["notes"]]
    if len(events) > _MOST_EVENTS:
        more = len(events) - _MOST_EVENTS
        events[_MOST_EVENTS:] = [f"and {more} more; `c2nlos info --json` has them all"]
    axis = f"{start_ns:g} ns".ljust(len(facts["histogram"]) - 10) + f"{end_ns:.1f} ns".rjust(10)
    return [
        ("Laser", f"{facts['sync_rate_hz'] / 1e6:.8g} MHz"),
        ("Window", f"{facts['bins']:,} bins of {facts['resolution_s'] * 1e12:g} ps"),
        ("Revolutions", f"{facts['frames']:,} at {scan_hz:.3f} Hz" if scan_hz else "none"),
        ("Scan", fwhm_s and str(ScanPattern.from_keys(facts["pattern"]))),
        ("Time zero", "from the rig's geometry" if facts["time_zero_source"] == "rig" else None),
        ("Wall", wall_s and f"{wall_s[0] * 1e9:.3f} to {wall_s[1] * 1e9:.3f} ns after the pulse"),
        ("Response", fwhm_s and f"{fwhm_s * 1e12:.0f} ps wide at half maximum"),
        ("Reach", fwhm_s and f"{facts['reach_m']:.2f} m from the wall"),
        ("Also holds", ", ".join(held)),
        *_block("Notes", notes),
        *_block("Events", events),
        *_block("Delays (log)", [*_bars(facts["histogram"]), axis] if facts["photons"] else []),
    ]


def _capture_lines(facts: Facts) -> Lines:
    resolution_s, range_m, size_m = facts["resolution_s"], facts["range_m"], facts["size_m"]
    spot_m, numbers = facts["fixed_spot_m"], facts["numbers"]
    doubt = " (only assumed)" * any(text.startswith("a circle") for text in facts["assumed"])
    width = f" of {resolution_s * 1e12:.4g} ps" if resolution_s else ""
    return [
        ("Format", f"{facts['format']}, {facts['layout']} layout"),
        ("Variable", facts["variable"]),
        ("Scan", f"{facts['scan']} of {' x '.join(map(str, facts['points']))} points{doubt}"),
        ("Fixed spot", spot_m and "x {:z.3f}, y {:z.3f} m; not confocal".format(*spot_m)),
        *(_table_lines(facts) if facts["scan"] == "table" else []),
        ("Size", size_m and f"{size_m[0]:.4g} x {size_m[1]:.4g} m"),
        ("Radius", facts["radius_m"] and f"{facts['radius_m']:.4g} m"),
        ("Window", f"{facts['bins']:,} bins{width}"),
        ("Range", range_m and f"{range_m[0]:.3f} to {range_m[1]:.3f} m from the wall"),
        ("Photons", f"{facts['total']:,.0f}")
        if facts["is_counts"]
        else ("Sum", f"{facts['total']:.6g}"),
        *_block("Assumed", facts["assumed"]),
        *_block("Needs", facts["needs"]),
        ("Also holds", ", ".join(f"{name} = {value:g}" for name, value in numbers.items())),
    ]


def _table_lines(facts: Facts) -> Lines:
    apart = "the laser's and the detector's are {:.3f} to {:.3f} m apart"
    dead = len(facts["dead_points_m"])
    return [
        ("Spots", "confocal" if facts["is_confocal"] else apart.format(*facts["baseline_m"])),
        ("Wall", "z from {:z.3f} to {:z.3f} m".format(*facts["wall_z_m"])),
        ("Faulty points", f"{dead}, which are left out" if dead else None),
    ]


def _sequence_lines(facts: Facts) -> Lines:
    rate_hz, dead, (near_m, far_m) = facts["frame_rate_hz"], facts["dead_points"], facts["range_m"]
    aim = "confocal" if facts["is_confocal"] else "not confocal"
    return [
        ("Format", f"{facts['format']}, {facts['layout']}"),
        ("Frames", f"{facts['frames']:,}" + (f" at {rate_hz:.4g} Hz" if rate_hz else "")),
        ("Duration", rate_hz and f"{facts['duration_s']:.4g} s"),
        (
            "Wall points",
            "{} over {:.3g} x {:.3g} m, ".format(facts["points"], *facts["size_m"]) + aim,
        ),
        ("Dead points", ", ".join(map(str, dead[:20])) + " and more" * (len(dead) > 20)),
        ("Window", f"{facts['bins']:,} bins of {facts['resolution_s'] * 1e12:.4g} ps"),
        ("Range", f"{near_m:.3f} to {far_m:.3f} m from the wall"),
        (
            "Photons" if facts["is_counts"] else "Sum",
            f"{facts['total']:,.0f}" if facts["is_counts"] else f"{facts['total']:.6g}",
        ),
        ("Also holds", "background" * facts["has_background"]),
    ]


def _block(label: str, texts: list[str]) -> Lines:
    return [("" if row else label, text) for row, text in enumerate(texts)]


def _bars(counts: list[int]) -> list[str]:
    """Draw a histogram in ASCII, which every console and pipe can show."""
    floor = math.log1p(min(counts)) - 0.5
    heights = [
        (math.log1p(n) - floor) / (math.log1p(max(counts)) - floor) if n else 0 for n in counts
    ]
    return [
        "".join("#" if height * _HISTOGRAM_ROWS > row else " " for height in heights).rstrip()
        for row in reversed(range(_HISTOGRAM_ROWS))
    ]
