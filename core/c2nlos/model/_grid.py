"""The regular grid that full-wall methods take."""

from dataclasses import dataclass

import numpy as np

from c2nlos._util.arrays import Floats, Floats32
from c2nlos.model._view_table import ViewTable
from c2nlos.model.response import Response
from c2nlos.model.scan_pattern import ScanPattern
from c2nlos.model.sinogram import Sinogram


@dataclass(frozen=True, eq=False)
class Grid:
    """A scan of a rectangle, with the wall at range 0.

    `values` is [y, x, range], and `x_m` and `y_m` ascend evenly. Bin `j` is centred on the
    one-way range `start_m + j * bin_m`. The wall's own return may be present.

    It is confocal, unless the laser or the detector stays at the wall point `fixed_m` while the
    other scans. Range is then half the path from one spot to the other.
    """

    values: Floats32
    x_m: Floats
    y_m: Floats
    bin_m: float
    start_m: float = 0.0
    is_counts: bool = True
    response: Response | None = None
    fixed_m: tuple[float, float] | None = None

    @property
    def views(self) -> ViewTable:
        """The spots of each histogram, row by row. The laser is taken to be the end that scans."""
        spots_m = np.stack(np.meshgrid(self.x_m, self.y_m, [0.0]), axis=-1).reshape(-1, 3)
        if self.fixed_m is None:
            return ViewTable(spots_m, spots_m)
        return ViewTable(spots_m, np.tile((*self.fixed_m, 0.0), (len(spots_m), 1)))

    def as_table(self) -> Sinogram:
        """Return the same light as a sinogram with a row for each of its `views`."""
        pattern, values = ScanPattern(array=self.views), self.values.reshape(-1, len(self.ranges_m))
        axis_m = self.bin_m, self.start_m
        return Sinogram(values, pattern.radius_m, *axis_m, self.response, self.is_counts, pattern)

    @property
    def ranges_m(self) -> Floats:
        """Centre of each bin."""
        return self.start_m + self.bin_m * np.arange(self.values.shape[2], dtype=np.float64)
