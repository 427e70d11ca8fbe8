"""Settings of Swabian Instruments' Time Taggers."""

from collections.abc import Sequence
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from c2nlos.settings.base import Section
from c2nlos.settings.devices import Serial

_MOST_DIVIDER = 65_535


class Swabian(Section):
    """A Time Tagger 20, Ultra or X. Its inputs are all alike, and are counted from 1."""

    serial: Serial = ""
    """The serial number of the Time Tagger to use. It is needed only if several are connected."""
    detector_inputs: tuple[Annotated[int, Field(ge=1, le=64)], ...] = ()
    """The inputs from which to record photons. If it is empty, they are those of
    `[[detector.channels]]`, or else `scan.channel`, or else input 1."""
    sync_input: int = Field(default=3, ge=1)
    """The input that takes the laser's sync."""
    marker_input: int = Field(default=4, ge=1)
    """The input that takes the scan's marker. It is recorded as marker number `scan.marker`."""
    detector_level_mv: int = Field(default=500, ge=-2500, le=2500)
    """The trigger level of the detectors. Set it to about half the pulse's height, with its sign. A
    negative level triggers on the falling edge."""
    sync_level_mv: int = Field(default=500, ge=-2500, le=2500)
    """The trigger level of the laser's sync, chosen in the same way."""
    marker_level_mv: int = Field(default=500, ge=-2500, le=2500)
    """The trigger level of the marker. Choose it for the pulse's height across the input's 50 Ω."""
    marker_edge: Literal["rising", "falling"] = "rising"
    """The edge of the pulse that counts as a marker. Use `falling` if the signal is inverted on its
    way to the tagger."""
    marker_holdoff_ns: int = Field(default=50_000, ge=10, le=80_000)
    """After an edge, the marker's input ignores further edges for this long, so that ringing on the
    cable makes no second marker."""
    sync_divider: int | Literal["auto"] = "auto"
    """Only one sync pulse in this many, from 1 to 65,535, is sent over USB, so that the syncs do
    not overload it. `auto` sends about a million a second."""
    conditional_filter: bool = False
    """If true, the device sends the first sync after each photon or marker, and does not divide the
    syncs. This suits a laser whose period jitters from pulse to pulse."""
    sync_tolerance: float = Field(default=0.01, ge=1e-4, le=0.5)
    """If the laser's rate changes by more than this fraction, the stream is restarted."""

    @field_validator("sync_divider", mode="before")
    @classmethod
    def _is_divider(cls, typed: Any) -> int | str:
        text = str(typed).strip().lower()
        if text != "auto" and not (text.isdecimal() and 1 <= int(text) <= _MOST_DIVIDER):
            raise ValueError(f'it should be "auto" or a whole number from 1 to {_MOST_DIVIDER}')
        return text if text == "auto" else int(text)

    @model_validator(mode="after")
    def _thins_the_sync_one_way(self) -> Self:
        if self.conditional_filter and self.sync_divider not in ("auto", 1):
            raise ValueError(
                "sync_divider would drop the very syncs that conditional_filter keeps for the "
                "photons. Use one or the other"
            )
        return self

    def photon_inputs(self, in_use: Sequence[int]) -> tuple[int, ...]:
        """Return the inputs to record, given those of the rig's detectors, or raise `ValueError`.

        A detector's input is 0 if the settings do not name it.
        """
        named = set(in_use) - {0}
        inputs = tuple(sorted(set(self.detector_inputs) or named or {1}))
        if left_out := sorted(named - set(inputs)):
            raise ValueError(
                f"a detector is on input {left_out[0]}, which swabian.detector_inputs leaves out. "
                "Add it there, or remove that key"
            )
        if self.sync_input == self.marker_input:
            raise ValueError(
                f"swabian.sync_input and swabian.marker_input are both {self.sync_input}. Give "
                "each its own input"
            )
        for key, number in (("sync_input", self.sync_input), ("marker_input", self.marker_input)):
            if number in inputs:
                raise ValueError(
                    f"swabian.{key} is {number}, but a detector is on that input. Name the input "
                    "that the cable is really in"
                )
        return inputs
