"""`c2nlos.track`."""

from array import array
from collections.abc import Iterator
from pathlib import Path

from c2nlos._arguments import Progress
from c2nlos._options import takes
from c2nlos._sources.notes import printing_notes
from c2nlos._sources.opening import open_source
from c2nlos._sources.source import Source
from c2nlos.api._events import writing_events
from c2nlos.api._requests import TrackRequest
from c2nlos.files.tracks import Tracks, numbers
from c2nlos.model.frame import Frame
from c2nlos.model.track import Track
from c2nlos.settings.search import Search


@takes(TrackRequest)
@printing_notes()
def track(asked: TrackRequest) -> Tracks:
    """Follow the hidden objects through a recording, its parts, or a histogram sequence.

    Returns the columns of the tracks CSV, as in `track("run.ptu")["z_m"]`.
    """
    source = open_source(asked.files, asked)
    inputs = source.inputs(asked.background)
    paths = Tracks.outputs(asked.out, inputs, asked.force)
    held = array("d")
    for frame, found in objects_by_frame(source, asked, asked.progress):
        held.extend(value for each in found for value in numbers(frame.index, frame.time_s, each))
    return Tracks(held).kept(source.title, inputs, paths, asked.force)


def objects_by_frame(
    source: Source, asked: TrackRequest, progress: Progress | None
) -> Iterator[tuple[Frame, tuple[Track, ...]]]:
    """Yield each frame with its objects, in constant memory."""
    given = {key: value for key, value in vars(asked).items() if value is not None}
    search = {key: value for key, value in given.items() if key in Search.model_fields}
    tracked = source.tracked(progress, asked.background, search, asked.smooth)
    if asked.events is not None:
        tracked = writing_events(tracked, source, asked, Path(asked.events))
    for frame, result in tracked:
        yield frame, result.detections if asked.detections else result.tracks
