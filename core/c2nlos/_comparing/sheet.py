"""Find a table in a text file, as motion-capture programs and spreadsheets save it."""

import csv
import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from c2nlos._util.arrays import Floats
from c2nlos.errors import InputError
from c2nlos.settings.text import read_decoded

MAX_BYTES = 200_000_000

_DELIMITERS = (",", ";", "\t", "|", " ")
_EMPTY = {"", "-", "--", "nan", "na", "n/a", "#n/a", "null", "none"}
_TUM_HEADING = "timestamp tx ty tz qx qy qz qw"
_NUMBER = r"[-+]?\.?\d[\d.,]*(?:[eE][-+]?\d+)?"
_TITLE_LINES = 12
_PLAIN = str.maketrans({"\u2212": "-"} | dict.fromkeys(" \u00a0\u202f\u200b'\u2019", ""))


@dataclass(frozen=True)
class Sheet:
    """The cells of a table, as text."""

    name: str
    above: list[list[str]]  # The rows that are not empty, just before the heading.
    heading: list[str]
    units: list[str]  # The row under the heading, if it holds no numbers. Otherwise it is empty.
    rows: dict[int, list[str]]  # By line number. Each is as long as the heading.

    @cached_property
    def _has_decimal_commas(self) -> bool:
        """Judge by the whole table, since 1,234 alone could be read either way."""
        cells = [cell for row in self.rows.values() for cell in row if "," in cell or "." in cell]
        if numbers := [cell for cell in cells[:10_000] if re.fullmatch(_NUMBER, cell)]:
            return sum(cell.rfind(",") > cell.rfind(".") for cell in numbers) > len(numbers) / 2
        return False

    @property
    def is_vicon(self) -> bool:
        """Whether it has the column that only Vicon's programs write."""
        return _is_vicon(self.heading)

    def texts(self, column: int) -> list[str]:
        """Return one column."""
        return [row[column] for row in self.rows.values()]

    def numbers(self, column: int) -> Floats:
        """Return one column as numbers, with NaN for an empty cell."""
        point, group = ",." if self._has_decimal_commas else ".,"
        grouped = re.compile(rf"[-+]?[1-9]\d?\d?([{group}]\d{{3}})+([{point}]\d*)?")
        values = []
        for line, row in self.rows.items():
            cell = row[column].translate(_PLAIN)
            if group in cell and grouped.fullmatch(cell):
                cell = cell.replace(group, "")
            try:
                values.append(math.nan if cell.lower() in _EMPTY else float(cell.replace(",", ".")))
            except ValueError:
                raise InputError(
                    f"{self.name}, line {line}: {row[column]!r:.40} in the column "
                    f"{self.heading[column]!r} is not a number. Give a plain number, with its unit "
                    "in the heading, or leave the cell empty."
                ) from None
        return np.array(values, float)


def sheets(path: Path, is_heading: Callable[[list[str]], bool]) -> Iterator[Sheet]:
    """Yield each table in a file. A Vicon export can hold several, one after another."""
    lines = _lines(path)
    data = (line for line in lines if line.strip() and not line.lstrip().startswith("#"))
    is_tum = re.fullmatch(rf"\s*{_NUMBER}(\s+{_NUMBER}){{7}}\s*", next(data, ""))
    if is_tum:  # That format has a fixed order of columns, and at most a comment for a heading.
        yield _sheet(path, [_TUM_HEADING, *lines], 0, " ", first_line=0)
    for at, line in enumerate(lines):
        for delimiter in _DELIMITERS if "z" in line.lower() else ():
            if is_heading(_cells(line.lstrip("#% "), delimiter)):
                yield _sheet(path, lines, at, delimiter)
                break


def _is_vicon(heading: list[str]) -> bool:
    return "subframe" in (re.sub(r"[\W_]", "", cell.lower()) for cell in heading)


def _lines(path: Path) -> list[str]:
    text = read_decoded(path, MAX_BYTES, "a table. Export fewer markers or frames.")
    if "\0" in text:
        raise InputError(f"{path} is not a text file. Export it, or save it, as CSV.")
    return text.split("\n")


def _cells(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return line.split()
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:  # The line is far too long to belong to a table.
        return []
    return [cell.strip() for cell in cells]


def _sheet(path: Path, lines: list[str], at: int, delimiter: str, first_line: int = 1) -> Sheet:
    heading = _cells(lines[at].lstrip("#% "), delimiter)
    above = [_cells(line, delimiter) for line in lines[max(at - _TITLE_LINES, 0) : at]]
    units: list[str] = []
    rows: dict[int, list[str]] = {}
    for number, line in enumerate(lines[at + 1 :], at + 1 + first_line):
        cells = _cells(line, delimiter)
        if not any(cells) or cells == heading or cells[0].startswith(("#", "%")):
            continue
        if not any(cell[-1:].isdigit() for cell in cells):
            if rows and _is_vicon(heading):  # This is the title of Vicon's next table.
                break
            if not rows:
                units = units or cells
                continue
        if any(cells[len(heading) :]):
            raise InputError(
                f"{path}, line {number}: there are more cells than headings. If the numbers have "
                "decimal commas, save the file with semicolons between the cells."
            )
        if delimiter == " " and len(cells) < len(heading):
            raise InputError(
                f"{path}, line {number}: there are fewer cells than headings, and spaces cannot "
                "show which is missing. Write nan in its place, or save the file as CSV."
            )
        rows[number] = cells + [""] * (len(heading) - len(cells))
    return Sheet(str(path), [row for row in above if any(row)], heading, units, rows)
