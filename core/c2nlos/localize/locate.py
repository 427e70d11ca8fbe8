"""Find the still objects in a whole capture."""

import logging
from dataclasses import replace

import numpy as np

from c2nlos._arguments import checks_arguments
from c2nlos._room.ambient import Ambient, Profile
from c2nlos._room.background import Background
from c2nlos._room.broad_light import CLUTTER_WARNING, broad_light, is_cluttered, smoothed_noise
from c2nlos._room.clutter import Clutter
from c2nlos._util.arrays import Floats, Floats32, Ints
from c2nlos._util.wording import named
from c2nlos.errors import InputError
from c2nlos.localize._shortfall import strongest_rejected
from c2nlos.localize.bands import Bands
from c2nlos.localize.detect import Detector, weed
from c2nlos.localize.extent import binning_errors_m, describe
from c2nlos.localize.frame_model import range_span_m
from c2nlos.localize.mixture import Mixture
from c2nlos.localize.paper.reference import PAPER_METHOD, paper_objects
from c2nlos.localize.photons import ARCS, RANGE, VOTE_ANGLES, Photons
from c2nlos.localize.tuning import TUNING, Tuning, for_array
from c2nlos.model._background_cut import after_cut, cut_for, even_light
from c2nlos.model._candidate import NO_CANDIDATE, Candidate
from c2nlos.model._faulty_points import fault_warnings, faulty_points
from c2nlos.model._photon_scale import measure_scale
from c2nlos.model.frame import place_of
from c2nlos.model.gaps import fill_gaps
from c2nlos.model.histogram_sequence import RANGE_ONLY, why_ambiguous
from c2nlos.model.response import Response
from c2nlos.model.rig_errors import with_rig_errors
from c2nlos.model.scan_pattern import ScanPattern
from c2nlos.model.sinogram import Sinogram, as_events
from c2nlos.model.track import Track
from c2nlos.settings.search import Search

_MOST_PHOTONS = 150_000
_LEAST_ANGLES = 8
_STRAY_SHARE = 0.01  # However clean a capture is, this much of its light is taken to be stray.

_CLUTTER_SIGMAS = 5.0  # The broad light follows the troughs of the noise, which takes up two.
_LEAST_VIEWS_SHARE = 0.25  # Light that stands out in fewer of the views is no object's.
_ROUNDS, _SEARCHES, _SWEEPS = 3, 24, 10

_log = logging.getLogger(__name__)


@checks_arguments
def locate(
    sinogram: Sinogram,
    search: Search | None = None,
    background: Background | None = None,
    tuning: Tuning = TUNING,
) -> list[Track]:
    """Return the objects, strongest first. `photons` is each one's total, in the sinogram's unit.

    Clutter seen in `background`, a capture on the same pattern, is ignored. Without one, a room's
    broad light is left out, with a warning. If nothing is found, a warning says what was there.
    """
    search = search or Search()
    found, candidate = _search(sinogram, search, background, tuning)
    if not found:
        _log.warning(
            "No object found in x %s, y %s and z %s m. %s",
            *(list(span_m) for span_m in (search.x_m, search.y_m, search.z_m)),
            candidate or NO_CANDIDATE,
        )
    return found


def _search(
    sinogram: Sinogram, search: Search, background: Background | None, tuning: Tuning
) -> tuple[list[Track], Candidate | None]:
    """Return the objects, or if there are none the strongest candidate."""
    background = background and background.on(sinogram.pattern)
    if sinogram.pattern.array is None and len(sinogram.values) < _LEAST_ANGLES:
        raise InputError(
            f"The capture has {len(sinogram.values)} angles, and locating objects takes at least "
            f"{_LEAST_ANGLES}. Check the order of its axes."
        )
    misfit = None if background is None else background.misfit(sinogram.pattern)
    if misfit:
        raise InputError(misfit)
    if background and background.uncaptured:
        raise InputError(background.uncaptured_note)
    sinogram, gain = _in_photons(sinogram)
    if background is not None or not is_cluttered(sinogram.values, sinogram.bin_m):
        return _objects(sinogram, gain, search, background, tuning)
    found, candidate = _objects(_without_clutter(sinogram), gain, search, None, tuning)
    found = [track for track in found if track.photons > tuning.clear_share * found[0].photons]
    done = "Locating only what stands out from the clutter, which may include corners of the room."
    if not found and sinogram.pattern.array is not None:  # `track` would report this light too.
        found, candidate = _objects(sinogram, gain, search, None, tuning)
        done = "Nothing stands out from it, so it is located as it is, and may be the room's."
    surer = f"A capture of the empty room ({named('background')}) is surer."
    _log.warning("%s %s %s", CLUTTER_WARNING, done, surer)
    return found, candidate


