"""Layouts that store an array and little else: O'Toole's, Lindell's and a lab's own."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from c2nlos._util.arrays import Floats
from c2nlos._util.units import M_PER_PS as M_PER_PS, RANGE_M_PER_S
from c2nlos._util.wording import named
from c2nlos.captures._limits import require_size
from c2nlos.captures.capture import Capture
from c2nlos.captures.containers import Container, Variable, open_container, shape_text
from c2nlos.captures.export import SINOGRAM_VERSION, read_extras, stored_pattern
from c2nlos.captures.options import CaptureOptions
from c2nlos.errors import InputError, require_version
from c2nlos.model.response import Response
from c2nlos.model.scan_pattern import ScanPattern

_MIN_CAPTURE_VALUES = 64


def lindell_hint() -> str:
    """Say how to give the time zero that a file in Lindell's layout lacks."""
    return (
        "If `meas` is in Lindell's layout, its time zero is a `tofgrid` in a second file, and "
        f"none lies beside it. Give that file with {named('tof')}, or {named('zero_bin', 0)} if "
        "bin 0 is at the wall."
    )


def _read(variable: Variable, pick: dict[int, int] | None = None) -> NDArray[Any]:
    """Read histograms unless they are too large. For that, the longest axis is taken for time."""
    lengths = [length for length in variable.shape[len(pick or ()) :] if length != 1]
    if len(lengths) > 1:
        require_size(variable.name, tuple(sorted(lengths)))
    return variable.read(pick)


def _ordered(values: NDArray[Any], name: str, order: list[tuple[str, int]]) -> NDArray[Any]:
    """View an array as [angle, t] or [x, y, t]."""
    names = [axis for axis, _ in order]
    if len(order) != values.ndim:
        raise InputError(
            f"`{name}` is {shape_text(values.shape)}, which does not fit the axes "
            f"{','.join(names)}. Name each of its axes with {named('axes')}."
        )
    values = values[tuple(slice(None, None, direction) for _, direction in order)]
    if ("angle", -1) in order:  # Clockwise, and still starting at angle 0.
        values = np.roll(values, 1, axis=names.index("angle"))
    return values.transpose([names.index(n) for n in ("angle", "x", "y", "t") if n in names])


def read_otoole(file: Container, options: CaptureOptions) -> Capture:
    """Read a grid of O'Toole, Lindell and Wetzstein (2018)."""
    order = options.axis_order() or [("x", 1), ("y", 1), ("t", 1)]
    values = _ordered(_read(file["rect_data"]), "rect_data", order)
    side_m = 2 * file["width"].number()
    capture = Capture("O'Toole 2018", "rect_data", values, (side_m, side_m), bin_m=4 * M_PER_PS)
    capture.zero_bin = 0.0
    capture.assumed["bin_ps"] = "4 ps bins, as usual in this layout"
    _read_customary(file, capture)
    return capture


def _read_customary(file: Container, capture: Capture) -> None:
    """Read the numbers that O'Toole's scripts and Wu et al. (2021) name without a unit."""
    prefix = capture.variable[: capture.variable.rfind(".") + 1]

    def number(name: str) -> float | None:
        is_number = file.has(prefix + name) and file[prefix + name].size == 1
        return file[prefix + name].number() if is_number else None

    name = "timeRes" if number("timeRes") else "bin_resolution"
    if not (bin_s := number(name)):
        return
    capture.bin_m = bin_s * RANGE_M_PER_S
    capture.assumed["bin_ps"] = f"{bin_s * 1e12:g} ps bins, from `{name}` in seconds"
    if capture.is_grid and capture.span_m is None and (width_m := number("width")):
        capture.span_m = (2 * width_m, 2 * width_m)
        capture.assumed["size_m"] = f"a side of {2 * width_m:g} m, which is twice `width`"
    if (fwhm_ps := number("pulsewidth")) and 1 <= fwhm_ps <= 2000:
        capture.response = Response.gaussian(fwhm_ps)
        capture.assumed["jitter_ps"] = f"a response {fwhm_ps:.0f} ps wide, from `pulsewidth`"


