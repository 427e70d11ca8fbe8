"""The instrument's response: how the return of a single point is spread in range."""

from dataclasses import dataclass

import numpy as np

from c2nlos._util.arrays import Floats
from c2nlos._util.units import FWHM_PER_SIGMA, RANGE_M_PER_S


@dataclass(frozen=True, eq=False)
class Response:
    """Share of a point's photons at each offset from its true range.

    `shares[i]` is centred on the offset `start_m + i * bin_m`, and the shares sum to 1. A response
    is never changed in place, so work derived from it can be cached by identity.
    """

    shares: Floats
    start_m: float
    bin_m: float

    @classmethod
    def gaussian(cls, fwhm_ps: float) -> "Response":
        """Make a symmetric response, for data that does not show its own."""
        sigma_m = fwhm_ps * 1e-12 * RANGE_M_PER_S / FWHM_PER_SIGMA
        steps = np.linspace(-5, 5, 61)
        shares = np.exp(-0.5 * steps**2)
        return cls(shares / shares.sum(), -5 * sigma_m, sigma_m / 6)

    @property
    def offsets_m(self) -> Floats:
        """Centre of each bin."""
        return self.start_m + self.bin_m * np.arange(len(self.shares), dtype=np.float64)

    @property
    def fwhm_m(self) -> float:
        """Full width at half maximum, at least one bin."""
        padded = np.pad(self.shares, 1)
        half = padded.max() / 2
        first, last = np.flatnonzero(padded >= half)[[0, -1]]
        rise = (padded[first] - half) / (padded[first] - padded[first - 1])
        fall = (padded[last] - half) / (padded[last] - padded[last + 1])
        return float(max(last - first + rise + fall, 1.0) * self.bin_m)
