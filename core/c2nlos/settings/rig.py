"""Settings that describe the optics: the scan, the detector, the wall and the mirrors."""

import math
from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from c2nlos.model.scan_pattern import LEAST_BREADTH_M, MAX_POINTS, Aim, Point, breadth_m
from c2nlos.settings.base import Section
from c2nlos.settings.detectors import Channel, OnWall as OnWall, require_distinct

Lag = Annotated[float, Field(ge=0, le=2000)]
Gain = Annotated[float, Field(ge=0.3, le=1.5)]
Ratio = Annotated[float, Field(ge=0.3, le=3)]
_OnFloor = Annotated[float, Field(ge=-50, le=50)]
_HarmonicGain = Annotated[float, Field(ge=0.01, le=10)]
Harmonics = Annotated[
    tuple[tuple[_HarmonicGain, _HarmonicGain, float, float], ...], Field(max_length=8)
]


class Scan(Section):
    """The path of the laser's spot on the wall."""

    pattern: Literal["circle", "loop"] = "circle"
    """A circle about the origin, or a closed loop through `points_m`."""
    points_m: tuple[tuple[OnWall, OnWall], ...] = Field(default=(), max_length=MAX_POINTS)
    """A loop's [x, y] at even steps of time, the first at the marker. A smooth curve joins them."""

    radius_m: float = Field(default=0.5, ge=0.02, le=5)
    """Radius of the circle."""
    rate_hz: float = Field(default=130.0, ge=5, le=1000)
    """Revolutions a second asked of the mirrors. Frames follow the markers."""
    marker: int = Field(default=1, ge=1, le=4)
    """Marker input that pulses once a revolution."""
    channel: int = Field(default=0, ge=0, le=64)
    """Detector channel to use, counted from 1. With 0, all are taken together, or all
    `[[detector.channels]]` are used."""

    @field_validator("points_m")
    @classmethod
    def _closes_by_itself(cls, points_m: tuple[Point, ...]) -> tuple[Point, ...]:
        is_repeated = len(points_m) > 1 and math.dist(points_m[0], points_m[-1]) < 1e-6
        return points_m[:-1] if is_repeated else points_m

    @model_validator(mode="after")
    def _can_fix_a_position(self) -> Self:
        if self.pattern == "circle" and self.points_m:
            raise ValueError('points_m needs pattern = "loop"')
        if self.pattern == "loop" and not self.points_m:
            raise ValueError("a loop needs points_m = [[x, y], ...]")
        if self.points_m and breadth_m(self.points_m) < LEAST_BREADTH_M:
            raise ValueError(
                "points_m lie on one straight line, which cannot fix a position: an object could "
                "be anywhere on a ring around that line. Spread them by "
                f"{3 * LEAST_BREADTH_M:g} m or more in both directions"
            )
        return self


class Detector(Section):
    """Where on the wall the detector looks."""

    aim: Aim = "confocal"
    """At the laser's spot, at that spot plus `at_m`, or always at `at_m`."""
    at_m: tuple[OnWall, OnWall] = (0.0, 0.0)
    """[x, y] of the offset, or of the fixed spot. A calibration replaces it."""
    gate_settle_ns: float = Field(default=0.8, ge=0, le=20)
    """Photons this soon after a gate opens are left out, since a gate's edge gives false counts."""
    channels: tuple[Channel, ...] = ()
    """Several detectors, at most 64. Write a `[[detector.channels]]` table for each."""

    @model_validator(mode="after")
    def _has_an_aim(self) -> Self:
        spots_m = self.at_m, *(channel.at_m for channel in self.channels)
        if self.aim == "confocal" and any(map(any, spots_m)):
            raise ValueError('at_m needs aim = "offset" or aim = "fixed"')
        if self.channels and any(self.at_m):
            raise ValueError(
                "at_m is for a single detector. Remove it, and give each of the "
                "[[detector.channels]] its own"
            )
        require_distinct(self.channels)
        return self


