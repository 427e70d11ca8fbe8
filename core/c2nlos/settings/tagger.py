"""Settings of the PicoHarp 300's successors, in physical units, and each model's limits."""

from dataclasses import dataclass, replace
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import Field, ValidationInfo, field_validator

from c2nlos.settings.base import Section
from c2nlos.settings.devices import MarkerInputs, PicoHarp, Serial

TriggerKind = Literal["auto", "cfd", "falling", "rising"]

_BINS = 32_768


class TimeTagger(Section):
    """A MultiHarp, PicoHarp 330, HydraHarp or TimeHarp 260. An unset key follows `[picoharp]`."""

    serial: Serial | None = None
    """The serial number of the device to use. It is needed only if several are connected."""
    library: str | None = None
    """The file of the vendor's library, or its folder, if it is not where PicoQuant installs it."""
    detector_inputs: tuple[Annotated[int, Field(ge=1, le=64)], ...] = ()
    """The inputs to record, counted from 1. The others are switched off. If it is empty, they are
    those of `[[detector.channels]]`, or else `scan.channel`, or else input 1."""
    bin_ps: float | None = Field(default=None, gt=0)
    """The width of a time bin, which must be the device's finest width times a power of 2. If it is
    unset, it is the finest width whose 32,768 bins cover the window that `picoharp.binning` gives.
    A calibration replaces it."""
    offset_ns: int | None = Field(default=None, ge=0, le=100_000_000)
    """How long after each laser pulse the window of bins starts. A calibration replaces it."""
    sync_offset_ps: int | None = Field(default=None, ge=-99_999, le=99_999)
    """A delay that is added to the sync pulse, as a longer sync cable would add it. A calibration
    replaces it."""
    sync_divider: Literal["auto", 1, 2, 4, 8, 16] | None = None
    """The device uses one sync pulse in this many: 1, 2, 4, 8 or 16. `auto` measures the laser's
    rate, and takes the smallest divider that the device can work with."""
    sync_trigger: TriggerKind = "auto"
    """How the laser's input is triggered: by a constant fraction discriminator (CFD), or by an
    edge. `auto` takes the rising edge if the level is positive, and otherwise the CFD if the model
    has one."""
    sync_level_mv: int | None = None
    """The trigger level of the laser's input. Set it to about half the pulse's height, with its
    sign."""
    sync_zero_cross_mv: int | None = None
    """The zero-cross level of that input's CFD. It is 0 or negative."""
    detector_trigger: TriggerKind = "auto"
    """How the detectors' inputs are triggered, with the same choices as `sync_trigger`."""
    detector_level_mv: int | None = None
    """The trigger level of the detectors' inputs, with its sign."""
    detector_zero_cross_mv: int | None = None
    """The zero-cross level of those inputs' CFDs. It is 0 or negative."""
    marker_edge: Literal["rising", "falling"] | None = None
    """The edge of the pulse that counts as a marker, `rising` or `falling`."""
    extra_markers: MarkerInputs | None = None
    """The marker inputs to record besides `scan.marker`."""
    marker_holdoff_ns: int | None = Field(default=None, ge=0)
    """After an edge, a marker input ignores further edges for this long. If it is unset, it is the
    value in `[picoharp]` or the longest that the model allows, whichever is shorter."""
    sync_tolerance: float | None = Field(default=None, ge=1e-4, le=0.5)
    """If the laser's rate changes by more than this fraction, the stream is restarted."""

    @field_validator("*", mode="before")
    @classmethod
    def _read_optional(cls, value: Any, info: ValidationInfo) -> Any:
        """Be as lenient, and as strict, with keys that may be unset as `Section` is with others."""
        if isinstance(value, bool):
            raise ValueError("it cannot be true or false")
        if isinstance(value, str) and info.field_name in ("sync_divider", "marker_edge"):
            return int(value) if value.strip().isdecimal() else value.strip().lower()
        return value


@dataclass(frozen=True)
class Limits:
    """What a model takes. Levels are signed, and a model lacks a trigger whose level is None."""

    name: str
    inputs: int
    finest_bins_ps: tuple[int, ...]  # One for each variant. Empty where only the device can say.
    most_divider: int
    edge_mv: int | None  # Either sign.
    cfd_mv: int | None  # From this to 0, as is the zero cross.
    zero_cross_mv: int = 0
    most_offset_ns: int = 100_000_000
    most_holdoff_ns: int = 25_500
    marker_needs: str = ""  # What its marker inputs need that a DAQ's 5 V line may not give.


_LOW_VOLTAGE = "3.3 V at most, so a 5 V line needs a level shifter"
_FAST_EDGES = "edges of 10 ns or less, so use a short cable and a fast buffer"
LIMITS = {
    "multiharp": Limits("MultiHarp", 64, (5, 10, 80), 16, 1200, None, marker_needs=_LOW_VOLTAGE),
    "picoharp330": Limits("PicoHarp 330", 4, (), 8, 1500, -1500, -100, marker_needs=_LOW_VOLTAGE),
    "hydraharp": Limits("HydraHarp", 8, (1,), 16, None, -1000, -40, 500_000, 524_296),
    "timeharp260": Limits(
        "TimeHarp 260", 2, (25, 250), 8, 1200, -1200, -40, marker_needs=_FAST_EDGES
    ),
}
# Models whose variants each have one kind of trigger, by the name that the device gives.
VARIANTS = {
    "TimeHarp 260 P": replace(LIMITS["timeharp260"], name="TimeHarp 260 P", edge_mv=None),
    "TimeHarp 260 N": replace(LIMITS["timeharp260"], name="TimeHarp 260 N", cfd_mv=None),
}


