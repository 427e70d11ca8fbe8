"""The forward model: how far light travels from the laser's spot to the detector's.

*Range* is half of that path, so on a confocal rig it is the distance from the spot.
"""

import numpy as np
from numpy.typing import ArrayLike

from c2nlos._util.arrays import Floats


def half_path_m(point_m: ArrayLike, laser_m: Floats, detector_m: Floats) -> Floats:
    """Return the range of a point from each pair of spots. The last axis of all is x, y, z."""
    out_m, back_m = np.subtract(point_m, laser_m), np.subtract(point_m, detector_m)
    return np.asarray((_length(out_m) + _length(back_m)) / 2)


def squared_range_offset_m2(point_m: ArrayLike, laser_m: Floats, detector_m: Floats) -> Floats:
    """Return squared range less the squared distance from the midpoint of the two spots.

    It is 0 on a confocal rig, and otherwise changes slowly with the point. So the methods that
    work in squared range need it only once for each object or cell.
    """
    middle_m = _length(np.subtract(point_m, (laser_m + detector_m) / 2))
    return half_path_m(point_m, laser_m, detector_m) ** 2 - middle_m**2


def _length(vectors: Floats) -> Floats:
    return np.asarray(np.sqrt(np.einsum("...i,...i->...", vectors, vectors)))
