"""The `[[detector.channels]]` tables, and the list of detectors that any rig comes to."""

import itertools
from collections.abc import Sequence
from typing import Annotated, NamedTuple

from pydantic import Field

from c2nlos.model.scan_pattern import MAX_DETECTORS as MAX_DETECTORS, Point
from c2nlos.settings.base import Section, Span

OnWall = Annotated[float, Field(ge=-10, le=10)]


class Channel(Section):
    """One of several detectors. They all have the `aim` of `[detector]`."""

    input: int = Field(ge=1, le=64)
    """The input of the time tagger that this detector is plugged into, counted from 1."""
    at_m: tuple[OnWall, OnWall] = (0.0, 0.0)
    """The [x, y] of this detector's offset from the laser's spot, or of its fixed spot."""
    delay_ns: float = Field(default=0.0, ge=-1e6, le=1e6)
    """The delay that this detector's cable and electronics add to `time_zero.delay_ns`."""
    window_ns: Span | None = None
    """For pixels that share an input: the delays after the sync pulse that belong to this pixel, as
    [from, to]. If it is unset, the detector has the whole input."""
    gate_ns: Span | None = None
    """The delays after the sync pulse at which this detector's gate opens and closes, as [opens,
    closes]. If it is unset, c2nlos looks for a gate in the photons."""
    gate_settle_ns: float | None = Field(default=None, ge=0, le=20)
    """This detector's own value of `detector.gate_settle_ns`."""
    response_fwhm_ps: float | None = Field(default=None, ge=1, le=2000)
    """This detector's own value of `time_zero.response_fwhm_ps`."""
    response_tail_fraction: float | None = Field(default=None, ge=0, le=1)
    """This detector's own value of `time_zero.response_tail_fraction`."""
    response_tail_ps: float | None = Field(default=None, gt=0, le=5000)
    """This detector's own value of `time_zero.response_tail_ps`."""
    brightness: float = Field(default=1.0, ge=0.01, le=100)
    """The detector's relative sensitivity: how many photons it counts where a detector of
    brightness 1 would count one."""
    dark_hz: float | None = Field(default=None, ge=0, le=1e8)
    """The detector's counts a second in complete darkness."""


class RigDetector(NamedTuple):
    """One detector of a rig, with every key that it leaves unset filled in from the common ones."""

    number: int  # Its place in `[[detector.channels]]`, counted from 1.
    input: int  # Counted from 1. With 0, all inputs are taken together.
    at_m: Point
    delay_ns: float  # What it adds to `time_zero.delay_ns`.
    window_ns: tuple[float, float] | None
    gate_ns: tuple[float, float] | None
    gate_settle_ns: float
    response_fwhm_ps: float
    response_tail_fraction: float
    response_tail_ps: float
    brightness: float = 1.0
    dark_hz: float | None = None

    @property
    def name(self) -> str:
        """What messages call it."""
        window = ", {:g} to {:g} ns".format(*self.window_ns) if self.window_ns else ""
        return f"detector {self.number} (input {self.input}{window})"


def require_distinct(channels: Sequence[Channel]) -> None:
    """Raise `ValueError` unless every photon can be given to one detector only."""
    if len(channels) > MAX_DETECTORS:
        raise ValueError(
            f"there are {len(channels)} [[detector.channels]], and at most {MAX_DETECTORS} can be "
            "used. Leave some out"
        )
    for (i, first), (j, second) in itertools.combinations(enumerate(channels, 1), 2):
        if first.input != second.input:
            continue
        both = f"[[detector.channels]] {i} and {j} are both on input {first.input}"
        if first.window_ns is None or second.window_ns is None:
            raise ValueError(
                f"{both}. Give each its own input, or each a window_ns that tells its photons apart"
            )
        starts_ns, ends_ns = zip(first.window_ns, second.window_ns, strict=True)
        if max(starts_ns) < min(ends_ns):
            raise ValueError(
                f"{both}, and their window_ns overlap from {max(starts_ns):g} to "
                f"{min(ends_ns):g} ns. End one window where the next begins, or earlier"
            )
    for number, channel in enumerate(channels, 1):
        if channel.window_ns and channel.gate_ns:
            starts_ns, ends_ns = zip(channel.window_ns, channel.gate_ns, strict=True)
            if max(starts_ns) >= min(ends_ns):
                raise ValueError(
                    f"the gate_ns of [[detector.channels]] {number} lies outside its window_ns, so "
                    "it would have no photons. Count both from the sync pulse"
                )
