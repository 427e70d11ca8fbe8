"""Track the sample sequences, and compare the rows with what is known of each."""

from typing import NamedTuple

import numpy as np

from c2nlos.captures.sequence import track_sequence
from c2nlos.settings import Settings

PANEL_VOLUME = {"x_m": (-2, 2), "y_m": (-0.5, 2.5), "z_m": (0.1, 2)}


class Rows(NamedTuple):
    arrays: dict
    frames: np.ndarray
    ids: np.ndarray
    positions_m: np.ndarray
    covariances_m2: np.ndarray

    def range_errors_m(self, true_ranges_m):
        """Return each row's mean range from the wall points, less the truth of its frame."""
        spots_m = (
            self.arrays[key].reshape(-1, 3).mean(axis=0) for key in ("laser_m", "detector_m")
        )
        ranges_m = sum(np.linalg.norm(self.positions_m - own_m, axis=1) for own_m in spots_m) / 2
        return ranges_m - true_ranges_m[self.frames]

    def distances_m(self, truths_m):
        return np.linalg.norm(self.positions_m - truths_m[self.frames], axis=1)

    def share_in_ellipsoid(self, truths_m):
        """Return how often the 95 % ellipsoid holds the truth."""
        errors_m = self.positions_m - truths_m[self.frames]
        inverses = np.linalg.inv(self.covariances_m2)
        return np.mean(np.einsum("ni,nij,nj->n", errors_m, inverses, errors_m) < 7.81)


def rows_of(path, kind="tracks", **search):
    settings = Settings().changed({f"search.{key}": value for key, value in search.items()})
    rows = [
        (frame.index, track.id, track.position_m, np.reshape(track.covariance_m2, (3, 3)))
        for frame, result in track_sequence(path, settings)
        for track in getattr(result, kind)
    ]
    with np.load(path) as arrays:
        return Rows(dict(arrays), *map(np.array, zip(*rows, strict=True)))
