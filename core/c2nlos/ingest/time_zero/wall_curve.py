"""The delay of the wall's return over a revolution: a sum of smooth shapes under a Kalman filter.

The curve settles where a biweight kernel over the residuals balances. That is near the peak, and
tail and ambient light barely move it.
"""

import math
from typing import Literal, NamedTuple

import numpy as np

from c2nlos._util.arrays import Floats, Floats32
from c2nlos._util.jit import compiled_in_place
from c2nlos.ingest.framing import RawPhotons
from c2nlos.ingest.time_zero.wall_basis import NODES, TERMS, WallBasis, wall_basis
from c2nlos.ingest.window import DelayWindow
from c2nlos.model.frame import SECTORS

_EDGE_M = 0.03  # How well the first guess is known.

# Standard deviations. Cables and electronics move the whole curve; its shape barely changes.
_DRIFT_M_S = 0.003
_SUDDEN_DRIFT_M_S = 0.1
_WANDER_IN_1_S = np.array([2e-4, 1e-4, 1e-4, *[3e-5] * (TERMS - 3), 3e-4])

Doubt = Literal["rival", "faint", "gated", "moving"]

_WEIGHT, _PULL, _PULL_SQUARED, _SLOPE, _CORE, _EARLY, _LATE = range(7)


_WANDER, _IDENTITY = np.diag(_WANDER_IN_1_S**2), np.eye(TERMS + 1)


class Balance(NamedTuple):
    """How a set of photons lies about a curve."""

    residual_m: Floats32  # [photons]
    sums: Floats  # [7, SECTORS]
    totals: list[float]

    @property
    def excess(self) -> float:
        """Photons on the curve, over those on its brighter side. A mere step has none."""
        return self.totals[_CORE] - max(self.totals[_EARLY], self.totals[_LATE])

    @property
    def variance(self) -> float:
        """Of `excess`."""
        return 2 * self.totals[_CORE] - self.excess + 1

    @property
    def coverage(self) -> float:
        """Share of the circle, in sixteenths, on which the return stands out."""
        core, early, late = self.sums[_CORE:].reshape(3, 16, -1).sum(axis=2)
        return float(np.mean(core - np.maximum(early, late) > self.excess / 16 / 10))

    @property
    def tension(self) -> Floats:
        """The `pulls` on a circle, as an array."""
        return np.array(self.pulls(wall_basis()))

    def pulls(self, basis: WallBasis) -> list[float]:
        """Return the pulls on the mean and the first two orders, in standard deviations."""
        moments = self.sums.dot(basis.moments).tolist()
        pairs = zip(moments[_PULL][:5], moments[_PULL_SQUARED][5:], strict=True)
        return [pull / math.sqrt(variance + 1e-30) for pull, variance in pairs]


