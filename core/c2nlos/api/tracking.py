"""`c2nlos.track`."""

from array import array
from collections.abc import Iterator
from pathlib import Path

from c2nlos._arguments import Progress
from c2nlos._options import takes
from c2nlos._sources.notes import printing_notes
from c2nlos._sources.opening import open_source
from c2nlos._sources.settings import with_search
from c2nlos._sources.source import Source
from c2nlos.api._animating import animated, split_animations
from c2nlos.api._events import writing_events
from c2nlos.api._requests import TrackRequest
from c2nlos.files._provenance import Provenance
from c2nlos.files.tracks import Extras, Tracks, numbers
from c2nlos.model.frame import Frame
from c2nlos.model.track import Track
from c2nlos.settings.search import Search


@takes(TrackRequest)
@printing_notes()
def track(asked: TrackRequest) -> Tracks:
    """Follow the hidden objects through a recording, its parts, or a histogram sequence.

    Returns the columns of the tracks CSV, as in `track("run.ptu")["z_m"]`. An `out` that ends
    in .gif or .mp4 gets an animation of the sinogram beside the plan of the room.
    """
    source = open_source(asked.files, asked)
    inputs = source.inputs(asked.background)
    movies, out = split_animations(asked.out)
    paths = Tracks.outputs(out, inputs, asked.force)
    held = array("d")
    extras, provenance = beyond_the_rows(source, asked)
    frames = objects_by_frame(source, asked, asked.progress, provenance)
    for frame, found in animated(frames, movies, source, asked, provenance):
        for each in found:
            held.extend(numbers(frame.index, frame.time_s, each, extras))
    return Tracks(held, extras.names).kept(source.title, inputs, paths, asked.force, provenance)


def beyond_the_rows(source: Source, asked: TrackRequest) -> tuple[Extras, Provenance]:
    """Return what the later columns are worked out from, and the tracks' provenance."""
    settings = with_search(source.settings, _search(asked))
    return Extras(source.began_unix_s, settings.room), source.provenance(asked, settings)


def _search(asked: TrackRequest) -> dict[str, object]:
    given = {key: value for key, value in vars(asked).items() if value is not None}
    return {key: value for key, value in given.items() if key in Search.model_fields}


def objects_by_frame(
    source: Source, asked: TrackRequest, progress: Progress | None, provenance: Provenance
) -> Iterator[tuple[Frame, tuple[Track, ...]]]:
    """Yield each frame with its objects, in constant memory.

    The frames are counted in `provenance`, since one in which nothing was seen leaves no row.
    """
    tracked = source.tracked(progress, asked.background, _search(asked), asked.smooth)
    if asked.events is not None:
        tracked = writing_events(tracked, source, asked, Path(asked.events), provenance)
    for count, (frame, result) in enumerate(tracked, 1):
        frames = provenance.setdefault("frames", {"first_s": float(frame.time_s)})
        frames.update(last_s=float(frame.time_s), count=count)
        yield frame, result.detections if asked.detections else result.tracks
