"""Tracks as a table, with one row for each object in each frame."""

import csv
from array import array
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TextIO

from c2nlos.files._provenance import Provenance, saving
from c2nlos.files.output import File, require_suffix
from c2nlos.files.tables import CLOCK_COLUMNS, ROOM_COLUMNS, TABLE_COLUMNS, Table, cells
from c2nlos.model.track import Track, in_room

COLUMNS = tuple(TABLE_COLUMNS["tracks"])

Row = tuple[int, float, Iterable[Track]]  # A frame's number, its time and its objects.


class Tracks(Table):
    """The columns of the tracks CSV, as in `tracks["z_m"]`."""

    kind = "tracks"


@dataclass(frozen=True)
class Extras:
    """What the columns after `COLUMNS` are worked out from. If it is unknown, they are left out."""

    began_unix_s: float | None = None  # The wall-clock time at which `time_s` is 0.
    room: Mapping[str, Any] | None = None  # The keys of `[room_coordinates]`.

    @property
    def names(self) -> tuple[str, ...]:
        """The names of these columns."""
        return CLOCK_COLUMNS * bool(self.began_unix_s) + ROOM_COLUMNS * bool(self.room)

    @property
    def heading(self) -> tuple[str, ...]:
        """The names of all the columns."""
        return COLUMNS + self.names

    def values(self, time_s: float, track: Track) -> tuple[float, ...]:
        """Return the values under `names`."""
        clock = (self.began_unix_s + time_s,) if self.began_unix_s else ()
        return clock + (in_room(track.position_m, self.room) if self.room else ())


_NO_EXTRAS = Extras()


def numbers(
    frame: int, time_s: float, track: Track, extras: Extras = _NO_EXTRAS
) -> tuple[float, ...]:
    """Return the values under `extras.heading` for one object."""
    motion = (*track.position_m, *track.velocity_m_s)
    first = (frame, time_s, track.id, *motion, *track.sigma_m, track.extent_m, track.photons)
    return first + extras.values(time_s, track)


def rows(
    frame: int, time_s: float, tracks: Iterable[Track], extras: Extras = _NO_EXTRAS
) -> list[list[str]]:
    """Return the cells under `extras.heading` for one frame."""
    return [cells(extras.heading, numbers(frame, time_s, track, extras)) for track in tracks]


class TrackWriter:
    """Write the heading at once, then rows. Open a file for it with `newline=""`."""

    def __init__(self, file: TextIO, extras: Extras = _NO_EXTRAS) -> None:
        self._extras = extras
        self._writer = csv.writer(file, lineterminator="\n")
        self._writer.writerow(extras.heading)

    def write(self, frame: int, time_s: float, tracks: Iterable[Track]) -> None:
        """Add one frame, which has no rows if nothing was seen."""
        self._writer.writerows(rows(frame, time_s, tracks, self._extras))


@contextmanager
def writing_tracks(
    path: Path,
    force: bool = False,
    inputs: Iterable[File] = (),
    title: str = "",
    extras: Extras = _NO_EXTRAS,
    provenance: Provenance | None = None,
) -> Iterator[Callable[[int, float, Iterable[Track]], None]]:
    """Yield a function that adds a frame. CSV is streamed; other formats are written at the end."""
    inputs = tuple(inputs)
    Tracks.outputs(path, inputs, force)
    if require_suffix(path, Tracks.suffixes, Tracks.usual_suffix) == ".csv":
        with (
            saving(path, provenance, source=inputs, kind="tracks", force=force) as scratch,
            scratch.open("w", encoding="utf-8", newline="") as text,
        ):
            yield TrackWriter(text, extras).write
        return
    held = array("d")
    yield lambda frame, time_s, tracks: held.extend(
        value for track in tracks for value in numbers(frame, time_s, track, extras)
    )
    Tracks(held, extras.names).kept(title, inputs, [path], force, provenance)


def write_tracks(path: File, rows: Iterable[Row], force: bool = False) -> None:
    """Write (frame, time_s, tracks) as .csv, .mat, .npz, .h5 or a figure, by the suffix.

    Earlier tracks at `path` are replaced. Any other file needs `force`, and a recording is kept.
    """
    with writing_tracks(Path(path), force) as add:
        for row in rows:
            add(*row)
