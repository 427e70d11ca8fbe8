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
    """Its true offset or fixed spot."""
    delay_ns: float | None = Field(default=None, ge=-1e6, le=1e6)
    """What it truly adds to `simulator.delay_ns`."""
    gate_ns: Span | None = None
    """[opens, closes] as delays in a tagger with no sync offset. If neither table has one, it has
    `simulator.gate_ns`, later by its `delay_ns`. Failing that, a pixel is gated to its window."""
    jitter_fwhm_ps: float | None = Field(default=None, ge=1, le=2000)
    """Its true `response_fwhm_ps`. If neither table has one, that of `[simulator]` holds."""
    tail_fraction: float | None = Field(default=None, ge=0, le=1)
    """Its true `response_tail_fraction`, likewise."""
    tail_ps: float | None = Field(default=None, gt=0, le=5000)
    """Its true `response_tail_ps`, likewise."""
    dead_time_ns: float | None = Field(default=None, ge=0, le=10_000)
    """Its own value of `simulator.dead_time_ns`."""
    brightness: float | None = Field(default=None, ge=0.01, le=100)
    """Its true brightness, which scales all light but its dark counts."""
    dark_hz: float | None = Field(default=None, ge=0, le=1e8)
    """Its true dark counts. They replace `light.dark_cps`, or add to `simulator.ambient_cps`."""


class Fault(Section):
    """Something that goes wrong with a simulated detector, and stays wrong."""

    detector: int = Field(default=1, ge=1, le=MAX_DETECTORS)
    """Its place in `[[detector.channels]]`, counted from 1."""
    kind: Literal["dies", "saturates", "knocked"]
    """It counts nothing more; stray light floods it; or it looks elsewhere."""
    at_s: float = Field(default=0.0, ge=0, le=1e9)
    """When, in the scene's time."""
    cps: float = Field(default=20e6, ge=0, le=20e6)
    """With `saturates`: its ambient photons a second from then on, before dead time."""
    by_m: tuple[OnWall, OnWall] = (0.1, 0.0)
    """With `knocked`: how far its spot moves."""
    by_ns: float = Field(default=0.0, ge=-1000, le=1000)
    """With `knocked`: how much its delay grows."""


class PulseTrain(Section):
    """Evenly spaced pulses on a marker input, as from a camera."""

    input: int = Field(ge=1, le=4)
    """The marker input. It must not be `scan.marker`."""
    rate_hz: float = Field(ge=1e-6, le=20e3)
    """Pulses a second."""
    start_s: float = Field(default=0.0, ge=0, le=1e6)
    """When the first one comes, in the scene's time."""


class Simulator(Section):
    """The simulated rig. Where a true value is unset, the rig is as the other sections believe."""

    scene: str = "orbit"
    """A built-in scene's name, or a scene file."""
    seed: int = Field(default=0, ge=0)
    """The same seed gives the same photons."""
    tagger: Literal[
        "", "picoharp", "multiharp", "picoharp330", "hydraharp", "timeharp260", "swabian"
    ] = ""
    """The time tagger to simulate. If it is empty, that is the one in `devices.tagger`, or else a
    PicoHarp 300."""
    wall: Wall | None = None
    """The true wall, with the keys of `[wall]`."""
    detector_at_m: tuple[OnWall, OnWall] | None = None
    """The true `detector.at_m`."""
    gate_ns: Span | None = None
    """[opens, closes] as delays in a tagger with no sync offset. Unset, a confocal rig with
    `time_zero.source = "rig"` is gated just after the wall's return, and no other is gated."""
    lag_us: tuple[Lag, Lag] | None = None
    """The true lag of each mirror."""
    gain: tuple[Gain, Gain] | None = None
    """The true gain of each mirror at the scan rate."""
    rolloff: float = Field(default=2.0, ge=0.5, le=4)
    """Power of frequency with which the mirrors' gain falls beyond the scan rate."""
    volts_per_degree: float | None = Field(default=None, ge=0.1, le=2)
    """The true scale of the mirrors."""
    y_over_x: Ratio | None = None
    """The true ratio of the two mirrors' scales."""
    delay_ns: float | None = Field(default=None, ge=-1000, le=1000)
    """Cable delay. Unset, it is `time_zero.delay_ns`, or puts the wall just inside the window."""
    drift_ps_s: float = Field(default=0.0, ge=-1000, le=1000)
    """Drift of that delay."""
    laser_hz: float = Field(default=10e6, ge=1e6, le=84e6)
    """Laser pulses a second."""
    clock_ppm: float = Field(default=30.0, ge=-1000, le=1000)
    """How much faster the DAQ's clock runs than the laser's."""
    wall_cps: float = Field(default=440e3, ge=0, le=20e6)
    """Photons a second from the wall itself, before dead time. `[light]` replaces it."""
    ambient_cps: float = Field(default=200e3, ge=0, le=20e6)
    """Ambient and dark counts a second, over the whole laser period. `[light]` replaces it."""
    jitter_fwhm_ps: float = Field(default=80.0, ge=1, le=2000)
    """Width of the Gaussian core of the timing jitter."""
    tail_fraction: float = Field(default=0.2, ge=0, le=1)
    """Share of photons delayed by the detector's exponential tail."""
    tail_ps: float = Field(default=150.0, gt=0, le=5000)
    """Decay time of that tail."""
    dead_time_ns: float = Field(default=90.0, ge=0, le=10_000)
    """The detector is blind for this long after a count. A time tagger later than the PicoHarp 300
    has its own dead time too."""
    afterpulsing: float = Field(default=0.01, ge=0, le=0.5)
    """Chance that a count is followed by a false one."""
    marker_loss: float = Field(default=0.0, ge=0, le=1)
    """Chance that a marker is lost."""
    marker_doubling: float = Field(default=0.0, ge=0, le=1)
    """Chance that a marker rings, and is recorded again 2 microseconds later."""
    channels: tuple[TrueChannel, ...] = Field(default=(), max_length=MAX_DETECTORS)
    """The truth of the `[[detector.channels]]`, as `[[simulator.channels]]` in the same order."""
    faults: tuple[Fault, ...] = Field(default=(), max_length=256)
    """One `[[simulator.faults]]` table for each fault of a detector."""
    pulses: tuple[PulseTrain, ...] = Field(default=(), max_length=8)
    """One `[[simulator.pulses]]` table for each source of pulses on another marker input."""
    words_file: str | None = None
    """Append every word sent to the tagger to this file, to check a recording against."""
