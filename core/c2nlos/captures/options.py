"""What a user can tell the loaders that a file does not."""

import os
import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal, Self

from c2nlos._arguments import File, checks_arguments
from c2nlos._options import Options, option, require_within as require_within
from c2nlos._util.wording import named
from c2nlos.errors import InputError

_AXIS_NAMES = {"a": "angle", "angle": "angle", "t": "t", "time": "t", "x": "x", "y": "y"}
_LACKS = "What a file lacks"


@dataclass(frozen=True)
class _OfAnyFile(Options):
    radius_m: float | None = option(
        None,
        "Radius of the circle, where the file lacks it or holds a grid.",
        "M",
        (0.02, 5),
        "metres",
    )
    config: Path | None = option(None, "The rig's settings, with their calibration.", "RIG.toml")
    bin_ps: float | None = option(
        None, "Width of a time bin.", "PS", (0.1, 2000), "picoseconds", _LACKS
    )


@dataclass(frozen=True)
class _OfArrays(Options):
    size_m: float | None = option(
        None, "Full side of a grid, first point to last.", "M", (0.04, 10), "metres", _LACKS
    )
    variable: str | None = option(None, "The array to read.", "NAME", panel=_LACKS)
    axes: str | None = option(
        None, "Such as angle,t or t,y,x. A minus reverses one.", "ORDER", panel=_LACKS
    )
    zero_bin: float | Literal["peak"] | None = option(
        None,
        "The bin of the wall's own return, or each point's brightest.",
        "N|peak",
        (-1e6, 1e6),
        panel=_LACKS,
    )
    tof: Path | None = option(None, "The file that holds Lindell's tofgrid.", "FILE", panel=_LACKS)
    frame: int | None = option(None, "Frame of a video, from 0.", "N", (0, 1e6), panel=_LACKS)
    jitter_ps: float | None = option(
        None, "Width of the response at half maximum.", "PS", (1, 2000), "picoseconds", _LACKS
    )


@dataclass(frozen=True)
class _OfBareWords(Options):
    record_type: str | None = option(
        None,
        "Of bare words, or to correct a header: picoharp, multiharp, multiharp-t2, ...",
        "NAME",
        panel=_LACKS,
    )
    laser_mhz: float | None = option(
        None, "Of bare words or a T2 file: the laser's rate.", "MHZ", panel=_LACKS
    )


@dataclass(frozen=True)
class _OfPlainArrays(Options):
    fixed_spot_m: tuple[float, float] | None = option(
        None,
        "Where the detector or the laser stays, from the scan's middle. Unset, it is confocal.",
        "X,Y",
        (-10, 10),
        "metres",
        _LACKS,
    )


@dataclass(frozen=True)
class RecordingOptions(_OfBareWords, _OfAnyFile):
    """Those of the `CaptureOptions` that a recording can have."""

    @classmethod
    def of(cls, config: File | None, radius_m: float | None) -> Self:
        """Take the two that the functions of `c2nlos.offline` have as arguments."""
        return cls(radius_m, Path(config) if config else None)


@checks_arguments
@dataclass(frozen=True)
class CaptureOptions(_OfPlainArrays, _OfBareWords, _OfArrays, _OfAnyFile):
    """Facts that supply or override a capture's own. Each is a command-line option too."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self.axis_order()

    def source(self, path: File) -> os.PathLike[str]:
        """Return the file as the readers of recordings take it."""
        from c2nlos.files._labels import Relabelled  # These are slow to load.
        from c2nlos.files.bare_words import BareWords, described
        from c2nlos.files.parts import Measurement
        from c2nlos.files.recording import is_recording

        is_bare = self.record_type is not None or self.laser_mhz is not None
        is_plain = not isinstance(path, BareWords | Measurement)
        if is_bare and is_plain and self.bin_ps is None and is_recording(path):
            return Relabelled(path, self.record_type, self.laser_mhz)
        return described(path, self.record_type, self.bin_ps if is_bare else None, self.laser_mhz)

    def axis_order(self) -> list[tuple[str, int]] | None:
        """Return `axes` as (name, direction) pairs, with names from angle, x, y and t."""
        if self.axes is None:
            return None
        words = re.findall(r"(-?)\s*(angle|time|[^\s,()\[\]])", self.axes.lower())
        order = [(_AXIS_NAMES.get(name, name), -1 if sign else 1) for sign, name in words]
        if sorted(name for name, _ in order) not in (["angle", "t"], ["t", "x", "y"]):
            raise InputError(
                f"{named('axes')} is {self.axes!r}. Name each axis once, in the array's order: "
                "angle,t for a circle, or x,y,t for a grid. A minus sign reverses an axis, as in "
                "x,-y,t."
            )
        return order


def require_recording_options(path: str | os.PathLike[str], options: CaptureOptions) -> None:
    """Refuse options for arrays when the file is a recording, rather than ignore them."""
    if options.record_type is not None or options.laser_mhz is not None:
        options = replace(options, record_type=None, bin_ps=None, laser_mhz=None)
    if options != CaptureOptions(radius_m=options.radius_m, config=options.config):
        raise InputError(
            f"{path} is a recording, which states its own timing. Of the options that describe a "
            f"capture it takes only {named('radius_m')} and {named('config')}."
        )
