"""Settings that choose and set up the time tagger and the scanner."""

import re
from typing import Annotated, Literal, Self

from pydantic import (
    BeforeValidator,
    Field,
    JsonValue,
    StringConstraints,
    ValidationInfo,
    field_validator,
    model_validator,
)

from c2nlos.settings.base import Section

Driver = Annotated[str, StringConstraints(strip_whitespace=True, to_lower=True)]
Level = Annotated[int, Field(ge=0, le=800)]
ZeroCross = Annotated[int, Field(ge=0, le=20)]
MarkerInputs = tuple[Annotated[int, Field(ge=1, le=4)], ...]
Serial = Annotated[
    str, BeforeValidator(lambda typed: str(typed).strip() if type(typed) in (int, str) else typed)
]

# What each terminal of the DAQ may be, and an example.
_TERMINALS = {
    "x_output": (r"ao\d+", "ao0"),
    "y_output": (r"ao\d+", "ao1"),
    "marker_output": (r"port0/line\d+|ctr\d+", "port0/line0 or ctr0"),
    "counter_terminal": (r"port[12]/line[0-7]", "PFI12, from PFI0 to PFI15"),
    "shutter_output": (r"(port\d+/line\d+)?", "port1/line0"),
}


def _pin(terminal: str) -> str:
    """Give each pin one name. On an X Series device, PFI 0 to 15 are ports 1 and 2."""
    name = re.sub(r"\d{1,9}", lambda digits: str(int(digits[0])), terminal.lower())
    if pfi := re.fullmatch(r"pfi(\d|1[0-5])", name):
        return f"port{1 + int(pfi[1]) // 8}/line{int(pfi[1]) % 8}"
    return re.sub(r"^p(\d+)\.(\d+)$", r"port\1/line\2", name)


class Devices(Section):
    """Which drivers to use."""

    tagger: Driver = "picoharp"
    """The driver of the time tagger: `picoharp` (the PicoHarp 300), `multiharp`, `picoharp330`,
    `hydraharp`, `timeharp260`, `swabian`, `sim`, `replay`, or the name of a plug-in."""
    scanner: Driver = "nidaq"
    """The driver of the mirrors: `nidaq`, `sim`, the name of a plug-in, or `none` if other software
    drives them."""
    options: dict[str, JsonValue] = Field(default_factory=dict)
    """Settings for plug-ins. c2nlos passes them on without checking them."""
    replay_file: str | None = None
    """The recording that the `replay` tagger plays. The flag `--replay` sets both this file and
    that tagger."""
    service_address: str = ""
    """The address at which a driver reaches its helper process, such as the simulator. Leave it
    empty, because the daemon fills it in."""


class PicoHarp(Section):
    """The PicoHarp 300. The simulator obeys its window, and `[tagger]` falls back on it."""

    serial: Serial = ""
    """The serial number of the PicoHarp to use. It is needed only if several are connected."""
    library: str | None = None
    """The file of PicoQuant's library PHLib, or its folder. If it is unset, c2nlos looks where
    PicoQuant installs it."""
    binning: int = Field(default=1, ge=0, le=7)
    """A time bin is 4 ps times 2 to this power. Wider bins give a longer window, and so a longer
    reach. A calibration replaces it."""
    offset_ps: int = Field(default=0, ge=0, le=1_000_000_000)
    """How long after each laser pulse the window of 4096 bins starts. A calibration replaces it."""
    sync_divider: Literal["auto", 1, 2, 4, 8] = "auto"
    """The PicoHarp uses one sync pulse in this many, which must bring their rate down to 10 MHz or
    less. `auto` measures the laser's rate, and takes the smallest divider that does so."""
    sync_offset_ps: int = Field(default=0, ge=-99_999, le=99_999)
    """A delay that is added to the sync pulse, as a longer sync cable would add it."""
    sync_level_mv: Level = 100
    """The trigger level of channel 0, which takes the laser's sync. Set it to about half the depth
    of the negative pulse."""
    sync_zero_cross_mv: ZeroCross = 10
    """The zero-cross level of the constant fraction discriminator (CFD) on channel 0."""
    detector_level_mv: Level = 100
    """The trigger level of channel 1, which takes the detector."""
    detector_zero_cross_mv: ZeroCross = 10
    """The zero-cross level of the CFD on channel 1."""
    multistop: bool = True
    """If true, the PicoHarp can count more than one photon after each divided sync pulse."""
    marker_edge: Literal["rising", "falling"] = "rising"
    """The edge of the pulse that counts as a marker. Use `falling` if the signal is inverted on its
    way to the tagger."""
    extra_markers: MarkerInputs = ()
    """The marker inputs to record besides `scan.marker`. The others are switched off."""
    marker_holdoff_ns: int = Field(default=100_000, ge=0, le=210_480)
    """After an edge, a marker input ignores further edges for this long, so that ringing on the
    cable makes no second marker."""
    read_ms: float = Field(default=10.0, ge=0.2, le=80)
    """The longest stretch of the stream that one read from the device waits for. If a marker is due
    sooner, the read ends just after it."""
    sync_tolerance: float = Field(default=0.01, ge=1e-4, le=0.5)
    """If the laser's rate changes by more than this fraction, the stream is restarted."""

    @property
    def window_ps(self) -> int:
        """How long the 4096 bins are together."""
        return 4096 * 4 << self.binning


