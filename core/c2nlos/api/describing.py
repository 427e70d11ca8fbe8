"""`c2nlos.info`."""

import json
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from c2nlos._options import takes
from c2nlos._sources.notes import printing_notes
from c2nlos._sources.opening import open_source
from c2nlos._sources.source import Source
from c2nlos.api._requests import InfoRequest
from c2nlos.api.description_text import as_text
from c2nlos.errors import InputError
from c2nlos.files._provenance import provenance_of, read_provenance
from c2nlos.files.kinds import FIGURE_SUFFIXES, INFO_KEY, kind_of
from c2nlos.files.result import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

INFO_VERSION = 1

_ALSO_INPUTS = (None, "sinogram", "background")  # These kinds are described as measurements.
_PICTURES = (*FIGURE_SUFFIXES, ".jpg", ".jpeg")


class Info(Result, dict[str, Any]):
    """The keys of `c2nlos info --json`. It prints as that command does."""

    kind = "info"
    suffixes = (*FIGURE_SUFFIXES, ".json")

    def __init__(self, facts: Mapping[str, Any], source: Source) -> None:
        self.update(facts)
        self._source = source

    def __repr__(self) -> str:
        return as_text(self)

    def _repr_png_(self) -> None:
        """Jupyter shows the text, as the picture reads the file again."""

    def _columns(self) -> Mapping[str, Any]:
        return {key: [value] for key, value in self.items()}

    def _write(self, path: Path, suffix: str) -> None:
        path.write_text(json.dumps({INFO_KEY: INFO_VERSION, **self}), encoding="utf-8")

    def _figure(self) -> "Figure":
        from c2nlos.imaging.first_look import look_figure

        if "result" in self:
            raise InputError(f"{self._source} is a result, and `info` draws only measurements.")
        return look_figure(self._source.preview(self), self.title)


@takes(InfoRequest)
@printing_notes()
def info(asked: InfoRequest) -> Info:
    """Say what a recording or a capture holds, and what made a recording or a result.

    `plot` draws a measurement as it is being read.
    """
    source = open_source(asked.files, asked)
    paths = Info.outputs(asked.out, source.inputs(), asked.force)
    kind = None
    with suppress(OSError):  # `describe` explains a file that cannot be read.
        kind = kind_of(source.path) if source.path.is_file() else None
    if not kind and source.path.suffix.lower() in _PICTURES and read_provenance(source.path):
        kind = "picture"  # The viewer's pictures are known only by their provenance.
    if kind in _ALSO_INPUTS:
        facts, settings = source.describe(asked.progress), None
        with suppress(InputError):  # A T2 file without a sync can only be counted.
            facts["provenance"], settings = source.own_provenance, source.settings
    else:
        facts, settings = {"result": kind, "provenance": read_provenance(source.path)}, None
        recording = source.path.with_name(source.path.name.removesuffix(".truth.csv") + ".ptu")
        if kind == "truth" and not facts["provenance"] and recording.is_file():
            facts["provenance"] = open_source(recording).own_provenance  # They were made together.
    source.notes.warn(*facts.get("warnings", ()))
    # Checksums would make a quick look slower, so they are taken only for a file that is saved.
    provenance = provenance_of(source.inputs(), vars(asked), settings) if paths else None
    return Info(facts, source).kept(source.title, source.inputs(), paths, asked.force, provenance)
