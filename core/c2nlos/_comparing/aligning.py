"""Find the clock offset and the rigid transform that bring tracks on to the truth.

For a given offset, the best rotation and shift follow from one singular value decomposition (the
Kabsch method). The sums that it needs are cross-correlations, so one set of FFTs tries every offset
for one track and one object. The best of these guesses are then refined on all the rows.
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize_scalar
from scipy.signal import fftconvolve

from c2nlos._comparing.trajectories import Rows, Trajectory
from c2nlos._util.arrays import Floats
from c2nlos._util.wording import named
from c2nlos.errors import InputError

_STEP_S, _MOST_STEPS = 0.04, 40_000  # The grid on which offsets are tried.
_TRACKS_TRIED, _GUESSES_EACH, _GUESSES_REFINED = 4, 6, 8
_ROWS_FOR_GUESSES = 1500
_LEAST_ROWS = 5
_LEAST_ERROR_M = 5e-4  # Smaller errors tell nothing, as no truth is better than this.
_OUTLIER = 6  # A row is left out of the fit if its error is this many times the median.
# The offset counts as fixed if no other, this far away or more, has a mean squared error that is
# under this many times the least.
_OTHER_OFFSET_S, _AS_GOOD = 0.25, 1.25
_MEMORY_S = 0.5  # A track's errors are taken to be independent after this time.
_LOOSEST_RAD = math.radians(3)


@dataclass(frozen=True)
class Alignment:
    """The truth's position at our time plus `offset_s` is `rotation @ ours + origin_m`."""

    offset_s: float = 0.0
    rotation: Floats = field(default_factory=lambda: np.eye(3))
    origin_m: Floats = field(default_factory=lambda: np.zeros(3))
    doubts: tuple[str, ...] = ()  # What the motion could not fix.

    def truth_at(self, truth: Rows, time_s: Floats) -> Floats:
        """Return [time, object, 3], on our clock and in our coordinates."""
        return np.asarray((truth.at(time_s + self.offset_s) - self.origin_m) @ self.rotation)


def best_rotation(products_m2: Floats) -> Floats:
    """Return the rotations R that maximise trace(Rᵀ C), for each C = Σ theirs oursᵀ."""
    left, _, right = np.linalg.svd(products_m2)
    left[..., 2] *= np.sign(np.linalg.det(left @ right))[..., None]
    return np.asarray(left @ right)


