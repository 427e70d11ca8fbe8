"""`c2nlos track`: a recording to tracks."""

import sys
import time
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer

from c2nlos_clients.capture_options import BinPs, LaserMhz, RecordType
from c2nlos_clients.options import (
    FILES,
    Background,
    Config,
    LearnBackground,
    Length,
    Radius,
    Start,
    Target,
)
from c2nlos_clients.result_files import Force, out_option
from c2nlos_clients.terminal import progress_bar, say

app = typer.Typer()


@app.command(rich_help_panel=FILES)
def track(
    file: Annotated[
        list[Path],
        typer.Argument(
            metavar="FILE...",
            help="A .ptu, .pt3 or .ht3 recording, its parts, or a histogram sequence.",
        ),
    ],
    out: Annotated[list[Path], out_option(".csv, .mat, .npz, .h5 or .png; - prints the rows")],
    detections: Annotated[
        bool, typer.Option("--detections", help="Give each revolution's own estimates, unfiltered.")
    ] = False,
    background: Background = None,
    config: Config = None,
    radius: Radius = None,
    target: Target = None,
    learn_background: LearnBackground = None,
    start: Start = 0.0,
    duration: Length = None,
    force: Force = False,
    record_type: RecordType = None,
    bin_ps: BinPs = None,
    laser_mhz: LaserMhz = None,
) -> None:
    """Follow the hidden objects through a recording, as the daemon would."""
    from c2nlos.api.source import Source
    from c2nlos.api.tracking import follow
    from c2nlos.files.tracks import TrackWriter, writing_tracks

    reading: dict[str, object] = {
        "start_s": start,
        "duration_s": duration,
        "config": config,
        "radius_m": radius,
    }
    reading |= {"record_type": record_type, "bin_ps": bin_ps, "laser_mhz": laser_mhz}
    source = Source.of(file, reading, background)
    began_s = time.perf_counter()
    frames = seen = most = 0
    is_scanned = True
    # `c2nlos.track` holds every row. Here they go to the file as they come.
    with ExitStack() as stack:
        writers = [
            TrackWriter(sys.stdout).write
            if str(path) == "-"
            else stack.enter_context(writing_tracks(path, force, source.inputs, source.title))
            for path in (out if isinstance(out, list) else [out])
        ]
        progress = stack.enter_context(progress_bar("Tracking"))
        for frame, objects in follow(
            source, detections, background, target, learn_background, progress
        ):
            for write in writers:
                write(frame.index, frame.time_s, objects)
            is_scanned = not frame.pattern.detector_points_m
            frames, seen, most = frames + 1, seen + bool(objects), max(most, len(objects))
    found = f"objects in {seen:,} of them, at most {most} at once" if seen else "nothing was seen"
    kind = "revolutions" if is_scanned else "frames"
    say(f"Tracked {frames:,} {kind} in {time.perf_counter() - began_s:.1f} s; {found}.")
