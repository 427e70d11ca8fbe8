"""The CSV of tracks: one row for each object in each frame."""

import csv
from collections.abc import Iterable
from typing import TextIO

from c2nlos.model.track import Track

COLUMNS = (
    *("frame", "time_s", "track_id"),
    *("x_m", "y_m", "z_m"),
    *("vx_m_s", "vy_m_s", "vz_m_s"),
    *("sx_m", "sy_m", "sz_m"),
    *("extent_m", "photons"),
)


def rows(frame: int, time_s: float, tracks: Iterable[Track]) -> list[list[str]]:
    """Return the cells under `COLUMNS` for one frame. Lengths are kept to a micrometre."""
    return [
        [
            str(frame),
            f"{time_s:.7f}",
            str(track.id),
            *(f"{value:.6f}" for value in (*track.position_m, *track.velocity_m_s)),
            *(f"{value:.6f}" for value in (*track.sigma_m, track.extent_m)),
            f"{track.photons:.1f}",
        ]
        for track in tracks
    ]


class TrackWriter:
    """Write the heading at once, then rows. Open a file for it with `newline=""`."""

    def __init__(self, file: TextIO) -> None:
        self._writer = csv.writer(file, lineterminator="\n")
        self._writer.writerow(COLUMNS)

    def write(self, frame: int, time_s: float, tracks: Iterable[Track]) -> None:
        """Add one frame, which has no rows if nothing was seen."""
        self._writer.writerows(rows(frame, time_s, tracks))
