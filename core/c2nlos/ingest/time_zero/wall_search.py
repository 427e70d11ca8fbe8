"""Find the wall's return from scratch, among objects, stray light and gate edges."""

import math
from dataclasses import dataclass, field

import numpy as np

from c2nlos._util.arrays import Floats, Floats32
from c2nlos.ingest.framing import RawPhotons
from c2nlos.ingest.time_zero.ridges import FLANK, SIGNIFICANCE, Ridge, find_ridges
from c2nlos.ingest.time_zero.wall_basis import WallBasis, wall_basis
from c2nlos.ingest.time_zero.wall_curve import Doubt, WallCurve
from c2nlos.ingest.window import DelayWindow
from c2nlos.model.frame import SECTORS
from c2nlos.rig.geometry import lag_rad, stated_wall_delays_m
from c2nlos.settings import Settings

_CELL_M = 0.03
_MAX_CELLS = 2048
_LEAST_COVERAGE = 0.55
_NEAREST_OBJECT_M, _FARTHEST_OBJECT_M = 0.25, 6.0
_RIVAL = 0.2  # Of the wall's brightness. Objects seldom reach it.
_STILL_RIVAL = 0.5  # An earlier return that stands still must have this much to be the wall.
_LATE_M = 1.0  # Into the window.
_WIDEST_KERNEL_M = 0.22  # A return over about 1 ns wide is no wall.

_STEP_M = 0.0005
_KERNELS_M = np.geomspace(0.003, 0.4, 36)
_U2 = np.minimum(np.arange(0.5, _KERNELS_M[-1] / _STEP_M) * _STEP_M / _KERNELS_M[:, None], 1) ** 2
_HATS = (1 - _U2) * (1 - 5 * _U2)  # Each sums to 0 over an even background.
_HATS_SQUARED = _HATS**2
_WIDE = int(np.searchsorted(_KERNELS_M, 0.08))


