"""Find the wall points whose histograms come from a faulty pixel."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from c2nlos.model._view_table import ViewTable

# A point is hot if even its quietest quarter of steps from bin to bin, which holds no object,
# exceeds the usual point's mean step by this much. It then has about eight times the noise.
_HOT_RATIO = 3.0
_LEAST_VARIED = 20  # Had so many values been due to change, it is no chance if none does.
_MOST_NAMED = 6


def faulty_points(values: NDArray[Any], measured: NDArray[np.bool_]) -> dict[int, str]:
    """Return the points that would mislead a search, each with "dead", "stuck" or "hot".

    A dead or stuck point holds one value where the others vary. A hot one has so much more even
    light than the others that its noise would drown their signal. Of `values[frame, point, bin]`,
    only the bins in `measured[point, bin]` are read.
    """
    live = np.flatnonzero(measured.any(axis=1))
    if len(live) < 3:
        return {}
    lowest, varied, spread, noise = np.zeros((4, len(live)))
    for k, point in enumerate(live):
        own = values[:, point, measured[point]].astype(np.float64)
        steps = np.abs(np.diff(own, axis=1, prepend=own[:, :1]))
        lowest[k], spread[k] = own.min(), steps.mean()
        noise[k] = np.partition(steps, quarter := (steps.size - 1) // 4, axis=None)[quarter]
        varied[k] = np.count_nonzero(own > lowest[k])
    if not (varies := varied > 0).any():
        return {}
    is_stuck = ~varies & (lowest > lowest[varies].max())
    should_vary = np.median(varied[varies]) >= _LEAST_VARIED
    is_dead = ~varies & (should_vary | (lowest < lowest[varies].min()))
    is_hot = noise > _HOT_RATIO * np.median(spread[varies])
    faults = np.select([is_stuck, is_dead, is_hot], ["stuck", "dead", "hot"], "")
    return {int(point): str(fault) for point, fault in zip(live, faults, strict=True) if fault}


def fault_warnings(faults: dict[int, str], views: ViewTable | None = None) -> list[str]:
    """Name the points that `faulty_points` found, by their index in the file.

    Where the rows are no longer in the file's order, give `views` to name them by their place.
    """
    signs = {
        "dead": "no light in any bin",
        "stuck": "the same high value in every bin",
        "hot": "far more noise than the others",
    }

    def name(point: int) -> str:
        return str(point) if views is None else "({:z.3f}, {:z.3f})".format(*views.scanned_m[point])

    warnings = []
    for fault, sign in signs.items():
        if points := sorted(point for point, own in faults.items() if own == fault):
            listed = ", ".join(map(name, points[:_MOST_NAMED]))
            if len(points) > _MOST_NAMED:
                listed += f" and {len(points) - _MOST_NAMED:,} more"
            subject = f"points {listed} are" if points[1:] else f"point {listed} is"
            key = "counted from 0" if views is None else "named by their x and y in metres"
            warnings.append(
                f"Wall {subject} {fault}, with {sign}, and will be left out. Points are {key}."
            )
    return warnings
