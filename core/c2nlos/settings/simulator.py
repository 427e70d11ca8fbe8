"""Settings of the simulated rig: the truth, which the daemon's stages never read."""

from typing import Literal

from pydantic import Field

from c2nlos.model.scan_pattern import MAX_DETECTORS
from c2nlos.settings.base import Section, Span
from c2nlos.settings.detectors import OnWall
from c2nlos.settings.rig import Gain, Lag, Ratio, Wall


class TrueChannel(Section):
    """The truth about one of `[[detector.channels]]`. An unset key is as that table believes."""

    at_m: tuple[OnWall, OnWall] | None = None
    """The detector's true offset or fixed spot."""
    delay_ns: float | None = Field(default=None, ge=-1e6, le=1e6)
    """The delay that the detector truly adds to `simulator.delay_ns`."""
    gate_ns: Span | None = None
    """The delays at which the detector's gate truly opens and closes, as a tagger with no sync
    offset would measure them. If neither this table nor `[[detector.channels]]` gives a gate, the
    detector has `simulator.gate_ns`, delayed by its own `delay_ns`. If that is unset too, a pixel
    is gated to its `window_ns`."""
    jitter_fwhm_ps: float | None = Field(default=None, ge=1, le=2000)
    """The detector's true `response_fwhm_ps`. If neither this table nor `[[detector.channels]]`
    gives it, the value in `[simulator]` is used."""
    tail_fraction: float | None = Field(default=None, ge=0, le=1)
    """The detector's true `response_tail_fraction`, with the same fallback."""
    tail_ps: float | None = Field(default=None, gt=0, le=5000)
    """The detector's true `response_tail_ps`, with the same fallback."""
    dead_time_ns: float | None = Field(default=None, ge=0, le=10_000)
    """This detector's own value of `simulator.dead_time_ns`."""
    brightness: float | None = Field(default=None, ge=0.01, le=100)
    """The detector's true brightness. It scales all of the light, but not the dark counts."""
    dark_hz: float | None = Field(default=None, ge=0, le=1e8)
    """The detector's true dark counts a second. They replace `light.dark_cps` if there is a
    `[light]` section, and otherwise add to `simulator.ambient_cps`."""


class Fault(Section):
    """Something that goes wrong with a simulated detector, and stays wrong."""

    detector: int = Field(default=1, ge=1, le=MAX_DETECTORS)
    """The detector that fails, by its place in `[[detector.channels]]`, counted from 1."""
    kind: Literal["dies", "saturates", "knocked"]
    """What goes wrong. A detector that `dies` counts nothing more. One that `saturates` is flooded
    with stray light. One that is `knocked` looks at another spot."""
    at_s: float = Field(default=0.0, ge=0, le=1e9)
    """The time in the scene at which the fault begins."""
    cps: float = Field(default=20e6, ge=0, le=20e6)
    """For `saturates`: the detector's ambient photons a second from then on, before the losses from
    dead time."""
    by_m: tuple[OnWall, OnWall] = (0.1, 0.0)
    """For `knocked`: how far the detector's spot moves, as [x, y]."""
    by_ns: float = Field(default=0.0, ge=-1000, le=1000)
    """For `knocked`: how much the detector's delay grows."""


class PulseTrain(Section):
    """Evenly spaced pulses on a marker input, as from a camera."""

    input: int = Field(ge=1, le=4)
    """The marker input that gets the pulses. It must not be `scan.marker`."""
    rate_hz: float = Field(ge=1e-6, le=20e3)
    """The number of pulses a second."""
    start_s: float = Field(default=0.0, ge=0, le=1e6)
    """The time in the scene at which the first pulse comes."""


