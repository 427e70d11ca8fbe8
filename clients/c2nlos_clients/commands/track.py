"""`c2nlos track`: a recording to a CSV of tracks."""

import time
from pathlib import Path
from typing import Annotated

import typer

from c2nlos.errors import InputError
from c2nlos_clients.options import FILES, Config, Radius
from c2nlos_clients.terminal import progress_bar, say

app = typer.Typer()


@app.command(rich_help_panel=FILES)
def track(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A .ptu or .pt3 recording.")],
    out: Annotated[Path, typer.Option("--out", metavar="X.csv", help="Where the rows go.")],
    detections: Annotated[
        bool, typer.Option("--detections", help="Give each revolution's own estimates, unfiltered.")
    ] = False,
    background: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A background file, or a recording of the empty room."),
    ] = None,
    config: Config = None,
    radius: Radius = None,
) -> None:
    """Follow the hidden objects through a recording, as the daemon would."""
    from c2nlos.files.output import replacing
    from c2nlos.files.recording import is_recording
    from c2nlos.files.tracks import TrackWriter
    from c2nlos.offline import track_recording

    inputs = [path for path in (background, config) if path and path.exists()]
    if is_recording(out) or (out.exists() and any(map(out.samefile, inputs))):
        raise InputError(
            f"Writing {out} would destroy a recording or an input. Choose another name."
        )
    began_s = time.perf_counter()
    frames = seen = most = 0
    with (
        replacing(out, source=file) as scratch,
        scratch.open("w", encoding="utf-8", newline="") as text,
        progress_bar("Tracking") as progress,
    ):
        writer = TrackWriter(text)
        for frame, result in track_recording(file, config, radius, progress, background):
            objects = result.detections if detections else result.tracks
            writer.write(frame.index, frame.time_s, objects)
            frames, seen, most = frames + 1, seen + bool(objects), max(most, len(objects))
    found = f"objects in {seen:,} of them, at most {most} at once" if seen else "nothing was seen"
    say(f"Wrote {out}: {frames:,} revolutions in {time.perf_counter() - began_s:.1f} s; {found}.")
