"""Gather photon events into a dense sinogram."""

from collections.abc import Iterable

import numpy as np

from c2nlos.arrays import Floats32
from c2nlos.frame import Frame


def bin_frames(
    frames: Iterable[Frame], angles: int, start_m: float, bin_m: float, bins: int
) -> Floats32:
    """Count photons by [angle, range], leaving out those beyond either end.

    Row `i` is centred on the angle `2 pi i / angles`, and column `j` on `start_m + j * bin_m`.
    """
    counts = np.zeros(angles * bins, np.float32)
    for frame in frames:
        column = (frame.range_m - np.float32(start_m - bin_m / 2)) / np.float32(bin_m)
        inside = (column >= 0) & (column < bins)
        row = np.rint(frame.angle_rad[inside] * np.float32(angles / (2 * np.pi))).astype(np.intp)
        np.add.at(counts, row % angles * bins + column[inside].astype(np.intp), np.float32(1))
    return counts.reshape(angles, bins)
