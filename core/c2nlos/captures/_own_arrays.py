"""Read a still capture in our own arrays, and the arrays that a sequence shares with it."""

import math
from functools import partial
from typing import Any, Literal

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
from c2nlos.model.gaps import bridged

_SPOTS = ("laser_m", "detector_m")
_LATEST_START_S = 1e-6
_SMOOTH_BINS = 3  # A level of light is the mean of so many bins, since one alone is noisy.


def kind_of_own_arrays(file: Container) -> Literal["still", "sequence"] | None:
    """Say what a file in our own arrays is meant as, though it may lack some of them."""
    spots = [file[name] for name in _SPOTS if file.has(name)]
    if not file.has("counts") or file.has("c2nlos_version"):
        return None
    if file.has("time_s"):
        return "sequence"
    if not spots:
        return None
    shape = _long_axes(file["counts"].shape)
    # Three axes are a raster if the spots have its two. If not, they are frames without times.
    is_still = len(shape) < 3 or any(each.shape == (*shape[:2], 3) for each in spots)
    return "still" if is_still else "sequence"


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
    edge_m = read_start_m(file, points) if file.has("start_s") else None
    capture = arrangement.capture("c2nlos arrays", "counts", shape, read, edge_m)
    if (bin_s := file.number("bin_s")) is not None:
        capture.bin_m = bin_s * RANGE_M_PER_S
    read_extras(file, capture)
    return capture


def _long_axes(shape: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(length for length in shape if length != 1)


def read_start_m(file: Container, points: int) -> Floats:
    """Return the range at which bin 0 begins for each point, in a still capture or a sequence."""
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
    return np.resize(start_s * RANGE_M_PER_S, points)


def read_valid_and_background(
    file: Container, shape: tuple[int, int]
) -> tuple[NDArray[np.bool_], Floats | None]:
    """Return the two optional arrays by [point, bin], in a still capture or a sequence."""
    valid = _per_bin(file, "valid", shape) > 0 if file.has("valid") else np.ones(shape, bool)
    if not valid.any():
        raise InputError("`valid` is false everywhere. It should be true where light was measured.")
    if not file.has("background"):
        return valid, None
    background = np.where(valid, _per_bin(file, "background", shape), 0.0)
    if not np.isfinite(background).all():
        raise InputError("`background` holds NaN or infinity. Mark those bins false in `valid`.")
    return valid, background


def _per_bin(file: Container, name: str, shape: tuple[int, int]) -> NDArray[Any]:
    if not _fits(file[name].shape, shape):
        raise InputError(
            f"`{name}` is {shape_text(file[name].shape)}, and should be {shape[0]} points x "
            f"{shape[1]} bins, to go with `counts`."
        )
    values = file[name].read().squeeze()
    return values.T if values.shape == shape[::-1] != shape else values.reshape(shape)


def _fits(stored: tuple[int, ...], shape: tuple[int, int]) -> bool:
    """Whether an array is [point, bin], its transpose, or a raster [row, column, bin]."""
    stored, wanted = _long_axes(stored), _long_axes(shape)
    is_raster = len(stored) == 3 and math.prod(stored[:2]) == shape[0]
    return math.prod(stored) == math.prod(shape) and (is_raster or stored in (wanted, wanted[::-1]))


def _histograms(file: Container, shape: tuple[int, int]) -> NDArray[Any]:
    """Return `counts` less any `background`, with the bins that are not `valid` bridged."""
    valid, room = read_valid_and_background(file, shape)
    counts = bridged(_per_bin(file, "counts", shape), valid)
    if room is None:
        return counts
    return _less_room(counts.astype(np.float32), bridged(room, valid).astype(np.float32))


def _less_room(values: Floats32, room: Floats32) -> Floats32:
    """Subtract the empty room, and dim the bins where it is bright.

    Its light goes, but its noise stays, and would pass for an object. The dimming brings that noise
    down to the usual bin's, as it grows with the root of the light.
    """
    level = uniform_filter1d(room, _SMOOTH_BINS)
    usual = np.median(level[level > 0]) if (level > 0).any() else np.float32(1)
    return np.asarray((values - room) * np.sqrt(usual / np.maximum(level, usual)))
