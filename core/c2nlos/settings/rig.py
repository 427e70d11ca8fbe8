"""Settings that describe the optics: the circle, the wall and the mirrors."""

from typing import Annotated, Literal

from pydantic import Field

from c2nlos.settings.base import Section

Lag = Annotated[float, Field(ge=0, le=2000)]
Gain = Annotated[float, Field(ge=0.3, le=1.5)]
Ratio = Annotated[float, Field(ge=0.3, le=3)]
_HarmonicGain = Annotated[float, Field(ge=0.01, le=10)]
Harmonics = Annotated[
    tuple[tuple[_HarmonicGain, _HarmonicGain, float, float], ...], Field(max_length=8)
]


class Scan(Section):
    """The circle on the wall."""

    radius_m: float = Field(default=0.5, ge=0.02, le=5)
    """Radius of the circle."""
    rate_hz: float = Field(default=130.0, ge=5, le=1000)
    """Revolutions a second asked of the mirrors. Frames follow the markers."""
    marker: int = Field(default=1, ge=1, le=4)
    """Marker input that pulses once a revolution."""
    channel: int = Field(default=0, ge=0, le=64)
    """Detector channel to use, counted from 1. With 0, all are taken together."""


class Wall(Section):
    """Where the mirrors stand, seen from the circle's centre. A calibration replaces it."""

    distance_m: float = Field(default=2.0, ge=0.2, le=30)
    """From the mirrors to the spot they light at 0 V."""
    yaw_deg: float = Field(default=0.0, ge=-70, le=70)
    """Slant of the beam; positive when the mirrors stand towards +x."""
    pitch_deg: float = Field(default=0.0, ge=-70, le=70)
    """Slant of the beam; positive when the mirrors stand above the circle's centre."""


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
