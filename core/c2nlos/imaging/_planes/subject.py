"""Pick out one object's light, and say roughly where the object is."""

import logging
import math
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.ndimage import gaussian_filter1d, uniform_filter1d

from c2nlos._room.broad_light import CLUTTER_WARNING, is_cluttered
from c2nlos._room.sinogram_ambient import AmbientLight, find_ambient, find_cluttered_ambient
from c2nlos._util.arrays import Floats, Floats32, Ints
from c2nlos._util.jit import compiled
from c2nlos._util.renamed import old_name_of, renamed
from c2nlos._util.wording import named
from c2nlos.errors import InputError
from c2nlos.imaging.views import Views
from c2nlos.model.paths import half_path_m, squared_range_offset_m2
from c2nlos.model.sinogram import Sinogram

_FINEST_BIN_M = 0.0013
_MARGIN_M = 0.03
_SHALLOWEST_M = 0.1
_CUT_SHARE = 0.1  # Of a band's brightest light. With more at the last range, the band is cut off.
_CUT_WARNING = (
    "The measured ranges end while light is still arriving, so the object cannot be told from a "
    "pedestal of other light beneath it."
)

_log = logging.getLogger(__name__)

Ends = tuple[Floats, Floats]  # Spots of the laser and of the detector.
_Merged = tuple[Floats32, Floats32, Ends]


@renamed(backdrop="ambient")
@dataclass(frozen=True, eq=False)
class Subject:
    """The columns of `views` that hold one band of light, and that band's moments."""

    views: Views
    ambient: AmbientLight
    columns: slice
    centre_m: tuple[float, float, float]
    spread_m: float  # Standard deviation across the wall, along any one direction.
    photons: float
    warnings: tuple[str, ...] = ()
    _merges: dict[int | None, _Merged] = field(default_factory=dict, init=False)

    @property
    def sprawls(self) -> bool:
        """Whether the light is spread more like a room's than like one object's."""
        return self.spread_m > max(0.4 * self.centre_m[2], 0.35)

    @property
    def is_cut_off(self) -> bool:
        """Whether the measured ranges end while much of this band's light is still arriving."""
        if self.columns.stop < self.views.counts.shape[1]:
            return False
        excess = self.views.counts[:, self.columns] - self.ambient.counts(self.columns)
        width = math.ceil(_MARGIN_M / self.views.bin_m)
        profile = uniform_filter1d(excess.sum(axis=0, dtype=np.float64), width)
        return bool(profile[-1] > _CUT_SHARE * profile.max())

    def sinogram(self, radius_m: float) -> Sinogram:
        """Return the light of a still scene, all of it, without the ambient."""
        views = self.views
        excess = self.ambient.removed_from(views.counts)
        return Sinogram(excess, radius_m, views.bin_m, views.start_m, views.response, False)

    def merged(self, rows: int | None) -> _Merged:
        """Return the band's counts, ambient and spots, with near spots summed to about `rows`.

        Spots that cover an area rather than a circle get twice as many.
        """
        if rows not in self._merges:
            spots_m, ends_m = self.views.spots_m, self.views.ends_m
            counts, ambient = (
                self.views.counts[:, self.columns],
                self.ambient.counts(self.columns),
            )
            if rows is not None and len(spots_m) >= 2 * rows:
                groups = _neighbourhoods(spots_m, rows)
                weights = self.views.exposure
                shares = weights / np.bincount(groups, weights)[groups]
                laser_m, detector_m = (
                    np.column_stack([np.bincount(groups, shares * side) for side in end_m.T])
                    for end_m in ends_m
                )
                ends_m = np.asarray(laser_m, float), np.asarray(detector_m, float)
                counts = self.summed(counts, groups, ends_m)
                ambient = self.summed(ambient, groups, ends_m)
            self._merges[rows] = (counts, ambient, ends_m)
        return self._merges[rows]

    @renamed(spots_m="ends_m")
    def summed(self, values: Floats32, groups: Ints, ends_m: Ends | Floats) -> Floats32:
        """Add row `i` to row `groups[i]`, moved in range as `ends_m` would see the centre."""
        ends_m = (ends_m, ends_m) if isinstance(ends_m, np.ndarray) else ends_m  # Confocal.
        seen_m = half_path_m(self.centre_m, *self.views.ends_m)
        wanted_m = half_path_m(self.centre_m, *ends_m)[groups]
        shifts = np.rint((seen_m - wanted_m) / self.views.bin_m).astype(int)
        sums = np.zeros((groups.max() + 1, values.shape[1]), np.float32)
        _add_rows(np.ascontiguousarray(values, np.float32), groups.astype(int), shifts, sums)
        return sums

    backdrop = old_name_of("ambient")


