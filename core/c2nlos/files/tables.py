"""Results that are tables of positions, and their files."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from c2nlos.files.kinds import FIGURE_SUFFIXES, Kind, Layout
from c2nlos.files.output import HDF5_SUFFIXES, write_arrays
from c2nlos.files.result import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# A table is version 1, unless it has some of `LATER_COLUMNS`.
TABLE_VERSION = 2

_PLACE = "x_m y_m z_m"
_SPREAD = "sx_m sy_m sz_m extent_m photons"
TABLE_COLUMNS: dict[Kind, list[str]] = {
    "tracks": f"frame time_s track_id {_PLACE} vx_m_s vy_m_s vz_m_s {_SPREAD}".split(),
    "objects": f"{_PLACE} {_SPREAD}".split(),
    "truth": f"frame time_s object {_PLACE}".split(),
}
# These follow the other columns, where they are known.
CLOCK_COLUMNS, ROOM_COLUMNS = ("unix_time_s",), ("room_x_m", "room_y_m", "room_z_m")
LATER_COLUMNS: dict[Kind, tuple[str, ...]] = {
    "tracks": CLOCK_COLUMNS + ROOM_COLUMNS,
    "objects": ROOM_COLUMNS,
}
LAYOUTS = [
    Layout(kind, [f"c2nlos_{kind}_version"], [*each, *LATER_COLUMNS.get(kind, ())])
    for kind, each in TABLE_COLUMNS.items()
]

_WHOLE = ("frame", "track_id", "object")
_DECIMALS = {"time_s": 7, "photons": 1} | dict.fromkeys(_WHOLE, 0)
_SHOWN_ROWS = 10


def cells(names: Iterable[str], row: Iterable[float]) -> list[str]:
    """Return one row as text. Lengths are kept to a micrometre."""
    return [f"{value:.{_DECIMALS.get(name, 6)}f}" for name, value in zip(names, row, strict=True)]


class Table(Result, dict[str, NDArray[Any]]):
    """A dictionary of columns, each a NumPy array with `rows` values."""

    suffixes = (".csv", ".mat", ".npz", *HDF5_SUFFIXES, *FIGURE_SUFFIXES)
    usual_suffix = ".csv"

    def __init__(self, values: ArrayLike, later: Sequence[str] = ()) -> None:
        names = [*TABLE_COLUMNS[self.kind], *later]
        for name, column in zip(names, np.reshape(values, (-1, len(names))).T, strict=True):
            self[name] = column.astype(np.int64 if name in _WHOLE else np.float64)

    @property
    def rows(self) -> int:
        """The length of each column."""
        return len(self["x_m"])

    def __missing__(self, name: str) -> NDArray[Any]:
        raise KeyError(f"There is no column {name!r}. The columns are {', '.join(self)}.")

    def __repr__(self) -> str:
        lines = [list(self), *self._shown()]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        text = ("  ".join(map(str.rjust, line, widths)) for line in lines)
        return "\n".join([*text, f"Rows: {self.rows:,}"])

    def _repr_html_(self) -> str:
        lines = [("th", list(self)), *(("td", line) for line in self._shown())]
        body = ("".join(f"<{tag}>{cell}</{tag}>" for cell in line) for tag, line in lines)
        return f"<table><tr>{'</tr><tr>'.join(body)}</tr></table><p>Rows: {self.rows:,}</p>"

    def _repr_png_(self) -> None:
        """Jupyter shows the table, so a picture would be drawn for nothing."""

    def _shown(self) -> list[list[str]]:
        half = _SHOWN_ROWS // 2
        shown = range(self.rows) if self.rows <= _SHOWN_ROWS else [*range(half), *range(-half, 0)]
        lines = [cells(self, (column[row] for column in self.values())) for row in shown]
        if self.rows > _SHOWN_ROWS:
            lines.insert(half, ["..."] * len(self))
        return lines

    def _columns(self) -> Mapping[str, Any]:
        return dict(self)

    def _figure(self) -> "Figure":
        from c2nlos.files.table_figure import table_figure

        return table_figure(self, self.title)

    def _write(self, path: Path, suffix: str) -> None:
        if suffix == ".csv":
            with path.open("w", encoding="utf-8", newline="") as file:
                file.write(",".join(self) + "\n")
                for row in zip(*self.values(), strict=True):
                    file.write(",".join(cells(self, row)) + "\n")
            return
        version = TABLE_VERSION if self.keys() & LATER_COLUMNS.get(self.kind, ()) else 1
        arrays = {f"c2nlos_{self.kind}_version": version, **self}
        if suffix == ".mat":  # MATLAB rounds whatever is multiplied by an integer.
            arrays = {name: np.asarray(values, float) for name, values in arrays.items()}
        write_arrays(path, arrays, "column")
