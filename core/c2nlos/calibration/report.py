"""Tell the user what a calibration found, and save it without losing an earlier one."""

import itertools
import math
import shutil
from datetime import datetime
from pathlib import Path

from c2nlos.calibration.acceptance import Evidence
from c2nlos.calibration.file import Calibration
from c2nlos.calibration.picture import draw
from c2nlos.files._provenance import Provenance, beside, saving
from c2nlos.files.output import replacing
from c2nlos.rig.geometry import scanner_position
from c2nlos.settings.devices import PicoHarp


def summary(calibration: Calibration) -> str:
    """Return the result and its residuals as a few lines."""
    wall, mirrors, window = calibration.wall, calibration.mirrors, calibration.picoharp
    residuals = calibration.residuals
    x_m, y_m, z_m = scanner_position(wall)
    lines = {
        "Wall": f"{wall.distance_m:.3f} m away (+/- {residuals.distance_mm:.1f} mm), "
        f"yaw {wall.yaw_deg:.2f} and pitch {wall.pitch_deg:.2f} degrees",
        "Scanner": f"{abs(x_m):.2f} m {'right' if x_m >= 0 else 'left'} of the centre as you face "
        f"the wall, {abs(y_m):.2f} m {'above' if y_m >= 0 else 'below'} it, {z_m:.2f} m out",
        "Lag": f"{mirrors.lag_us[0]:.1f} us in x, {mirrors.lag_us[1]:.1f} us in y",
        "Gain": f"{mirrors.gain[0]:.4f} in x, {mirrors.gain[1]:.4f} in y, at "
        f"{calibration.rate_hz:g} Hz",
        "Scale": f"{mirrors.volts_per_degree:.4g} V a degree; y turns {mirrors.y_over_x:.4f} "
        "times as far as x",
        "Response": f"{calibration.response.fwhm_ps:.0f} ps wide at half height",
        "Window": f"at least {PicoHarp(binning=window.binning).window_ps / 1000:.1f} ns long, "
        f"offset {window.offset_ps / 1000:g} ns, sync offset {window.sync_offset_ps / 1000:g} ns, "
        f"for a delay of {_nearest_zero_ns(calibration, calibration.delay_ns):z.2f} ns",
        "Residuals": f"{residuals.wall_mm:.2f} mm on the plane, {residuals.mirrors_mm:.2f} mm at "
        f"speed, {residuals.circle_mm:.2f} mm on the scan, out to {calibration.radius_m:g} m",
    }
    if calibration.detectors:
        lines |= _detector_lines(calibration)
    elif (detector := calibration.detector) and detector.aim != "confocal":
        origin = "the laser's spot" if detector.aim == "offset" else "the spot lit at 0 V"
        lines["Detector"] = (
            f"at x {detector.at_m[0]:.4f}, y {detector.at_m[1]:.4f} m from {origin} "
            f"(+/- {calibration.uncertainty.detector_mm:.1f} mm)"
        )
    if (truth := calibration.simulator) and truth.wall and truth.lag_us and truth.gain:
        lines["Truth"] = (
            f"{truth.wall.distance_m:.3f} m, yaw {truth.wall.yaw_deg:g} and pitch "
            f"{truth.wall.pitch_deg:g} degrees, lag {list(truth.lag_us)} us, "
            f"gain {list(truth.gain)}"
        )
        if truth.delay_ns is not None:
            lines["Truth"] += f", delay {_nearest_zero_ns(calibration, truth.delay_ns):z.2f} ns"
        if truth.detector_at_m:
            lines["Truth"] += ", detector at x {:.4f}, y {:.4f} m".format(*truth.detector_at_m)
        for number, own in enumerate(truth.channels, 1):
            parts = ["at x {:.4f}, y {:.4f} m".format(*own.at_m)] if own.at_m else []
            parts += [] if own.delay_ns is None else [f"delay {own.delay_ns:z.3f} ns"]
            lines[f"Truth {number}"] = ", ".join(parts)
    return "\n".join(f"{name:<10} {text}" for name, text in lines.items())


def _detector_lines(calibration: Calibration) -> dict[str, str]:
    lines = {}
    for number, each in enumerate(calibration.detectors or (), 1):
        window = " ({:g} to {:g} ns)".format(*each.window_ns) if each.window_ns else ""
        parts = [f"on input {each.input}{window}"]
        if calibration.detector and calibration.detector.aim != "confocal":
            x_m, y_m = each.at_m
            parts.append(f"at x {x_m:z.4f}, y {y_m:z.4f} m (+/- {each.spot_mm:.1f} mm)")
        parts.append(f"delay {each.delay_ns:z.3f} ns (+/- {each.delay_ps:.1f} ps)")
        if each.response_fwhm_ps:
            parts.append(f"core {each.response_fwhm_ps:.0f} ps wide")
        lines[f"Detector {number}"] = ", ".join(parts)
    return lines


def _nearest_zero_ns(calibration: Calibration, delay_ns: float) -> float:
    """Photons give a delay only to within whole laser periods, so choose the shortest."""
    laser_hz = calibration.time_zero.laser_hz if calibration.time_zero else None
    return math.remainder(delay_ns, 1e9 / laser_hz) if laser_hz else delay_ns


def save(
    calibration: Calibration, evidence: Evidence, path: Path, provenance: Provenance | None = None
) -> Path | None:
    """Write the file and its picture, and return where an earlier file was kept, if any."""
    picture, kept = path.with_suffix(".png"), None
    for earlier in (picture, path):
        kept = _keep(earlier) if earlier.exists() else None
    with saving(path, provenance) as scratch:
        scratch.write_text(calibration.to_toml(), encoding="utf-8")
    save_figure(calibration, evidence, picture, provenance)
    return kept


def save_figure(
    calibration: Calibration, evidence: Evidence, path: Path, provenance: Provenance | None = None
) -> None:
    """Draw what the calibration measured."""
    with saving(path, provenance) as scratch:
        draw(evidence, f"Calibration of {calibration.made.replace('T', ' ')}", scratch)


def save_refusal(reason: str, evidence: Evidence, path: Path) -> Path:
    """Draw what was measured before a refusal, beside `path`, and return the picture's name."""
    picture = path.with_suffix(".refused.png")
    with saving(picture, None) as scratch:
        draw(evidence, f"Refused: {reason}", scratch)
    return picture


def _keep(path: Path) -> Path:
    stamp = datetime.fromtimestamp(path.stat().st_mtime).strftime("%Y%m%d-%H%M%S")
    names = (f"{path.stem}-{stamp}{f'-{n}' if n > 1 else ''}" for n in itertools.count(1))
    kept = next(free for name in names if not (free := path.with_stem(name)).exists())
    with replacing(kept) as scratch:
        shutil.copy2(path, scratch)
    if beside(path).is_file():
        shutil.copy2(beside(path), beside(kept))
    return kept
