"""`c2nlos track`: a recording to a CSV of tracks."""

import sys
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TextIO

import typer

from c2nlos.errors import InputError
from c2nlos_clients.options import FILES, Config, LearnBackground, Radius, Target
from c2nlos_clients.terminal import progress_bar, say

if TYPE_CHECKING:
    from c2nlos.model.frame import Frame
    from c2nlos.tracking.localizer import Result

app = typer.Typer()


@app.command(rich_help_panel=FILES)
def track(
    file: Annotated[
        Path,
        typer.Argument(metavar="FILE", help="A .ptu or .pt3 recording, or a histogram sequence."),
    ],
    out: Annotated[
        Path, typer.Option("--out", metavar="X.csv", help="Where the rows go; - prints them.")
    ],
    detections: Annotated[
        bool, typer.Option("--detections", help="Give each revolution's own estimates, unfiltered.")
    ] = False,
    background: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A background file, or a recording of the empty room."),
    ] = None,
    config: Config = None,
    radius: Radius = None,
    target: Target = None,
    learn_background: LearnBackground = None,
) -> None:
    """Follow the hidden objects through a recording, as the daemon would."""
    from c2nlos.files.tracks import TrackWriter

    for kept in filter(None, (background, config)):
        with suppress(OSError):
            if out.samefile(kept):
                raise InputError(f"Writing {out} would destroy an input. Choose another name.")
    search = {"target": target, "learn_background": learn_background}
    search = {key: value for key, value in search.items() if value is not None}
    began_s = time.perf_counter()
    frames = seen = most = 0
    is_scanned = True
    with _opened(out, file) as text, progress_bar("Tracking") as progress:
        writer = TrackWriter(text)
        for frame, result in _results(file, config, radius, progress, background, search):
            objects = result.detections if detections else result.tracks
            writer.write(frame.index, frame.time_s, objects)
            is_scanned = not frame.pattern.detector_points_m
            frames, seen, most = frames + 1, seen + bool(objects), max(most, len(objects))
    found = f"objects in {seen:,} of them, at most {most} at once" if seen else "nothing was seen"
    kind = "revolutions" if is_scanned else "frames"
    say(f"Tracked {frames:,} {kind} in {time.perf_counter() - began_s:.1f} s; {found}.")


def _results(
    file: Path,
    config: Path | None,
    radius: float | None,
    progress: Callable[[float], None],
    background: Path | None,
    search: Mapping[str, object],
) -> Iterator[tuple["Frame", "Result"]]:
    from c2nlos.files.recording import is_recording
    from c2nlos.offline import track_recording
    from c2nlos.settings import Settings, load_settings

    if not is_recording(file):
        from c2nlos.captures.sequence import is_sequence, track_sequence

        if is_sequence(file):
            if radius or background:
                raise InputError(
                    f"{file} is a histogram sequence, which holds its own wall points and "
                    "background. Leave out --radius and --background."
                )
            settings = load_settings(config) if config else Settings()
            changes = {f"search.{key}": value for key, value in search.items()}
            return track_sequence(file, settings.changed(changes, "The command line"), progress)
    return track_recording(file, config, radius, progress, background, search)


@contextmanager
def _opened(out: Path, source: Path) -> Iterator[TextIO]:
    from c2nlos.files.output import replacing

    if str(out) == "-":
        yield sys.stdout
        return
    with (
        replacing(out, source=source) as scratch,
        scratch.open("w", encoding="utf-8", newline="") as text,
    ):
        yield text
