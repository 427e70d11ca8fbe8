"""`c2nlos track`: a recording to tracks."""

import sys
import time
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated, Any

import typer

from c2nlos.api._requests import TrackRequest
from c2nlos_clients._flags import with_flags
from c2nlos_clients.options import FILES
from c2nlos_clients.result_files import out_option
from c2nlos_clients.terminal import progress_bar, say

app = typer.Typer()

_RELEASED_ORDER = (
    "detections background config radius target learn_background start duration force "
    "record_type bin_ps laser_mhz"
)


@app.command(rich_help_panel=FILES)
@with_flags(TrackRequest, _RELEASED_ORDER.split())
def track(
    file: Annotated[
        list[Path],
        typer.Argument(
            metavar="FILE",
            help="A PicoQuant recording, its parts, or a histogram sequence.",
        ),
    ],
    out: Annotated[list[Path], out_option(".csv, .mat, .npz, .h5 or .png; - prints the rows")],
    **keywords: Any,
) -> None:
    """Follow the hidden objects through a recording, as the daemon would."""
    from c2nlos._sources.opening import open_source
    from c2nlos.api.tracking import objects_by_frame
    from c2nlos.files.tracks import TrackWriter, writing_tracks

    asked = TrackRequest(file, out=out, **keywords)
    source = open_source(file, asked)
    inputs = source.inputs(asked.background)
    began_s = time.perf_counter()
    frames = seen = most = 0
    is_scanned = True
    # `c2nlos.track` holds every row. Here they go to the file as they come.
    with ExitStack() as stack:
        writers = [
            TrackWriter(sys.stdout).write
            if str(path) == "-"
            else stack.enter_context(writing_tracks(path, asked.force, inputs, source.title))
            for path in (out if isinstance(out, list) else [out])
        ]
        progress = stack.enter_context(progress_bar("Tracking"))
        for frame, objects in objects_by_frame(source, asked, progress):
            for write in writers:
                write(frame.index, frame.time_s, objects)
            is_scanned = not frame.pattern.detector_points_m
            frames, seen, most = frames + 1, seen + bool(objects), max(most, len(objects))
    found = f"objects in {seen:,} of them, at most {most} at once" if seen else "nothing was seen"
    kind = "revolutions" if is_scanned else "frames"
    say(f"Tracked {frames:,} {kind} in {time.perf_counter() - began_s:.1f} s; {found}.")
    if asked.detections and not seen:
        say("Without --detections, the light of several frames adds up, and dimmer objects show.")
