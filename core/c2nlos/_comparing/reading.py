"""Read tracks or the truth. Columns are found by their names, which also give their units."""

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from c2nlos._comparing.sheet import Sheet, sheets
from c2nlos._comparing.trajectories import Rows
from c2nlos._sources.notes import Notes
from c2nlos._util.arrays import Floats
from c2nlos._util.wording import named
from c2nlos.captures.containers import open_container
from c2nlos.errors import InputError, require_version
from c2nlos.files.output import HDF5_SUFFIXES
from c2nlos.files.tables import TABLE_COLUMNS, TABLE_VERSION

MAX_OBJECTS = 64

_METRES = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "in": 0.0254, "inch": 0.0254, "ft": 0.3048}
_METRES |= {
    prefix + word: size
    for prefix, size in (("", 1.0), ("centi", 1e-2), ("milli", 1e-3))
    for word in ("meter", "meters", "metre", "metres")
}
_SECONDS = dict.fromkeys(("", "s", "sec", "secs", "second", "seconds"), 1.0)
_SECONDS |= {"ms": 1e-3, "milliseconds": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0}
_TIMES = ("time", "t", "timestamp", "stamp", "timestamps", "unixtime")
_NAMES = ("trackid", "object", "objectid", "body", "name", "marker", "subject", "person", "id")
_POSITION = r"\b(pos|position|translation|global angle|field|pose)\b"
_NO_POSITION = r"(?i)\b(q|quat\w*|rot\w*|orientation|euler|v|vel\w*|acc\w*|room|unlabell?ed)\b|^\*"
_EXTRAS = ("frame", "sx_m", "sy_m", "sz_m", "unix_time_s")


@dataclass(frozen=True)
class Hints:
    """What the user says about a file, in case it does not say so itself."""

    notes: Notes
    unit: str | None = None
    rate_hz: float | None = None
    body: str | None = None


def read_rows(given: Path | Mapping[str, Any], hints: Hints) -> Rows:
    """Read a table of text, a file of arrays that c2nlos saved, or a dictionary of columns."""
    if isinstance(given, Mapping):
        cells = zip(*(map(str, np.ravel(column)) for column in given.values()), strict=False)
        rows = {number: list(row) for number, row in enumerate(cells, 1)}
        name, tables = "The table", iter([Sheet("The table", [], list(given), [], rows)])
    elif given.suffix.lower() in (".npz", ".mat", *HDF5_SUFFIXES):
        return read_rows(_arrays(given), hints)
    else:
        name, tables = str(given), sheets(given, _is_heading)
    for sheet in tables:
        if _is_heading(sheet.heading) and (points := _points(sheet, hints)):
            return _rows(sheet, points, hints)
    raise InputError(
        f"{name} has no table of positions. It needs a row of headings that names the time and "
        "three lengths, such as time_s,x_mm,y_mm,z_mm. Export it with its header."
    )


def _arrays(path: Path) -> dict[str, Any]:
    with open_container(path) as file:
        if file.has("c2nlos_tracks_version"):
            version = int(file["c2nlos_tracks_version"].number())
            require_version(str(path), version, TABLE_VERSION)
        wanted = ("frame", "time_s", "track_id", "object", "x_m", "y_m", "z_m", *_EXTRAS)
        return {name: file[name].numbers() for name in wanted if file.has(name)}


