"""Write a sinogram for other programs: y-tal's HDF5, MATLAB or NumPy."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import yaml
from numpy.typing import NDArray

from c2nlos._arguments import checks_arguments
from c2nlos._util.arrays import Floats
from c2nlos._util.units import RANGE_M_PER_S
from c2nlos.captures.capture import Capture
from c2nlos.captures.containers import Container
from c2nlos.errors import InputError
from c2nlos.files._provenance import Provenance, saving
from c2nlos.files.kinds import Layout
from c2nlos.files.output import (
    Inputs,
    require_suffix as require_suffix,
    write_arrays as write_arrays,
)
from c2nlos.model.response import Response
from c2nlos.model.scan_pattern import ScanPattern
from c2nlos.model.sinogram import Sinogram

# A confocal circle is written as version 1, which has no pattern, and one detector as version 2.
# In version 3, `detector_at_m` has a row for each detector.
SINOGRAM_VERSION = 3
# A table of views is written in the arrays that users save, which have a version of their own.
TABLE_VERSION, TABLE_VERSION_KEY = 1, "c2nlos_capture_version"
_AIMS = ("confocal", "offset", "fixed")
SINOGRAM_SUFFIXES = (".hdf5", ".h5", ".mat", ".npz")

_H_FORMATS = {"UNKNOWN": 0, "T_Sx_Sy": 1, "T_Lx_Ly_Sx_Sy": 2, "T_Si": 3, "T_Li_Si": 4}
_GRID_FORMATS = {"UNKNOWN": 0, "N_3": 1, "X_Y_3": 2}

_ARRAYS = """sinogram angle_rad range_m radius_m bin_m start_m is_counts response response_start_m
response_bin_m laser_m detector_m scan_radius_m scan_points_m detector_aim detector_at_m"""
_YTAL_ARRAYS = """H H_format volume_format delta_t t_start t_accounts_first_and_last_bounces
scene_info sensor_xyz sensor_grid_xyz sensor_grid_normals sensor_grid_format laser_xyz
laser_grid_xyz laser_grid_normals laser_grid_format"""
_LAYOUT = Layout("sinogram", ["c2nlos_version"], _ARRAYS.split())
_TABLE_ARRAYS = """counts laser_m detector_m bin_s start_s is_counts response response_start_m
response_bin_m"""
_TABLE_LAYOUT = Layout("sinogram", [TABLE_VERSION_KEY], _TABLE_ARRAYS.split())
LAYOUTS = (_LAYOUT, _TABLE_LAYOUT, Layout("sinogram", ["scene_info.c2nlos"], _YTAL_ARRAYS.split()))


def stored_response(shares: Floats, start_m: float, bin_m: float) -> Response:
    """Rebuild the response that an export holds."""
    usable = len(shares) > 0 and shares.min() >= 0 and 0 < shares.sum() < np.inf
    if not (usable and abs(start_m) < 1 and 0 < bin_m * len(shares) < 10):
        raise InputError("Its stored response is damaged. Export the sinogram again.")
    return Response(shares / shares.sum(), start_m, bin_m)


def read_extras(file: Container, capture: Capture) -> None:
    """Give a capture what an export in .mat or .npz says about its values and its response."""
    if file.has("is_counts"):
        capture.is_counts = bool(file["is_counts"].number())
    if file.has("response", "response_start_m", "response_bin_m"):
        axis_m = file["response_start_m"].number(), file["response_bin_m"].number()
        capture.response = stored_response(file["response"].numbers().ravel(), *axis_m)


def stored_pattern(read: Callable[[str], Any], values: NDArray[Any] | None = None) -> ScanPattern:
    """Rebuild the pattern that an export holds, given a reader of its named values.

    `values[row, range]` must have as many rows for each detector.
    """
    try:
        keys = {
            "radius_m": np.ravel(read("scan_radius_m"))[0],
            "points_m": read("scan_points_m"),
            "aim": _AIMS[int(np.ravel(read("detector_aim"))[0])],
            "each_at_m": read("detector_at_m"),
        }
        pattern = ScanPattern.from_keys(keys)
        if values is not None and len(values) % pattern.detectors:
            raise ValueError("its rows do not divide among its detectors")
        return pattern
    except (LookupError, TypeError, ValueError) as error:
        raise InputError("Its stored scan is damaged. Export the sinogram again.") from error


@checks_arguments
def save_sinogram(
    sinogram: Sinogram,
    path: str | Path,
    *,
    source: Inputs = None,
    force: bool = False,
    provenance: Provenance | None = None,
) -> None:
    """Write .hdf5 or .h5 in y-tal's layout, or .mat or .npz. `source` is never overwritten.

    An earlier export is replaced. Any other file needs `force`.
    """
    path = Path(path)
    suffix = require_suffix(path, SINOGRAM_SUFFIXES)
    extras: dict[str, Any] = {"is_counts": bool(sinogram.is_counts)}
    if (response := sinogram.response) is not None:
        extras["response"] = response.shares.tolist()
        extras["response_start_m"] = float(response.start_m)
        extras["response_bin_m"] = float(response.bin_m)
    pattern, version = sinogram.pattern, 1
    if pattern.array is None and not pattern.is_confocal_circle:
        version = 2
        extras["scan_radius_m"], extras["scan_points_m"] = (
            pattern.radius_m,
            [*map(list, pattern.points_m)],
        )
        extras["detector_aim"], extras["detector_at_m"] = (
            _AIMS.index(pattern.aim),
            list(pattern.at_m),
        )
    if pattern.each_at_m:
        version, extras["detector_at_m"] = 3, [*map(list, pattern.each_at_m)]
    with saving(path, provenance, source=source, kind="sinogram", force=force) as scratch:
        if suffix in (".hdf5", ".h5"):
            _write_ytal(sinogram, scratch, {"version": version, **extras})
        elif pattern.array is not None:
            table = {
                TABLE_VERSION_KEY: TABLE_VERSION,
                "counts": sinogram.values,
                "laser_m": pattern.array.laser_m,
                "detector_m": pattern.array.detector_m,
                "bin_s": sinogram.bin_m / RANGE_M_PER_S,
                "start_s": (sinogram.start_m - sinogram.bin_m / 2) / RANGE_M_PER_S,
            }
            write_arrays(scratch, _TABLE_LAYOUT.checked(table | extras))
        else:
            arrays = {
                "c2nlos_version": version,
                "sinogram": sinogram.values,
                "angle_rad": sinogram.angles_rad,
                "range_m": sinogram.ranges_m,
                "radius_m": sinogram.radius_m,
                "bin_m": sinogram.bin_m,
                "start_m": sinogram.start_m,
            }
            if version > 1:
                arrays["laser_m"], arrays["detector_m"] = sinogram.views.spots_m
            write_arrays(scratch, _LAYOUT.checked(arrays | extras))


def _write_ytal(sinogram: Sinogram, path: Path, extras: dict[str, Any]) -> None:
    angles = sinogram.angles_rad
    laser_m, detector_m = sinogram.views.spots_m
    with path.open("w+b") as handle, h5py.File(handle, "w") as file:

        def choice(key: str, names: dict[str, int], name: str) -> None:
            file.create_dataset(key, data=[names[name]], dtype=h5py.enum_dtype(names, "i4"))

        file.create_dataset("H", data=sinogram.values.T.astype(np.float32), compression="gzip")
        choice("H_format", _H_FORMATS, "T_Si")
        for end, points_m in (("sensor", detector_m), ("laser", laser_m)):
            # Times count from the wall, so where the instrument stands has no effect.
            file[f"{end}_xyz"] = np.array([0, 0, 1], np.float32)
            file[f"{end}_grid_xyz"] = points_m.astype(np.float32)
            file[f"{end}_grid_normals"] = np.tile(np.array([0, 0, 1], np.float32), (len(angles), 1))
            choice(f"{end}_grid_format", _GRID_FORMATS, "N_3")
        file["volume_format"] = h5py.Empty(float)
        file["delta_t"] = 2 * sinogram.bin_m
        file["t_start"] = 2 * sinogram.start_m - sinogram.bin_m
        file["t_accounts_first_and_last_bounces"] = False
        file["scene_info"] = yaml.safe_dump({"c2nlos": extras}, default_flow_style=None)
