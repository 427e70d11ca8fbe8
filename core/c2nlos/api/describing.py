"""`c2nlos.info`."""

import json
import logging
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from c2nlos.api.description_text import as_text
from c2nlos.api.source import READING, Files, Progress, Source, checked
from c2nlos.captures.options import require_recording_options
from c2nlos.errors import InputError
from c2nlos.files.kinds import INFO_KEY
from c2nlos.files.recording import is_recording
from c2nlos.files.result import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

INFO_VERSION = 1

_log = logging.getLogger(__name__)


class Info(Result, dict[str, Any]):
    """The keys of `c2nlos info --json`. It prints as that command does."""

    kind = "info"
    suffixes = (".png", ".json")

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
        from c2nlos.captures.load import load_preview, load_sinogram
        from c2nlos.captures.preview import Preview
        from c2nlos.imaging.first_look import look_figure

        path, capture = self._source.path, self._source.capture
        if self.get("scan") == "sequence" or self.get("mode") == "T2":
            raise InputError(
                f"Only a still capture or a T3 recording can be drawn, and {path} is neither."
            )
        if "mode" not in self:
            preview = load_preview(path, capture)
        elif self["reach_m"]:
            preview = Preview.of_sinogram(load_sinogram(path, capture))
        else:
            preview = Preview(np.array(self["histogram"], float))
        return look_figure(preview, self.title)


def info(
    files: Files,
    *,
    out: Files | None = None,
    force: bool = False,
    progress: Progress | None = None,
    **reading: Any,
) -> Info:
    """Say what a recording or a capture holds. `plot` draws it as it is being read.

    The keywords are the options of `c2nlos info`, and `reading` is as for `c2nlos.locate`.
    """
    source = Source.of(files, checked(reading, READING))
    source.require_whole()
    paths = Info.outputs(out, source.inputs, force)
    path, capture = source.path, source.capture
    if is_recording(path) or Path(path).suffix.lower() in (".ptu", ".pt3", ".ht3"):
        from c2nlos.summary import describe_recording

        if is_recording(path):
            require_recording_options(path, capture)
        facts = describe_recording(path, capture.config, capture.radius_m, progress)
    else:
        from c2nlos.captures.load import describe_capture

        facts = describe_capture(path, capture)
    for warning in facts.get("warnings", ()):
        _log.warning("%s", warning)
    return Info(facts, source).kept(source.title, source.inputs, paths, force)
