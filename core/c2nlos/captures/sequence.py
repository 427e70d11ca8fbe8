"""Read a histogram sequence from a NumPy, MATLAB or HDF5 file, and describe it."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from c2nlos._arguments import File, checks_arguments
from c2nlos._util.arrays import Floats
from c2nlos._util.moved import old_names
from c2nlos._util.units import RANGE_M_PER_S
from c2nlos.captures._limits import MAX_BINS
from c2nlos.captures._own_arrays import kind_of_own_arrays, read_start_m, read_valid_and_background
from c2nlos.captures._stored_frames import StoredFrames
from c2nlos.captures.containers import MAX_VALUES, Container, open_container, shape_text
from c2nlos.errors import InputError
from c2nlos.model._faulty_points import fault_warnings, faulty_points
from c2nlos.model._photon_scale import first_frames, measure_scale
from c2nlos.model.histogram_sequence import HistogramSequence, is_whole, why_no_position

MAX_POINTS = 16_384
MAX_FRAME_VALUES = 2**24
MAX_RATE_HZ = 20_000
_NEEDED = ("counts", "laser_m", "detector_m", "bin_s", "start_s", "time_s")
_NEAR_PLANE_M = 0.5  # A curved wall may depart this far from z = 0.
# Programs that count time in days, and their numbers for the years 1990 and 2100.
_DAY_NUMBERS = {"MATLAB's `datenum`": (726_834, 767_011), "a spreadsheet's date": (32_874, 73_051)}

__getattr__ = old_names(__name__)


def holds_sequence(file: Container) -> bool:
    """Whether a file is meant as a sequence, though it may lack some of the arrays."""
    return kind_of_own_arrays(file) == "sequence"


def is_sequence(path: str | os.PathLike[str]) -> bool:
    """As `holds_sequence`. A file that cannot be opened is none."""
    try:
        with open_container(Path(path)) as file:
            return holds_sequence(file)
    except InputError:
        return False


@contextmanager
def open_sequence(path: str | os.PathLike[str]) -> Iterator[HistogramSequence]:
    """Open a sequence whose `counts` are read from the file as they are iterated over.

    An `InputError` that is raised inside the block is given the file's name.
    """
    with open_container(Path(path)) as file:
        yield _read(file)


@checks_arguments
def load_sequence(path: File) -> HistogramSequence:
    """Read a whole sequence, or raise `InputError` naming the array at fault."""
    with open_sequence(path) as sequence:
        if len(sequence.time_s) * sequence.valid.size > MAX_VALUES:
            raise InputError(f"`counts` has over {MAX_VALUES:,} values, too many to hold at once.")
        return replace(sequence, counts=np.array(list(sequence.counts)))


@checks_arguments
def describe_sequence(path: File) -> dict[str, Any]:
    """Say what a sequence holds, in plain values."""
    with open_container(Path(path)) as file:
        sequence = _read(file)
        total, is_counts = 0.0, True
        for frame in sequence.counts:
            total += float(frame.sum(dtype=np.float64))
            is_counts = is_counts and is_whole(frame)
        first = first_frames(sequence)
    faults, sound = faulty_points(first, sequence.valid), sequence.valid.copy()
    sound[list(faults)] = False
    is_counts = is_counts and measure_scale(first, sound).is_photons
    frames, (points, bins) = len(sequence.time_s), sequence.valid.shape
    live, steps_s = sequence.live_points, np.diff(sequence.time_s)
    spots_m = np.vstack(sequence.views.spots_m)
    return {
        "format": file.kind,
        "layout": "histogram sequence",
        "scan": "sequence",
        "frames": frames,
        "points": points,
        "dead_points": sorted(set(range(points)) - set(live.tolist())),
        "bins": bins,
        "resolution_s": sequence.bin_m / RANGE_M_PER_S,
        "duration_s": float(steps_s.sum() * frames / (frames - 1)) if frames > 1 else None,
        "frame_rate_hz": 1 / float(np.median(steps_s)) if frames > 1 else None,
        "range_m": [sequence.start_m.min(), sequence.start_m.max() + bins * sequence.bin_m],
        "size_m": np.ptp(spots_m[:, :2], axis=0).tolist(),
        "is_confocal": bool(np.allclose(sequence.laser_m, sequence.detector_m, atol=1e-3)),
        "is_counts": is_counts,
        "total": total,
        "has_background": sequence.background is not None,
        "warnings": [*filter(None, [why_no_position(sequence)]), *fault_warnings(faults)],
    }


def _read(file: Container) -> HistogramSequence:
    if absent := [name for name in _NEEDED if not file.has(name)]:
        raise InputError(
            f"A histogram sequence needs `{'`, `'.join(absent)}` too. It holds {file.listing()}."
        )
    (frames, points, bins), raster = _shape_of_counts(file), file["counts"].shape[1:-1]

    def shaped(name: str, *shape: int, shared: bool = False) -> Floats:
        """Read an array of this shape, or if `shared` one row that every point has."""
        values = file[name].numbers().squeeze()
        if len(raster) == 2 and values.shape[-3:] == (*raster, 3):
            values = values.reshape(*values.shape[:-3], points, 3).squeeze()
        wanted = tuple(length for length in shape if length != 1)
        if values.shape == wanted or (len(shape) == 2 and values.shape == wanted[::-1]):
            return np.reshape(values if values.shape == wanted else values.T, shape)
        if shared and values.shape == shape[1:]:
            return np.broadcast_to(values, shape).copy()
        raise InputError(
            f"`{name}` is {shape_text(file[name].shape)}, and should be {shape_text(shape)} to go "
            f"with `counts`, which is {frames} frames x {points} points x {bins} bins, in that "
            "order."
        )

    def spots_m(name: str) -> Floats:
        if file[name].size <= 3 * points or (points > 1 and file[name].ndim < 3):
            return shaped(name, points, 3, shared=True)
        each_m = shaped(name, frames, points, 3)
        return each_m if np.ptp(each_m, axis=0).any() else each_m[0]

    laser_m, detector_m = spots_m("laser_m"), spots_m("detector_m")
    bin_s, time_s = file["bin_s"].number(), shaped("time_s", frames)
    valid, background = read_valid_and_background(file, (points, bins))
    _require_wall(np.vstack([laser_m.reshape(-1, 3), detector_m.reshape(-1, 3)]))
    _require_seconds(bin_s, time_s)
    counts = StoredFrames(file, "counts", valid)
    axis_m = bin_s * RANGE_M_PER_S, read_start_m(file, points)
    return HistogramSequence(counts, laser_m, detector_m, *axis_m, time_s, valid, background)


def _shape_of_counts(file: Container) -> tuple[int, int, int]:
    """Return the numbers of frames, points and bins, from the file's header alone."""
    shape = file["counts"].shape
    if len(shape) == 2 and file["laser_m"].size == 3:  # One point, saved without its axis.
        shape = (shape[0], 1, shape[1])
    if len(shape) == 4:  # A raster, by frame, row and column.
        shape = (shape[0], shape[1] * shape[2], shape[3])
    if len(shape) != 3 or 0 in shape:
        raise InputError(f"`counts` is {shape_text(shape)}, and should be frames x points x bins.")
    frames, points, bins = shape
    if points > MAX_POINTS or not 4 <= bins <= MAX_BINS or points * bins > MAX_FRAME_VALUES:
        raise InputError(
            f"`counts` has {points:,} points and {bins:,} bins. A frame may have up to "
            f"{MAX_POINTS:,} points, 4 to {MAX_BINS:,} bins, and {MAX_FRAME_VALUES:,} values in "
            "all. Check that it is frames x points x bins. If it is, crop it or sum neighbouring "
            "bins, and save it again."
        )
    return frames, points, bins


