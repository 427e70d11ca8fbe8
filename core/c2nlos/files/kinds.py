"""Recognise the results that c2nlos writes, so that a command replaces only its own."""

import re
import warnings
import zipfile
from pathlib import Path
from typing import Literal

Kind = Literal["tracks", "objects", "truth", "image", "volume", "sinogram", "background", "info"]

_PLACE = "x_m y_m z_m"
_SPREAD = "sx_m sy_m sz_m extent_m photons"
TABLE_COLUMNS: dict[Kind, list[str]] = {
    "tracks": f"frame time_s track_id {_PLACE} vx_m_s vy_m_s vz_m_s {_SPREAD}".split(),
    "objects": f"{_PLACE} {_SPREAD}".split(),
    "truth": f"frame time_s object {_PLACE}".split(),
}
PNG_KEY = "c2nlos result"
INFO_KEY = "c2nlos_info_version"

_YTAL = "H H_format volume_format delta_t t_start t_accounts_first_and_last_bounces scene_info " + (
    " ".join(
        f"{end}_xyz {end}_grid_xyz {end}_grid_normals {end}_grid_format"
        for end in ("sensor", "laser")
    )
)
# The arrays that mark each kind, and the others it may hold. A file with any more has been added
# to, as when MATLAB saves its whole workspace, and is no longer only a result.
_ARRAYS: list[tuple[Kind, str, str]] = [
    *((kind, f"c2nlos_{kind}_version", " ".join(names)) for kind, names in TABLE_COLUMNS.items()),
    ("image", "c2nlos_result_version image", "x_m y_m depth_m tilt time_s warnings"),
    ("volume", "c2nlos_result_version volume", f"{_PLACE} warnings"),
    ("background", "c2nlos_background", "pattern counts revolutions radius_m period_s "
     "start_angle_rad"),
    ("sinogram", "c2nlos_version", "sinogram angle_rad range_m radius_m bin_m start_m is_counts "
     "response response_start_m response_bin_m laser_m detector_m scan_radius_m scan_points_m "
     "detector_aim detector_at_m"),
    ("sinogram", "scene_info.c2nlos", _YTAL),
]  # fmt: skip


def kind_of(path: Path) -> str | None:
    """Name the kind of result that a file holds, by its content. Any other file gives None."""
    with path.open("rb") as file:
        head = file.read(1024)
    if head.startswith(b"\x89PNG"):
        found = re.search(b"tEXt" + PNG_KEY.encode() + rb"\0([a-z]+)\.", head)
        return found[1].decode() if found else None
    if head.startswith(b'{"' + INFO_KEY.encode()):
        return "info"
    heading = head.partition(b"\n")[0].rstrip(b"\r").decode("latin-1").split(",")
    for kind, columns in TABLE_COLUMNS.items():
        if heading == columns:
            return kind
    try:
        with warnings.catch_warnings(action="ignore"):
            names = _array_names(path, head)
    except Exception:  # The parsers answer a damaged file with almost any exception.
        return None
    for kind, marks, others in _ARRAYS:
        if set(marks.split()) <= names <= {*marks.split(), *others.split()}:
            return kind
    return None


def _array_names(path: Path, head: bytes) -> set[str]:
    if head.startswith(b"PK"):
        with zipfile.ZipFile(path) as archive:
            return {name.removesuffix(".npy") for name in archive.namelist()}
    if head.startswith(b"MATLAB 5"):
        import scipy.io

        with path.open("rb") as file:
            return {name for name, _, _ in scipy.io.whosmat(file)}
    if head.startswith(b"\x89HDF"):
        import h5py

        with path.open("rb") as file, h5py.File(file, "r") as arrays:
            is_export = "scene_info" in arrays and arrays["scene_info"][()][:7] == b"c2nlos:"
            return {*arrays, *["scene_info.c2nlos"] * is_export}
    return set()