class WallCurve:
    """An estimate of the curve, begun from its mean, cosine and sine terms."""

    def __init__(
        self,
        window: DelayWindow,
        sinusoid_m: Floats,
        kernel_m: float,
        basis: WallBasis | None = None,
    ) -> None:
        self.basis = basis or wall_basis()
        self.kernel_m = kernel_m  # Half width.
        self.doubt: Doubt | None = None  # Why it may not be the wall's.
        self._window = window
        self._state = np.zeros(TERMS + 1)  # The last entry is the drift of the mean, in m/s.
        self._state[:3] = sinusoid_m
        self._first_m = self.basis.sectors @ self._state
        # A wall seen at a slant gives harmonics that fall off geometrically.
        harmonics_m = (0.004 + 0.2 * self.swing_m) * self.basis.decay + 1e-4
        self._prior = np.diag(np.r_[1.0, 1.0, 1.0, harmonics_m, _DRIFT_M_S] ** 2)
        self._covariance = self._prior.copy()
        self._usual = np.zeros(3)  # Recent totals of weight, pull squared and slope.
        self._tabulate()

    def _tabulate(self) -> None:
        """Work out, whenever the estimate changes, all that the next photons will need."""
        self._nodes_m = self.basis.nodes @ self._state
        self.sectors_m = self.basis.sectors @ self._state  # The delay at the middle of each.
        self._least_m = float(min(self._nodes_m.min(), self._first_m.min()))
        mean_m2, cosine_m2, sine_m2 = self._covariance.diagonal()[:3].tolist()
        # Standard errors of the mean, and of each term of the first order.
        self.errors_m = abs(mean_m2) ** 0.5, abs((cosine_m2 + sine_m2) / 2) ** 0.5

    @property
    def sinusoid_m(self) -> Floats:
        """The mean, cosine and sine terms."""
        return self._state[:3].copy()

    @property
    def swing_m(self) -> float:
        """Amplitude of the first order."""
        return float(np.hypot(self._state[1], self._state[2]))

    @property
    def lead_m(self) -> float:
        """In a cyclic window, residuals start this far before the curve."""
        return min(3 * self.kernel_m, self._window.length_m / 2)

    def weigh(self, photons: RawPhotons) -> Balance:
        """Compare photons with the curve."""
        residual_m = np.empty(len(photons.turn), np.float32)
        sums = np.zeros((7, SECTORS))
        cycle_m = self._window.cycle_m
        _weigh(*photons, self._nodes_m, cycle_m, self.lead_m, self.kernel_m, residual_m, sums)
        if not cycle_m and self._least_m < self.kernel_m:
            # Where the curve dips out of the window, the tail that is left would pull it late.
            is_cut = self.sectors_m < self.kernel_m
            if self.kernel_m > _EDGE_M:
                is_cut |= self._first_m < _EDGE_M  # A curve so pulled would seem to be inside.
            if is_cut.mean() < 0.6:
                sums[:_CORE, is_cut] = 0
        return Balance(residual_m, sums, sums.dot(self.basis.moments[:, 0]).tolist())

    def refit(self, photons: RawPhotons, steps: int = 1) -> None:
        """Move towards the best fit to these photons alone, forgetting all earlier ones."""
        for _ in range(steps):
            balance = self.weigh(photons)
            self._usual[:] = 0
            self._covariance[:] = self._prior
            before = self._state.copy()
            self._state[3:] = 0  # The prior is centred on a pure sinusoid.
            self._absorb(balance, before, least_slope=0.6)

    def expect_drift(self) -> None:
        """Allow for a curve that has begun to move."""
        self._covariance[-1, -1] += _SUDDEN_DRIFT_M_S**2

    def loosen(self, by_m: float) -> None:
        """Allow for a small step in the mean and the low orders."""
        self._covariance[range(5), range(5)] += by_m**2
        self._covariance[-1, -1] += _DRIFT_M_S**2 * 10

    def advance(self, elapsed_s: float) -> None:
        """Predict the curve this much later."""
        self._state[0] += self._state[-1] * elapsed_s
        self._covariance[0] += self._covariance[-1] * elapsed_s
        self._covariance[:, 0] += self._covariance[:, -1] * elapsed_s
        self._covariance += _WANDER * elapsed_s
        self._tabulate()

    def update(self, balance: Balance) -> None:
        """Learn from one more revolution, weighed against the present curve."""
        self._absorb(balance, self._state.copy(), least_slope=0.2)

    def _absorb(self, balance: Balance, weighed_at: Floats, least_slope: float) -> None:
        totals = balance.totals
        self._usual *= 0.95
        self._usual += (totals[_WEIGHT], totals[_PULL_SQUARED], totals[_SLOPE])
        weight, pull_squared, slope = self._usual.tolist()
        if weight > 0:
            slope = max(slope / weight, least_slope)
            variance = max(pull_squared / weight, (self.kernel_m / 20) ** 2) / slope**2
            # Each sector's Newton step is one measurement, of `variance` per unit weight.
            basis, covariance = self.basis.sectors, self._covariance
            information = (basis.T * (balance.sums[_WEIGHT] / variance)) @ basis
            pull = balance.sums[_PULL] @ basis / (slope * variance)
            covariance = np.linalg.solve(_IDENTITY + covariance @ information, covariance)
            self._state += covariance @ (pull - information @ (self._state - weighed_at))
            self._covariance = (covariance + covariance.T) / 2
        self._tabulate()


@compiled_in_place
def _weigh(
    turn: Floats32,
    delay_m: Floats32,
    nodes_m: Floats,
    cycle_m: float,
    lead_m: float,
    kernel_m: float,
    residual_m: Floats32,
    sums: Floats,
) -> None:
    """Fill in each photon's residual, and add up the kernel's terms by sector."""
    first = 0
    while first < len(turn):
        sector = int(turn[first] * np.float32(SECTORS))
        low, high = np.float32(sector / SECTORS), np.float32((sector + 1) / SECTORS)
        # Photons come in order of turn, so a sector's run is summed in vector registers.
        run_turn, run_delay_m, run_m = turn[first:], delay_m[first:], residual_m[first:]
        count = 0
        for i in range(len(run_turn)):
            if not low <= run_turn[i] < high:
                break
            place = run_turn[i] * np.float64(NODES)
            node = np.uint32(place)
            step_m = nodes_m[node + np.uint32(1)] - nodes_m[node]
            residual = run_delay_m[i] - nodes_m[node] - (place - node) * step_m
            if cycle_m > 0:
                residual -= cycle_m * np.floor((residual + lead_m) / cycle_m)
            run_m[i] = residual
            count += 1
        zero, one, per_m = np.float32(0), np.float32(1), np.float32(1 / kernel_m)
        weight = pull = pull_squared = slope = core = early = late = zero
        for i in range(count):
            u = run_m[i] * per_m
            inside = one - u * u if abs(u) < one else zero
            moment = inside * inside * run_m[i]
            weight += inside * inside
            pull += moment
            pull_squared += moment * moment
            slope += inside * (one - np.float32(5) * u * u)
            core += one if abs(u) < np.float32(0.5) else zero
            early += one if abs(u + np.float32(1.5)) < np.float32(0.5) else zero
            late += one if abs(u - np.float32(1.5)) < np.float32(0.5) else zero
        totals = weight, pull, pull_squared, slope, core, early, late
        for row in range(len(sums)):
            sums[row, sector] += totals[row]
        first += max(count, 1)