def _require_wall(spots_m: Floats) -> None:
    if np.abs(spots_m).max() > 10:
        raise InputError(f"A spot lies {np.abs(spots_m).max():g} from the origin. Give metres.")
    x_m, y_m, z_m = spots_m.std(axis=0)
    is_edge_on = z_m > max(min(x_m, y_m), 0.02)
    if (off_m := np.abs(spots_m[:, 2]).max()) > _NEAR_PLANE_M or is_edge_on:
        raise InputError(
            f"A spot has z = {off_m:.3f} m. Give `laser_m` and `detector_m` in the wall's own "
            f"frame: x and y run along the wall, which lies within {_NEAR_PLANE_M:g} m of z = 0, "
            "and the scene is at z > 0."
        )


def _require_seconds(bin_s: float, time_s: Floats) -> None:
    if not 1e-13 <= bin_s <= 1e-8:
        raise InputError(f"`bin_s` is {bin_s:g}. Give seconds, from 1e-13 to 1e-8.")
    steps_s = np.diff(time_s)
    if (steps_s <= 0).any():
        raise InputError("`time_s` should rise from each frame to the next. Sort the frames.")
    if len(steps_s) and (rate_hz := 1 / np.median(steps_s)) > MAX_RATE_HZ:
        known = [name for name, (low, high) in _DAY_NUMBERS.items() if low < time_s[0] < high]
        unit = f"It looks like {known[0]}, which is in days" if known else "It may be in days"
        raise InputError(
            f"`time_s` gives {rate_hz:,.0f} frames a second, and the limit is {MAX_RATE_HZ:,}. "
            f"{unit}: if so, subtract its first value and multiply by 86,400 to give seconds."
        )