class Trigger(NamedTuple):
    """How one input is triggered."""

    kind: TriggerKind  # Never `auto`.
    level_mv: int
    zero_cross_mv: int


class TaggerSetup:
    """`[tagger]` filled in from `[picoharp]`. Raises `ValueError` for what `limits` rule out."""

    def __init__(
        self,
        own: TimeTagger,
        older: PicoHarp,
        channel: int,
        limits: Limits,
        listed_inputs: tuple[int, ...] = (),  # Those of `[[detector.channels]]`.
    ) -> None:
        self._own, self._older, self._limits = own, older, limits
        given = own.model_dump(include=set(PicoHarp.model_fields), exclude_none=True)
        self.serial: str = given.get("serial", older.serial)
        self.library = own.library or older.library
        self.sync_offset_ps: int = given.get("sync_offset_ps", older.sync_offset_ps)
        self.sync_divider = own.sync_divider or older.sync_divider
        self.sync_tolerance = own.sync_tolerance or older.sync_tolerance
        self.marker_edge = own.marker_edge or older.marker_edge
        self.extra_markers: MarkerInputs = given.get("extra_markers", older.extra_markers)
        self.marker_holdoff_ns: int = given.get(
            "marker_holdoff_ns", min(older.marker_holdoff_ns, limits.most_holdoff_ns)
        )
        self.offset_ns = older.offset_ps // 1000 if own.offset_ns is None else own.offset_ns
        self.offset_ps = 1000 * self.offset_ns
        self.inputs = own.detector_inputs or tuple(sorted(set(listed_inputs))) or (channel or 1,)
        self.sync, self.detector = self._trigger("sync"), self._trigger("detector")

        if channel and channel not in self.inputs:
            raise ValueError(f"scan.channel is {channel}. Add it to tagger.detector_inputs")
        for listed in listed_inputs:
            self._require("an input of [[detector.channels]]", listed, 1, limits.inputs)
            if listed not in self.inputs:
                raise ValueError(
                    f"one of the [[detector.channels]] is on input {listed}, which "
                    "tagger.detector_inputs switches off. Add it there, or remove that key"
                )
        inputs_key = "tagger.detector_inputs" if own.detector_inputs else "scan.channel"
        self._require(inputs_key, max(self.inputs), 1, limits.inputs)
        self._require("tagger.offset_ns", self.offset_ns, 0, limits.most_offset_ns)
        self._require("tagger.marker_holdoff_ns", self.marker_holdoff_ns, 0, limits.most_holdoff_ns)
        if isinstance(self.sync_divider, int):
            self._require("tagger.sync_divider", self.sync_divider, 1, limits.most_divider)
        if limits.finest_bins_ps:
            self._require_bin([ps * 2.0**n for ps in limits.finest_bins_ps for n in range(26)])

    def binning(self, finest_ps: float, steps: int) -> int:
        """Return the vendor's code for the bin width, given what the device offers."""
        widths_ps = [finest_ps * 2**n for n in range(steps)]
        self._require_bin(widths_ps)
        least_ps = self._own.bin_ps or self._older.window_ps / _BINS
        return next((n for n, ps in enumerate(widths_ps) if ps >= least_ps), steps - 1)

    def _require_bin(self, widths_ps: list[float]) -> None:
        if (wanted_ps := self._own.bin_ps) and wanted_ps not in widths_ps:
            nearest = sorted(sorted(set(widths_ps), key=lambda ps: abs(ps - wanted_ps))[:2])
            raise ValueError(
                f"tagger.bin_ps is {wanted_ps:g}, which the {self._limits.name} does not offer. "
                f"Use {' or '.join(f'{ps:.0f}' for ps in nearest)}"
            )

    def _require(self, key: str, value: int, least: int, most: int, why: str = "") -> None:
        if not least <= value <= most:
            raise ValueError(
                f"{key} is {value}, but the {self._limits.name} takes {least} to {most}{why}"
            )

    def _trigger(self, side: str) -> Trigger:
        limits, kind = self._limits, getattr(self._own, f"{side}_trigger")
        # `[picoharp]` gives the depth of a negative pulse.
        level_mv, zero_cross_mv = (
            -getattr(self._older, key) if (own := getattr(self._own, key)) is None else own
            for key in (f"{side}_level_mv", f"{side}_zero_cross_mv")
        )
        if kind == "auto":
            edge = "rising" if level_mv > 0 else "falling"
            kind = "cfd" if limits.cfd_mv and (level_mv <= 0 or not limits.edge_mv) else edge
        if kind == "cfd" and limits.cfd_mv:
            why = ": its CFD is for negative pulses, and levels here have their sign"
            self._require(f"tagger.{side}_level_mv", level_mv, limits.cfd_mv, 0, why)
            self._require(f"tagger.{side}_zero_cross_mv", zero_cross_mv, limits.zero_cross_mv, 0)
        elif kind != "cfd" and limits.edge_mv:
            self._require(f"tagger.{side}_level_mv", level_mv, -limits.edge_mv, limits.edge_mv)
        else:
            raise ValueError(
                f'tagger.{side}_trigger is "{kind}", which the {limits.name} lacks. Use "auto"'
            )
        return Trigger(kind, level_mv, zero_cross_mv)
