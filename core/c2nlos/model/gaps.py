"""Find what a capture did not measure: dead points, blanked bins and all outside a gate.

Files hold zeros there. Left as they are, the steps between zeros and ambient light come into focus
as objects.
"""

from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy.ndimage import distance_transform_edt, find_objects, label, uniform_filter1d

from c2nlos._util.arrays import Floats, Floats32, Ints

_SHORTEST_GATE_M = 0.1
_LEAST_STEP = 0.01  # Of the brightest range. The tails of a render fade out far below this.
_EDGE_M = 0.03  # The light beside a gap is averaged over this range.
_BRIDGE_BINS = 3  # A bridge starts from the mean of so many bins, since one alone is noisy.
_PARTS = 10
_UNLIKELY = 7.0  # Chance leaves a run empty once in 1,000 if so many photons were due in it.
_SAMPLE_ROWS = 256
# Ambient light is judged in stretches of range. It must fill so many, and a gate stay shut as long.
_STRETCH_M, _STRETCHES = 0.1, 12
_LEAST_COUNTS = 20  # With fewer in a stretch, darkness could be chance.
_DARK_SHARE = 0.15  # Of the ambient light, what a closed gate may let through.


def fill_gaps(values: Floats32, bin_m: float) -> tuple[Floats32, int]:
    """Cut `values[*point, bin]` to the bins that were measured, and fill the gaps among those.

    A gap takes the level of the light beside it, and a dead point its nearest neighbour's
    histogram. Returns the result and the number of its first bin. `values` is left as it is.
    """
    lit = values != 0
    values, lit = _without_dead_points(values, lit)
    rows, lit = values.reshape(-1, values.shape[-1]), lit.reshape(-1, values.shape[-1])
    gate = _gate(rows, lit, bin_m)
    if gate is None:
        return values, 0
    opens, closes = gate
    first, stop = int(opens.min()), int(closes.max())
    rows, width = rows[:, first:stop], max(round(_EDGE_M / bin_m), 2)
    blanks = _blanked(lit[:, first:stop], width)
    late, early = np.flatnonzero(opens > first), np.flatnonzero(closes < stop)
    if blanks or len(late) or len(early):
        rows = rows.copy()
    for row, edge in zip(late, opens[late] - first, strict=True):
        rows[row, :edge] = rows[row, edge : edge + width].mean()
    for row, edge in zip(early, closes[early] - first, strict=True):
        rows[row, edge:] = rows[row, max(edge - width, 0) : edge].mean()
    for blank in blanks:
        before = rows[:, max(blank.start - width, 0) : blank.start].mean(axis=1)
        after = rows[:, blank.stop : blank.stop + width].mean(axis=1)
        rows[:, blank] = np.linspace(before, after, blank.stop - blank.start, axis=1)
    return rows.reshape(*values.shape[:-1], -1), first


def bridged(values: NDArray[Any], valid: NDArray[np.bool_]) -> NDArray[Any]:
    """Fill invalid bins from the valid ones beside them, since a step would come into focus.

    A point without valid bins becomes all zeros, which is how other layouts mark a dead one.
    """
    values = np.where(valid, values, 0)
    for row in np.flatnonzero(valid.any(axis=1) & ~valid.all(axis=1)):
        known, missing = np.flatnonzero(valid[row]), np.flatnonzero(~valid[row])
        level = uniform_filter1d(values[row, known].astype(np.float64), _BRIDGE_BINS)
        filled = np.interp(missing, known, level)
        if (values[row] == np.rint(values[row].astype(np.float64))).all():
            # Rounding the running sum keeps counts whole, and keeps a level of under one count.
            filled = np.diff(np.rint(np.cumsum(filled)), prepend=0)
        values[row, missing] = filled
    return values


def _without_dead_points(
    values: Floats32, lit: NDArray[np.bool_]
) -> tuple[Floats32, NDArray[np.bool_]]:
    dead = ~lit.any(axis=-1)
    if not 0 < dead.mean() < 0.5:
        return values, lit
    nearest = tuple(distance_transform_edt(dead, return_distances=False, return_indices=True))
    if np.median(lit[nearest][dead].sum(axis=-1)) < _UNLIKELY:  # They are only dim.
        return values, lit
    return values[nearest], lit[nearest]


