"""Find the wall's return from scratch, among objects, stray light and gate edges."""

import math
from dataclasses import dataclass

import numpy as np

from c2nlos.arrays import Floats, Floats32, Ints
from c2nlos.ingest.framing import Photons
from c2nlos.ingest.wall_curve import Doubt, WallCurve
from c2nlos.ingest.window import Window
from c2nlos.jit import compiled

_SLICES = 24
_CELL_M = 0.03
_MAX_CELLS = 2048
_FLANK = 5  # Cells from a ridge to where the light beside it is measured.
_MAX_CURVES = 4
_SIGNIFICANCE = 6.0
_LEAST_COVERAGE = 0.55
_NEAREST_OBJECT_M, _FARTHEST_OBJECT_M = 0.25, 6.0
_RIVAL = 0.2  # Of the wall's brightness. Objects seldom reach it.
_STILL_RIVAL = 0.5  # An earlier return that stands still must have this much to be the wall.
_LATE_M = 1.0  # Into the window.
_WIDEST_KERNEL_M = 0.22  # A return over about 1 ns wide is no wall.

_STEP_M = 0.0005
_KERNELS_M = np.geomspace(0.003, 0.4, 36)
_U2 = np.minimum(np.arange(0.5, _KERNELS_M[-1] / _STEP_M) * _STEP_M / _KERNELS_M[:, None], 1) ** 2
_HATS = (1 - _U2) * (1 - 5 * _U2)  # Each sums to 0 over an even background.
_HATS_SQUARED = _HATS**2
_ANGLES = 2 * np.pi * (np.arange(_SLICES) + 0.5) / _SLICES
_BASIS = np.stack([np.ones(_SLICES), np.cos(_ANGLES), np.sin(_ANGLES)], axis=1)
# Three slices fix a sinusoid. The closer sets serve where part of the circle is dark.
_TRIPLES = np.array(
    [[s, s + 8, s + 16] for s in range(8)] + [[s, s + 5, s + 10] for s in range(_SLICES)]
) % np.int64(_SLICES)
_SOLVERS = np.linalg.inv(_BASIS[_TRIPLES])


@dataclass(frozen=True)
class _Ridge:
    sinusoid_m: Floats
    photons: float

    @property
    def swing_m(self) -> float:
        return math.hypot(self.sinusoid_m[1], self.sinusoid_m[2])


