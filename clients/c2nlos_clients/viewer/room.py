"""The hidden room as lines in three dimensions, for the flat views and the 3D one alike."""

import math
from functools import lru_cache
from itertools import combinations, product

import numpy as np

from c2nlos._util.arrays import Floats
from c2nlos.model.paths import half_path_m
from c2nlos.model.scan_pattern import ScanPattern, or_radius
from c2nlos.settings.search import MAX_OBJECTS, Search
from c2nlos_clients.viewer.store import FRAME, ID, XYZ, Snapshot

TRAIL_S = 3.0
ARROW_S = 0.5  # A velocity arrow ends where the object would be after this long.
FIT_TIP = "Zoom in on the ranges at which there have been tracks in the last 30 s"

_TURN = np.linspace(0, 2 * np.pi, 41)
UNIT_CIRCLE = np.column_stack([np.cos(_TURN), np.sin(_TURN)])


def scan_m(pattern: ScanPattern) -> tuple[Floats, Floats]:
    """Return [n, 3] each: the closed paths of the laser's spot and of the first detector's."""
    laser_m, detector_m = (np.vstack([spots, spots[:1]]) for spots in pattern.sampled(120))
    return laser_m, detector_m


def detector_spots_m(pattern: ScanPattern) -> Floats:
    """Return [n, 3]: where each of several detectors looks at angle 0, if not at the laser."""
    if pattern.detectors == 1 or pattern.is_confocal:
        return np.empty((0, 3))
    return pattern.views(1).detector_m


@or_radius
def bounds_m(search: Search, pattern: ScanPattern) -> Floats:
    """Return [3, 2]: the low and high x, y and z of a box round the volume and the scan."""
    spots_m = [path_m for own in pattern.each for path_m in scan_m(own)]
    points_m = np.vstack([np.transpose([search.x_m, search.y_m, search.z_m]), *spots_m])
    return np.column_stack([points_m.min(axis=0), points_m.max(axis=0)])


def volume_edges_m(search: Search) -> Floats:
    """Return [24, 3]: both ends of each edge of the search volume."""
    corners = np.array(list(product(search.x_m, search.y_m, search.z_m)))
    return np.concatenate([(a, b) for a, b in combinations(corners, 2) if sum(a != b) == 1])


def grid_m(across: Floats, along: Floats) -> Floats:
    """Return [n, 2]: both ends of each line of a square grid over two [low, high] spans."""
    step = 0.5 if max(np.ptp(across), np.ptp(along)) < 8 else 1.0
    first, second = (np.arange(np.ceil(a / step), b / step) * step for a, b in (across, along))
    ends = [(u, v) for u in first for v in along] + [(u, v) for v in second for u in across]
    return np.array(ends).reshape(-1, 2)


def thinned(rows: Floats, most: int) -> Floats:
    """Keep about `most` rows of one track. The choice is by frame, so it does not shimmer."""
    step = 2 ** int(np.ceil(np.log2(max(len(rows) / most, 1))))
    keep = rows[:, FRAME] % step == 0
    keep[-1:] = True
    return np.asarray(rows[keep])


def by_id(rows: Floats) -> dict[int, Floats]:
    """Split rows of `Snapshot.history` or `Snapshot.truth` by object."""
    return {int(each): rows[rows[:, ID] == each] for each in np.unique(rows[:, ID])}


@lru_cache(maxsize=1)  # Three docks draw them.
def trails_m(snapshot: Snapshot) -> dict[int, Floats]:
    """Return [n, 3] for each track of the last few seconds, oldest point first."""
    recent = by_id(snapshot.recent(snapshot.history, TRAIL_S))
    return {each: thinned(rows, 64)[:, XYZ] for each, rows in recent.items()}


def ranges_m(snapshot: Snapshot, *, fitted: bool, detector: int = 0) -> tuple[float, float]:
    """Return the ranges worth showing: the search volume's, or those of the recent tracks.

    The fitted ones move in steps and remember half a minute, so that an axis seldom changes.
    """
    radius_m, (near_m, far_m) = snapshot.radius_m, snapshot.search.z_m
    points_m = snapshot.history[:: len(snapshot.history) // 256 + 1, XYZ]
    if not fitted or not len(points_m):
        return near_m, float(np.hypot(far_m, radius_m))
    points_m = np.vstack([points_m, snapshot.history[-MAX_OBJECTS:, XYZ]])
    seen_m = half_path_m(points_m[:, None], *snapshot.pattern.each[detector].sampled(16))
    step_m = 0.25
    return (
        max(float(np.floor(seen_m.min() / step_m - 0.6)) * step_m, near_m / 2),
        float(np.ceil(seen_m.max() / step_m + 0.6)) * step_m,
    )


def ellipse_m(xx_m2: float, xy_m2: float, yy_m2: float) -> Floats:
    """Return [n, 2]: a 2 x 2 covariance's outline at one standard deviation, about the origin."""
    across_m = math.sqrt(max(xx_m2, 1e-18))
    shared_m = xy_m2 / across_m
    cholesky = [[across_m, shared_m], [0, math.sqrt(max(yy_m2 - shared_m**2, 0))]]
    return np.asarray(UNIT_CIRCLE @ cholesky)
