"""Recognise the layout of a still capture, check its values, and apply the user's options."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from c2nlos._util.wording import all_named, named
from c2nlos.captures import bare, surveyed
from c2nlos.captures._limits import MAX_BINS
from c2nlos.captures._own_arrays import kind_of_own_arrays, read_still
from c2nlos.captures.bare import M_PER_PS
from c2nlos.captures.capture import Capture
from c2nlos.captures.containers import Container, shape_text
from c2nlos.captures.options import (
    CaptureOptions,
)
from c2nlos.captures.preview import Preview
from c2nlos.captures.sampling import Sampler
from c2nlos.captures.sequence import holds_sequence
from c2nlos.errors import InputError
from c2nlos.model._faulty_points import fault_warnings
from c2nlos.model._photon_scale import are_photons
from c2nlos.model._view_table import ViewTable
from c2nlos.model.response import Response
from c2nlos.model.scan_pattern import LEAST_BREADTH_M, ScanPattern, breadth_m
from c2nlos.settings import Settings

_WITHOUT_SPOTS = ("plain array", "O'Toole 2018", "Lindell 2019", "Liu 2020")
_MOST_COUNTS = 2.0**32  # Large floats are all whole, without being counts.
_LARGEST_VALUE = 1e30  # Sums of these must stay finite in single precision.


def _loose_numbers(file: Container) -> dict[str, float]:
    """Return a few of the file's single numbers, among which its missing scale may be."""
    numbers = {}
    for variable in [v for v in file.variables.values() if v.size == 1][:12]:
        with suppress(InputError):
            numbers[variable.name] = variable.number()
    return numbers


def _table_facts(views: ViewTable, faulty: list[int]) -> dict[str, Any]:
    fixed_m = [spots_m[0, :2].tolist() for spots_m in views.spots_m if not np.ptp(spots_m, 0).any()]
    baselines_m = 2 * np.linalg.norm(views.half_baselines_m, axis=1)
    heights_m = np.vstack(views.spots_m)[:, 2]
    return {
        "fixed_spot_m": fixed_m[0] if fixed_m and not views.is_confocal else None,
        "is_confocal": views.is_confocal,
        "baseline_m": [float(baselines_m.min()), float(baselines_m.max())],
        "wall_z_m": [float(heights_m.min()), float(heights_m.max())],
        "dead_points_m": views.scanned_m[faulty].round(4).tolist(),
    }


@dataclass(frozen=True)
class OpenedCapture:
    """A capture in a file that is still open, with the options applied."""

    file: Container
    capture: Capture
    is_counts: bool
    total: float

    def facts(self, radius_m: float | None) -> dict[str, Any]:
        """Describe it in plain values. `radius_m` is the radius that the user gave."""
        capture, span_m, bin_m = self.capture, self.capture.span_m, self.capture.bin_m
        range_m, table = None, capture.pattern.array
        if span_m and bin_m:
            sampler = Sampler(capture, span_m, bin_m)
            range_m = [sampler.start_m, sampler.start_m + (sampler.bins - 1) * bin_m]
        return {
            "format": self.file.kind,
            "layout": capture.layout,
            "variable": capture.variable,
            "scan": capture.scan,
            "points": list(capture.values.shape[:-1]),
            "bins": capture.values.shape[-1],
            "resolution_s": bin_m / M_PER_PS * 1e-12 if bin_m else None,
            "range_m": range_m,
            "size_m": list(span_m) if span_m and capture.scan in ("grid", "table") else None,
            "radius_m": radius_m or (min(span_m) / 2 if span_m and table is None else None),
            "is_counts": self.is_counts,
            "total": self.total,
            "assumed": self.assumptions(),
            "needs": self.needs(),
            "fixed_spot_m": list(capture.pattern.at_m) if capture.pattern.aim == "fixed" else None,
            "numbers": _loose_numbers(self.file) if self.needs() else {},
            "warnings": self.warnings(),
        } | ({} if table is None else _table_facts(table, list(capture.faults)))

    def needs(self) -> list[str]:
        """Name the options without which it cannot be used."""
        capture = self.capture
        size = (
            f"{named('size_m')} (the full side of the grid)"
            if capture.is_grid
            else named("radius_m")
        )
        wanted = {
            f"{named('bin_ps')} (the width of a time bin)": capture.bin_m,
            size: capture.span_m,
        }
        return [option for option, value in wanted.items() if value is None]

    def assumptions(self) -> list[str]:
        """Say what was assumed, and which option changes that."""
        return [f"{what} ({named(key)} changes that)" for key, what in self.capture.assumed.items()]

    def warnings(self) -> list[str]:
        """Say what looks wrong."""
        warnings = [*self.capture.notes, Preview.of(self.capture).misplaced_wall()]
        table = self.capture.pattern.array
        if table is not None:
            warnings += fault_warnings(self.capture.faults, table)
        if table is not None and breadth_m(np.vstack(table.spots_m)[:, :2]) < LEAST_BREADTH_M:
            warnings.append(
                "Its wall points lie on one line or at one place, which cannot fix a position: an "
                "object could be anywhere on a ring around them. Add points off that line."
            )
        return list(filter(None, warnings))

    def sampler(self) -> Sampler:
        """Return its reader, or refuse if its scale is not known."""
        capture = self.capture
        if capture.span_m is None or capture.bin_m is None:
            raise InputError(
                f"It does not state the scale of `{capture.variable}`. "
                f"Give {' and '.join(self.needs())}."
                + f" {bare.lindell_hint()}"
                * (capture.variable == "meas" and capture.is_grid)
            )
        return Sampler(capture, capture.span_m, capture.bin_m)