def _objects(
    sinogram: Sinogram, gain: float, search: Search, background: Background | None, tuning: Tuning
) -> tuple[list[Track], Candidate | None]:
    """As `_search`, for a sinogram in photons that are each worth `gain` of the capture's unit."""
    response = sinogram.response or Response.for_bins(sinogram.bin_m)
    near_m, far_m, has_ambient = _span_m(sinogram, search)
    if (array := sinogram.pattern.array) is not None:
        tuning = for_array(tuning, has_background=False)
        if background is None:
            sinogram, cut = _with_ambient_cut(sinogram, search)
            gain *= cut
    rows, across, range_m, unit = _as_events(sinogram, near_m, far_m)
    angle_rad, detectors = sinogram.angles_rad[rows].astype(np.float32), sinogram.pattern.detectors
    if array is not None:
        angle_rad = (2 * np.pi * array.turns(rows, across)).astype(np.float32)
    seen_by = rows * detectors // len(sinogram.values) if detectors > 1 else None
    if not len(range_m):
        return [], None
    if search.method == "paper":
        sinogram.pattern.require_confocal_circle(*PAPER_METHOD)
        return paper_objects(search, sinogram.radius_m, angle_rad, range_m, response.fwhm_m), None

    photons = Photons.on_pattern(sinogram.pattern, angle_rad, range_m, detector=seen_by)
    ends_m = _ends_m(photons) if has_ambient else np.full(ARCS * detectors, far_m, np.float32)
    profile: Profile = "falling" if array is None else "floored"
    ambient = Ambient(near_m, far_m, max(2.0, _STRAY_SHARE * len(photons)), detectors, profile)
    cells = ambient.cells(photons)
    ambient.learn(photons, cells)
    ambient.refresh(ends_m)
    smooth = ambient.density(cells)
    known = None
    if background is not None:
        turn = (angle_rad - np.float32(background.start_angle_rad)) / np.float32(2 * np.pi) % 1
        turn = turn if seen_by is None else place_of(turn, seen_by, detectors)
        known = _scaled(Clutter(background, near_m, far_m), turn, range_m, smooth)
    bands = Bands(response)
    mixture = Mixture(photons, bands, smooth, ambient.median, known)
    if array is not None:
        mixture.zero_mean_m, mixture.zero_swing_m = binning_errors_m(sinogram.bin_m, len(array))
    detector = Detector(search, sinogram.pattern, bands, tuning)
    # The background first holds some of the objects' light, and gives it up as they are found.
    for _ in range(_ROUNDS):
        for curve in mixture.curves.copy():
            detector.divide(mixture, curve, _SEARCHES, _SWEEPS)
        detector.discover(mixture, _SEARCHES, _SWEEPS)
        for _ in range(3):
            ambient.fade(0.0)
            ambient.learn(photons, cells, mixture.ambient / mixture.total)
            ambient.refresh(ends_m)
            mixture.set_ambient(ambient.density(cells))
            mixture.ambient_median = ambient.median
            detector.settle(mixture, mixture.curves.copy(), 1)
    weed(mixture, mixture.curves.copy(), _SWEEPS, tuning)
    reports = (
        detector.admitted(curve.shape, describe(0, curve, curve.covariance, mixture))
        for curve in mixture.curves
    )
    if not (inside := sorted(filter(None, reports), key=lambda track: -track.photons)):
        return [], strongest_rejected(mixture, detector, "A second fit did not bear it out.")
    tracks = (
        replace(track, id=k, photons=track.photons * unit * gain)
        for k, track in enumerate(inside[: search.max_objects])
    )
    return list(with_rig_errors(tracks, sinogram.pattern, sinogram.rig_errors)), None


def _in_photons(sinogram: Sinogram) -> tuple[Sinogram, float]:
    """Return the measured part of a sinogram in photons, and what one of those is worth in it.

    Faulty points are left out. An array's points are put in their compact order.
    """
    values, pattern = np.nan_to_num(sinogram.values, posinf=0, neginf=0), sinogram.pattern
    # Several detectors may rightly differ in brightness, and their faults were judged on reading.
    faults = faulty_points(values[None], np.full(values.shape, pattern.detectors == 1))
    for warning in fault_warnings(faults, sinogram.views):
        _log.warning("%s", warning)
    if pattern.array is None:
        values[list(faults)] = 0  # `fill_gaps` gives such a row its neighbour's light.
    else:
        live = np.setdiff1d(np.arange(len(values)), list(faults))
        live = live[pattern.array.take(live).compact_order()]
        values, pattern = values[live], ScanPattern(array=pattern.array.take(live))
        if reason := why_ambiguous(pattern):
            raise InputError(reason)
        if pattern.is_range_only:
            _log.warning("%s", RANGE_ONLY)
    filled, first = fill_gaps(values, sinogram.bin_m)
    # What `fill_gaps` made up has no noise of its own, and would lower the measured gain.
    is_measured = filled == values[:, first : first + filled.shape[1]]
    scale = measure_scale(filled[None], is_measured)
    photons = scale.photons(filled).astype(np.float32)
    if pattern.array is not None and is_measured.any():
        # Sparse counts begin with a photon, so the light beside a gap overstates the light in it.
        np.copyto(photons, even_light(photons, is_measured), where=~is_measured)
    start_m = sinogram.start_m + first * sinogram.bin_m
    return replace(sinogram, values=photons, start_m=start_m, pattern=pattern), scale.gain


