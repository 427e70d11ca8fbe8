"""A capture as its file holds it."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from c2nlos._util.arrays import Floats
from c2nlos.model._faulty_points import faulty_points
from c2nlos.model._grid import Grid as Grid
from c2nlos.model.response import Response
from c2nlos.model.scan_pattern import CIRCLE, ScanPattern


@dataclass(eq=False)
class Capture:
    """Light against wall point and time, before options are applied. None is for not stated.

    `values` is [angle, time] for a circle, [x, y, time] for a grid and [view, time] for a table of
    any other views, in the file's own type.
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
    assumed: dict[str, str] = field(default_factory=dict)  # By the keyword that would override it.
    pattern: ScanPattern = CIRCLE  # Of the rows; of a grid, only the aim.
    centre_m: tuple[float, float] = (0.0, 0.0)  # Of a grid.
    notes: tuple[str, ...] = ()  # What else the user should know about how it was read.

    @cached_property
    def faults(self) -> dict[int, str]:
        """The rows of a table that come from faulty pixels, as `faulty_points` gives them."""
        return faulty_points(self.values[None], np.ones(self.values.shape, bool))

    @property
    def is_grid(self) -> bool:
        """Whether the points fill a rectangle."""
        return self.values.ndim == 3

    @property
    def scan(self) -> Literal["circle", "loop", "grid", "table"]:
        """How its points are arranged. Those of a table are the array of its `pattern`."""
        if self.is_grid:
            return "grid"
        if self.pattern.array is not None:
            return "table"
        return "loop" if self.pattern.points_m else "circle"