@dataclass(frozen=True)
class WallSearch:
    """What is known beforehand."""

    window: Window
    radius_m: float
    reach_m: float  # The longest range in the search volume.
    slant_m: complex | None = None  # Cosine and sine terms that the settings would give.

    def find(self, photons: Photons, known: WallCurve | None = None) -> WallCurve | None:
        """Return the wall's curve, or None.

        Given `known`, return only one with a better claim, and otherwise renew its `doubt`.
        """
        total = len(photons.turn)
        ridges = self._ridges(photons)
        wall = found = None
        if known:
            wall = next((r for r in ridges if self._is_near(r, known.sinusoid_m)), None)
            if wall is None:
                return None
        for ridge in ridges:
            if wall and (ridge is wall or not self._outranks(ridge, wall, known is not None)):
                continue
            if found:
                # The brighter curve would draw the fit to itself wherever the two come close.
                is_clear = np.abs(found.weigh(photons).residual_m) > found.kernel_m
                photons = Photons(photons.turn[is_clear], photons.delay_m[is_clear])
            if curve := self._fit(ridge, photons):
                wall, found = ridge, curve
        if (chosen := found or known) and wall:
            chosen.doubt = self._doubt(wall, ridges, total)
        return found

    def _doubt(self, wall: _Ridge, ridges: list[_Ridge], photons: int) -> Doubt | None:
        if self._misfit(wall) < 1:
            return None
        if len(ridges) == 1:
            is_faint = wall.photons < photons / 2 and wall.sinusoid_m[0] > _LATE_M
            return "faint" if is_faint else None
        for rival in ridges:
            share = 0 if rival is wall else rival.photons / wall.photons
            is_earlier = self._could_be_object(wall, rival)
            moves_alone = self._moves(rival) and not self._moves(wall)
            if (is_earlier and share > _RIVAL) or (moves_alone and share > _STILL_RIVAL):
                return "rival"
        return None

    @property
    def _cells(self) -> int:
        # A larger circle makes a steeper curve.
        cell_m = max(_CELL_M * max(self.radius_m / 0.5, 1), self.window.bin_m)
        return min(max(round(self.window.length_m / cell_m), 4 * _FLANK), _MAX_CELLS)

    @property
    def _cell_m(self) -> float:
        return self.window.length_m / self._cells

    def _ridges(self, photons: Photons) -> list[_Ridge]:
        """Return the sinusoids that stand out, brightest first."""
        contrast = np.zeros((_SLICES, self._cells))
        counts = np.zeros_like(contrast)
        _contrast(*photons, self._cell_m, self.window.is_cyclic, counts, contrast)
        ridges: list[_Ridge] = []
        for _ in range(_MAX_CURVES):
            sinusoid = np.zeros(3)
            excess, total, photons_on = _take_ridge(
                counts, contrast, self.window.is_cyclic, _TRIPLES, _SOLVERS, _BASIS, sinusoid
            )
            brightest = ridges[0].photons if ridges else 0.0
            if excess < max(_SIGNIFICANCE**2, 4.5 * math.sqrt(2 * total - excess), brightest / 50):
                break
            ridges.append(_Ridge(sinusoid * self._cell_m, photons_on))
        return sorted(ridges, key=lambda ridge: -ridge.photons)

    def _after_m(self, sinusoid_m: Floats, other_m: Floats) -> float:
        """Return how long after `other_m` a curve comes on average, the shorter way round."""
        after_m = float(sinusoid_m[0] - other_m[0])
        return math.remainder(after_m, self.window.cycle_m) if self.window.is_cyclic else after_m

    def _is_near(self, ridge: _Ridge, sinusoid_m: Floats) -> bool:
        apart_m = math.hypot(*(ridge.sinusoid_m[1:] - sinusoid_m[1:]))
        return abs(self._after_m(ridge.sinusoid_m, sinusoid_m)) + apart_m < _FLANK * self._cell_m

    def _moves(self, ridge: _Ridge) -> bool:
        return ridge.swing_m > 0.7 * self._cell_m

    def _misfit(self, ridge: _Ridge) -> float:
        """Return how far a ridge is from the settings' slant. Up to 1 is as near as they go."""
        if self.slant_m is None:
            return math.inf
        off_m = abs(complex(*ridge.sinusoid_m[1:]) - self.slant_m)
        return off_m / (self._cell_m + 0.25 * abs(self.slant_m))

    def _could_be_object(self, ridge: _Ridge, wall: _Ridge) -> bool:
        """Tell whether a point well out from `wall` would give `ridge`."""
        after_m = self._after_m(ridge.sinusoid_m, wall.sinusoid_m)
        swing_m = math.hypot(*(ridge.sinusoid_m[1:] - wall.sinusoid_m[1:]))
        sideways_m = after_m * min(swing_m / self.radius_m, 0.9)
        depth_m2 = after_m**2 + swing_m**2 - self.radius_m**2 - sideways_m**2
        return after_m > swing_m and depth_m2 > _NEAREST_OBJECT_M**2

    def _outranks(self, rival: _Ridge, wall: _Ridge, is_in_use: bool) -> bool:
        """Tell whether `rival` has a better claim than `wall`.

        Objects come after the wall and may be brighter. Reflections in the optics and a gate's
        edge may be brighter too, but do not move with the mirrors.
        """
        true_share = rival.photons / wall.photons
        # A wall in use is given up only for a clearly better one.
        share = true_share / 2 if is_in_use else true_share
        should_move = None if self.slant_m is None else abs(self.slant_m) > 2 * self._cell_m
        # With a fast laser, what seems earlier may be an object lit by the pulse before.
        round_m = self.window.period_m - abs(self._after_m(rival.sinusoid_m, wall.sinusoid_m))
        if round_m < self.reach_m:
            if self._misfit(wall) < min(1, self._misfit(rival) / 2):
                return False
            if self._misfit(rival) < min(1, self._misfit(wall) / 2):
                return share > _RIVAL / 2
        elif self._could_be_object(wall, rival):
            if self._moves(rival) or should_move is False:
                return true_share > (0.03 if round_m > _FARTHEST_OBJECT_M else _RIVAL / 2)
            return share > _STILL_RIVAL and not (should_move and self._moves(wall))
        is_explained = self._could_be_object(rival, wall)
        if self._moves(rival) and not self._moves(wall) and should_move is not False:
            could_be_flat = (is_explained or round_m < self.reach_m) and not should_move
            return share > (1 / _STILL_RIVAL if could_be_flat else _RIVAL)
        return share > 2 and not is_explained and self._moves(rival) == self._moves(wall)

    def _fit(self, ridge: _Ridge, photons: Photons) -> WallCurve | None:
        """Close in on a ridge, and keep it if it is a peak on most of the circle."""
        curve = WallCurve(self.window, ridge.sinusoid_m, 4 * self._cell_m)
        curve.refit(photons, 2)
        least_m = 2 * self.window.bin_m
        for _ in range(6):
            kernel_m = max(_kernel_for(curve.weigh(photons).residual_m), least_m)
            is_settled = kernel_m > 0.8 * curve.kernel_m
            curve.kernel_m = max(kernel_m, curve.kernel_m / 2.5)
            curve.refit(photons, 2 if is_settled else 1)
            if is_settled:
                break
        if curve.kernel_m > max(_WIDEST_KERNEL_M, least_m):
            return None
        balance = curve.weigh(photons)
        is_clear = balance.excess > _SIGNIFICANCE * math.sqrt(balance.variance)
        return curve if is_clear and balance.coverage > _LEAST_COVERAGE else None