def open_capture(
    file: Container, options: CaptureOptions, settings: Settings | None
) -> OpenedCapture:
    """Read a still capture. The rig's `settings` give the scan to a circle that lacks it."""
    if holds_sequence(file) and options.variable is None:
        raise InputError(
            "It is a histogram sequence, of things that move, and this command needs a still "
            "capture. Use `c2nlos track`, or save one frame as `counts[point, bin]` without "
            "`time_s`."
        )
    capture = _read_layout(file, options)
    _apply_aim(capture, options, settings)
    is_counts, total = _inspect(capture)
    _apply_size(capture, options, settings.pattern.radius_m if settings else None)
    _apply_timing(capture, options)
    return OpenedCapture(
        file, capture, is_counts if capture.is_counts is None else capture.is_counts, total
    )


def _read_layout(file: Container, options: CaptureOptions) -> Capture:
    def holds(array: str, *others: str) -> bool:
        return file.has(array, *others) and options.variable in (None, array)

    capture = None
    # Naming the axes sets aside the positions that a file gives for its points.
    if options.axes is None and holds("counts") and kind_of_own_arrays(file) == "still":
        capture = read_still(file)
    elif options.axes is None and holds("H", "H_format"):
        capture = surveyed.read_ytal(file)
    elif options.axes is None and holds("data", "deltaT", "isConfocal"):
        capture = surveyed.read_znlos(file)
    elif options.axes is None and holds("NLOSDATA.transient"):
        capture = surveyed.read_ahn(file)
    elif holds("rect_data", "width"):
        capture = bare.read_otoole(file, options)
    elif holds("meas") and file["meas"].ndim in (3, 4) and file.kind != "NumPy":
        capture = bare.read_lindell(file, options)
    capture = capture or bare.read_own(file, options)
    if capture.layout != "Lindell 2019" and (options.tof or options.frame):
        raise InputError(
            f"{named('tof')} and {named('frame')} are for Lindell's layout, which this file is "
            "not in."
        )
    return capture


def _apply_aim(capture: Capture, options: CaptureOptions, settings: Settings | None) -> None:
    """Decide where the detector looked, for a file that does not list its spots."""
    if capture.layout not in _WITHOUT_SPOTS:
        if options.fixed_spot_m:
            raise InputError(
                f"It states its own laser and detector spots. Leave out {named('fixed_spot_m')}."
            )
        return
    if settings and not capture.is_grid:
        capture.pattern = settings.pattern
        capture.assumed.pop("config", None)
    if options.fixed_spot_m:
        capture.pattern = ScanPattern(
            points_m=capture.pattern.points_m, aim="fixed", at_m=options.fixed_spot_m
        )
        capture.assumed.pop("fixed_spot_m", None)
    elif capture.layout == "plain array" and capture.pattern.is_confocal:
        capture.assumed["fixed_spot_m"] = "a confocal scan, in which the detector follows the laser"


