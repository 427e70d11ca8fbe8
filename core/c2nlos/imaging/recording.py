"""Read any capture for imaging, following the object if it is a recording of one that moves."""

import itertools
import logging
from dataclasses import replace

from c2nlos._arguments import File, Progress, checks_arguments
from c2nlos._room.empty_room import EmptyRoom
from c2nlos._sources.notes import printing_notes
from c2nlos._sources.opening import open_source
from c2nlos._sources.source import Source
from c2nlos._util.wording import named
from c2nlos.captures.options import CaptureOptions
from c2nlos.errors import InputError
from c2nlos.imaging._choice import ONLY_THE_CIRCLE
from c2nlos.imaging._planes.following import LONGEST_S, Followed, follow, strongest_path
from c2nlos.model.sinogram import Sinogram

_log = logging.getLogger(__name__)


@checks_arguments
@printing_notes()
def load_for_imaging(
    path: File,
    options: CaptureOptions | None = None,
    moving: bool | None = None,
    progress: Progress | None = None,
    room: EmptyRoom | None = None,
) -> Sinogram | Followed:
    """Return a still scene's sinogram, or a moving object's photons aligned on its track.

    With `moving` None, the strongest track in a recording's first `LONGEST_S` decides. `room`
    takes out the clutter.
    """
    return light_to_image(open_source(path, options), moving, progress, room)


def light_to_image(
    source: Source, moving: bool | None, progress: Progress | None, room: EmptyRoom | None
) -> Sinogram | Followed:
    """As `load_for_imaging`, for a file that is open."""

    def still(progress: Progress | None) -> Sinogram:
        if room and isinstance(room.light, Sinogram):
            return replace(room.light, values=room.thinned(room.light.values))
        return source.sinogram(progress, ONLY_THE_CIRCLE)

    if moving and source.kind != "recording":
        raise InputError(
            f"{named('moving', True)} needs a recording (such as .ptu), and {source} is not one."
        )
    if moving is False or source.kind != "recording":
        return still(progress)
    report = progress or (lambda _: None)
    results = source.tracked(lambda done: report(0.7 * done), room.background if room else None)
    end_s = source.span.start_s + LONGEST_S
    early = itertools.takewhile(lambda pair: pair[0].time_s < end_s, results)
    route = strongest_path((frame.time_s, result.tracks) for frame, result in early)
    if route is not None and (moving or route.moves):
        frames = source.frames(lambda done: report(0.7 + 0.3 * done))
        if (
            followed := follow(map(room.thinned_frame, frames) if room else frames, route)
        ) is not None:
            _log.info(
                "Following a moving object from %.2f to %.2f s, and showing it where it was at "
                f"%.2f s ({named('moving', False)} sums the recording as it is).",
                *followed.span_s,
                followed.time_s,
            )
            return followed
    if moving:
        raise InputError(f"{source} has no track to follow. See what `c2nlos track` finds in it.")
    return still(lambda done: report(0.7 + 0.3 * done))