@dataclass(frozen=True)
class WallSearch:
    """What is known beforehand."""

    window: DelayWindow
    radius_m: float
    reach_m: float  # The longest range in the search volume.
    slant_m: complex | None = None  # Cosine and sine terms that the settings would give.
    basis: WallBasis = field(default_factory=wall_basis)

    @classmethod
    def of(cls, settings: Settings, window: DelayWindow) -> "WallSearch":
        """Gather what the settings say."""
        wall, pattern, search = settings.wall, settings.pattern, settings.search
        basis, slant_m = wall_basis(pattern, lag_rad(settings)), None
        # A wall left at its default says nothing, unless a calibration found it so.
        if wall.yaw_deg or wall.pitch_deg or settings.calibration is not None:
            delays_m = stated_wall_delays_m(settings, (np.arange(SECTORS) + 0.5) / SECTORS)
            slant_m = complex(*(2 * delays_m @ basis.sectors[:, 1:3] / SECTORS))
        aside_m = math.hypot(max(map(abs, search.x_m)), max(map(abs, search.y_m)))
        reach_m = math.hypot(aside_m + pattern.radius_m, search.z_m[1])
        return cls(window, pattern.mean_aperture_m, reach_m, slant_m, basis)

    def confirms(self, curve: WallCurve) -> bool:
        """Whether a curve has the slant that the settings state."""
        return self._misfit(Ridge(curve.sinusoid_m, 0.0)) < 1

    def find(self, photons: RawPhotons, known: WallCurve | None = None) -> WallCurve | None:
        """Return the wall's curve, or None.

        Given `known`, return only one with a better claim, and otherwise renew its `doubt`.
        """
        total = len(photons.turn)
        ridges = find_ridges(photons, self._cells, self._cell_m, self.window.is_cyclic, self.basis)
        wall = found = None
        if known:
            wall = next((r for r in ridges if self._is_near(r, known.sinusoid_m)), None)
            if wall is None:
                return self._instead_of(known, photons)
        for ridge in ridges:
            if wall and (ridge is wall or not self._outranks(ridge, wall, known is not None)):
                continue
            if found:
                # The brighter curve would draw the fit to itself wherever the two come close.
                is_clear = np.abs(found.weigh(photons).residual_m) > found.kernel_m
                photons = RawPhotons(photons.turn[is_clear], photons.delay_m[is_clear])
            if curve := self._fit(ridge, photons):
                wall, found = ridge, curve
        if known and wall and not found:
            found = self._mended(known, wall, photons)
        if (chosen := found or known) and wall:
            chosen.doubt = self._doubt(wall, ridges, total)
        return found

    def _instead_of(self, known: WallCurve, photons: RawPhotons) -> WallCurve | None:
        """Replace a curve that follows no ridge, as one fitted while the shutter opened may not.

        A dim wall can be missing from the ridges too, but is whole and comes before its objects.
        """
        curve = self.find(photons)
        if curve is None:
            return None
        before = known.weigh(photons)
        is_earlier = self._after_m(curve.sinusoid_m, known.sinusoid_m) < 0
        is_brighter = curve.weigh(photons).excess > 2 * before.excess
        return curve if is_brighter and (is_earlier or before.coverage < _LEAST_COVERAGE) else None

    def _mended(self, known: WallCurve, ridge: Ridge, photons: RawPhotons) -> WallCurve | None:
        """Fit afresh a curve that misses the return in places, as after a shadow has lifted."""
        before = known.weigh(photons)
        curve = self._fit(ridge, photons) if before.coverage < 1 else None
        if curve is None:
            return None
        curve.kernel_m = known.kernel_m
        curve.refit(photons, 2)
        return curve if curve.weigh(photons).coverage > before.coverage else None

    def _doubt(self, wall: Ridge, ridges: list[Ridge], photons: int) -> Doubt | None:
        if self._misfit(wall) < 1:
            return None
        if len(ridges) == 1:
            is_faint = wall.photons < photons / 2 and wall.sinusoid_m[0] > _LATE_M
            return "faint" if is_faint else None
        for rival in ridges:
            share = 0 if rival is wall else rival.photons / wall.photons
            is_earlier = self._could_be_object(wall, rival)
            moves_alone = self._moves(rival) and not self._moves(wall)
            if (is_earlier and share > _RIVAL / 2) or (moves_alone and share > _RIVAL):
                return "rival"
        return None

    @property
    def _cells(self) -> int:
        # A larger circle makes a steeper curve.
        cell_m = max(_CELL_M * max(self.radius_m / 0.5, 1), self.window.bin_m)
        return min(max(round(self.window.length_m / cell_m), 4 * FLANK), _MAX_CELLS)

    @property
    def _cell_m(self) -> float:
        return self.window.length_m / self._cells

    def _after_m(self, sinusoid_m: Floats, other_m: Floats) -> float:
        """Return how long after `other_m` a curve comes on average, the shorter way round."""
        after_m = float(sinusoid_m[0] - other_m[0])
        return math.remainder(after_m, self.window.cycle_m) if self.window.is_cyclic else after_m

    def _is_near(self, ridge: Ridge, sinusoid_m: Floats) -> bool:
        apart_m = math.hypot(*(ridge.sinusoid_m[1:] - sinusoid_m[1:]))
        return abs(self._after_m(ridge.sinusoid_m, sinusoid_m)) + apart_m < FLANK * self._cell_m

    def _moves(self, ridge: Ridge) -> bool:
        return ridge.swing_m > 0.7 * self._cell_m

    def _misfit(self, ridge: Ridge) -> float:
        """Return how far a ridge is from the settings' slant. Up to 1 is as near as they go."""
        if self.slant_m is None:
            return math.inf
        off_m = abs(complex(*ridge.sinusoid_m[1:]) - self.slant_m)
        return off_m / (self._cell_m + 0.25 * abs(self.slant_m))

    def _could_be_object(self, ridge: Ridge, wall: Ridge) -> bool:
        """Tell whether a point well out from `wall` would give `ridge`."""
        after_m = self._after_m(ridge.sinusoid_m, wall.sinusoid_m)
        swing_m = math.hypot(*(ridge.sinusoid_m[1:] - wall.sinusoid_m[1:]))
        sideways_m = after_m * min(swing_m / self.radius_m, 0.9)
        depth_m2 = after_m**2 + swing_m**2 - self.radius_m**2 - sideways_m**2
        return after_m > swing_m and depth_m2 > _NEAREST_OBJECT_M**2

    def _outranks(self, rival: Ridge, wall: Ridge, is_in_use: bool) -> bool:
        """Tell whether `rival` has a better claim than `wall`.

        Objects come after the wall and may be brighter. Reflections in the optics and a gate's
        edge may be brighter too, but do not move with the mirrors.
        """
        true_share = rival.photons / wall.photons
        # A wall in use is given up only for a clearly better one.
        share = true_share / 2 if is_in_use else true_share
        should_move = None if self.slant_m is None else abs(self.slant_m) > 2 * self._cell_m
        # With a fast laser, what seems earlier may be an object lit by the pulse before.
        round_m = self.window.period_m - abs(self._after_m(rival.sinusoid_m, wall.sinusoid_m))
        if round_m < self.reach_m:
            if self._misfit(wall) < min(1, self._misfit(rival) / 2):
                return False
            if self._misfit(rival) < min(1, self._misfit(wall) / 2):
                return share > _RIVAL / 2
        elif self._could_be_object(wall, rival):
            if self._moves(rival) or should_move is False:
                return true_share > (0.03 if round_m > _FARTHEST_OBJECT_M else _RIVAL / 2)
            return share > _STILL_RIVAL and not (should_move and self._moves(wall))
        is_explained = self._could_be_object(rival, wall)
        if self._moves(rival) and not self._moves(wall) and should_move is not False:
            could_be_flat = (is_explained or round_m < self.reach_m) and not should_move
            return share > (1 / _STILL_RIVAL if could_be_flat else _RIVAL)
        return share > 2 and not is_explained and self._moves(rival) == self._moves(wall)

    def _fit(self, ridge: Ridge, photons: RawPhotons) -> WallCurve | None:
        """Close in on a ridge, and keep it if it is a peak on most of the circle."""
        curve = WallCurve(self.window, ridge.sinusoid_m, 4 * self._cell_m, self.basis)
        curve.refit(photons, 2)
        least_m = 2 * self.window.bin_m
        for _ in range(12):
            kernel_m = max(_kernel_for(curve.weigh(photons).residual_m), least_m)
            is_settled = kernel_m > 0.8 * curve.kernel_m
            # Where the window cuts the curve off, the fit has to creep along it.
            is_cut = not self.window.is_cyclic and curve.sectors_m.min() < curve.kernel_m
            curve.kernel_m = max(kernel_m, curve.kernel_m / (1.4 if is_cut else 2.5))
            curve.refit(photons, 2 if is_settled or is_cut else 1)
            if is_settled:
                break
        if curve.kernel_m > max(_WIDEST_KERNEL_M, least_m):
            return None
        balance = curve.weigh(photons)
        is_clear = balance.excess > SIGNIFICANCE * math.sqrt(balance.variance)
        return curve if is_clear and balance.coverage > _LEAST_COVERAGE else None


def _kernel_for(residual_m: Floats32) -> float:
    """Return the narrowest kernel that takes in most of the peak: about 1.5 times its width."""
    steps = residual_m[np.abs(residual_m) < _KERNELS_M[-1]] * np.float32(1 / _STEP_M)
    size = _HATS.shape[1]
    counts, late = (
        np.bincount(part.astype(np.intp), minlength=size)[:size]
        for part in (np.abs(steps), steps[steps > 0])
    )
    strength = _HATS @ counts
    # Ambient light that begins just ahead of the curve would count in favour of wide kernels.
    strength[_WIDE:] = np.minimum(strength[_WIDE:], 2 * _HATS[_WIDE:] @ late)
    surely = np.max(strength - 2 * np.sqrt(_HATS_SQUARED @ counts))
    return float(_KERNELS_M[np.argmax(strength >= 0.62 * surely)])