def read_lindell(file: Container, options: CaptureOptions) -> Capture | None:
    """Read a grid of Lindell, Wetzstein and O'Toole (2019), unless `meas` is a lab's own array.

    It is theirs if a `tofgrid` goes with it, or if it has their shape and time zero is given.
    """
    meas = file["meas"]
    order = options.axis_order() or [("y", 1), ("x", 1), ("t", 1)]
    pick = {0: options.frame or 0} if meas.ndim == 4 else {}
    shape, time_axis = meas.shape[len(pick) :], [name for name, _ in order].index("t")
    spots = tuple(n for axis, n in enumerate(shape) if axis != time_axis)
    found = _find_tofgrid(file, options.tof, spots)
    has_shape = shape[0] == shape[1] and time_axis == 2
    if not (found or pick or (has_shape and options.zero_bin is not None)):
        return None
    assumed = {
        "bin_ps": "32 ps bins, as usual in this layout",
        "size_m": "a side of 2 m, as usual in this layout",
    }
    if pick and pick[0] >= meas.shape[0]:
        raise InputError(
            f"{named('frame')} is {pick[0]}, and its frames are 0 to {meas.shape[0] - 1}."
        )
    if pick and options.frame is None:
        assumed["frame"] = f"frame 0 of {meas.shape[0]}"
    capture = Capture(
        "Lindell 2019", "meas", _ordered(_read(meas, pick), "meas", order), (2.0, 2.0)
    )
    capture.bin_m, capture.assumed, capture.wraps = 32 * M_PER_PS, assumed, True
    if options.zero_bin is not None:
        return capture
    if found is None:
        raise InputError(lindell_hint())
    tof_ps, source = found
    if options.tof is None and source != file.path:
        assumed["tof"] = f"time zero from {source.name}"
    capture.edge_m = -M_PER_PS * _ordered(np.expand_dims(tof_ps, time_axis), "meas", order)[..., 0]
    return capture


def _find_tofgrid(
    file: Container, given: Path | None, spots: tuple[int, ...]
) -> tuple[Floats, Path] | None:
    def read(path: Path) -> tuple[Floats, Path]:
        with open_container(path) as other:
            if other["tofgrid"].shape != spots:
                raise InputError(
                    f"`tofgrid` is {shape_text(other['tofgrid'].shape)}, and `meas` has "
                    f"{shape_text(spots)} points. Give the file that goes with it."
                )
            return other["tofgrid"].numbers(), path

    if given is not None or file.has("tofgrid"):
        return read(given or file.path)
    for path in _neighbours(file.path):
        with suppress(InputError):
            return read(path)
    return None


def _neighbours(path: Path) -> Iterator[Path]:
    """Yield the files beside `path` with `tof` in their name, its namesake first."""
    namesake = path.name.lower().replace("meas", "tof")
    named = [p for p in path.parent.iterdir() if "tof" in p.name.lower() and p.is_file()]
    yield from sorted(named, key=lambda p: (p.name.lower() != namesake, p.name))[:20]


def read_own(file: Container, options: CaptureOptions) -> Capture:
    """Read one large array under any name, and the few numbers whose names give their unit."""
    variable = file[options.variable] if options.variable else _only_large_array(file)
    if len(_long_axes(variable)) not in (2, 3):
        raise InputError(
            f"`{variable.name}` is {shape_text(variable.shape)}, and a capture is (angle, t) or "
            f"(x, y, t) in any order. Choose with {named('variable')} from {file.listing()}."
        )
    values = _read(variable).squeeze()
    capture = Capture("plain array", variable.name, values)
    order = options.axis_order()
    if file.has("c2nlos_version"):
        require_version("The sinogram", int(file["c2nlos_version"].number()), SINOGRAM_VERSION)
        capture.layout, order = "c2nlos sinogram", order or [("angle", 1), ("t", 1)]
        read_extras(file, capture)
        if file.has("scan_radius_m"):
            capture.pattern = stored_pattern(lambda name: file[name].numbers(), values)
    if order is None:
        order = _likely_order(values, variable.name)
        capture.assumed["axes"] = "the axes " + ",".join(name for name, _ in order)
    capture.values = _ordered(values, variable.name, order)

    def stated(**metres_per_unit: float) -> float | None:
        prefix = variable.name[: variable.name.rfind(".") + 1]
        for name, scale in metres_per_unit.items():
            if (value := file.number(prefix + name)) is not None:
                return value * scale
        return None

    if (span_m := stated(size_m=1, radius_m=2)) is not None:
        capture.span_m = (span_m, span_m)
    capture.bin_m = stated(bin_m=1, bin_ps=M_PER_PS, bin_s=RANGE_M_PER_S)
    if capture.bin_m is None:
        _read_customary(file, capture)
    if capture.is_grid and file.has("sampling_spacing", "ts", "SPAD_index"):
        _read_liu(file, capture, order)
    if not capture.is_grid and capture.span_m is None:
        capture.assumed["config"] = (
            f"a circle: nothing in the file shows that its {len(capture.values)} rows are evenly "
            "spaced round one, and not a line of points or one point at many moments"
        )
    if (start_m := stated(start_m=1)) is not None and capture.bin_m:
        capture.edge_m = start_m - capture.bin_m / 2
    return capture