@compiled
def _add_rows(values: Floats32, groups: Ints, shifts: Ints, sums: Floats32) -> None:
    """Add each row to its group's, moved towards column 0. Its ends are repeated as needed."""
    last = values.shape[1] - 1
    for row in range(len(values)):
        own, total, shift = values[row], sums[groups[row]], shifts[row]
        for column in range(last + 1):
            total[column] += own[np.uint64(min(max(column + shift, 0), last))]


def _neighbourhoods(spots_m: Floats, rows: int) -> Ints:
    """Number the spots so that near ones share a number."""
    if np.ptp(np.linalg.norm(spots_m, axis=1)) < 1e-6 and len(np.unique(spots_m, axis=0)) == len(
        spots_m
    ):
        return np.arange(len(spots_m)) * rows // len(spots_m)
    cell_m = 0.01
    while True:
        # A step off the wall's plane changes the view far less than a step along it.
        cells = np.floor(spots_m / (cell_m, cell_m, 3 * cell_m) + 0.5).astype(np.int64)
        names, groups = np.unique(cells @ (1 << 40, 1 << 20, 1), return_inverse=True)
        if len(names) <= 2 * rows:
            # Shuffled, so that every subset of rows has views from all sides.
            return np.random.default_rng(0).permutation(len(names))[groups]
        cell_m *= max(math.sqrt(len(names) / (2 * rows)), 1.15)


def row_gains(light: Floats32, detectors: int = 1) -> Floats32:
    """Return how bright each row of a circle is, from light whose falloff has been undone.

    How brightly a spot returns varies with the wall and the beam's slant, several times over.
    """
    each = light.sum(axis=1).reshape(detectors, -1)
    light = gaussian_filter1d(each, max(each.shape[1] / 90, 0.5), mode="wrap").ravel()
    gains = np.maximum(light / light.mean(), 0.2) if light.mean() > 0 else np.ones(len(light))
    return np.asarray(gains, np.float32)


def choose_subject(views: Views, depth_m: float | None, number: int | None = None) -> Subject:
    """Return the subject that is `number` in strength, or else the nearest to `depth_m`.

    With neither it is the strongest. With a depth, there need be no light.
    """
    if subjects := clear_subjects(views):
        depths = ", ".join(f"{n}: {t.centre_m[2]:.2f} m" for n, t in enumerate(subjects[:5], 1))
        if number and number > len(subjects):
            raise InputError(f"{named('object')} is {number}, and the objects found are {depths}.")
        if depth_m and not number:
            return min(subjects, key=lambda t: abs(t.centre_m[2] - depth_m))
        if not number and len(subjects) > 1:
            _log.info(f"Imaging the strongest object. {named('object')} chooses from %s.", depths)
        return subjects[(number or 1) - 1]
    views = views.binned(_FINEST_BIN_M)
    ambient = find_ambient(views.counts, views.ranges_m, views.exposure)
    columns = slice(ambient.first, views.counts.shape[1])
    if depth_m is None or not views.counts[:, columns].any():
        raise no_light(views)
    return Subject(views, ambient, columns, (0.0, 0.0, depth_m), 0.2, 1.0)


def no_light(views: Views, far_m: float | None = None) -> InputError:
    """The error for a capture in which nothing stands out."""
    return InputError(
        "No hidden object stands out from the background within "
        f"{min(far_m or math.inf, views.ranges_m[-1]):.2f} m of the wall. Check the bin width and "
        "time zero with `c2nlos info --out look.png`, or collect more light."
    )