def _with_ambient_cut(sinogram: Sinogram, search: Search) -> tuple[Sinogram, float]:
    """Return an array's photons after the cut that bright ambient light needs, and that cut."""
    everywhere = np.ones(sinogram.values.shape, bool)
    ambient = even_light(sinogram.values, everywhere) * everywhere
    cut = cut_for(ambient, search.max_photons)
    values = after_cut(sinogram.values, ambient, cut).astype(np.float32)
    return replace(sinogram, values=values), cut


def _without_clutter(sinogram: Sinogram) -> Sinogram:
    """Keep the narrow light, where it is at least as bright as the broad light beneath it.

    It must also exceed the noise, whose peaks would look like objects once the rest is gone.
    """
    each = np.split(sinogram.values, sinogram.pattern.detectors)
    smooth, broad = np.concatenate([broad_light(own, sinogram.bin_m) for own in each], axis=1)
    noise = np.vstack([smoothed_noise(own, sinogram.bin_m) for own in np.split(smooth, len(each))])
    stands_out = smooth > broad + np.maximum(broad, _CLUTTER_SIGMAS * noise)
    stands_out &= stands_out.any(axis=1).mean() > _LEAST_VIEWS_SHARE
    share = np.where(stands_out, 1 - broad / np.maximum(smooth, 1e-30), 0)
    return replace(sinogram, values=(sinogram.values * share).astype(np.float32))


def _span_m(sinogram: Sinogram, search: Search) -> tuple[float, float, bool]:
    """Return the ranges to read, and whether they hold light everywhere, as a measurement does."""
    near_m, far_m = range_span_m(search, sinogram.pattern)
    edges_m = sinogram.ranges_m - sinogram.bin_m / 2
    lit = (sinogram.values > 0).any(axis=0)
    lit_m = edges_m[lit]
    has_ambient = len(lit_m) > 0 and bool(lit.mean() > 0.5)
    # Where it is otherwise lit throughout, dark bins at the ends were blanked or never measured.
    if has_ambient:
        edges_m = lit_m
    near_m = max(near_m, float(edges_m[0]))
    return near_m, max(min(far_m, float(edges_m[-1]) + sinogram.bin_m), near_m + 0.1), has_ambient


def _as_events(
    sinogram: Sinogram, near_m: float, far_m: float
) -> tuple[Ints, Floats, Floats32, float]:
    """Turn the histogram into events.

    Returns their rows, their places from 0 to 1 within those, their ranges, and how many photons
    each stands for.
    """
    ranges_m = sinogram.ranges_m
    columns = np.flatnonzero((ranges_m > near_m) & (ranges_m < far_m))
    values = sinogram.values[:, columns].astype(np.float64).clip(0)
    if values.sum() <= 0:
        return np.zeros(0, np.int64), np.zeros(0), np.zeros(0, np.float32), 1.0
    unit = max(1.0, values.sum() / _MOST_PHOTONS)
    row, column, across, within = as_events(values, unit)
    range_m = (ranges_m[columns][column] + (within - 0.5) * sinogram.bin_m).clip(
        near_m + 1e-5, far_m - 1e-5
    )
    return row, across, range_m.astype(np.float32), float(unit)


def _ends_m(photons: Photons) -> Floats32:
    """Return the farthest photon of each arc: the tagger's window ends at another range in each."""
    ends_m = np.zeros(ARCS * photons.pattern.detectors, np.float32)
    np.maximum.at(ends_m, photons.row // (VOTE_ANGLES // ARCS), photons.table[RANGE])
    return ends_m


def _scaled(clutter: Clutter, turn: Floats32, range_m: Floats32, smooth: Floats) -> Floats:
    """Return the clutter's density, at the brightness that best explains these photons."""
    density = clutter.density(turn, range_m)
    if clutter.photons <= 0:
        return density
    gain = len(density) / clutter.photons
    for _ in range(20):
        gain = float((gain * density / (gain * density + smooth)).sum()) / clutter.photons
    return gain * density
