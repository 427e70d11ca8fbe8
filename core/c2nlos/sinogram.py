"""A dense transient sinogram: what whole-capture localization and imaging take."""

from dataclasses import dataclass

import numpy as np

from c2nlos.arrays import Floats, Floats32
from c2nlos.response import Response


@dataclass(frozen=True, eq=False)
class Sinogram:
    """Light against angle and range, with the wall at range 0.

    Row `i` is at angle `2 pi i / rows`, from +x towards +y. Column `j` is centred on the one-way
    range `start_m + j * bin_m`. Values are photon counts where `is_counts`, and otherwise in any
    unit. The wall's own return may be present. `response` is None where the data shows none.
    """

    values: Floats32
    radius_m: float
    bin_m: float
    start_m: float = 0.0
    response: Response | None = None
    is_counts: bool = True

    @property
    def angles_rad(self) -> Floats:
        """Angle of each row."""
        return np.linspace(0, 2 * np.pi, self.values.shape[0], endpoint=False)

    @property
    def ranges_m(self) -> Floats:
        """Centre of each column."""
        return self.start_m + self.bin_m * np.arange(self.values.shape[1], dtype=np.float64)