def _gate(rows: Floats32, lit: NDArray[np.bool_], bin_m: float) -> tuple[Ints, Ints] | None:
    """Return each row's first measured bin and the one after its last.

    None is for a capture without ambient light, such as a render, whose zeros are true darkness.
    """
    bins = rows.shape[1]
    opens, closes = lit.argmax(axis=1), bins - lit[:, ::-1].argmax(axis=1)
    live = lit.any(axis=1)
    if live.mean() < 0.5 or np.median((closes - opens)[live]) * bin_m < _SHORTEST_GATE_M:
        return None
    sample = np.flatnonzero(live)[:: len(rows) // _SAMPLE_ROWS + 1]
    levels, shares = (
        _by_part(part, opens[sample], closes[sample])
        for part in (np.abs(rows[sample]), lit[sample])
    )
    usual = float(np.median(levels))
    # Two parts may be blanked, but ambient light fills the rest and lasts to the end.
    floor = float(min(np.sort(levels)[2], levels[-1]))
    if not (floor > 0.15 * usual > 0 or _has_square_ends(rows[sample])):
        return None
    # A gate closes at one range, or stays open for one time. An object's light does neither.
    slack = _UNLIKELY / shares[[0, -1]].clip(1e-9)
    spread = min(np.ptp(np.percentile(v[live], [10, 90])) for v in (closes, closes - opens))
    if spread > 0.03 * np.median(closes - opens) + slack[1] / 2:
        return None
    first, stop = opens[live].min(), closes[live].max()
    # Light that starts far above the ambient level is an object's, and it was dark before.
    is_late = live & (opens - first > slack[0]) & (levels[0] < 4 * floor)
    is_early = live & (stop - closes > slack[1])
    # Chance picks out a few rows. A gate that moves does so for many.
    return (
        np.where(is_late & (is_late.mean() > 0.05), opens, first),
        np.where(is_early & (is_early.mean() > 0.05), closes, stop),
    )


def _has_square_ends(rows: Floats32) -> bool:
    """Whether most rows step up from zero in one bin, and back down in another.

    That shows a gate even where an object's light fills most of it.
    """
    profile = np.median(np.abs(rows), axis=0)
    ends = np.flatnonzero(rows.any(axis=0))[[0, -1]]
    return bool(profile[ends].min() > _LEAST_STEP * profile.max())


def _by_part(rows: NDArray[np.generic], opens: Ints, closes: Ints) -> Floats:
    """Mean over all rows of each of `_PARTS` equal parts between a row's first and last light."""
    edges = np.linspace(opens + 1, np.maximum(closes - 1, opens + 1), _PARTS + 1, axis=1)
    cuts = edges.astype(int)
    running = np.pad(np.cumsum(rows, axis=1, dtype=np.float64), ((0, 0), (1, 0)))
    sums = np.diff(np.take_along_axis(running, cuts, axis=1), axis=1).sum(axis=0)
    return np.asarray(sums / np.maximum(np.diff(cuts, axis=1).sum(axis=0), 1))


def _blanked(lit: NDArray[np.bool_], width: int) -> list[slice]:
    """Return the runs of bins that are empty at every point, with too much light on both sides."""

    def is_blanked(run: slice) -> bool:
        sides = lit[:, max(run.start - width, 0) : run.start], lit[:, run.stop : run.stop + width]
        due = min(side.sum() / width for side in sides) * (run.stop - run.start)
        return bool(due > 3 * _UNLIKELY)

    return [run for (run,) in find_objects(label(~lit.any(axis=0))[0]) if is_blanked(run)]


def bins_until_dark(values: Floats32, bin_m: float) -> int:
    """Return how many bins of `values[row, range]` come before a gate shuts out the ambient light.

    That is all of them, unless the counts begin level and then fall to almost nothing for a long
    stretch. The gate may open again after that, for the next laser pulse.
    """
    step, bins = max(round(_STRETCH_M / bin_m), 1), int(values.shape[1])
    counts = values[:, : bins // step * step].sum(axis=0, dtype=float).reshape(-1, step).sum(axis=1)
    if len(counts) < 2 * _STRETCHES:
        return bins
    least, level = np.quantile(counts[:_STRETCHES], [0, 0.5])
    if least < max(_LEAST_COUNTS, level / 2):
        return bins
    stays_dark = sliding_window_view(counts < _DARK_SHARE * level, _STRETCHES).all(axis=1)
    if not stays_dark.any() or counts[(dark := int(stays_dark.argmax())) :].max() > 2 * level:
        return bins
    # The gate closes at another range in each row, so go back to where it is open in all of them.
    return step * int(np.flatnonzero(counts[:dark] >= level - 2 * np.sqrt(level))[-1])
