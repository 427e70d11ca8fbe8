"""Write the animations that `track` is asked for, while it tracks."""

import math
import os
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path

from c2nlos._arguments import Files
from c2nlos._sources.source import Source
from c2nlos._util.wording import named
from c2nlos.api._requests import TrackRequest
from c2nlos.errors import InputError
from c2nlos.files._movie import FORMATS, writing_gif, writing_mp4
from c2nlos.files._provenance import Provenance, saving
from c2nlos.model.frame import Frame
from c2nlos.model.track import Track

Found = tuple[Frame, tuple[Track, ...]]

_EXPOSURE_S = 0.1  # Each picture's sinogram holds the photons of this long.


def split_animations(out: Files | None) -> tuple[list[Path], list[Path]]:
    """Sort the names of outputs into those of animations and the others."""
    paths = [Path(name) for name in ([out] if isinstance(out, str | os.PathLike) else out or ())]
    movies = [path for path in paths if path.suffix.lower() in FORMATS]
    return movies, [path for path in paths if path not in movies]


def animated(
    found: Iterable[Found],
    paths: Sequence[Path],
    source: Source,
    asked: TrackRequest,
    provenance: Provenance,
) -> Iterable[Found]:
    """Pass every frame on, and draw it into each of `paths`. The files appear at the end."""
    if paths and asked.smooth:  # Smoothed frames come without their photons.
        found = ((lit, tracks) for (_, tracks), lit in zip(found, source.frames(), strict=True))
    for path in paths:
        found = _animated(found, path, source, asked, provenance)
    return found


def _animated(
    found: Iterable[Found], path: Path, source: Source, asked: TrackRequest, provenance: Provenance
) -> Iterator[Found]:
    from c2nlos.api._animation_figure import SIZE_PX, AnimationFigure, gif_colours
    from c2nlos.tracking._zone_watch import ZoneWatch

    suffix = path.suffix.lower()
    rate_hz, longest_s = FORMATS[suffix]
    advice = f"Choose a stretch with {named('start_s')} and {named('duration_s')}."
    if (asked.duration_s or 0) > longest_s:
        raise InputError(f"A {suffix} can show at most {longest_s:g} s. {advice}")
    inputs = source.inputs(asked.background)
    with ExitStack() as stack:
        scratch = stack.enter_context(
            saving(path, provenance, source=inputs, kind="animation", force=asked.force)
        )
        is_gif = suffix == ".gif"
        add = stack.enter_context(
            writing_gif(scratch, gif_colours()) if is_gif else writing_mp4(scratch, SIZE_PX)
        )
        figure, watch = AnimationFigure(source.settings), ZoneWatch()
        timeline = source.timeline()
        exposed: deque[Frame] = deque()
        first_s, drawn = math.inf, 0
        for frame, tracks in found:
            yield frame, tracks
            first_s = min(first_s, frame.time_s)
            if frame.time_s - first_s > longest_s:
                source.notes.warn(f"{path} shows only the first {longest_s:g} s. {advice}")
                continue
            zones = timeline.zones_at(frame.index)
            watch.step(frame.time_s, tracks, zones)
            exposed.append(frame)
            while exposed[0].time_s < frame.time_s - _EXPOSURE_S:
                exposed.popleft()
            # A picture is repeated over a gap or a long frame, so that the film keeps real time.
            if (due := int((frame.time_s - first_s) * rate_hz)) > drawn:
                picture = figure.draw(exposed, tracks, zones, watch.states)
                for _ in range(due - drawn):
                    add(picture)
                drawn = due
        if not drawn:
            raise InputError(f"{path} was not written, as it needs at least {1 / rate_hz:g} s.")
