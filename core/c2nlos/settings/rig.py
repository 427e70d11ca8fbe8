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
    """The path of the laser's spot: a circle around the origin, or a closed loop through
    `points_m`."""
    points_m: tuple[tuple[OnWall, OnWall], ...] = Field(default=(), max_length=MAX_POINTS)
    """The [x, y] of the points of a loop. The spot passes the first at the marker, and the others
    at even steps of time. A smooth curve joins them."""

    radius_m: float = Field(default=0.5, ge=0.02, le=5)
    """The radius of the circle on the wall."""
    rate_hz: float = Field(default=130.0, ge=5, le=1000)
    """The revolutions a second that the mirrors are asked to make. Photons are divided into
    revolutions by the markers, and not by this rate."""
    marker: int = Field(default=1, ge=1, le=4)
    """The tagger's marker input that gets one pulse in each revolution."""
    channel: int = Field(default=0, ge=0, le=64)
    """The tagger's detector input to use, counted from 1. With 0, the photons of all inputs are
    taken together, or all the `[[detector.channels]]` are used if there are any."""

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
    """Where the detector looks. `confocal` is at the laser's spot, `offset` is at that spot plus
    `at_m`, and `fixed` is always at `at_m`."""
    at_m: tuple[OnWall, OnWall] = (0.0, 0.0)
    """The [x, y] of the detector's offset from the laser's spot, or of its fixed spot. A
    calibration replaces it."""
    gate_settle_ns: float = Field(default=0.8, ge=0, le=20)
    """Photons that arrive this soon after a gate opens are left out, because opening the gate
    causes false counts."""
    channels: tuple[Channel, ...] = ()
    """The detectors of a rig that has several, up to 64. Write a `[[detector.channels]]` table for
    each."""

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
    """How c2nlos knows time zero, the moment at which light leaves the wall. `wall` measures it
    from the wall's own return. `rig` computes it from `[wall]` and `delay_ns`, for a detector that
    sees no return."""
    delay_ns: float | None = Field(default=None, ge=-1e6, le=1e6)
    """The delay of the cables and electronics. It is the delay that the tagger measures for a
    photon, minus the photon's time of flight from the mirrors and back to them. A calibration
    replaces it, and also the keys below."""
    laser_hz: float | None = Field(default=None, gt=0)
    """The laser's pulse rate when `delay_ns` was measured. With `source = "rig"`, c2nlos warns if
    the laser now has another rate."""
    response_fwhm_ps: float = Field(default=80.0, ge=1, le=2000)
    """The full width at half maximum of the Gaussian core of the instrument's response. It is used
    with `source = "rig"`."""
    response_tail_fraction: float = Field(default=0.2, ge=0, le=1)
    """The share of the photons that are in the response's exponential tail."""
    response_tail_ps: float = Field(default=150.0, gt=0, le=5000)
    """The decay time of that tail."""


class Wall(Section):
    """Where the mirrors stand, seen from the origin. A calibration replaces it."""

    distance_m: float = Field(default=2.0, ge=0.2, le=30)
    """The distance from the mirrors to the spot that they light at 0 V."""
    yaw_deg: float = Field(default=0.0, ge=-70, le=70)
    """The beam's sideways angle from the wall's normal. It is positive if the mirrors stand towards
    +x."""
    pitch_deg: float = Field(default=0.0, ge=-70, le=70)
    """The beam's vertical angle from the wall's normal. It is positive if the mirrors stand higher
    than the origin."""


class Corner(Section):
    """What hides the scene from the rig. It is only drawn, and changes no result."""

    points_m: tuple[tuple[_OnFloor, _OnFloor], ...] = Field(default=(), max_length=64)
    """The [x, z] of each end and bend of the partition that hides the scene, as seen from above. It
    is only drawn, and changes no result. If it is unset, c2nlos sketches a partition."""

    @field_validator("points_m")
    @classmethod
    def _has_two_ends(cls, points_m: tuple[Point, ...]) -> tuple[Point, ...]:
        if len(points_m) == 1:
            raise ValueError("it needs two points or more, such as [[1.6, 1.3], [1.6, 4.0]]")
        return points_m


class Mirrors(Section):
    """The galvanometers. Pairs are [x, y]."""

    volts_per_degree: float = Field(default=0.5, ge=0.1, le=2)
    """The volts that turn a mirror by one mechanical degree. It must match the jumper on the driver
    board, which on a GVS012 is 0.5, 0.8 or 1.0."""
    y_over_x: Ratio = 1.0
    """The angle by which a volt turns the y mirror, divided by the angle by which it turns the x
    mirror. A calibration replaces it."""
    limit_v: float = Field(default=5.0, gt=0, le=10)
    """The largest voltage, of either sign, that is ever sent to a mirror."""
    rated_travel: tuple[tuple[float, float], ...] = Field(
        default=((35.0, 20.0), (130.0, 10.0), (1000.0, 0.2)), min_length=1
    )
    """How far the mirrors may swing at each rate, from their data sheet. Each pair is [highest rate
    in Hz, largest amplitude of a sine wave in mechanical degrees]."""
    direction: tuple[Literal[1, -1], Literal[1, -1]] = (1, 1)
    """For [x, y]: 1 if positive volts move the spot right or up as you face the wall, and otherwise
    -1."""
    lag_us: tuple[Lag, Lag] = (0.0, 0.0)
    """For [x, y]: how long each mirror lags behind its command. A calibration replaces it."""
    gain: tuple[Gain, Gain] = (1.0, 1.0)
    """For [x, y]: the amplitude that each mirror reaches at the scan rate, divided by the amplitude
    commanded. A calibration replaces it."""
    harmonics: Harmonics = ()
    """The mirrors' [gain x, gain y, lag x, lag y] at twice the scan rate, at three times that rate,
    and so on. A calibration measures them."""
    park_v: tuple[float, float] = (0.0, 0.0)
    """The [x, y] voltages at which the mirrors rest when they are not scanning."""
    ramp_s: float = Field(default=0.25, ge=0.05, le=2)
    """The time in which the mirrors move smoothly from rest on to the scan. Shorter moves take
    less."""
    samples_per_turn: int = Field(default=1000, ge=64, le=4000)
    """The number of samples in one revolution of the waveform."""


class Uncertainty(Section):
    """Standard deviations that go into every position's covariance. A calibration replaces them."""

    size: float = Field(default=0.0, ge=0, le=1)
    """The standard deviation of the whole scan's size, as a share of that size."""
    gain: float = Field(default=0.0, ge=0, le=1)
    """The standard deviation of each mirror's swing, as a share of that swing."""
    phase_deg: float = Field(default=0.0, ge=0, le=180)
    """The standard deviation of each mirror's lag, as an angle of the revolution."""
    range_mm: float = Field(default=0.0, ge=0, le=1000)
    """The standard deviation of time zero, if `time_zero.source` is `rig`."""
    detector_mm: float = Field(default=0.0, ge=0, le=1000)
    """The standard deviation of the x and of the y of `detector.at_m`."""
    wall_return_mm: float = Field(default=0.0, ge=0, le=1000)
    """The standard deviation by which the wall's return differs from what the geometry predicts. A
    difference of up to twice this gives no warning."""