@dataclass(frozen=True)
class _Fitter:
    """Fits some rows of tracks to the truth."""

    time_s: Floats
    position_m: Floats
    truth: Rows
    within_m: float
    given: Alignment
    fits_offset: bool
    fits_transform: bool

    def distances_m(self, alignment: Alignment) -> Floats:
        """Return [row, object], which is infinite where the truth is not known."""
        apart_m = alignment.truth_at(self.truth, self.time_s) - self.position_m[:, None]
        return np.asarray(np.nan_to_num(np.linalg.norm(apart_m, axis=-1), nan=np.inf))

    def cost(self, alignment: Alignment) -> float:
        """Reward both small errors and many paired rows, and let no wild row count for much."""
        nearest_m = self.distances_m(alignment).min(axis=1)
        return float(np.log(nearest_m.clip(_LEAST_ERROR_M, self.within_m)).sum())

    def pairs(self, alignment: Alignment) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        """Return the rows that lie near an object, and the number of that object for each."""
        distances_m = self.distances_m(alignment)
        nearest_m = distances_m.min(axis=1)
        near_m = nearest_m[nearest_m < self.within_m]
        limit_m = _OUTLIER * max(np.median(near_m), _LEAST_ERROR_M) if len(near_m) else 0
        rows = np.flatnonzero(nearest_m < min(limit_m, self.within_m))
        return rows, distances_m[rows].argmin(axis=1)

    def at_offset(
        self, offset_s: float, rows: NDArray[np.intp], objects: NDArray[np.intp]
    ) -> tuple[float, Alignment]:
        """Return the least mean squared error at one offset, and the alignment that gives it."""
        theirs_m = self.truth.at(self.time_s[rows] + offset_s)[np.arange(len(rows)), objects]
        is_known = np.isfinite(theirs_m[:, 0])
        ours_m, theirs_m = self.position_m[rows[is_known]], theirs_m[is_known]
        found = replace(self.given, offset_s=float(offset_s))
        if len(ours_m) < _LEAST_ROWS:
            return self.within_m**2, found
        if self.fits_transform:
            rotation = best_rotation((theirs_m - theirs_m.mean(axis=0)).T @ ours_m)
            origin_m = theirs_m.mean(axis=0) - rotation @ ours_m.mean(axis=0)
            found = replace(found, rotation=rotation, origin_m=origin_m)
        errors_m = ours_m @ found.rotation.T + found.origin_m - theirs_m
        return float(np.mean(errors_m**2) * 3), found

    def error_m2(self, alignment: Alignment, shift_s: float = 0.0) -> float:
        """Return the least mean squared error of the paired rows, with the offset shifted."""
        least_m2, _ = self.at_offset(alignment.offset_s + shift_s, *self.pairs(alignment))
        return least_m2 + _LEAST_ERROR_M**2

    def refined(self, alignment: Alignment, reach_s: float, rounds: int) -> Alignment:
        """Pair the rows with objects and fit them by least squares, in turn."""
        for _ in range(rounds):
            start_s, pairs, shift_s = alignment.offset_s, self.pairs(alignment), 0.0
            if self.fits_offset:
                shift_s = minimize_scalar(
                    lambda shift_s, start_s, pairs: self.at_offset(start_s + shift_s, *pairs)[0],
                    bounds=(-reach_s, reach_s),
                    args=(start_s, pairs),
                    options={"xatol": 2e-5},
                ).x
            alignment = self.at_offset(start_s + shift_s, *pairs)[1]
        return alignment

    def guesses(self, track: Trajectory, thing: Trajectory, step_s: float) -> list[Alignment]:
        """Return the alignments of one track with one object, at their likeliest offsets."""
        first_s, is_free = thing.time_s[0], self.fits_offset
        ours_s = np.arange(track.time_s[0], track.time_s[-1] + step_s, step_s)
        theirs_s = np.arange(first_s, thing.time_s[-1] + step_s, step_s)
        theirs_s = theirs_s if is_free else ours_s + self.given.offset_s
        ours, theirs = _terms(track.at(ours_s)), _terms(thing.at(theirs_s))
        # sums[lag, i, j] adds their term i times our term j, over the times that both have.
        if is_free:
            sums = fftconvolve(theirs[:, :, None], ours[::-1, None, :], axes=0)
            offsets_s = first_s - ours_s[-1] + step_s * np.arange(len(sums))
        else:
            sums, offsets_s = (theirs.T @ ours)[None], np.array([self.given.offset_s])
        overlaps = sums[:, 0, 0] > max(sums[:, 0, 0].max() / 4, 0.5)
        counts, offsets_s = sums[overlaps, 0, 0], offsets_s[overlaps]
        means = sums[overlaps] / counts[:, None, None]
        their_m, our_m, products_m2 = means[:, 1:4, 0], means[:, 0, 1:4], means[:, 1:4, 1:4]
        rotations = np.broadcast_to(self.given.rotation, products_m2.shape)
        origins_m = np.broadcast_to(self.given.origin_m, our_m.shape)
        if self.fits_transform:
            rotations = best_rotation(products_m2 - their_m[:, :, None] * our_m[:, None])
        turned_m = np.einsum("nij,nj->ni", rotations, our_m)
        if self.fits_transform:
            origins_m = their_m - turned_m
        # This is the mean of |rotation @ ours + origin - theirs|², multiplied out.
        errors_m2 = means[:, 4, 0] + means[:, 0, 4] - 2 * (rotations * products_m2).sum(axis=(1, 2))
        errors_m2 += (origins_m * (origins_m + 2 * (turned_m - their_m))).sum(axis=1)
        costs = counts * np.log(errors_m2.clip(_LEAST_ERROR_M**2) / self.within_m**2)
        chosen: list[Alignment] = []
        while len(chosen) < _GUESSES_EACH and np.isfinite(costs).any():
            at = costs.argmin()
            chosen.append(Alignment(float(offsets_s[at]), rotations[at], origins_m[at]))
            costs[abs(offsets_s - offsets_s[at]) < 3 * _OTHER_OFFSET_S] = np.inf
        return chosen

    def rivals(self, best: Alignment, others: list[Alignment], share: float) -> list[Alignment]:
        """Return those with another offset that fit as well, to this `share` of as many rows."""
        least_rows, most_m2 = share * len(self.pairs(best)[0]), _AS_GOOD * self.error_m2(best)
        return [
            other
            for other in others
            if abs(other.offset_s - best.offset_s) > _OTHER_OFFSET_S
            and len(self.pairs(other)[0]) > least_rows
            and self.error_m2(other) < most_m2
        ]

    def doubts(self, best: Alignment, others: list[Alignment]) -> tuple[str, ...]:
        """Say what the motion leaves open."""
        (rows, objects), error_m2 = self.pairs(best), self.error_m2(best)
        time_s, doubts = self.time_s[rows], []
        true_m = best.truth_at(self.truth, time_s)[np.arange(len(rows)), objects]
        spreads_m = np.linalg.svdvals(true_m - true_m.mean(axis=0)) / math.sqrt(len(rows))
        independent = len(np.unique(time_s // _MEMORY_S))
        # The rotation about the path's long axis is fixed only by the motion across that axis.
        needed_m = math.sqrt(error_m2) * max(1, 1 / (_LOOSEST_RAD * math.sqrt(3 * independent)))
        if self.fits_transform and math.hypot(*spreads_m[1:]) < needed_m:
            path = "is too near a straight line" if spreads_m[0] > needed_m else "is too short"
            doubts.append(f"The motion cannot fix the rotation, because the path {path}.")
        shifted_m2 = min(self.error_m2(best, side * _OTHER_OFFSET_S) for side in (-1, 1))
        if self.fits_offset and (
            shifted_m2 < _AS_GOOD * error_m2 or self.rivals(best, others, 0.5)
        ):
            doubts.append(
                "The motion cannot fix the clock offset, because other offsets fit about as well. "
                "That happens when the object is still, keeps a steady pace on a line or a circle, "
                f"or repeats its path. If you know the offset, give it as {named('offset_s')}."
            )
        return tuple(doubts)


def _terms(position_m: Floats) -> Floats:
    """Return 1, x, y, z and the squared length for each position, or zeros if it is unknown."""
    terms = np.c_[np.isfinite(position_m[:, 0]), position_m, (position_m**2).sum(axis=1)]
    return np.where(np.isfinite(terms), terms, 0.0)


def _liveliest(tracks: Rows) -> list[Trajectory]:
    """Return the tracks that move most, and one that joins them all, in case they are broken."""
    each = tracks.trajectories
    motion = np.array([len(one.time_s) * one.position_m.std(axis=0).sum() for one in each])
    order = np.lexsort((-motion[tracks.number], tracks.time_s))
    rows = order[np.unique(tracks.time_s[order], return_index=True)[1]]
    joined = [Trajectory(tracks.time_s[rows], tracks.position_m[rows])] * (len(each) > 1)
    return joined + [each[number] for number in np.argsort(-motion)[:_TRACKS_TRIED]]


def align(
    tracks: Rows, truth: Rows, given: Alignment, within_m: float, *, offset: bool, transform: bool
) -> Alignment:
    """Fit the `offset`, the `transform` or both, and keep the rest as it is `given`."""
    failure = InputError(
        "The tracks cannot be aligned with the truth, as no part of them has the same shape. Check "
        f"that both are of the same trial, and check the truth's {named('unit')}."
    )
    if min(len(tracks.time_s), len(truth.time_s)) < _LEAST_ROWS:
        raise failure
    whole = _Fitter(tracks.time_s, tracks.position_m, truth, within_m, given, offset, transform)
    few = np.random.default_rng(0).permutation(len(tracks.time_s))[:_ROWS_FOR_GUESSES]
    quick = replace(whole, time_s=tracks.time_s[few], position_m=tracks.position_m[few])
    step_s = max(_STEP_S, (np.ptp(tracks.time_s) + np.ptp(truth.time_s)) / _MOST_STEPS)
    guesses = [
        guess
        for track in _liveliest(tracks)
        for thing in truth.trajectories
        for guess in quick.guesses(track, thing, step_s)
    ]
    distinct: list[Alignment] = []
    for guess in sorted(guesses, key=quick.cost):
        if not any(_are_alike(guess, other) for other in distinct):
            distinct.append(guess)
    found = [quick.refined(guess, 2 * step_s, 2) for guess in distinct[:_GUESSES_REFINED]]
    best = min(found, key=quick.cost, default=given)
    # Of offsets that fit equally well, as those of laps do, the smallest is the likeliest.
    best = min([best, *quick.rivals(best, found, 0.9)], key=lambda each: abs(each.offset_s))
    best = whole.refined(best, 2 * step_s, 2)
    if len(quick.pairs(best)[0]) < _LEAST_ROWS:
        raise failure
    return replace(best, doubts=quick.doubts(best, found))


def _are_alike(one: Alignment, other: Alignment) -> bool:
    is_as_late = abs(one.offset_s - other.offset_s) < _OTHER_OFFSET_S
    return is_as_late and np.allclose(one.rotation, other.rotation, atol=0.1)
