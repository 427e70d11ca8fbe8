"""Find the bright sinusoids in raw delays, coarsely and with nothing known beforehand."""

import math
from dataclasses import dataclass

import numpy as np

from c2nlos._util.arrays import Floats, Floats32, Ints
from c2nlos._util.jit import compiled
from c2nlos.ingest.framing import RawPhotons
from c2nlos.ingest.time_zero.wall_basis import SLICES, TRIPLES, WallBasis, wall_basis

FLANK = 5  # Cells from a ridge to where the light beside it is measured.
SIGNIFICANCE = 6.0


_MAX_CURVES = 4


@dataclass(frozen=True)
class Ridge:
    """A return whose delay is about a sinusoid."""

    sinusoid_m: Floats  # The first three terms of the basis: on a circle, mean, cosine and sine.
    photons: float

    @property
    def swing_m(self) -> float:
        """Amplitude."""
        return math.hypot(self.sinusoid_m[1], self.sinusoid_m[2])


def find_ridges(
    photons: RawPhotons, cells: int, cell_m: float, is_cyclic: bool, basis: WallBasis | None = None
) -> list[Ridge]:
    """Return the sinusoids that stand out in a window of `cells`, brightest first."""
    basis = basis or wall_basis()
    contrast = np.zeros((SLICES, cells))
    counts = np.zeros_like(contrast)
    _contrast(*photons, cell_m, is_cyclic, counts, contrast)
    ridges: list[Ridge] = []
    for _ in range(_MAX_CURVES):
        sinusoid = np.zeros(3)
        excess, total, photons_on = _take_ridge(
            counts, contrast, is_cyclic, TRIPLES, basis.solvers, basis.slices, sinusoid
        )
        brightest = ridges[0].photons if ridges else 0.0
        if excess < max(SIGNIFICANCE**2, 4.5 * math.sqrt(2 * total - excess), brightest / 50):
            break
        ridges.append(Ridge(sinusoid * cell_m, photons_on))
    return sorted(ridges, key=lambda ridge: -ridge.photons)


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
            contrast[int(turn[i] * np.float64(SLICES)), cell] += 1
    for row in range(SLICES):
        for cell in range(cells):
            before = contrast[row, cell - 1] if is_cyclic or cell > 0 else 0.0
            after = contrast[row, cell + 1 - cells] if is_cyclic or cell + 1 < cells else 0.0
            counts[row, cell] = before + contrast[row, cell] + after
        for cell in range(cells):
            early = counts[row, cell - FLANK] if is_cyclic or cell >= FLANK else 0.0
            late = counts[row, cell + FLANK - cells] if is_cyclic or cell + FLANK < cells else 0.0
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
    peaks = np.zeros((SLICES, 2))
    for row in range(SLICES):
        for rank in range(2):
            top = 0.0
            for cell in range(cells):
                if contrast[row, cell] > top and (rank == 0 or abs(cell - peaks[row, 0]) > FLANK):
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
        for row in range(SLICES):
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
    for row in range(SLICES):
        centre = trial[0] + trial[1] * basis[row, 1] + trial[2] * basis[row, 2]
        middle = int(np.floor(centre))
        top = weight = moment = 0.0
        for step in range(1 - FLANK, FLANK):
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
                best[term] += moment / weight * basis[row, term] * (2 if term else 1) / SLICES
    return excess, total, crest