def _split(heading: str, units: Mapping[str, float]) -> tuple[list[str], str]:
    """Split a heading such as "Head X (mm)" into its words and its unit, which may be empty."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading).lower()
    words = re.findall(r"[^\W_]+", re.sub("[\u00b5\u03bc]", "u", spaced))
    if len(words) > 1 and words[-1] in units:
        return words[: -2 if words[-2] == "in" else -1], words[-1]
    return words, ""


def _column(heading: list[str], names: tuple[str, ...]) -> int | None:
    """Find the column that has the earliest of these names."""
    plain = ["".join(_split(cell, _SECONDS)[0]) for cell in heading]
    return next((plain.index(name) for name in names if name in plain), None)


def _axis(heading: str) -> tuple[str, str, str] | None:
    """Return the name of the point, the axis and the unit, if this heads a coordinate."""
    words, unit = _split(heading, _METRES)
    if found := re.fullmatch(r"(.*?)\b(?:t|p|pos)?([xyz])(?: pos| position)?", " ".join(words)):
        return re.sub(_POSITION + r"|\bt\b", "", found[1]).strip(), found[2], unit
    return None


def _is_heading(cells: list[str]) -> bool:
    axes = {found[1] for found in map(_axis, cells) if found}
    return len(axes) == 3 and _column(cells, (*_TIMES, "frame")) is not None


def _cell(row: list[str], column: int) -> str:
    return row[column] if column < len(row) else ""


def _points(sheet: Sheet, hints: Hints) -> dict[str, Floats]:
    """Return [row, 3] in metres for each marker or body that has columns of its own."""
    title = next((row for row in sheet.above if "Length Units" in row), [])  # Motive's.
    usual_unit = _cell(title, title.index("Length Units") + 1).lower() if title else ""
    motive = sheet.above[sheet.above.index(title) + 1 :] if title else []
    found: dict[tuple[str, str], dict[str, tuple[int, str]]] = {}
    vicon_name = ""
    for column, heading in enumerate(sheet.heading):
        if sheet.is_vicon and sheet.above:  # A name stands over its first column.
            vicon_name = _cell(sheet.above[-1], column).removeprefix("Global Angle ") or vicon_name
        if not (axis := _axis(heading)):
            continue
        kind, (name, letter, unit) = "", axis
        if len(motive) > 2:  # Its rows give the kind, the name, some ids, and the quantity.
            kind, name = _cell(motive[0], column), _cell(motive[1], column)
            if _cell(motive[-1], column) != "Position":
                continue
        unit = unit or _cell(sheet.units, column).strip("[]()").lower() or usual_unit
        if unit in _METRES or not unit:
            found.setdefault((kind, vicon_name or name), {}).setdefault(letter, (column, unit))
    whole = {key: columns for key, columns in found.items() if len(columns) == 3}
    kept = [key for key in whole if not re.search(_NO_POSITION, key[1])] or [*whole]
    if not hints.body:
        kept = [key for key in kept if key[0] == "Rigid Body" or not key[1]] or kept
    return {
        key[1]: np.column_stack([_lengths_m(sheet, *whole[key][axis], hints) for axis in "xyz"])
        for key in kept
    }


def _lengths_m(sheet: Sheet, column: int, unit: str, hints: Hints) -> Floats:
    if unit and hints.unit and _METRES[unit] != _METRES[hints.unit]:
        raise InputError(f"{sheet.name} gives its lengths in {unit}. Leave out {named('unit')}.")
    if not (unit or hints.unit or "qw" in sheet.heading):  # TUM's format is always in metres.
        hints.notes.warn(
            f"{sheet.name} does not give its unit of length. Assuming metres; {named('unit')} "
            "changes that."
        )
    return sheet.numbers(column) * _METRES[unit or hints.unit or "m"]


def _times_s(sheet: Sheet, hints: Hints) -> Floats:
    if (column := _column(sheet.heading, _TIMES)) is not None:
        unit = _split(sheet.heading[column], _SECONDS)[1] or _cell(sheet.units, column).strip(
            "[]()"
        )
        if unit.lower() not in _SECONDS:
            raise InputError(f"{sheet.name} gives its times in {unit!r}. Give them in seconds.")
        return sheet.numbers(column) * _SECONDS[unit.lower()]
    frames = sheet.numbers(_column(sheet.heading, ("frame",)) or 0)
    rate_hz = hints.rate_hz
    if sheet.is_vicon:  # Vicon counts from 1, and gives the rate above the names.
        frames = frames - 1
        for stated, *others in reversed(sheet.above):
            if re.fullmatch(r"\d+([.,]\d+)?", stated) and not any(others):
                rate_hz = rate_hz or float(stated.replace(",", "."))
    if not rate_hz:
        raise InputError(
            f"{sheet.name} has frame numbers but no times. Give its frame rate as "
            f"{named('rate_hz')}."
        )
    return frames / rate_hz


def _rows(sheet: Sheet, points: dict[str, Floats], hints: Hints) -> Rows:
    time_s, extra = _times_s(sheet, hints), {}
    if len(points) == 1 and (column := _column(sheet.heading, _NAMES)) is not None:
        labels, (position_m,) = _labels(sheet.texts(column)), points.values()
        if len(set(labels)) == len(set(time_s)) == len(labels) > 2:  # It only numbers the rows.
            labels = np.full(len(labels), "")
        if hints.body:
            chosen = _chosen([*dict.fromkeys(labels.tolist())], hints.body, sheet.name)
            time_s = np.where(np.isin(labels, chosen), time_s, np.nan)
    else:
        # The markers "Ann:head" and "Ann:hip" are on one body, which is taken to be at their mean.
        bodies: dict[str, list[Floats]] = {}
        for name in _chosen([*points], hints.body, sheet.name) if hints.body else points:
            bodies.setdefault(name.partition(":")[0], []).append(points[name])
        labels = np.repeat(list(bodies), len(time_s))
        position_m = np.vstack([np.mean(markers_m, axis=0) for markers_m in bodies.values()])
        time_s = np.tile(time_s, len(bodies))
    if len(points) == 1:
        extra = {
            name: sheet.numbers(at) for at, name in enumerate(sheet.heading) if name in _EXTRAS
        }
    known = np.flatnonzero(np.isfinite(time_s) & np.isfinite(position_m).all(axis=1))
    known = known[np.argsort(time_s[known], kind="stable")]
    names, number = np.unique(labels[known], return_inverse=True)
    extra = {name: column[known] for name, column in extra.items()}
    rows = Rows(time_s[known], number, names.tolist(), position_m[known], extra)
    return replace(rows, is_complete=sheet.heading == TABLE_COLUMNS["truth"])


def _labels(texts: list[str]) -> NDArray[np.str_]:
    """Spell each name as it first appears, so that "Cart" and "cart" are one object."""
    first: dict[str, str] = {}
    keys = (unicodedata.normalize("NFKC", text).casefold().rstrip(".") for text in texts)
    return np.array(list(map(first.setdefault, keys, texts)), str)


def _chosen(names: list[str], body: str, file: str) -> list[str]:
    """Return the names that the user's list picks. A body's name picks all of its markers."""
    chosen = []
    for wanted in map(str.strip, body.lower().split(",")):
        fitting = [name for name in names if wanted in (name.lower(), *name.lower().split(":"))]
        if not fitting:
            raise InputError(
                f"{file} has nothing called {wanted!r}. {named('body')} can name any of these: "
                f"{', '.join(names[:MAX_OBJECTS]) or 'none, as it has only one object'}."
            )
        chosen += fitting
    return chosen


def require_usable(truth: Rows, name: str) -> None:
    """Refuse a truth whose objects are missing, too many, or cannot be told apart."""
    if not (truth.names or truth.is_complete):
        raise InputError(f"{name} has no row with a time and a whole position. Check the export.")
    if len(truth.names) > MAX_OBJECTS:
        raise InputError(
            f"{name} has {len(truth.names)} objects, and the limit is {MAX_OBJECTS}. Choose among "
            f"them with {named('body')}."
        )
    for each in truth.trajectories:
        jumps_m = np.linalg.norm(np.diff(each.position_m, axis=0), axis=1)
        if (is_twice := (np.diff(each.time_s) == 0) & (jumps_m > 0)).any():
            raise InputError(
                f"{name} has two positions for the time {each.time_s[is_twice.argmax()]:.6f} s. If "
                "it holds several objects, name them in a column called object. If its times were "
                "rounded, save it with more decimals."
            )
