"""Score tracks against the truth. The command, the tests and the benchmarks all use this.

Rows are paired with objects as in the CLEAR MOT metrics. An object keeps its last track for as long
as that stays near, and the others are paired so that the sum of their distances is least.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.optimize import linear_sum_assignment
from scipy.special import chdtri

from c2nlos._util.arrays import Floats
from c2nlos.model.track import Track

Indices = NDArray[np.intp]


@dataclass(frozen=True)
class Score:
    """The pairing of rows with true objects, and the figures that follow from it.

    An object is held in a frame if it has a row there. A figure is NaN if nothing bears on it.
    """

    row: Indices  # [frame, object] The row that is paired with the object, or -1.
    is_present: NDArray[np.bool_]  # [frame, object]
    error_m: Floats  # [frame, object, axis] The row less the truth; NaN unless held.
    squared_sigmas: Floats  # [frame, object] The squared Mahalanobis distance; NaN unless held.
    is_false: NDArray[np.bool_]  # [row] It is paired with no object.
    track_id: Indices  # [row] A negative id stands for no track.

    @property
    def is_held(self) -> NDArray[np.bool_]:
        """Whether each object is held in each frame."""
        return self.row >= 0

    @property
    def distance_m(self) -> Floats:
        """The length of each `error_m`."""
        return np.asarray(np.linalg.norm(self.error_m, axis=-1))

    @property
    def held(self) -> float:
        """The share of the frames in which an object is held, over all that are present."""
        return _mean(self.is_held[self.is_present])

    @property
    def rmse_by_axis_m(self) -> list[float]:
        """The root-mean-square error while held, in x, y and z, or from above in x and z."""
        return [math.sqrt(_mean(errors_m**2)) for errors_m in self.error_m[self.is_held].T]

    @property
    def rmse_m(self) -> float:
        """The root-mean-square distance while held."""
        return math.hypot(*self.rmse_by_axis_m)

    @property
    def median_m(self) -> float:
        """The median distance while held."""
        return float(np.median(self.distance_m[self.is_held])) if self.is_held.any() else math.nan

    @property
    def in_ellipsoid(self) -> float:
        """The share of the held rows whose 95 % ellipsoid, or ellipse, holds the truth."""
        known = self.squared_sigmas[np.isfinite(self.squared_sigmas)]
        return _mean(known < chdtri(self.error_m.shape[-1], 0.05))

    @property
    def ids(self) -> int:
        """The number of tracks."""
        return len(np.unique(self.track_id[self.track_id >= 0]))

    @property
    def id_changes(self) -> int:
        """How often an object is held by another track than the last time that it was held."""
        each_objects = (self.track_id[rows[rows >= 0]] for rows in self.row.T)
        return sum(int(np.count_nonzero(np.diff(ids[ids >= 0]))) for ids in each_objects)

    @property
    def false_rows(self) -> int:
        """The number of rows that are paired with no object."""
        return int(self.is_false.sum())

    @property
    def false_tracks(self) -> int:
        """The number of tracks that have more false rows than paired ones."""
        ids, track = np.unique(self.track_id, return_inverse=True)
        false = np.bincount(track[self.is_false], minlength=len(ids))
        paired = np.bincount(track[self.row[self.is_held]], minlength=len(ids))
        return int(np.sum((false > paired) & (ids >= 0)))


def _mean(values: NDArray[np.generic]) -> float:
    return float(values.mean()) if values.size else math.nan


def score(
    truth_m: ArrayLike,
    frame: ArrayLike,
    track_id: ArrayLike,
    position_m: ArrayLike,
    covariance_m2: ArrayLike | None = None,
    *,
    within_m: float = 0.3,
    from_above: bool = False,
) -> Score:
    """Score rows against `truth_m[frame, object, 3]`, which is NaN where an object is absent.

    The next arguments have one entry for each row, and `frame` is an index into `truth_m`. A row
    can hold only an object that is nearer than `within_m`. `from_above` leaves y out of everything.
    """
    axes = [0, 2] if from_above else [0, 1, 2]
    true_m, rows_m = np.asarray(truth_m, float)[..., axes], np.reshape(position_m, (-1, 3))[:, axes]
    frames, ids = np.asarray(frame, np.intp), np.asarray(track_id, np.intp)
    row = _paired(true_m, frames, ids, rows_m, within_m)
    is_held = row >= 0
    error_m, squared_sigmas = np.full(true_m.shape, np.nan), np.full(row.shape, np.nan)
    error_m[is_held] = held_m = rows_m[row[is_held]] - true_m[is_held]
    if covariance_m2 is not None:
        held_m2 = np.reshape(covariance_m2, (-1, 3, 3))[row[is_held]][:, axes][:, :, axes]
        weights = np.linalg.inv(held_m2 + 1e-18 * np.eye(len(axes)))  # A file may round to 0.
        squared_sigmas[is_held] = np.einsum("ni,nij,nj->n", held_m, weights, held_m)
    is_false = ~np.isin(np.arange(len(ids)), row)
    return Score(row, np.isfinite(true_m).all(axis=-1), error_m, squared_sigmas, is_false, ids)


def score_tracks(
    tracks: Sequence[Sequence[Track]],
    truths_m: Sequence[ArrayLike],
    *,
    within_m: float = 0.3,
    from_above: bool = False,
) -> Score:
    """As `score`, given each frame's tracks and each frame's true positions [object, 3].

    The objects must keep their order from frame to frame.
    """
    each_m = [np.reshape(places_m, (-1, 3)) for places_m in truths_m]
    truth_m = np.full((len(tracks), max(map(len, each_m), default=0), 3), np.nan)
    for padded_m, places_m in zip(truth_m, each_m, strict=True):
        padded_m[: len(places_m)] = places_m
    rows = [
        (frame, track.id, track.position_m, track.covariance_m2)
        for frame, found in enumerate(tracks)
        for track in found
    ]
    columns = ([row[column] for row in rows] for column in range(4))
    return score(truth_m, *columns, within_m=within_m, from_above=from_above)


def _paired(
    true_m: Floats, frames: Indices, ids: Indices, rows_m: Floats, within_m: float
) -> Indices:
    apart_m = np.linalg.norm(rows_m[:, None] - true_m[frames], axis=-1)  # [row, object]
    is_near = apart_m < within_m
    # These steps dwarf any distance, so that the distances only decide among equal choices.
    step_m = 4 * true_m.shape[1] * (apart_m[is_near].max(initial=0) + 1)
    costs_m = np.where(is_near, apart_m - step_m, 0)
    paired, last_ids = np.full(true_m.shape[:2], -1), np.full(true_m.shape[1], -1)
    order = np.argsort(frames, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(frames[order])) + 1) if len(order) else ():
        goes_on = is_near[rows] & (ids[rows, None] == last_ids) & (last_ids >= 0)
        chosen, objects = linear_sum_assignment(costs_m[rows] - 2 * step_m * goes_on)
        for row, thing in zip(rows[chosen], objects, strict=True):
            if is_near[row, thing]:
                last_ids[last_ids == ids[row]] = -1
                paired[frames[row], thing], last_ids[thing] = row, ids[row]
    return paired
