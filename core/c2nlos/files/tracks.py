"""Tracks as a table, with one row for each object in each frame."""

import csv
from array import array
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from c2nlos.files.output import File, replacing, require_suffix
from c2nlos.files.tables import TABLE_COLUMNS, Table, cells
from c2nlos.model.track import Track

COLUMNS = tuple(TABLE_COLUMNS["tracks"])

Row = tuple[int, float, Iterable[Track]]  # A frame's number, its time and its objects.


class Tracks(Table):
    """The columns of the tracks CSV, as in `tracks["z_m"]`."""

    kind = "tracks"


def numbers(frame: int, time_s: float, track: Track) -> tuple[float, ...]:
    """Return the values under `COLUMNS` for one object."""
    motion = (*track.position_m, *track.velocity_m_s)
    return (frame, time_s, track.id, *motion, *track.sigma_m, track.extent_m, track.photons)


def rows(frame: int, time_s: float, tracks: Iterable[Track]) -> list[list[str]]:
    """Return the cells under `COLUMNS` for one frame."""
    return [cells(COLUMNS, numbers(frame, time_s, track)) for track in tracks]


class TrackWriter:
    """Write the heading at once, then rows. Open a file for it with `newline=""`."""

    def __init__(self, file: TextIO) -> None:
        self._writer = csv.writer(file, lineterminator="\n")
        self._writer.writerow(COLUMNS)

    def write(self, frame: int, time_s: float, tracks: Iterable[Track]) -> None:
        """Add one frame, which has no rows if nothing was seen."""
        self._writer.writerows(rows(frame, time_s, tracks))


@contextmanager
def writing_tracks(
    path: Path, force: bool = False, inputs: Iterable[File] = (), title: str = ""
) -> Iterator[Callable[[int, float, Iterable[Track]], None]]:
    """Yield a function that adds a frame. CSV is streamed; other formats are written at the end."""
    inputs = tuple(inputs)
    Tracks.outputs(path, inputs, force)
    if require_suffix(path, Tracks.suffixes, Tracks.usual_suffix) == ".csv":
        with (
            replacing(path, source=inputs, kind="tracks", force=force) as scratch,
            scratch.open("w", encoding="utf-8", newline="") as text,
        ):
            yield TrackWriter(text).write
        return
    held = array("d")
    yield lambda frame, time_s, tracks: held.extend(
        value for track in tracks for value in numbers(frame, time_s, track)
    )
    Tracks(held).kept(title, inputs, [path], force)


def write_tracks(path: File, rows: Iterable[Row], force: bool = False) -> None:
    """Write (frame, time_s, tracks) as .csv, .mat, .npz, .h5 or a figure, by the suffix.

    Earlier tracks at `path` are replaced. Any other file needs `force`, and a recording is kept.
    """
    with writing_tracks(Path(path), force) as add:
        for row in rows:
            add(*row)