class TimeZero(Section):
    """How the moment at which light leaves the wall is known."""

    source: Literal["wall", "rig"] = "wall"
    """The wall's own return; or `[wall]` and `delay_ns`, for a detector that sees none."""
    delay_ns: float | None = Field(default=None, ge=-1e6, le=1e6)
    """A photon's delay in the tagger, less its flight from the mirrors and back to them.

    A calibration replaces it, and the keys below.
    """
    laser_hz: float | None = Field(default=None, gt=0)
    """The laser's rate at which `delay_ns` was measured. With `rig`, another gets a warning."""
    response_fwhm_ps: float = Field(default=80.0, ge=1, le=2000)
    """With `rig`: width of the Gaussian core of the instrument's response."""
    response_tail_fraction: float = Field(default=0.2, ge=0, le=1)
    """Share of photons in the response's exponential tail."""
    response_tail_ps: float = Field(default=150.0, gt=0, le=5000)
    """Decay time of that tail."""


class Wall(Section):
    """Where the mirrors stand, seen from the origin. A calibration replaces it."""

    distance_m: float = Field(default=2.0, ge=0.2, le=30)
    """From the mirrors to the spot they light at 0 V."""
    yaw_deg: float = Field(default=0.0, ge=-70, le=70)
    """Slant of the beam; positive when the mirrors stand towards +x."""
    pitch_deg: float = Field(default=0.0, ge=-70, le=70)
    """Slant of the beam; positive when the mirrors stand above the origin."""


class Corner(Section):
    """What hides the scene from the rig. It is only drawn, and changes no result."""

    points_m: tuple[tuple[_OnFloor, _OnFloor], ...] = Field(default=(), max_length=64)
    """[x, z] of each end and bend of the partition, as seen from above. Unset, it is sketched."""

    @field_validator("points_m")
    @classmethod
    def _has_two_ends(cls, points_m: tuple[Point, ...]) -> tuple[Point, ...]:
        if len(points_m) == 1:
            raise ValueError("it needs two points or more, such as [[1.6, 1.3], [1.6, 4.0]]")
        return points_m


class Mirrors(Section):
    """The galvanometers. Pairs are [x, y]."""

    volts_per_degree: float = Field(default=0.5, ge=0.1, le=2)
    """Per mechanical degree. Must match the driver board's jumper: 0.5, 0.8 or 1.0 on a GVS012."""
    y_over_x: Ratio = 1.0
    """How far a volt turns the y mirror, over how far it turns x. A calibration replaces it."""
    limit_v: float = Field(default=5.0, gt=0, le=10)
    """No output ever exceeds this."""
    rated_travel: tuple[tuple[float, float], ...] = Field(
        default=((35.0, 20.0), (130.0, 10.0), (1000.0, 0.2)), min_length=1
    )
    """Pairs of [up to this many Hz, largest sine amplitude in mechanical degrees]."""
    direction: tuple[Literal[1, -1], Literal[1, -1]] = (1, 1)
    """1 where positive volts move the spot right or up as you face the wall, otherwise -1."""
    lag_us: tuple[Lag, Lag] = (0.0, 0.0)
    """How far each mirror trails its command. A calibration replaces it."""
    gain: tuple[Gain, Gain] = (1.0, 1.0)
    """Amplitude reached over amplitude commanded, at the scan rate. A calibration replaces it."""
    harmonics: Harmonics = ()
    """[gain x, gain y, lag x, lag y] at 2, 3, ... times the scan rate, from a calibration."""
    park_v: tuple[float, float] = (0.0, 0.0)
    """Where the mirrors rest."""
    ramp_s: float = Field(default=0.25, ge=0.05, le=2)
    """Time taken to ramp on to the circle; shorter moves take less."""
    samples_per_turn: int = Field(default=1000, ge=64, le=4000)
    """Length of the waveform."""


class Uncertainty(Section):
    """Standard deviations that go into every position's covariance. A calibration replaces them."""

    size: float = Field(default=0.0, ge=0, le=1)
    """Of the whole pattern's size, as a share of it."""
    gain: float = Field(default=0.0, ge=0, le=1)
    """Of each mirror's swing, as a share of it."""
    phase_deg: float = Field(default=0.0, ge=0, le=180)
    """Of each mirror's lag, as an angle of the revolution."""
    range_mm: float = Field(default=0.0, ge=0, le=1000)
    """Of time zero, where `time_zero.source` is `rig`."""
    detector_mm: float = Field(default=0.0, ge=0, le=1000)
    """Of the x and the y of `detector.at_m`."""
    wall_return_mm: float = Field(default=0.0, ge=0, le=1000)
    """Of the wall's return about the geometry. Twice this is tolerated without a warning."""