def clear_subjects(views: Views) -> list[Subject]:
    """As `find_subjects`, but where light comes from all over, return what stands out from it."""
    subjects = find_subjects(views)
    if not subjects:
        return subjects
    if subjects[0].sprawls or _in_clutter(views):
        cause = CLUTTER_WARNING
    elif views.is_still and subjects[0].is_cut_off:
        cause = _CUT_WARNING
    else:
        return subjects
    # Clutter is told apart by smoothing across rows, which takes a scan.
    narrow = [] if views.is_table else find_subjects(views, cluttered=True)
    compact = [subject for subject in narrow if not subject.sprawls]
    outcome = (
        "Showing only what stands out from the clutter." if compact else "Distrust the result."
    )
    warnings = (f"{cause} {outcome}",)
    return [replace(subject, warnings=warnings) for subject in compact or subjects]


def _in_clutter(views: Views) -> bool:
    # The rows of a table or a moving object are not in order round a scan.
    return views.is_still and not views.is_table and is_cluttered(views.counts, views.bin_m)


def find_subjects(views: Views, cluttered: bool = False) -> list[Subject]:
    """Return a subject for each band of ranges with light in it, strongest first."""
    views = views.binned(_FINEST_BIN_M)
    find = find_cluttered_ambient if cluttered else find_ambient
    ambient = find(views.counts, views.ranges_m, views.exposure)
    subjects = [measure_subject(views, ambient, band) for band in ambient.bands]
    # A band that fits no place in front of the wall is a reflection within the instrument.
    return [subject for subject in subjects if subject.centre_m[2] > _SHALLOWEST_M] or subjects


@renamed(backdrop="ambient")
def measure_subject(views: Views, ambient: AmbientLight, band: slice) -> Subject:
    """Locate a band by its moments: squared range is linear in the position of the spot."""
    excess = (views.counts[:, band] - ambient.counts(band)).astype(np.float64)
    delay_m = blur_m2 = 0.0
    if views.response is not None:
        # Little of the far tail falls within the band.
        offsets_m = np.minimum(views.response.offsets_m, 4 * views.response.fwhm_m)
        delay_m = float(views.response.shares @ offsets_m)
        blur_m2 = float(views.response.shares @ (offsets_m - delay_m) ** 2)
    squares = (views.ranges_m[band] - delay_m) ** 2
    light, first, second = (excess @ squares**power for power in range(3))
    spots_m, photons = views.spots_m, max(float(light.sum()), 1e-9)
    # Even out the rows' brightness as far as their noise allows.
    weight = 1 / (np.maximum(light, 0) / views.exposure + 2 * photons / views.exposure.sum())
    design = np.column_stack([np.ones(len(spots_m)), -2 * spots_m[:, :2]])
    normal = design.T @ (design * (weight * light)[:, None])
    known = (spots_m**2).sum(axis=1)
    nearest_m, farthest_m = np.sqrt(squares[[0, -1]])
    depth_m = (nearest_m + farthest_m) / 2
    x_m = y_m = 0.0
    for _ in range(3):  # Baselines, and spots off the wall's plane, make it depend on the answer.
        fixed = known - 2 * spots_m[:, 2] * depth_m
        if views.half_baselines_m is not None:
            fixed += squared_range_offset_m2((x_m, y_m, depth_m), *views.ends_m)
        solution = np.linalg.lstsq(normal, design.T @ (weight * (first - fixed * light)))[0]
        x_m, y_m = np.clip(solution[1:], -farthest_m, farthest_m)
        mean = design @ solution + fixed
        variance = weight @ (
            second - 2 * mean * first + mean**2 * light - 4 * mean * blur_m2 * light
        )
        lever = 4 * (weight * light) @ ((spots_m[:, 0] - x_m) ** 2 + (spots_m[:, 1] - y_m) ** 2)
        spread_m2 = float(np.clip(variance / max(lever, 1e-12), 0.01**2, farthest_m**2 / 4))
        depth_m = math.sqrt(
            max(solution[0] - x_m**2 - y_m**2 - 2 * spread_m2, _SHALLOWEST_M**2 / 2)
        )
    margin = math.ceil(_MARGIN_M / views.bin_m)
    before = [other.stop for other in ambient.bands if other.stop <= band.start]
    after = [other.start for other in ambient.bands if other.start >= band.stop]
    columns = slice(
        max(band.start - margin, ambient.first, *before),
        min(band.stop + 2 * margin, views.counts.shape[1], *after),
    )
    centre_m = (float(x_m), float(y_m), depth_m)
    return Subject(views, ambient, columns, centre_m, math.sqrt(spread_m2), photons)
