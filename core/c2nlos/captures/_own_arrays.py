"""Read a still capture in our own arrays, which are a histogram sequence's without `time_s`."""

import math
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d

from c2nlos._util.arrays import Floats, Floats32
from c2nlos._util.units import RANGE_M_PER_S
from c2nlos.captures._arranging import Arrangement
from c2nlos.captures.capture import Capture
from c2nlos.captures.containers import Container, shape_text
from c2nlos.captures.export import TABLE_VERSION, TABLE_VERSION_KEY, read_extras
from c2nlos.errors import InputError, require_version
from c2nlos.model._view_table import ViewTable

_SPOTS = ("laser_m", "detector_m")
_LATEST_START_S = 1e-6
_SMOOTH_BINS = 3  # A level of light is the mean of so many bins, since one alone is noisy.


def holds_still(file: Container) -> bool:
    """Whether a file is meant as a still capture in our arrays, though it may lack some."""
    spots = [file[name] for name in _SPOTS if file.has(name)]
    if not (file.has("counts") and spots) or file.has("time_s") or file.has("c2nlos_version"):
        return False
    shape = _long_axes(file["counts"].shape)
    # Three axes are a raster if the spots have its two. If not, they are frames without times.
    return len(shape) < 3 or any(each.shape == (*shape[:2], 3) for each in spots)


def read_still(file: Container) -> Capture:
    """Read `counts[point, bin]`, with a laser spot and a detector spot for each point."""
    if absent := [name for name in _SPOTS if not file.has(name)]:
        raise InputError(
            f"A still capture needs `{absent[0]}` too. If it is confocal, save the same spots as "
            f"both `laser_m` and `detector_m`. It holds {file.listing()}."
        )
    if version := file.number(TABLE_VERSION_KEY):
        require_version("The capture", int(version), TABLE_VERSION)
    spots_m = [file.positions(name).reshape(-1, 3) for name in _SPOTS]
    points = max(map(len, spots_m))
    if min(map(len, spots_m)) not in (1, points):
        raise InputError(
            f"`laser_m` has {len(spots_m[0])} spots and `detector_m` {len(spots_m[1])}. Give one "
            "for each histogram, or a single spot that they all share."
        )
    arrangement = Arrangement(ViewTable(*np.broadcast_arrays(*spots_m)), in_our_frame=True)
    shape = (points, file["counts"].size // points)
    if not _fits(file["counts"].shape, shape):
        raise InputError(
            f"`counts` is {shape_text(file['counts'].shape)}, and should be {points} points x "
            f"bins, as the file gives {points} spot(s). If its rows are frames, add `time_s`."
        )
    read = partial(_histograms, file, shape)
    capture = arrangement.capture("c2nlos arrays", "counts", shape, read, _edge_m(file, points))
    if (bin_s := file.number("bin_s")) is not None:
        capture.bin_m = bin_s * RANGE_M_PER_S
    read_extras(file, capture)
    return capture


def _long_axes(shape: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(length for length in shape if length != 1)


def _edge_m(file: Container, points: int) -> Floats | float | None:
    if not file.has("start_s"):
        return None
    start_s = file["start_s"].numbers()
    if start_s.size not in (1, points):
        raise InputError(
            f"`start_s` is {shape_text(start_s.shape)}, and should be one value, or one for each "
            f"of the {points} points."
        )
    if (latest_s := np.abs(start_s).max()) > _LATEST_START_S:
        raise InputError(
            f"`start_s` reaches {latest_s:g}. Give seconds, within {_LATEST_START_S:g}."
        )
    edge_m = start_s * RANGE_M_PER_S
    return edge_m if np.ptp(edge_m) else float(edge_m.flat[0])


def _fits(stored: tuple[int, ...], shape: tuple[int, int]) -> bool:
    """Whether an array is [point, bin], its transpose, or a raster [row, column, bin]."""
    stored, wanted = _long_axes(stored), _long_axes(shape)
    is_raster = len(stored) == 3 and math.prod(stored[:2]) == shape[0]
    return math.prod(stored) == math.prod(shape) and (is_raster or stored in (wanted, wanted[::-1]))


def _histograms(file: Container, shape: tuple[int, int]) -> NDArray[Any]:
    """Return `counts` less any `background`, with the bins that are not `valid` bridged."""

    def read(name: str) -> NDArray[Any]:
        if not _fits(file[name].shape, shape):
            raise InputError(
                f"`{name}` is {shape_text(file[name].shape)}, and should be {shape[0]} points x "
                f"{shape[1]} bins, as `counts` is."
            )
        values = file[name].read().squeeze()
        return values.T if values.shape == shape[::-1] != shape else values.reshape(shape)

    valid = read("valid") > 0 if file.has("valid") else None
    if valid is not None and not valid.any():
        raise InputError("`valid` is false everywhere. It should be true where light was measured.")

    def measured(name: str) -> NDArray[Any]:
        return read(name) if valid is None else _bridged(read(name), valid)

    if not file.has("background"):
        return measured("counts")
    room = measured("background").astype(np.float32)
    if not np.isfinite(room).all():
        raise InputError("`background` holds NaN or infinity. Mark those bins false in `valid`.")
    return _less_room(measured("counts").astype(np.float32), room)


def _less_room(values: Floats32, room: Floats32) -> Floats32:
    """Subtract the empty room, and dim the bins where it is bright.

    Its light goes, but its noise stays, and would pass for an object. The dimming brings that noise
    down to the usual bin's, as it grows with the root of the light.
    """
    level = uniform_filter1d(room, _SMOOTH_BINS)
    usual = np.median(level[level > 0]) if (level > 0).any() else np.float32(1)
    return np.asarray((values - room) * np.sqrt(usual / np.maximum(level, usual)))


def _bridged(values: NDArray[Any], valid: NDArray[np.bool_]) -> NDArray[Any]:
    """Fill invalid bins from the valid ones beside them, since a step would come into focus.

    A point without valid bins becomes all zeros, which is how other layouts mark a dead one.
    """
    values = np.where(valid, values, 0)
    for row in np.flatnonzero(valid.any(axis=1) & ~valid.all(axis=1)):
        known, missing = np.flatnonzero(valid[row]), np.flatnonzero(~valid[row])
        level = uniform_filter1d(values[row, known].astype(np.float64), _SMOOTH_BINS)
        filled = np.interp(missing, known, level)
        if (values[row] == np.rint(values[row].astype(np.float64))).all():
            # Rounding the running sum keeps counts whole, and keeps a level of under one count.
            filled = np.diff(np.rint(np.cumsum(filled)), prepend=0)
        values[row, missing] = filled
    return values
