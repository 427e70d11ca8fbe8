"""What was wrong with a stream, told once it has ended."""

from collections.abc import Sequence

from c2nlos.ingest import advice
from c2nlos.ingest._pulses import MAX_PULSES_HZ
from c2nlos.ingest.stage import Ingest
from c2nlos.model.stream import Event

_USUAL_WAIT_FRAMES = 4  # For time zero, at the start.
# A time zero held for less than both of these was a fluctuation.
_FLUKE_FRAMES, _FLUKE_SHARE = 64, 0.01
_DROPS = {
    "lost_markers": "lost markers, bridged",
    "doubled_markers": "extra markers, ignored",
    "late_markers": "late markers, corrected",
    "pulses_unlisted": f"marker pulses beyond {MAX_PULSES_HZ} a second, left out of the events",
    "invalid_records": "invalid records, skipped",
    "unframed_photons": "photons that waited too long for a marker",
    "time_zero_losses": "times the wall's return jumped or vanished",
    "frames_without_time_zero": "revolutions without a time zero",
}


def why_unusable(ingest: Ingest) -> str | None:
    """Say why nothing can be found in the stream, or return None if something can."""
    counts, scan = ingest.counts(), ingest.settings.scan
    photons, markers = ingest.inputs()
    if not counts["records"]:
        return "There are no records. The measurement was stopped before anything arrived."
    if ingest.drops()["invalid_records"] > counts["records"] / 2:
        return "Most records are invalid. The file is damaged, or its record type is wrong."
    if not counts["frames"]:
        return advice.no_frames(scan, markers, scan.marker not in markers)
    usable = counts["frames"] - ingest.drops()["frames_without_time_zero"]
    if usable < min(_FLUKE_FRAMES, _FLUKE_SHARE * counts["frames"]):
        return advice.no_wall(scan, photons, ingest.stream)
    return None


def faults(ingest: Ingest, events: Sequence[Event]) -> list[str]:
    """List what went wrong along the way, in plain words."""
    found = []
    gaps = [event.data.get("lost_s", 0) for event in events if event.kind == "gap"]
    if gaps:
        found.append(f"Gaps in the recording: {len(gaps)}, of about {sum(gaps):.3g} s in all.")
    drops = ingest.drops()
    if drops["frames_without_time_zero"] <= _USUAL_WAIT_FRAMES:
        drops["frames_without_time_zero"] = 0
    if counted := [f"{words}: {drops[key]:,}" for key, words in _DROPS.items() if drops[key]]:
        found.append("; ".join(counted).capitalize() + ".")
    if drops["frames_without_time_zero"] > ingest.counts()["frames"] / 2:
        no_wall = advice.no_wall(ingest.settings.scan, ingest.inputs()[0], ingest.stream)
        found.append(f"For most of the recording: {no_wall}")
    count_rate_hz = ingest.most_photons() / max(ingest.time_s, 1e-3)
    if piled := advice.pile_up(count_rate_hz, ingest.stream, ingest.settings):
        found.append(piled)
    return found + ingest.past_warnings()