class Daq(Section):
    """The NI-DAQ device that drives the mirrors. Terminals are named without the device."""

    device: str = "Dev1"
    """The name of the data acquisition (DAQ) device, as the program NI MAX shows it."""
    x_output: str = "ao0"
    """The analogue output for the mirror that moves the spot sideways."""
    y_output: str = "ao1"
    """The analogue output for the mirror that moves the spot up and down."""
    marker_output: str = "port0/line0"
    """The output that sends the marker: a line of port 0, or a counter such as `ctr0`. Both stay in
    step with the scan."""
    counter_terminal: str = "PFI12"
    """The terminal at which the marker comes out, if a counter makes it."""
    marker_us: float = Field(default=30.0, ge=0.1, le=500)
    """The length of the marker pulse. The pulse always lasts at least two samples."""
    shutter_output: str = ""
    """The digital line that controls the laser's shutter, such as `port1/line0`. Leave it empty if
    there is no shutter."""
    shutter_open_level: Literal["high", "low"] = "high"
    """The level that opens the shutter. `low` is unsafe, because the shutter then opens whenever
    the DAQ is off."""
    shutter_ms: float = Field(default=20.0, ge=0, le=1000)
    """The time that the shutter takes to open or close. The mirrors keep scanning until it has
    closed."""
    watchdog_s: float = Field(default=0.8, ge=0, le=30)
    """If the DAQ hears nothing from c2nlos for this long, it closes the shutter by itself. The time
    must be 0.3 s or more, or 0 to switch this off."""
    on_board_memory: bool = True
    """If true, and if the waveform fits, the device repeats it from its own memory. A delay on the
    USB connection then cannot interrupt the scan."""
    read_back: bool = True
    """If true, c2nlos measures the two outputs through the device's internal channels. It then
    knows where the mirrors are, and can start a ramp from there."""
    timebase_hz: float = Field(default=100e6, ge=1e5, le=1e9)
    """The rate of the device's base clock. The sample rate is this rate divided by a whole
    number."""
    max_rate_hz: float = Field(default=840e3, ge=1e3, le=1e8)
    """The highest sample rate that the device can give on two outputs at once."""

    @field_validator("device")
    @classmethod
    def _is_device(cls, typed: str) -> str:
        name = typed.strip().strip("/")
        if not re.fullmatch(r"[^\s/,:]+", name):
            raise ValueError("it should be a device's name alone, like Dev1")
        return name

    @field_validator(*_TERMINALS)
    @classmethod
    def _is_terminal(cls, typed: str, info: ValidationInfo) -> str:
        pattern, example = _TERMINALS[info.field_name or ""]
        # As NI MAX shows it, with the device in front, or as the case is labelled: AO 0, P0.0.
        name = re.sub(r"\s", "", typed).lower().replace("\\", "/").lstrip("/")
        name = _pin(name.removeprefix(f"{info.data.get('device', '').lower()}/"))
        if not re.fullmatch(pattern, name):
            raise ValueError(f"it should be a terminal of daq.device, like {example}")
        if info.field_name == "counter_terminal":  # NI-DAQmx routes to it only by its PFI name.
            port, line = map(int, re.findall(r"\d", name))
            return f"PFI{8 * (port - 1) + line}"
        return name

    @field_validator("watchdog_s")
    @classmethod
    def _can_be_kept_up_with(cls, watchdog_s: float) -> float:
        if 0 < watchdog_s < 0.3:
            raise ValueError("it should be at least 0.3, or 0 for no watchdog")
        return watchdog_s

    @model_validator(mode="after")
    def _no_pin_twice(self) -> Self:
        marker = "counter_terminal" if self.marker_output.startswith("ctr") else "marker_output"
        for one, other in (("x_output", "y_output"), (marker, "shutter_output")):
            if _pin(getattr(self, one)) == _pin(getattr(self, other)):
                raise ValueError(
                    f"{one} ({getattr(self, one)}) and {other} ({getattr(self, other)}) are the "
                    "same pin. The two mirrors, the marker and the shutter each need their own"
                )
        return self

    def shutter_warning(self) -> str | None:
        """Say why the shutter would not fail safe, if it would not."""
        if not self.shutter_output or self.shutter_open_level == "high":
            return None
        return (
            'With daq.shutter_open_level = "low" the shutter opens whenever the DAQ is off, '
            "starting up or unplugged from it, since the DAQ's lines have weak pull-downs. Set "
            'its controller to open on high, or add an inverter, and use "high".'
        )
