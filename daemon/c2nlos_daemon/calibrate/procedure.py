"""The steps of a calibration, from knowing nothing to a checked scan."""

import logging
import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from datetime import datetime

import numpy as np

from c2nlos._util.arrays import Floats
from c2nlos._util.units import RANGE_M_PER_S
from c2nlos.calibration import acceptance, mirror_fit, peaks, windows
from c2nlos.calibration.acceptance import Evidence, PoorFitError
from c2nlos.calibration.detector_fit import RULER_SIGMA_M, DetectorSpot, fit_offset
from c2nlos.calibration.file import (
    Calibration,
    MeasuredMirrors,
    MeasuredResponse,
    Residuals,
    TaggerTiming,
)
from c2nlos.calibration.peaks import Histogram, Peak
from c2nlos.calibration.solving import typical_m
from c2nlos.calibration.timing_fit import fit_timing
from c2nlos.calibration.wall_fit import Spots, WallFit, fit_wall, grid_points, survey_points
from c2nlos.errors import InputError
from c2nlos.ingest.time_zero.wall_response import measure_response, peak_error
from c2nlos.model.response import Response
from c2nlos.model.scan_pattern import Point, as_points
from c2nlos.rig.geometry import beam_lengths, wall_volts
from c2nlos.rig.waveform import Waveform, circle_waveform, largest_radius_m, scan_waveform
from c2nlos.settings import Settings
from c2nlos.settings.rig import Detector, Mirrors, TimeZero, Uncertainty, Wall
from c2nlos_daemon.calibrate import detector, guide
from c2nlos_daemon.calibrate.measurements import Measurements

log = logging.getLogger(__name__)

_MEASUREMENTS = 13 + 48 + 3 * 8  # A sweep takes about as long as three spots.
_FIRST_LOOK_S = 0.3
_SPOT_PHOTONS = 20_000
_SWEEP_PHOTONS = 150_000
_GATE_M = 0.15
_NEAREST_WALL_M = 0.2
_COMES_AND_GOES = "The wall's return comes and goes. Check that nothing is in the beam."