def _inspect(capture: Capture) -> tuple[bool, float]:
    """Refuse unusable values. Return whether they are photon counts, and their sum."""
    values, name = capture.values, capture.variable
    *spots, bins = values.shape
    least = {"grid": 3, "table": 1}.get(capture.scan, 8)
    if min(spots) < least or not 8 <= bins <= MAX_BINS:
        raise InputError(
            f"`{name}` has {shape_text(tuple(spots))} wall points and {bins} time bins. It needs "
            f"8 to {MAX_BINS:,} bins, and a circle needs 8 angles and a grid 3 x 3 points. Check "
            f"{named('axes')}, or crop it."
        )
    whole, total, bad = True, 0.0, 0
    for slab in np.moveaxis(values, int(np.argmax(np.abs(values.strides))), 0):
        if values.dtype.kind == "f":
            bad += slab.size - int(np.count_nonzero(np.abs(slab) < np.float64(_LARGEST_VALUE)))
            whole = whole and not bad and bool((slab == np.rint(slab)).all())
        whole = whole and bool(slab.min() >= 0 and float(slab.max()) < _MOST_COUNTS)
        total += 0.0 if bad else float(slab.sum(dtype=np.float64))
    if bad:
        raise InputError(
            f"`{name}` holds {bad:,} NaN or infinite value(s). Replace them, with 0 where nothing "
            "was measured, and save it again."
        )
    sound = np.delete(values, list(capture.faults), 0) if capture.scan == "table" else values
    return whole and are_photons(sound), total


def _apply_size(capture: Capture, options: CaptureOptions, rig_radius_m: float | None) -> None:
    stated, side_m = capture.span_m, options.size_m
    if capture.scan == "table":
        if side_m or options.radius_m:
            raise InputError(
                "It lists its own wall points, which form no circle or grid. Leave out "
                f"{all_named('radius_m', 'size_m')}."
            )
        return
    if options.radius_m and (not capture.is_grid or (stated is None and side_m is None)):
        side_m = 2 * options.radius_m
    elif stated is None and side_m is None and rig_radius_m and not capture.is_grid:
        side_m = 2 * rig_radius_m
        capture.assumed["radius_m"] = f"the rig's radius of {rig_radius_m:g} m"
    if side_m is not None:
        capture.assumed.pop("size_m", None)
        shape = capture.values.shape
        # The size is along x. Unless the file says otherwise, points are as far apart in y.
        aspect = (shape[1] - 1) / (shape[0] - 1) if capture.is_grid else 1.0
        if stated and stated[0] > 0:
            aspect = stated[1] / stated[0]
        capture.span_m = (side_m, side_m * aspect)
    elif stated and not 0.04 <= min(stated) <= max(stated) <= 10:
        raise InputError(
            f"It gives its scan a width of {stated[0]:g} m, outside 0.04 to 10 m. Give the true "
            f"{named('size_m' if capture.is_grid else 'radius_m')} in metres."
        )


def _apply_timing(capture: Capture, options: CaptureOptions) -> None:
    if options.jitter_ps:
        capture.response = Response.gaussian(options.jitter_ps)
        capture.assumed.pop("jitter_ps", None)
    if options.bin_ps:
        capture.bin_m = options.bin_ps * M_PER_PS
        capture.assumed.pop("bin_ps", None)
    elif capture.bin_m is not None and not 0.1 <= capture.bin_m / M_PER_PS <= 2000:
        raise InputError(
            f"It gives its bins a width of {capture.bin_m / M_PER_PS:g} ps, outside 0.1 to 2000 "
            f"ps. Give the true width with {named('bin_ps')}."
        )
    zero_bin: Any = capture.zero_bin if options.zero_bin is None else options.zero_bin
    if zero_bin is None and capture.edge_m is None:
        zero_bin = 0.0
        capture.assumed["zero_bin"] = "that bin 0 is at the wall"
    if zero_bin == "peak":
        zero_bin = np.array([plane.argmax(axis=-1) for plane in capture.values])
    if zero_bin is not None and capture.bin_m:
        capture.edge_m = -(zero_bin + 0.5) * capture.bin_m
    if capture.edge_m is not None and np.abs(capture.edge_m).max() > 1000:
        raise InputError(
            f"It puts time zero over a kilometre away. Give the true {named('zero_bin')}."
        )
