"""Simulate a recording as fast as possible, with its truth beside it."""

import os
import shutil
from collections.abc import Callable
from pathlib import Path
from typing import TextIO

from c2nlos.calibration.file import apply_calibration
from c2nlos.errors import InputError
from c2nlos.files.output import replacing
from c2nlos.files.ptu_writer import PtuWriter
from c2nlos.settings import Settings
from c2nlos_sim.rig import SimulatedRig, scanning_rig

LONGEST_S = 86_400.0

_STEP_S = 0.1


def truth_path(recording: Path) -> Path:
    """Name the truth file of a simulated recording."""
    return recording.with_suffix(".truth.csv")


def simulate(
    settings: Settings,
    duration_s: float,
    path: str | os.PathLike[str],
    progress: Callable[[float], None] | None = None,
) -> int:
    """Write a new .ptu file and its `.truth.csv`, or neither. Return the number of records."""
    path = Path(path)
    if not 0 < duration_s <= LONGEST_S:
        raise InputError(
            f"The duration is {duration_s:g} s. Give more than 0 and at most {LONGEST_S:g}."
        )
    if path.suffix.lower() != ".ptu":
        raise InputError(f"{path} would be a PicoQuant recording. End its name with .ptu.")
    settings = apply_calibration(
        settings.changed({"devices.tagger": "sim", "devices.scanner": "sim"})
    )
    attachments = {}
    if settings.calibration:
        attachments["calibration"] = Path(settings.calibration).read_bytes()
    rig = scanning_rig(settings)
    writer = PtuWriter(path, rig.start_stream(), settings, attachments)
    try:
        with (
            writer,
            replacing(truth_path(path)) as scratch,
            scratch.open("w", encoding="utf-8", newline="") as truth,
        ):
            _run(rig, duration_s, writer, truth, progress)
    except BaseException:
        path.unlink()
        raise
    return writer.records


def _run(
    rig: SimulatedRig,
    duration_s: float,
    writer: PtuWriter,
    truth: TextIO,
    progress: Callable[[float], None] | None,
) -> None:
    truth.write("frame,time_s,object,x_m,y_m,z_m\n")
    done_s = 0.0
    while done_s < duration_s:
        done_s = min(done_s + _STEP_S, duration_s)
        words = rig.advance(done_s)
        if not writer.records:
            _require_room(writer.path, words.nbytes * duration_s / done_s)
        writer.write(words)
        for turn in rig.take_truth():
            for thing in turn["objects"]:
                place = ",".join(f"{value:.5f}" for value in thing["position_m"])
                truth.write(f"{turn['frame']},{turn['time_s']:.6f},{thing['id']},{place}\n")
        if progress:
            progress(done_s / duration_s)
    writer.close(duration_s)


def _require_room(path: Path, needed_bytes: float) -> None:
    free_bytes = shutil.disk_usage(path.parent).free
    if needed_bytes > 0.9 * free_bytes:
        raise InputError(
            f"{path} would take about {needed_bytes / 1e9:.1f} GB, and {free_bytes / 1e9:.1f} GB "
            "is free. Shorten the duration, or choose another disk."
        )