class Simulator(Section):
    """The simulated rig. Where a true value is unset, the rig is as the other sections believe."""

    scene: str = "orbit"
    """The name of a built-in scene, or the path of a scene file."""
    seed: int = Field(default=0, ge=0)
    """The seed of the random numbers. The same seed gives the same photons."""
    tagger: Literal[
        "", "picoharp", "multiharp", "picoharp330", "hydraharp", "timeharp260", "swabian"
    ] = ""
    """The time tagger to simulate. If it is empty, the simulator takes the model in
    `devices.tagger`, or a PicoHarp 300 if that names no model."""
    wall: Wall | None = None
    """The true wall, with the keys of `[wall]`."""
    detector_at_m: tuple[OnWall, OnWall] | None = None
    """The true `detector.at_m`."""
    gate_ns: Span | None = None
    """The delays at which the detector's gate opens and closes, as a tagger with no sync offset
    would measure them. If it is unset, a confocal rig with `time_zero.source = "rig"` has a gate
    that opens just after the wall's return, and other rigs have no gate."""
    lag_us: tuple[Lag, Lag] | None = None
    """The true lag of each mirror."""
    gain: tuple[Gain, Gain] | None = None
    """The true gain of each mirror at the scan rate."""
    rolloff: float = Field(default=2.0, ge=0.5, le=4)
    """Above the scan rate, the mirrors' gain falls with the frequency to this power."""
    volts_per_degree: float | None = Field(default=None, ge=0.1, le=2)
    """The true `mirrors.volts_per_degree`."""
    y_over_x: Ratio | None = None
    """The true `mirrors.y_over_x`."""
    delay_ns: float | None = Field(default=None, ge=-1000, le=1000)
    """The true delay of the cables. If it is unset, it is `time_zero.delay_ns`. If that is unset
    too, it is chosen to put the wall's return just inside the tagger's window."""
    drift_ps_s: float = Field(default=0.0, ge=-1000, le=1000)
    """How fast that delay drifts, in picoseconds a second."""
    laser_hz: float = Field(default=10e6, ge=1e6, le=84e6)
    """The number of laser pulses a second."""
    clock_ppm: float = Field(default=30.0, ge=-1000, le=1000)
    """How much faster the DAQ's clock runs than the laser's, in parts per million."""
    wall_cps: float = Field(default=440e3, ge=0, le=20e6)
    """The photons a second that come from the wall itself, before the losses from dead time. A
    `[light]` section replaces it."""
    ambient_cps: float = Field(default=200e3, ge=0, le=20e6)
    """The ambient and dark counts a second, spread over the laser's whole period. A `[light]`
    section replaces it."""
    jitter_fwhm_ps: float = Field(default=80.0, ge=1, le=2000)
    """The full width at half maximum of the Gaussian core of the timing jitter."""
    tail_fraction: float = Field(default=0.2, ge=0, le=1)
    """The share of the photons that the detector's exponential tail delays."""
    tail_ps: float = Field(default=150.0, gt=0, le=5000)
    """The decay time of that tail."""
    dead_time_ns: float = Field(default=90.0, ge=0, le=10_000)
    """The detector is blind for this long after each count. Time taggers newer than the PicoHarp
    300 add their own dead time."""
    afterpulsing: float = Field(default=0.01, ge=0, le=0.5)
    """The probability that a count is followed by a false one."""
    marker_loss: float = Field(default=0.0, ge=0, le=1)
    """The probability that a marker is lost."""
    marker_doubling: float = Field(default=0.0, ge=0, le=1)
    """The probability that ringing on the cable records a marker again, 2 microseconds later."""
    channels: tuple[TrueChannel, ...] = Field(default=(), max_length=MAX_DETECTORS)
    """The true values for the `[[detector.channels]]`. Write a `[[simulator.channels]]` table for
    each, in the same order."""
    faults: tuple[Fault, ...] = Field(default=(), max_length=256)
    """Faults of the detectors. Write a `[[simulator.faults]]` table for each."""
    pulses: tuple[PulseTrain, ...] = Field(default=(), max_length=8)
    """Sources of pulses on the other marker inputs, such as a camera. Write a
    `[[simulator.pulses]]` table for each."""
    words_file: str | None = None
    """A file to which the simulator appends every record that it sends to the tagger, so that a
    recording can be checked against it."""