class Procedure:
    """One calibration. It learns from photons, and from the settings only where to begin.

    `tape_m` is the measured distance from the mirrors to the spot at 0 V. `ask_tape` is called
    with the reason if that is needed and was not given. `detector_at_m` and `ask_offset` do the
    same for an offset detector; for a staring one, `detector_at_m` is where the search begins.
    `wait_for_user` is told what to change on the rig, and returns when that is done.
    """

    def __init__(
        self,
        settings: Settings,
        bench: Measurements,
        tape_m: float | None = None,
        ask_tape: Callable[[str], float] | None = None,
        progress: Callable[[float], None] | None = None,
        *,
        detector_at_m: Point | None = None,
        ask_offset: Callable[[str], Point] | None = None,
        wait_for_user: Callable[[str], None] | None = None,
    ) -> None:
        self.evidence = Evidence()
        if detector_at_m:
            settings = settings.changed({"detector.at_m": detector_at_m})
        if settings.scan.pattern == "loop":  # The wall is measured on a disc as wide as the loop.
            reach_m = np.linalg.norm(settings.scan.points_m, axis=1).max().clip(0.02, 5)
            settings = settings.changed({"scan.radius_m": round(float(reach_m), 3)})
        self._detector_at_m, self._ask_offset = detector_at_m, ask_offset
        self._wait_for_user = wait_for_user
        self._settings, self._bench = settings, bench
        self._tape_m, self._ask_tape, self._progress = tape_m, ask_tape, progress
        self._done = 0
        self._may_shift = True
        self._sync_offset_ps = settings.sync_offset_ps
        self._period_m = self._wall_cps = self._kernel_m = 1.0

    def run(self) -> Calibration:
        """Measure the rig, or raise `PoorFitError`."""
        settings = self._settings
        # The laser's rate is known only once a stream runs. Most lasers need no second opening.
        self._bench.use_window(
            TaggerTiming(binning=3, offset_ps=0, sync_offset_ps=self._sync_offset_ps)
        )
        if request := guide.before(settings):
            self._rearrange(request, sees_wall=True)
        log.info("1/5 Looking for the wall's return over the whole laser period.")
        rough = self._survey()
        log.info("2/5 Measuring the instrument's response.")
        self._place_window(rough, self._circle(rough.wall, rough.mirrors)[0], whole_volume=False)
        response = self._response(rough)
        log.info("3/5 Scanning a grid for the wall's plane.")
        wall = self._plane(rough)
        log.info("4/5 Swinging each mirror at speed, for its gain and lag.")
        fit = self._mirrors(wall)
        mirrors = acceptance.require_mirrors(fit)
        log.info("5/5 Checking the scan, in the window chosen for the search volume.")
        radius_m, circle = self._circle(wall.wall, mirrors)
        window = self._place_window(wall, radius_m, whole_volume=True)
        sweep = self._sweeps(self._loop(wall.wall, mirrors) or {"circle": circle})[0]
        self.evidence.circle = mirror_fit.trace_of(sweep, wall, mirrors, self._kernel_m)
        residuals = Residuals(
            wall_mm=typical_m(wall.residuals_m) * 1e3,
            distance_mm=wall.distance_sigma_m * 1e3,
            mirrors_mm=acceptance.require_traces(self.evidence.traces) * 1e3,
            circle_mm=acceptance.require_traces([self.evidence.circle]) * 1e3,
        )
        delay_m, shape = self._timing(wall, np.zeros(2), wall.delay_m)
        spot = DetectorSpot((0.0, 0.0), 0.0)
        if settings.detector.aim == "offset":
            spot = self._offset(wall, radius_m)
            delay_m += spot.delay_change_m
        elif settings.detector.aim == "fixed":
            spot = self._fixed(wall, mirrors)
            delay_m, shape = self._timing(wall, np.array(spot.at_m), None)
            wall = replace(wall, delay_m=delay_m)
            self._settings = settings.changed({"detector.at_m": spot.at_m})
            window = self._place_window(wall, radius_m, True, seen_at_m=spot.at_m)
        self._warn(wall, mirrors, radius_m)
        per_pulse = self._wall_cps * self._period_m / RANGE_M_PER_S
        photons = self._wall_cps * self._dwell_s(_SWEEP_PHOTONS, 3.0)
        timing_sigma_m = response.fwhm_m * peak_error(photons, per_pulse)
        gain_sigma, phase_sigma_deg = mirror_fit.typical_sigmas(fit, sweep)
        delay_ns = delay_m % self._period_m / windows.M_PER_PS / 1000
        return Calibration(
            made=datetime.now().astimezone().isoformat(timespec="seconds"),
            simulated=settings.devices.tagger == "sim",
            rate_hz=settings.scan.rate_hz,
            radius_m=radius_m,
            delay_ns=delay_ns,
            wall=Wall(**wall.wall.model_dump()),
            mirrors=MeasuredMirrors(
                **{key: getattr(mirrors, key) for key in MeasuredMirrors.model_fields}
            ),
            picoharp=window,
            residuals=residuals,
            response=MeasuredResponse.of(response),
            time_zero=TimeZero.model_validate(
                {
                    "delay_ns": delay_ns - window.sync_offset_ps / 1000,
                    "laser_hz": RANGE_M_PER_S / self._period_m,
                }
                | shape
            ),
            detector=Detector(aim=settings.detector.aim, at_m=spot.at_m),
            uncertainty=Uncertainty(
                size=wall.size_sigma,
                gain=gain_sigma,
                phase_deg=phase_sigma_deg,
                range_mm=math.hypot(spot.range_sigma_m, timing_sigma_m) * 1e3,
                detector_mm=spot.sigma_m * 1e3,
                wall_return_mm=residuals.circle_mm,
            ),
        )

    def _warn(self, wall: WallFit, mirrors: Mirrors, radius_m: float) -> None:
        warnings = [*sorted(self._bench.warnings), acceptance.doubtful_shape(wall)]
        if self._settings.scan.pattern == "loop":
            try:
                scan_waveform(self._believed(wall.wall, mirrors))
            except InputError as error:
                warnings.append(f"{error} Then calibrate again.")
        elif radius_m < self._settings.scan.radius_m:
            warnings.append(
                f"The mirrors cannot draw a circle of {self._settings.scan.radius_m:g} m on this "
                f"wall. Set radius_m = {radius_m:g} under [scan], or move them back and calibrate "
                "again."
            )
        for warning in filter(None, warnings):
            log.warning("%s", warning)

    def _rearrange(self, request: str, sees_wall: bool) -> None:
        """Have the user, or a simulator in the user's place, set the detector up."""
        if self._bench.rearrange(sees_wall):
            log.info("The simulator does what you would now be asked to: %s", request)
        elif self._wait_for_user:
            self._wait_for_user(request)

    def _timing(
        self, wall: WallFit, point_m: Floats, rough_m: float | None
    ) -> tuple[float, dict[str, float]]:
        """Return the cables' delay and the response, by the wall's return from one point."""
        volts = wall_volts(point_m[:, None], wall.wall, wall.mirrors)[:, 0]
        flight_m = float(beam_lengths(point_m[:, None], wall.wall)[0])
        if rough_m is None:  # Other optics may have any delay, so look widely before closely.
            found = peaks.find_peaks(self._bench.spot(volts, self._dwell_s(_SPOT_PHOTONS, 1.0)))
            rough_m = found[0].at_m - flight_m if found else wall.delay_m
            moved = replace(wall, delay_m=rough_m)
            self._place_window(moved, float(np.hypot(*point_m)), False, tuple(point_m))
        histogram = self._bench.spot(volts, self._dwell_s(_SWEEP_PHOTONS, 3.0))
        self._bench.rest()
        if not (peak := _peak_near(histogram, rough_m + flight_m)):
            raise PoorFitError(_COMES_AND_GOES)
        core_m, shape = fit_timing(histogram, peak)
        return core_m - flight_m, shape

    def _offset(self, wall: WallFit, radius_m: float) -> DetectorSpot:
        at_m = self._detector_at_m
        if at_m is None:
            log.info("Measuring the detector's offset by a still reflector.")
            points_m, aligned_m = detector.target_return_m(self._bench, wall, radius_m)
            self._rearrange(guide.midway(self._settings), sees_wall=False)
            _, offset_m = detector.target_return_m(self._bench, wall, radius_m)
            if spot := fit_offset(points_m, wall.wall, aligned_m, offset_m):
                return spot
            doubt = "No single still reflector shows clearly enough to give the detector's offset."
            if self._ask_offset is None:
                raise PoorFitError(
                    f"{doubt} Stand one 1 to 2 m from the wall; or measure from the laser's spot "
                    "to the detector's with a ruler, and give that as --detector-at X Y."
                )
            at_m = self._ask_offset(doubt)
        return DetectorSpot(at_m, RULER_SIGMA_M)

    def _fixed(self, wall: WallFit, mirrors: Mirrors) -> DetectorSpot:
        self._rearrange(guide.midway(self._settings), sees_wall=False)
        log.info("Looking for the detector's spot with the laser.")
        self._bench.use_window(windows.whole_period(self._period_m, self._sync_offset_ps))
        believed = self._believed(wall.wall, mirrors)
        return detector.find_fixed_spot(self._bench, believed, self._dwell_s(5000, 0.3))

    def _survey(self) -> WallFit:
        settings, bench = self._settings, self._bench
        sync_offset_ps = self._sync_offset_ps
        guess = settings.wall.model_copy(
            update={"distance_m": self._tape_m or settings.wall.distance_m}
        )
        radius_m, _ = self._circle(guess, settings.mirrors)
        volts = wall_volts(survey_points(radius_m), guess, settings.mirrors)
        self._period_m = bench.spot(volts[:, 0], 0.02).period_m
        bench.use_window(windows.whole_period(self._period_m, sync_offset_ps))
        self.evidence.survey = bench.spot(volts[:, 0], _FIRST_LOOK_S)
        photons = max((peak.photons for peak in peaks.find_peaks(self.evidence.survey)), default=0)
        self._wall_cps = (photons or _SPOT_PHOTONS) / _FIRST_LOOK_S
        histograms = self._spots(volts, self._dwell_s(_SPOT_PHOTONS, 1.0))
        found = peaks.pick_walls(histograms, radius_m**2 / 2 / guess.distance_m)
        seen = [(peak, each) for peak, each in zip(found, histograms, strict=True) if peak]
        if seen:
            self._wall_cps = float(np.median([peak.photons / h.duration_s for peak, h in seen]))
            fwhm_m = float(np.median([peak.fwhm_m for peak, _ in seen]))
            self._kernel_m = peaks.kernel_for(fwhm_m, histograms[0].bin_m)
        first_m = seen[0][0].at_m if seen else 0.0
        spots = self._located(volts, histograms, found, np.full(len(found), first_m))
        acceptance.require_motion(spots, _NEAREST_WALL_M, settings.mirrors)
        self.evidence.wall = fit_wall(spots, guess, settings.mirrors, None)
        # A distance that the photons leave open must not widen the scan.
        if self.evidence.wall.distance_sigma_m > 0.1 * self.evidence.wall.wall.distance_m:
            self.evidence.wall = fit_wall(spots, guess, settings.mirrors, guess.distance_m)
        return self.evidence.wall

    def _place_window(
        self, fit: WallFit, radius_m: float, whole_volume: bool, seen_at_m: Point = (0.0, 0.0)
    ) -> TaggerTiming:
        """Open the finest window for the wall, or the volume too, and see the return in it."""
        search, pattern = self._settings.search, self._settings.pattern.with_radius(radius_m)
        span_m = windows.wall_span_m(
            fit, radius_m, *(search, pattern) if whole_volume else (None, None)
        )
        volts = wall_volts(np.array(seen_at_m)[:, None], fit.wall, fit.mirrors)
        sync_offset_ps = self._sync_offset_ps
        if span_m[1] - span_m[0] > self._period_m and whole_volume:
            log.warning(
                "The laser pulses again before light is back from the far end of the search "
                "volume. Shorten search.z_m, or slow the laser."
            )
        while True:
            window = windows.choose_window(span_m, self._period_m, sync_offset_ps, self._may_shift)
            self._bench.use_window(window)
            seen = self._bench.spot(volts[:, 0], self._dwell_s(2000, 1.0))
            if _peak_near(seen, float(fit.delays_m(volts)[0])):
                return window
            if window.sync_offset_ps == sync_offset_ps:
                raise PoorFitError(
                    "The wall's return is no longer where it was found. Check that nothing moves "
                    "in the beam, and that the laser's sync and the detector's cable are sound."
                )
            log.warning("The time tagger does not obey a sync offset, so its bins will be wider.")
            self._may_shift = False

    def _response(self, rough: WallFit) -> Response:
        histogram = self._bench.spot(np.zeros(2), self._dwell_s(_SWEEP_PHOTONS, 3.0))
        if peak := _peak_near(histogram, rough.delay_m + rough.wall.distance_m):
            offsets_m = peaks.wrapped(histogram.centres_m - peak.at_m, self._period_m)
            order = np.argsort(offsets_m)
            kept = order[(offsets_m[order] > -0.15) & (offsets_m[order] < 0.1 + 12 * peak.fwhm_m)]
            start_m = float(offsets_m[kept[0]]) - histogram.bin_m / 2
            counts = histogram.counts[kept]
            if measured := measure_response(counts, start_m, histogram.bin_m, peak.fwhm_m):
                self.evidence.response = measured[0]
                self._kernel_m = peaks.kernel_for(measured[0].fwhm_m, histogram.bin_m)
                return measured[0]
        raise PoorFitError(_COMES_AND_GOES)

    def _plane(self, rough: WallFit) -> WallFit:
        mirrors = self._settings.mirrors
        radius_m, _ = self._circle(rough.wall, mirrors)
        volts = wall_volts(grid_points(radius_m), rough.wall, mirrors)
        histograms = self._spots(volts, self._dwell_s(_SPOT_PHOTONS, 1.0))
        expected_m = rough.delays_m(volts)
        found = list(map(_peak_near, histograms, expected_m))
        spots = self._located(volts, histograms, found, expected_m)
        while True:
            fit = acceptance.fit_with_scale(spots, rough.wall, mirrors, self._tape_m)
            self.evidence.wall = fit
            acceptance.require_plane(fit)
            if self._tape_m or not (doubt := acceptance.weak_distance(fit)):
                return fit
            if self._ask_tape is None:
                raise PoorFitError(
                    f"{doubt} Measure from the mirrors to the spot they light at 0 V, and give "
                    "that as --distance M; or use a larger --radius."
                )
            self._tape_m = self._ask_tape(doubt)

    def _mirrors(self, wall: WallFit) -> mirror_fit.MirrorFit:
        ideal = {"gain": (1.0, 1.0), "lag_us": (0.0, 0.0), "harmonics": ()}
        _, circle = self._circle(wall.wall, wall.mirrors.model_copy(update=ideal))
        sweeps = self._sweeps(mirror_fit.probes(circle), share=0.4)
        guess = mirror_fit.guess_mirrors(sweeps, wall, self._kernel_m)
        fit = mirror_fit.fit_mirrors(sweeps, wall, guess, self._kernel_m, harmonics=1)
        self.evidence.traces = fit.traces
        mirrors = acceptance.require_mirrors(fit)
        _, circle = self._circle(wall.wall, mirrors)
        sweeps = self._sweeps(mirror_fit.single_axes(circle) | {"both": circle})
        harmonics = mirror_fit.HARMONICS
        for name, loop in self._loop(wall.wall, mirrors).items():
            # Only the loop itself shows how the mirrors follow its higher harmonics.
            axes = {f"{name} {axis}": each for axis, each in mirror_fit.single_axes(loop).items()}
            sweeps += self._sweeps(axes | {f"{name} both": loop})
            harmonics = mirror_fit.harmonics_in(sweeps[-1])
        fit = mirror_fit.fit_mirrors(sweeps, wall, mirrors, self._kernel_m, harmonics)
        self.evidence.traces = fit.traces
        acceptance.require_precision(fit)
        return fit

    def _believed(self, wall: Wall, mirrors: Mirrors) -> Settings:
        return self._settings.model_copy(update={"wall": wall, "mirrors": mirrors})

    def _loop(self, wall: Wall, mirrors: Mirrors) -> dict[str, Waveform]:
        """Return the loop by name, made smaller if it must be, or nothing for a circle."""
        believed = self._believed(wall, mirrors)
        for share in (1.0, 0.8, 0.6, 0.4) if believed.scan.pattern == "loop" else ():
            points_m = as_points(share * np.array(believed.scan.points_m))
            scan = believed.scan.model_copy(update={"points_m": points_m})
            with suppress(InputError):
                return {"loop": scan_waveform(believed.model_copy(update={"scan": scan}))}
        return {}

    def _circle(self, wall: Wall, mirrors: Mirrors) -> tuple[float, Waveform]:
        """Return the chosen circle, or the largest that the mirrors can draw, and its radius."""
        believed = self._believed(wall, mirrors)
        if (radius_m := largest_radius_m(believed)) < believed.scan.radius_m and radius_m > 0.021:
            # A millimetre spare, so that the radius still fits once the file has rounded it all.
            scan = believed.scan.model_copy(update={"radius_m": round(radius_m - 0.001, 3)})
            believed = believed.model_copy(update={"scan": scan})
        return believed.scan.radius_m, circle_waveform(believed)

    def _dwell_s(self, photons: float, most_s: float) -> float:
        return min(max(photons / self._wall_cps, 0.02), most_s)

    def _spots(self, volts: Floats, duration_s: float) -> list[Histogram]:
        histograms = []
        for volts_xy in volts.T:
            histograms.append(self._bench.spot(volts_xy, duration_s))
            self._advance(1)
        self._bench.rest()
        return histograms

    def _sweeps(self, patterns: dict[str, Waveform], share: float = 1.0) -> list[mirror_fit.Sweep]:
        sweeps = []
        for name, waveform in patterns.items():
            duration_s = self._dwell_s(share * _SWEEP_PHOTONS, 5.0)
            sweeps.append(self._bench.sweep(name, waveform, duration_s))
            self._advance(3)
        self._bench.rest()
        return sweeps

    def _located(
        self, volts: Floats, histograms: list[Histogram], found: list[Peak | None], near_m: Floats
    ) -> Spots:
        """Measure every return with one kernel, in the laser period nearest to `near_m`."""
        delays_m, errors_m = np.array(
            [
                peaks.refine(histogram, peak.at_m, self._kernel_m) if peak else (math.nan, math.inf)
                for histogram, peak in zip(histograms, found, strict=True)
            ]
        ).T
        spots = Spots(volts, near_m + peaks.wrapped(delays_m - near_m, self._period_m), errors_m)
        acceptance.require_spots(spots, sum(histogram.counts.sum() for histogram in histograms))
        return spots

    def _advance(self, measurements: int) -> None:
        self._done += measurements
        if self._progress:
            self._progress(min(self._done / _MEASUREMENTS, 1.0))


def _peak_near(histogram: Histogram, expected_m: float) -> Peak | None:
    found = peaks.find_peaks(histogram)
    apart_m = peaks.wrapped(np.array([p.at_m for p in found]) - expected_m, histogram.period_m)
    return next((p for p, apart in zip(found, apart_m, strict=True) if abs(apart) < _GATE_M), None)
