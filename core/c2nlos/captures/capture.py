"""A capture as its file holds it, and the regular grid that full-wall methods take."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from c2nlos._util.arrays import Floats, Floats32
from c2nlos.model.response import Response
from c2nlos.model.scan_pattern import CIRCLE, ScanPattern


@dataclass(eq=False)
class Capture:
    """Light against wall point and time, before options are applied. None is for not stated.

    `values` is [angle, time] for a circle and [x, y, time] for a grid, in the file's own type.
    """

    layout: str
    variable: str
    values: NDArray[Any]
    span_m: tuple[float, float] | None = None  # From first to last point in x and y; a diameter.
    angles_rad: Floats | None = None  # Of each row, where they are not evenly spaced from 0.
    bin_m: float | None = None  # One way, like all ranges.
    edge_m: Floats | float | None = None  # Range at which bin 0 begins, for each point or all.
    zero_bin: float | None = None  # The same fact, for layouts that count it in bins.
    wraps: bool = False  # Whether light later than the last bin comes round to the first.
    response: Response | None = None
    is_counts: bool | None = None
    assumed: dict[str, str] = field(default_factory=dict)  # By the option that would override it.
    pattern: ScanPattern = CIRCLE  # Of the rows; of a grid, only the aim.

    @property
    def is_grid(self) -> bool:
        """Whether the points fill a rectangle."""
        return self.values.ndim == 3


@dataclass(frozen=True, eq=False)
class Grid:
    """A scan of a rectangle centred on the origin, with the wall at range 0.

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
    def ranges_m(self) -> Floats:
        """Centre of each bin."""
        return self.start_m + self.bin_m * np.arange(self.values.shape[2], dtype=np.float64)
