"""What the smoother is given: each revolution's own measurement of each object."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from c2nlos._util.arrays import Floats
from c2nlos.localize.fit import factor
from c2nlos.model.track import Track

_LEAST_VARIANCE_M2 = 1e-4**2  # A plug-in may report a covariance of zero.


class Sighting(NamedTuple):
    """One object in one revolution.

    The covariance of `track` holds only the errors that last from one revolution to the next, such
    as those of time zero. Smoothing cannot reduce them, so they are added to its result.
    """

    track: Track
    measured: Floats  # [8, 6] As `assimilate` takes it. The last row is a position and a velocity.
    is_shown: bool = True  # An object outside the search volume is followed, but gets no row.


class Revolution(NamedTuple):
    """The sightings of one call of a tracker's `update`, by track id."""

    time_s: float
    sightings: dict[int, Sighting]


def sightings_of(tracks: Sequence[Track], detections: Sequence[Track]) -> dict[int, Sighting]:
    """Make sightings from the results of any tracker, preferring its unfiltered detections.

    Nothing says how much of such a tracker's error lasts, so all of it is taken to last.
    """
    unfiltered = {detection.id: detection for detection in detections}
    return {
        track.id: Sighting(track, _measured(unfiltered.get(track.id, track))) for track in tracks
    }


def _measured(track: Track) -> Floats:
    variances_m2, axes = np.linalg.eigh(np.reshape(track.covariance_m2, (3, 3)))
    measured = np.zeros((8, 6))
    measured[:3, :3] = axes / variances_m2.clip(_LEAST_VARIANCE_M2) @ axes.T
    measured[-1, :3] = track.position_m
    factor(measured, 3)
    return measured
