"""Keep time zero for every angle: find the wall's return, follow it, and notice when it goes."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from c2nlos._util.arrays import Floats, Floats32
from c2nlos._util.jit import compiled_in_place
from c2nlos.ingest import advice
from c2nlos.ingest.framing import RawPhotons
from c2nlos.ingest.time_zero.gate import GateFinder
from c2nlos.ingest.time_zero.shutter import is_partly_lit
from c2nlos.ingest.time_zero.source import Contradiction, Ranged
from c2nlos.ingest.time_zero.wall_check import REVIEW_S, WallCheck
from c2nlos.ingest.time_zero.wall_curve import Balance, Doubt, WallCurve
from c2nlos.ingest.time_zero.wall_response import ResponseMeter, peak_error
from c2nlos.ingest.time_zero.wall_search import WallSearch
from c2nlos.ingest.window import DelayWindow
from c2nlos.model.frame import SECTORS
from c2nlos.model.response import Response
from c2nlos.model.stream import StreamInfo
from c2nlos.settings import Settings

POOL_REVOLUTIONS = 64

_POOL_PHOTONS = 100_000
_MOST_PER_REVOLUTION = 6000
_AUDIT_REVOLUTIONS = 32
_AUDIT_PHOTONS = 20_000
_YOUNG_PHOTONS = 4000  # With fewer in the return, a much dimmer one before it may be missed.
_LOST_BELOW = 0.4  # Of the usual return.
_SURE = 5.0  # Standard deviations.
_MEMORY = 0.95
_STILL_M, _SAME_RETURN_M = 0.03, 0.2
_LEAST_MEASURED = 1000  # Photons. With fewer, the curve's own error is the larger.
_UNEVEN = 0.012  # Of the response's width: how far brightness moves the peak round the scan.


class _Pending(NamedTuple):
    """What one revolution leaves to be learnt."""

    photons: RawPhotons
    step_s: float
    balance: Balance | None
    ranged: Ranged | None
    pulls: list[float] | None  # None if the curve already rests on these photons.


class WallTimeZero:
    """A `TimeZeroSource` that follows the wall's own return."""

    def __init__(self, settings: Settings, stream: StreamInfo) -> None:
        window = DelayWindow.of(stream)
        self.search, self._pattern = WallSearch.of(settings, window), settings.pattern
        self._gate = GateFinder(window.length_m, window.bin_m)
        self._check, self._settings = WallCheck(settings, stream), settings
        self._laser_hz = stream.sync_rate_hz
        self._checked_s, self._lit = 0.0, np.zeros(SECTORS, np.float32)
        self._first_m = np.zeros(3)  # The curve as it was found.
        self._was_confirmed = False  # Whether a return has had the stated slant.
        self._has_moved = False
        self._last_m = math.inf  # Its mean, when last reviewed.
        self._followed = 0  # Revolutions of one return, however often it was lost.
        self.losses = 0
        self._curve: WallCurve | None = None
        self._meter = ResponseMeter(0.02)
        self._has_measured = False
        self._width: tuple[Response, float] = (self.response, self.response.fwhm_m)
        self._pool: deque[RawPhotons] = deque(maxlen=POOL_REVOLUTIONS)
        self._revolutions = 0  # Since the wall was last found or lost.
        self._time_s = 0.0
        self._turn_before: Floats32 | None = None
        self._usual = 0.0  # Photons of the wall's peak in a revolution.
        self._shortfall = 0.0
        self._tension = np.zeros(5)
        self._others = self._others_audited = 0.0
        self._pending: _Pending | None = None
        self._span: tuple[float, float, Floats32] | None = None  # Near as asked, near and far.

    @property
    def response(self) -> Response:
        """The same object until the response is known markedly better."""
        return self._meter.response

    @property
    def sectors_m(self) -> Floats | None:
        """Time zero at the middle of each sector, as a delay. None while it is unknown."""
        return self._curve.sectors_m + self._meter.peak_m if self._curve else None

    @property
    def errors_m(self) -> tuple[float, float]:
        """Standard errors of time zero's mean and swing."""
        mean_m, swing_m = self._curve.errors_m if self._curve else (0.0, 0.0)
        per_pulse = self._usual * self._settings.scan.rate_hz / self._laser_hz
        share = peak_error(max(self._meter.measured_with, _LEAST_MEASURED), per_pulse)
        return math.hypot(mean_m, share * self._width[1]), swing_m

    @property
    def doubt(self) -> Doubt | None:
        """Why the return in use may not be the wall's, once a second look has agreed."""
        is_audited = self._followed >= _AUDIT_REVOLUTIONS
        curve = self._curve
        if curve is None:
            return None
        if self._gate.opens_m is not None and not self.search.confirms(curve):
            return "gated"
        if self._has_moved and not self._was_confirmed:
            return "moving"
        return curve.doubt if is_audited else None

    @property
    def contradiction(self) -> Contradiction | None:
        """What the return says against the geometry. It is no news if that may be no wall's."""
        found = self._check.contradiction
        is_early = self._followed < _AUDIT_REVOLUTIONS and self._curve and self._curve.doubt
        if found and not self._is_known_wall and (self.doubt or is_early):
            return found._replace(has_lasted=False)
        return found

    @property
    def _is_known_wall(self) -> bool:
        return self._was_confirmed or self._settings.calibration is not None

    def warnings(self) -> list[str]:
        """Say why the return in use may not be the wall's."""
        zero_m = self.sectors_m
        doubt = None if self._is_known_wall and self._check.contradiction else self.doubt
        outside = None if zero_m is None else advice.wall_outside(zero_m, self.search.window)
        return [text for text in (doubt and advice.DOUBTS[doubt], outside) if text]

    def reconfigure(self, settings: Settings) -> None:
        """Use new settings, and look for the wall anew if the pattern has changed."""
        self.search = WallSearch.of(settings, self.search.window)
        self._settings = settings
        if settings.pattern != self._pattern:
            self._pattern = settings.pattern
            self._check.reconfigure(settings)
            self.forget()

    def forget(self) -> None:
        """Learn it anew. The response is kept, as the instrument is the same."""
        self._curve = self._pending = self._span = None
        self._revolutions = 0
        self._pool.clear()

    def restart(self) -> None:
        """Learn it anew after a pause, which leaves no revolution to compare the next with."""
        self.forget()
        self._turn_before = None

    def step(self, photons: RawPhotons, time_s: float, near_m: float) -> Ranged | None:
        """Return the photons beyond `near_m` with their ranges, or None without a time zero."""
        self.learn()
        step_s = 0.0 if self._turn_before is None else time_s - self._time_s
        before, self._turn_before, self._time_s = self._turn_before, photons.turn, time_s
        balance, pulls = self._follow(self._curve, photons) if self._curve else (None, None)
        if balance is None:
            if self._curve:
                self.losses += 1
                self.forget()
            balance = self._search(photons, before)
        ranged = None
        if self._curve and balance:
            if self._span is None or self._span[0] != near_m:
                self._span = self._span_m(self._curve, near_m)
            ranged = self._split(photons, balance, *self._span[1:])
        self._pending = _Pending(photons, step_s, balance, ranged, pulls)
        return ranged

    def learn(self) -> None:
        """Update the curve and the response by the last revolution, and check them."""
        pending, self._pending = self._pending, None
        if pending is None:
            return
        photons, step_s, balance, ranged, pulls = pending
        self._gate.add(photons.delay_m)
        if not (self._curve and balance and ranged and self._span):
            return
        self._followed += 1
        self._lit += ranged.wall_photons
        asked_m = self._span[0]
        if pulls is not None:
            self._update(self._curve, balance, pulls)
        if self._revolutions:
            self._others += len(photons.turn) - balance.excess
            self._keep(photons)
            self._meter.review(balance.excess, self._time_s)
            if found := self._audit():
                self._adopt(*found)
        self._revolutions = max(self._revolutions, 1)
        if self._revolutions > 2 and self._time_s > self._checked_s + REVIEW_S:
            self._review(self._curve)
        self._curve.advance(step_s)
        self._span = self._span_m(self._curve, asked_m)

    def _search(self, photons: RawPhotons, turn_before: Floats32 | None) -> Balance | None:
        """Look for the wall, and return how these photons lie about it."""
        if is_partly_lit(photons.turn, turn_before):
            self.forget()
            return None
        self._keep(photons)
        if (found := self._acquire()) is None:
            return None
        self._adopt(*found)
        return found[0].weigh(photons)

    def _keep(self, photons: RawPhotons) -> None:
        self._revolutions += 1
        stride = len(photons.turn) // _MOST_PER_REVOLUTION + 1
        self._pool.append(RawPhotons(*(np.ascontiguousarray(part[::stride]) for part in photons)))

    def _review(self, curve: WallCurve) -> None:
        # A wall stands still. Cables drift, but that leaves the curve's shape alone.
        self._has_moved |= bool(np.hypot(*(curve.sinusoid_m - self._first_m)[1:]) > _STILL_M)
        self._last_m = float(curve.sinusoid_m[0])
        # A dim sector's peak is less sure, and the shapes beyond the swing have errors too.
        noise_m = math.hypot(2 * curve.errors_m[1], _UNEVEN * self._width[1])
        self._check.review(self._time_s, curve.sectors_m, self._lit, noise_m)
        self._was_confirmed |= self.search.confirms(curve) and not self._check.contradiction
        self._checked_s, self._lit[:] = self._time_s, 0

    def _follow(
        self, curve: WallCurve, photons: RawPhotons
    ) -> tuple[Balance | None, list[float] | None]:
        """Return the balance, or None if the return has gone, and any pulls left to learn from."""
        balance = curve.weigh(photons)
        # A cumulative sum, so that a bright wall is missed at once and a dim one soon.
        noise = math.sqrt(max(balance.variance, _LOST_BELOW * self._usual))
        lack = (_LOST_BELOW * self._usual - balance.excess) / noise
        self._shortfall = max(self._shortfall + lack, 0.0)
        if self._shortfall > _SURE:
            return None, None
        if lack < 0:
            self._usual += (1 - _MEMORY) * (balance.excess - self._usual)
        pulls = balance.pulls(curve.basis)
        if max(map(abs, pulls)) > _SURE and self._revolutions > 1:
            curve.refit(photons, 4)
            curve.expect_drift()
            self._tension[:], self._span = 0, None
            return curve.weigh(photons), None
        return balance, pulls

    def _update(self, curve: WallCurve, balance: Balance, pulls: list[float]) -> None:
        self._tension = _MEMORY * self._tension + math.sqrt(1 - _MEMORY**2) * np.array(pulls)
        if np.abs(self._tension).max() > _SURE - 1:
            curve.loosen(curve.kernel_m / 10)
            self._tension[:] = 0
        curve.update(balance)

    def _pooled(self, revolutions: int, most: int) -> tuple[RawPhotons, int]:
        parts: list[RawPhotons] = []
        for photons in reversed(self._pool):
            parts.append(photons)
            most -= len(photons.turn)
            if len(parts) == revolutions or most <= 0:
                break
        return RawPhotons(*map(np.concatenate, zip(*parts, strict=True))), len(parts)

    def _acquire(self) -> tuple[WallCurve, RawPhotons, int] | None:
        # 1, 2, 1, 4, 1, 2, 1, 8...: a bright wall is found at once, and a dim one cheaply.
        photons, count = self._pooled(self._revolutions & -self._revolutions, _POOL_PHOTONS)
        curve = self.search.find(photons)
        return (curve, photons, count) if curve else None

    def _is_audit_due(self) -> bool:
        if self._revolutions % _AUDIT_REVOLUTIONS:
            is_power_of_2 = self._revolutions.bit_count() == 1
            return is_power_of_2 and self._usual * self._revolutions < _YOUNG_PHOTONS
        others, self._others = self._others, 0.0
        rise = others - self._others_audited
        if rise < max(_SURE * math.sqrt(2 * abs(others)), 0.03 * self._usual * _AUDIT_REVOLUTIONS):
            self._others_audited += min(rise, 0) / 4
            return self.doubt is not None
        self._others_audited = others
        return True

    def _audit(self) -> tuple[WallCurve, RawPhotons, int] | None:
        """Look again as light gathers or changes, in case the curve only stood in for the wall."""
        if not self._is_audit_due():
            return None
        photons, count = self._pooled(_AUDIT_REVOLUTIONS, _AUDIT_PHOTONS)
        curve = self.search.find(photons, self._curve)
        return (curve, photons, count) if curve else None

    def _adopt(self, curve: WallCurve, pool: RawPhotons, count: int) -> None:
        is_same_width = self._has_measured and 0.6 < curve.kernel_m / self._meter.kernel_m < 1.6
        if is_same_width:
            # Where a skewed return balances depends on the kernel, so the response needs its own.
            curve.kernel_m = self._meter.kernel_m
            curve.refit(pool, 2)
        pooled = curve.weigh(pool)
        if not is_same_width:
            self._meter, self._has_measured = ResponseMeter(curve.kernel_m), True
            self._split(pool, pooled, math.inf, np.zeros(SECTORS, np.float32))
            self._meter.review(pooled.excess, self._time_s)
        # A moving object is lost and found again, each time a little further on.
        if not curve.doubt or abs(curve.sinusoid_m[0] - self._last_m) > _SAME_RETURN_M:
            self._first_m, self._has_moved, self._followed = curve.sinusoid_m, False, 0
        self._last_m = float(curve.sinusoid_m[0])
        self._curve, self._revolutions, self._usual = curve, 0, pooled.excess / count
        self._shortfall = self._others = self._others_audited = 0.0
        self._tension[:] = 0

    def _span_m(self, curve: WallCurve, asked_m: float) -> tuple[float, float, Floats32]:
        if self._width[0] is not self.response:
            self._width = (self.response, self.response.fwhm_m)
        near_m = max(asked_m, 2 * self._width[1])
        window = self.search.window
        if window.is_cyclic:
            far_m = np.full(SECTORS, window.length_m - curve.lead_m)
        else:
            far_m = window.length_m - curve.sectors_m
        return asked_m, near_m, np.maximum(far_m - self._meter.peak_m, near_m).astype(np.float32)

    def _split(
        self, photons: RawPhotons, balance: Balance, near_m: float, far_m: Floats32
    ) -> Ranged:
        meter = self._meter
        turn, range_m = np.empty((2, len(photons.turn)), np.float32)
        wall = np.zeros(SECTORS, np.float32)
        kept = _split(
            photons.turn,
            balance.residual_m,
            meter.peak_m,
            near_m,
            far_m,
            meter.start_m,
            meter.bin_m,
            meter.counts,
            wall,
            turn,
            range_m,
        )
        return Ranged(turn[:kept].copy(), range_m[:kept].copy(), near_m, far_m, wall)