def _kernel_for(residual_m: Floats32) -> float:
    """Return the narrowest kernel that takes in most of the peak: about 1.5 times its width."""
    steps = np.abs(residual_m) * np.float32(1 / _STEP_M)
    counts = np.bincount(steps[steps < _HATS.shape[1]].astype(np.intp), minlength=_HATS.shape[1])
    strength = _HATS @ counts
    surely = np.max(strength - 2 * np.sqrt(_HATS_SQUARED @ counts))
    return float(_KERNELS_M[np.argmax(strength >= 0.62 * surely)])


@compiled
def _contrast(
    turn: Floats32,
    delay_m: Floats32,
    cell_m: float,
    is_cyclic: bool,
    counts: Floats,
    contrast: Floats,
) -> None:
    """Fill in the photons within a cell of each, and their excess over the brighter flank."""
    cells = counts.shape[1]
    for i in range(len(turn)):
        cell = int(delay_m[i] / cell_m)
        if cell < cells:
            contrast[int(turn[i] * np.float64(_SLICES)), cell] += 1
    for row in range(_SLICES):
        for cell in range(cells):
            before = contrast[row, cell - 1] if is_cyclic or cell > 0 else 0.0
            after = contrast[row, cell + 1 - cells] if is_cyclic or cell + 1 < cells else 0.0
            counts[row, cell] = before + contrast[row, cell] + after
        for cell in range(cells):
            early = counts[row, cell - _FLANK] if is_cyclic or cell >= _FLANK else 0.0
            late = counts[row, cell + _FLANK - cells] if is_cyclic or cell + _FLANK < cells else 0.0
            contrast[row, cell] = counts[row, cell] - max(early, late)


@compiled
def _take_ridge(
    counts: Floats,
    contrast: Floats,
    is_cyclic: bool,
    triples: Ints,
    solvers: Floats,
    basis: Floats,
    best: Floats,
) -> tuple[float, float, float]:
    """Put the best sinusoid through the slices' peaks in `best`, in cells, and blank it out.

    Returns the contrast and the counts along it, and the contrast along the crest beside it.
    """
    cells = counts.shape[1]
    peaks = np.zeros((_SLICES, 2))
    for row in range(_SLICES):
        for rank in range(2):
            top = 0.0
            for cell in range(cells):
                if contrast[row, cell] > top and (rank == 0 or abs(cell - peaks[row, 0]) > _FLANK):
                    top = contrast[row, cell]
                    peaks[row, rank] = cell + 0.5
    trial = np.zeros(3)
    best_score = -1.0
    for choice in range(8 * len(triples)):
        triple = choice >> 3
        first = peaks[triples[triple, 0], choice & 1]
        for term in range(3):
            trial[term] = 0.0
        for k in range(3):
            peak = peaks[triples[triple, k], choice >> k & 1]
            if is_cyclic:
                peak -= cells * np.floor((peak - first) / cells + 0.5)
            for term in range(3):
                trial[term] += solvers[triple, term, k] * peak
        score = 0.0
        for row in range(_SLICES):
            cell = int(np.floor(trial[0] + trial[1] * basis[row, 1] + trial[2] * basis[row, 2]))
            cell = cell % cells if is_cyclic else cell
            # The root favours a curve that is there all round over one that is bright in places.
            if 0 <= cell < cells and contrast[row, cell] > 0:
                score += np.sqrt(contrast[row, cell])
        if score > best_score:
            best_score = score
            for term in range(3):
                best[term] = trial[term]
    excess = total = crest = 0.0
    for term in range(3):
        trial[term] = best[term]
    for row in range(_SLICES):
        centre = trial[0] + trial[1] * basis[row, 1] + trial[2] * basis[row, 2]
        middle = int(np.floor(centre))
        top = weight = moment = 0.0
        for step in range(1 - _FLANK, _FLANK):
            cell = (middle + step) % cells if is_cyclic else middle + step
            if 0 <= cell < cells:
                value = contrast[row, cell]
                if step == 0:
                    excess += value
                    total += counts[row, cell]
                if abs(step) <= 3 and value > 0:
                    top = max(top, value)
                    weight += value**2
                    moment += value**2 * (middle + step + 0.5 - centre)
                contrast[row, cell] = 0.0
        crest += top
        if weight > 0:
            for term in range(3):
                best[term] += moment / weight * basis[row, term] * (2 if term else 1) / _SLICES
    return excess, total, crest
