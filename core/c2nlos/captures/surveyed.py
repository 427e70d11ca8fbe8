"""Layouts that store the position of every wall point: y-tal's, Z-NLOS and Ahn's."""

import itertools
import math
from typing import Any

import numpy as np
import yaml
from numpy.typing import NDArray

from c2nlos._util.arrays import Floats
from c2nlos.captures._arranging import PLUS_Z, Arrangement
from c2nlos.captures._limits import require_size
from c2nlos.captures.capture import Capture
from c2nlos.captures.containers import MAX_VALUES, Container, shape_text
from c2nlos.captures.export import SINOGRAM_VERSION, stored_pattern, stored_response
from c2nlos.errors import InputError, require_version
from c2nlos.model._view_table import ViewTable

_MINUS_Y = np.array([0.0, -1.0, 0.0])
_MAX_SUMMED = 24  # Colours times bounces.


def _views(file: Container, laser: str, detector: str, every_pair: bool = False) -> ViewTable:
    """Pair the spots of two arrays one by one or, with `every_pair`, each with all the others."""
    laser_m, detector_m = (file.positions(name).reshape(-1, 3) for name in (laser, detector))
    if every_pair or 1 in (len(laser_m), len(detector_m)):
        pairs_m = np.broadcast_arrays(laser_m[:, None], detector_m)
        return ViewTable(*(spots_m.reshape(-1, 3) for spots_m in pairs_m))
    if len(laser_m) != len(detector_m):
        raise InputError(
            f"`{laser}` has {len(laser_m)} spots and `{detector}` {len(detector_m)}. Give one of "
            "each for every histogram, or a single spot that they all share."
        )
    return ViewTable(laser_m, detector_m)


def _legs_m(file: Container, views: ViewTable, laser: str, detector: str) -> Floats:
    """Return each view's path from the laser to the wall, plus that back to the detector."""
    ends_m = [file.positions(name).reshape(-1, 1, 3)[0] for name in (laser, detector)]
    return np.asarray(np.linalg.norm(np.subtract(views.spots_m, ends_m), axis=-1).sum(axis=0))


def _half(path_m: float | None) -> float | None:
    return None if path_m is None else path_m / 2


def read_ytal(file: Container) -> Capture:
    """Read y-tal's HDF5, which is also what c2nlos exports."""
    form, stored = file["H_format"].number(), file["H"]
    if (form, stored.ndim) not in ((1, 3), (2, 5), (3, 2), (4, 3)):
        raise InputError(
            f"`H` is {shape_text(stored.shape)} with `H_format` {form:g}. Formats 1 to 4 are "
            "(t, x, y), (t, laser x, laser y, x, y), (t, point) and (t, laser point, point)."
        )
    shape = (*stored.shape[1:], stored.shape[0])

    def read() -> NDArray[Any]:
        return np.moveaxis(stored.read(), 0, -1)

    # Other writers put YAML here that only an unsafe loader reads, and it is of no use to us.
    scene_info = file.texts.get("scene_info", "")
    is_ours = scene_info.startswith("c2nlos:")
    edge_m: Floats | float | None = _half(file.number("t_start"))
    if is_ours and "scan_radius_m" in scene_info:  # It holds its scan, and its rows are in order.
        require_size("H", shape)
        capture = Capture("y-tal", "H", read(), edge_m=edge_m)
    else:
        every_pair = form in (2, 4)
        if every_pair:  # Too many pairs would fill the memory before their histograms did.
            _require_pairs(file, shape)
        views = _views(file, "laser_grid_xyz", "sensor_grid_xyz", every_pair)
        if file.number("t_accounts_first_and_last_bounces"):
            edge_m = (edge_m or 0.0) - _legs_m(file, views, "laser_xyz", "sensor_xyz") / 2
        arrangement = Arrangement(views, _facing(file), in_our_frame=is_ours)
        capture = arrangement.capture("y-tal", "H", shape, read, edge_m)
    capture.bin_m = _half(file.number("delta_t"))
    if is_ours:
        _restore_extras(capture, scene_info)
    return capture


