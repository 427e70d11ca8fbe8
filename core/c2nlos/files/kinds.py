"""Recognise the results that c2nlos writes, so that a command replaces only its own."""

import importlib
import mmap
import re
import warnings
import zipfile
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

Kind = Literal[
    "tracks",
    "objects",
    "truth",
    "image",
    "volume",
    "sinogram",
    "background",
    "info",
    "plan",
    "animation",
    "calibration",
    "events",
    "arrivals",
    "comparison",
    "summary",
    "provenance",
]

FIGURE_SUFFIXES = (".png", ".pdf", ".svg")
PNG_KEY = "c2nlos result"  # Other pictures say "c2nlos result: KIND." in their metadata.
INFO_KEY = "c2nlos_info_version"
PLAN_KEY = "c2nlos_plan_version"
PROVENANCE = "c2nlos_provenance"  # Any result may hold this array.
PROVENANCE_KEY = "c2nlos_provenance_version"
ROOM_HEADING = "# From `c2nlos compare`. Use this as a settings file, or copy it into a rig's.\n"
SUMMARY_HEADING = "trial,status,duration_s,frames,seen,tracks,most_at_once,rows,tracks_file,message"

# Once a user has added settings of their own to it, it is no longer only a result.
_ROOM_SETTINGS = re.escape(ROOM_HEADING) + r"\[room_coordinates\]\nrotation = .*\norigin_m = .*\n"

# The module that writes each kind as arrays. It lists them in its `LAYOUTS`.
_WRITERS = {
    "tracks": "c2nlos.files.tables",
    "objects": "c2nlos.files.tables",
    "truth": "c2nlos.files.tables",
    "sinogram": "c2nlos.captures.export",
    "image": "c2nlos.imaging.results",
    "volume": "c2nlos.imaging.results",
    "background": "c2nlos._room.background",
}


@dataclass(frozen=True)
class Layout:
    """The arrays in one kind of result file: those that mark it, and the others it may hold.

    A file with any more has been added to, as when MATLAB saves its whole workspace, and is no
    longer only a result.
    """

    kind: Kind
    marks: Sequence[str]
    others: Sequence[str]

    def fits(self, names: Iterable[str]) -> bool:
        """Say whether a file with these arrays is of this kind."""
        return set(self.marks) <= set(names) <= {*self.marks, *self.others, PROVENANCE}

    def checked(self, arrays: dict[str, Any]) -> dict[str, Any]:
        """Return what is about to be written, having made sure that it will be recognised."""
        if not self.fits(arrays):
            raise ValueError(f"The layout of a {self.kind} does not declare {sorted(arrays)}.")
        return arrays


def kind_of(path: Path, expected: Kind | None = None) -> str | None:
    """Name the kind of result that a file holds, by its content. Any other file gives None.

    If a kind is `expected`, other kinds of array file are not looked for, which is quicker.
    """
    from c2nlos.files._event_tables import HEADINGS  # These two modules import this one.
    from c2nlos.files.tables import LATER_COLUMNS, TABLE_COLUMNS

    with path.open("rb") as file:
        head = file.read(1024)
    if head.startswith(b"\x89PNG"):
        found = re.search(b"tEXt" + PNG_KEY.encode() + rb"\0([a-z]+)\.", head)
        return found[1].decode() if found else None
    if head.startswith((b"%PDF", b"<?xml", b"GIF8")) or head[4:8] == b"ftyp":
        return _kind_of_picture(path)
    if found := re.match(rb'{\s*"c2nlos_([a-z]+)_version"', head):
        return found[1].decode()
    if re.fullmatch(_ROOM_SETTINGS, head.decode("latin-1")):
        return "comparison"
    heading = head.partition(b"\n")[0].rstrip(b"\r").decode("latin-1").split(",")
    if head.decode("utf-8-sig", "replace").splitlines()[:1] == [SUMMARY_HEADING]:
        return "summary"
    for kind, columns in TABLE_COLUMNS.items():
        if [name for name in heading if name not in LATER_COLUMNS.get(kind, ())] == columns:
            return kind
    for kind, line in HEADINGS.items():
        if ",".join(heading) == line:
            return kind
    try:
        with warnings.catch_warnings(action="ignore"):
            names = _array_names(path, head)
    except Exception:  # The parsers answer a damaged file with almost any exception.
        return None
    writers = (module for kind, module in _WRITERS.items() if names and expected in (None, kind))
    layouts = (layout for module in writers for layout in importlib.import_module(module).LAYOUTS)
    return next((layout.kind for layout in layouts if layout.fits(names)), None)


def picture_mark(kind: Kind) -> str:
    """Return the metadata by which a PDF, an SVG or an animation is known to be a result."""
    return f"{PNG_KEY}: {kind}."


def _kind_of_picture(path: Path) -> str | None:
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        # A paper that includes one of our figures holds its mark too, and so does a figure that
        # somebody has edited. These programs name themselves or their own kind of object.
        if re.search(rb"/PTEX\.|inkscape:|Adobe Illustrator", content):
            return None
        found = re.search(PNG_KEY.encode() + rb": ([a-z]+)\.", content)
        return found[1].decode() if found else None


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
