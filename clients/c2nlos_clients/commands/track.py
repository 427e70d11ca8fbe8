"""`c2nlos track`: a recording to tracks."""

import sys
import time
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated, Any

import typer

import c2nlos
from c2nlos.api._requests import TrackRequest
from c2nlos.errors import InputError
from c2nlos_clients._flags import with_flags
from c2nlos_clients.options import FILES
from c2nlos_clients.result_files import out_option
from c2nlos_clients.terminal import printable, progress_bar, say

app = typer.Typer()

_FORMATS = (
    ".csv, .mat, .npz or .h5 for a table, .png, .pdf or .svg for a figure, or .gif (up to 30 s) or "
    ".mp4 (up to 10 minutes) for an animation; - prints the rows"
)
_RELEASED_ORDER = (
    "detections background config radius target learn_background start duration force "
    "record_type bin_ps laser_mhz"
)


def _track_each(files: list[Path], out: list[Path], keywords: dict[str, Any]) -> None:
    from c2nlos.api._trials import summary_and_pictures

    with progress_bar("Tracking") as progress:
        rows = c2nlos.track_each(files, out=out, progress=progress, **keywords)
    names = [name for name in rows[0] if name not in ("tracks_file", "message")]
    lines = [names, *(["" if row[n] is None else str(row[n]) for n in names] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    print(printable("\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)))
    say(f"Wrote {summary_and_pictures(out)[0]}, and each trial's results beside it.")
    if failed := sum(row["status"] == "failed" for row in rows):
        raise InputError(f"{failed} of the {len(rows)} trials failed. The summary says why.")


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
    out: Annotated[list[Path], out_option(_FORMATS)],
    each: Annotated[
        bool,
        typer.Option(
            "--each",
            help="Track each file, or each in a folder, as a trial of its own, on all cores. "
            "--out is then a folder, or the summary's CSV file. A further --out X.gif or X.png, "
            "or --events X.csv, gives each trial such a file beside the summary, as TRIAL.X.gif.",
        ),
    ] = False,
    **keywords: Any,
) -> None:
    """Follow the hidden objects through a recording, as the daemon would."""
    from c2nlos._sources.opening import open_source
    from c2nlos.api._animating import animated, split_animations
    from c2nlos.api.tracking import beyond_the_rows, objects_by_frame
    from c2nlos.files.tracks import TrackWriter, writing_tracks

    if each:
        _track_each(file, out, keywords)
        return
    asked = TrackRequest(file, out=out, **keywords)
    source = open_source(file, asked)
    inputs = source.inputs(asked.background)
    extras, provenance = beyond_the_rows(source, asked)
    movies, out = split_animations(out)
    began_s = time.perf_counter()
    frames = seen = most = 0
    is_scanned = True
    # `c2nlos.track` holds every row. Here they go to the file as they come.
    with ExitStack() as stack:
        writers = [
            TrackWriter(sys.stdout, extras).write
            if str(path) == "-"
            else stack.enter_context(
                writing_tracks(path, asked.force, inputs, source.title, extras, provenance)
            )
            for path in out
        ]
        progress = stack.enter_context(progress_bar("Tracking"))
        tracked = objects_by_frame(source, asked, progress, provenance)
        for frame, objects in animated(tracked, movies, source, asked, provenance):
            for write in writers:
                write(frame.index, frame.time_s, objects)
            is_scanned = not frame.pattern.detector_points_m
            frames, seen, most = frames + 1, seen + bool(objects), max(most, len(objects))
    found = f"objects in {seen:,} of them, at most {most} at once" if seen else "nothing was seen"
    kind = "revolutions" if is_scanned else "frames"
    say(f"Tracked {frames:,} {kind} in {time.perf_counter() - began_s:.1f} s; {found}.")
    if asked.detections and not seen:
        say("Without --detections, the light of several frames adds up, and dimmer objects show.")