@compiled_in_place
def _split(
    turn: Floats32,
    residual_m: Floats32,
    peak_m: float,
    near_m: float,
    far_m: Floats32,
    start_m: float,
    bin_m: float,
    counts: Floats,
    wall: Floats32,
    kept_turn: Floats32,
    kept_range_m: Floats32,
) -> int:
    """Histogram and count the wall's photons, keep the farther ones, and return how many."""
    # Wall and other photons come in random order, so the loop avoids branching on them.
    kept, sector, in_sector = np.uint32(0), np.uint32(0), 0
    per_m, bins = 1 / bin_m, float(len(counts))
    for i in range(len(turn)):
        here = np.uint32(turn[i] * np.float32(SECTORS))
        if here != sector:
            wall[sector] += in_sector
            sector, in_sector = here, 0
        place = (residual_m[i] - start_m) * per_m
        is_counted = (place >= 0) & (place < bins)
        counts[np.uint32(place if is_counted else 0.0)] += is_counted
        range_m = residual_m[i] - peak_m
        in_sector += (place >= 0) & (range_m < near_m)
        kept_turn[kept] = turn[i]
        kept_range_m[kept] = range_m
        kept = np.uint32(kept + np.uint32((range_m >= near_m) & (range_m < far_m[sector])))
    wall[sector] += in_sector
    return int(kept)
