"""What each function of `import c2nlos` can be asked, which is also what its command can.

A field declared with `option` is a keyword of the function and a flag of the command.
"""

import math
from dataclasses import dataclass
from typing import Any, Literal

from c2nlos._arguments import File, Files, Progress
from c2nlos._options import Options, option
from c2nlos._util.wording import named
from c2nlos.captures.options import CaptureOptions, RecordingOptions
from c2nlos.errors import InputError
from c2nlos.files.parts import Span
from c2nlos.imaging._options import ImageOptions, VolumeOptions

_FORCE = "Replace a file that is not an earlier result of this kind."

# A dataclass takes the fields of its last base first, so `_Files` is always the last.


@dataclass(frozen=True)
class _Files(Options):
    files: Files


@dataclass(frozen=True, kw_only=True)
class _Work(Span):
    force: bool = option(False, _FORCE)
    progress: Progress | None = None  # It is called with the fraction that is done.


@dataclass(frozen=True, kw_only=True)
class _MaySave(_Work):
    out: Files | None = None


@dataclass(frozen=True, kw_only=True)
class _MustSave(_Work):
    out: File


@dataclass(frozen=True, kw_only=True)
class _InRoom(Options):
    background: File | None = option(
        None, "A background file, or a recording of the empty room.", "FILE"
    )


@dataclass(frozen=True, kw_only=True)
class TrackRequest(RecordingOptions, _MaySave, _InRoom, _Files):
    """The arguments of `track`."""

    detections: bool = option(False, "Give each revolution's own estimates, unfiltered.")
    target: str | None = option(None, "What to follow. A person is upright.", "any|person")
    learn_background: bool | None = option(
        None, "Learn the room's still light while things move in it."
    )
    tracker: str | None = option(None, "Use this tracker, from a plug-in.", "NAME")
    smooth: bool = option(False, "Estimate each row from the whole recording, not just its past.")
    events: File | None = option(
        None,
        "Also write the notes, marker pulses and visits to zones to this file. The times to "
        "arrival go beside it, in X.arrivals.csv.",
        "X.csv",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.smooth and self.detections:
            raise InputError(
                f"{named('detections', True)} gives each revolution's own estimates, and "
                f"{named('smooth', True)} gives those from all revolutions. Leave one of them out."
            )


@dataclass(frozen=True, kw_only=True)
class LocateRequest(CaptureOptions, _MaySave, _InRoom, _Files):
    """The arguments of `locate`."""

    max_objects: int | None = option(None, "Report only the strongest N.", "N", (1, math.inf))


@dataclass(frozen=True, kw_only=True)
class ImageRequest(CaptureOptions, _MaySave, _InRoom, ImageOptions, _Files):
    """The arguments of `image`."""

    moving: bool | None = option(None, "Follow the object or not. Unset, its track decides.")


@dataclass(frozen=True, kw_only=True)
class VolumeRequest(CaptureOptions, _MaySave, _InRoom, VolumeOptions, _Files):
    """The arguments of `volume`."""


@dataclass(frozen=True, kw_only=True)
class InfoRequest(CaptureOptions, _MaySave, _Files):
    """The arguments of `info`."""


@dataclass(frozen=True, kw_only=True)
class ExportRequest(CaptureOptions, _MustSave, _Files):
    """The arguments of `export`."""


@dataclass(frozen=True, kw_only=True)
class BackgroundRequest(RecordingOptions, _MustSave, _Files):
    """The arguments of `background`."""


@dataclass(frozen=True)
class _Tables(Options):
    tracks: Any
    truth: Any


@dataclass(frozen=True, kw_only=True)
class CompareRequest(_Tables):
    """The arguments of `compare`."""

    align: bool = option(False, "Find the clock offset, and the truth's coordinates.")
    offset_s: float | None = option(
        None, "The truth's clock less ours, if you know it.", "S", (-1e11, 1e11), "s"
    )
    config: File | None = option(
        None, "Settings whose room coordinates are those of the truth.", "RIG.toml"
    )
    within_m: float = option(0.3, "A track holds an object this near.", "M", (1e-4, 100), "m")
    from_above: bool | None = option(None, "Score only x and z. Unset, people are scored so.")
    body: str | None = option(
        None, "Use only these bodies or markers of the truth, with commas between them.", "NAME"
    )
    unit: str | None = option(None, "The truth's unit, if it gives none.", "m|cm|mm")
    rate_hz: float | None = option(
        None, "The truth's frame rate, if it has no times.", "HZ", (0.01, 1e5), "Hz"
    )
    out: Files | None = None
    force: bool = option(False, _FORCE)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.unit not in (None, "m", "cm", "mm"):
            raise InputError(f"{named('unit')} is {self.unit!r:.40}, and should be m, cm or mm.")


@dataclass(frozen=True)
class _Rig(Options):
    config: Any = option(None, "The rig's settings, with a light section.", "RIG.toml")


@dataclass(frozen=True, kw_only=True)
class PlanRequest(_Rig):
    """The arguments of `plan`."""

    object: Literal["person", "plate", "retro"] = option(
        "person", "A person, a matt plate or a retroreflector. Each faces the wall."
    )
    at_m: tuple[float, float, float] = option(
        (0.0, 0.0, 2.0),
        "Where it is: along the wall, up, and out. A person stands on the floor, whatever Y is.",
        "X,Y,Z",
        (-10, 10),
        "m",
    )
    size_m: tuple[float, float] | None = option(
        None, "Unset, 0.2 by 0.2 m, or 0.5 by 1.75 m for a person.", "W,H", (0.001, 5), "m"
    )
    reflectance: float | None = option(
        None,
        "Unset, 0.5 for a person, 0.8 for a plate and 1 for a retroreflector.",
        "R",
        (0.001, 1),
    )
    room_reflectance: float | None = option(
        None, "That of the hidden room. Unset, 0.5 around a person, and otherwise 0.", "R", (0, 1)
    )
    out: Files | None = None
    force: bool = option(False, _FORCE)