def _require_pairs(file: Container, shape: tuple[int, ...]) -> None:
    lasers, sensors = (file[f"{end}_grid_xyz"].size // 3 for end in ("laser", "sensor"))
    if lasers * sensors != math.prod(shape[:-1]):
        raise InputError(
            f"`H_format` calls for a histogram from each of {lasers} laser spots to each of "
            f"{sensors} sensor spots, and `H` has {math.prod(shape[:-1])}."
        )
    if min(lasers, sensors) > 1:
        require_size("H", (lasers * sensors, shape[-1]))


def _facing(file: Container) -> Floats:
    """Return the mean of the wall's normals, at whichever end of the path has more of them."""
    names = [name for name in ("sensor_grid_normals", "laser_grid_normals") if file.has(name)]
    if not names:
        return PLUS_Z
    normals = file.positions(max(names, key=lambda name: file[name].size)).reshape(-1, 3)
    return np.asarray(normals.mean(axis=0) + 1e-6 * PLUS_Z)


def _restore_extras(capture: Capture, scene_info: str) -> None:
    try:
        extras = yaml.safe_load(scene_info)["c2nlos"]
        require_version("The sinogram", extras["version"], SINOGRAM_VERSION)
        capture.is_counts = bool(extras["is_counts"])
        if "scan_radius_m" in extras:
            capture.pattern = stored_pattern(extras.__getitem__, capture.values)
            capture.span_m = (2 * capture.pattern.radius_m,) * 2
        if "response" in extras:
            shares = np.array([float(share) for share in extras["response"]])
            start_m, bin_m = float(extras["response_start_m"]), float(extras["response_bin_m"])
            capture.response = stored_response(shares, start_m, bin_m)
    except (yaml.YAMLError, KeyError, TypeError, ValueError) as error:
        raise InputError("Its `scene_info` is damaged. Export the sinogram again.") from error


def read_znlos(file: Container) -> Capture:
    """Read the Zaragoza synthetic data set, summing colours and bounces."""
    data = file["data"]
    if not file["isConfocal"].number():
        raise InputError(
            "It is not confocal (`isConfocal` is 0), and only confocal files are read in the "
            "Z-NLOS layout. Convert it with y-tal, whose layout is read with any spots."
        )
    points_m = file.positions("cameraGridPositions")
    lasers = "laserGridPositions" if file.has("laserGridPositions") else "cameraGridPositions"
    views = _views(file, lasers, "cameraGridPositions")
    # MATLAB drops the colour's axis where its length is 1.
    spots = points_m.shape[:-1]
    if data.ndim in (4, 5) and data.shape[:2] == spots:
        summed, reverse = (2, 4)[: data.ndim - 3], False
    elif data.ndim in (4, 5) and data.shape[-2:] == spots:
        summed, reverse = (0, 2) if data.ndim == 5 else (1,), True
    else:
        raise InputError(
            f"`data` is {shape_text(data.shape)}. It should be (colour, t, bounce, s, s) or the "
            f"reverse, with s, s the {shape_text(spots)} of `cameraGridPositions`."
        )
    parts = math.prod(data.shape[axis] for axis in summed)
    if not 0 < parts <= _MAX_SUMMED:
        raise InputError(
            f"`data` is too large or empty: {shape_text(data.shape)}, and the limit is "
            f"{_MAX_SUMMED} colours times bounces of {MAX_VALUES:,} values each."
        )

    def read() -> NDArray[Any]:
        picks = itertools.product(*(range(data.shape[axis]) for axis in summed))
        layers = (data.read(dict(zip(summed, pick, strict=True))) for pick in picks)
        total: NDArray[Any] = next(layers).astype(np.float32)
        for layer in layers:
            total += layer
        return np.moveaxis(total, 0, -1) if reverse else total

    shape = (*spots, data.size // parts // math.prod(spots))
    legs_m = _legs_m(file, views, "laserPosition", "cameraPosition")
    edge_m = ((file.number("t0") or 0.0) - legs_m) / 2
    capture = Arrangement(views, _MINUS_Y).capture("Z-NLOS", "data", shape, read, edge_m)
    capture.bin_m = file["deltaT"].number() / 2
    return capture


def read_ahn(file: Container) -> Capture:
    """Read the struct of Ahn et al. (2019). Its x and y are kept, and depth is from the wall."""
    views, stored = _views(file, "NLOSDATA.l", "NLOSDATA.s"), file["NLOSDATA.transient"]
    arrangement = Arrangement(views.shifted((0, 0, -views.centre_m[2])))
    bin_m = file["NLOSDATA.delta"].number() / 2
    times_m = file["NLOSDATA.times"].numbers().ravel()
    edge_m = (float(times_m[0]) - bin_m) / 2 if len(times_m) else None
    capture = arrangement.capture("Ahn 2019", stored.name, stored.shape, stored.read, edge_m)
    capture.bin_m = bin_m
    return capture