def _read_liu(file: Container, capture: Capture, order: list[tuple[str, int]]) -> None:
    """Read the scale and the detector's spot of a grid of Liu, Bauer and Velten (2020)."""
    pitch_m, index = file["sampling_spacing"].number(), file["SPAD_index"].numbers().ravel()
    if len(index) != 2:
        raise InputError(
            f"`SPAD_index` is {shape_text(file['SPAD_index'].shape)}, and should be two numbers: "
            "the row and the column of the grid at which the detector looks."
        )
    last = dict(zip("xy", np.subtract(capture.values.shape[:2], 1).tolist(), strict=True))
    across = [(name, direction) for name, direction in order if name != "t"]
    spot_m = {
        name: direction * (place - last[name] / 2) * pitch_m
        for (name, direction), place in zip(across, index.tolist(), strict=True)
    }
    capture.layout, capture.bin_m = "Liu 2020", file["ts"].number() * RANGE_M_PER_S
    capture.span_m = (last["x"] * pitch_m, last["y"] * pitch_m)
    capture.pattern = ScanPattern(aim="fixed", at_m=(spot_m["x"], spot_m["y"]))
    capture.assumed["fixed_spot_m"] = (
        f"a detector fixed at x {spot_m['x']:z.3f}, y {spot_m['y']:z.3f} m, from `SPAD_index` "
        "counted from 0"
    )


def _long_axes(variable: Variable) -> list[int]:
    return [length for length in variable.shape if length != 1]


def _only_large_array(file: Container) -> Variable:
    arrays = [v for v in file.variables.values() if len(_long_axes(v)) > 1]
    arrays.sort(key=lambda v: -v.size)
    if not arrays or arrays[0].size < _MIN_CAPTURE_VALUES:
        raise InputError(
            "It holds no numeric array of (angle, t) or (x, y, t). Its numeric arrays: "
            f"{file.listing()}."
        )
    if len(arrays) > 1 and 4 * arrays[1].size > arrays[0].size:
        raise InputError(
            f"It holds several large arrays. Choose with {named('variable')}: {file.listing()}."
        )
    return arrays[0]


def _likely_order(values: NDArray[Any], name: str) -> list[tuple[str, int]]:
    """Take for time the odd axis of a square grid, else the one along which light varies most."""
    odd = [a for a, n in enumerate(values.shape) if values.shape.count(n) == 1]
    if values.ndim == 3 and len(odd) == 1:
        time_axis = odd[0]
    else:
        axes = set(range(values.ndim))
        with np.errstate(all="ignore"):
            spread = [values.mean(tuple(axes - {a}), np.float64).std() for a in sorted(axes)]
        second, time_axis = (int(a) for a in np.argsort(spread)[-2:])
        if not spread[time_axis] > 2 * spread[second]:
            time_axis = int(np.argmax(values.shape))
            if time_axis not in odd:
                raise InputError(
                    f"`{name}` is {shape_text(values.shape)}, and nothing shows which axis is "
                    f"time. Give the order with {named('axes')}, as angle,t or x,y,t."
                )
    names = ["angle"] if values.ndim == 2 else ["x", "y"]
    names.insert(time_axis, "t")
    return [(axis, 1) for axis in names]
