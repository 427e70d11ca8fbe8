"""`c2nlos background`: a background file from a recording of the empty room."""

from pathlib import Path
from typing import Annotated

import typer

from c2nlos_clients.options import FILES, Config, Radius
from c2nlos_clients.terminal import progress_bar, say

app = typer.Typer()

_ENOUGH_REVOLUTIONS = 100


@app.command(rich_help_panel=FILES)
def background(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A recording of the empty room.")],
    out: Annotated[Path, typer.Option(metavar="X.npz", help="The background file to write.")],
    start: Annotated[float, typer.Option(metavar="S", min=0, help="Skip this long.")] = 0.0,
    duration: Annotated[
        float | None, typer.Option(metavar="S", min=0, help="Use only this long.")
    ] = None,
    config: Config = None,
    radius: Radius = None,
) -> None:
    """Learn a room's still clutter from a recording, so that it can be ignored."""
    from c2nlos.errors import InputError
    from c2nlos.files.output import replacing
    from c2nlos.localize.background import BackgroundCapture
    from c2nlos.offline import read_frames

    if config and config.exists() and out.exists() and out.samefile(config):
        raise InputError(f"Writing {out} would destroy the settings. Choose another name.")
    capture = BackgroundCapture()
    with replacing(out, source=file) as scratch, progress_bar("Reading") as progress:
        for frame in read_frames(file, config, radius, progress):
            if duration is not None and frame.time_s > start + duration:
                break
            if frame.time_s >= start:
                capture.add(frame)
        if not capture.revolutions:
            raise InputError(
                f"{file} has no usable revolution in the time asked for. Check --start and "
                "--duration against `c2nlos info`."
            )
        captured = capture.finish()
        scratch.write_bytes(captured.to_bytes())
    say(f"Wrote {out}: {captured.revolutions} revolutions of {captured.pattern}.")
    if captured.motion_note:
        say(captured.motion_note, "yellow")
    if captured.revolutions < _ENOUGH_REVOLUTIONS:
        say("That is short, so dim clutter may still be reported. Two seconds is enough.", "yellow")
