"""Settings that say how much light a rig has: its laser, its optics and the room's lamps."""

from typing import Any, Self

from pydantic import Field, field_validator, model_validator

from c2nlos.settings.base import Section

_FASTEST_POSSIBLE_F_NUMBER = 0.5
# For each key: the usual range, and what a value outside it may have been meant as.
_USUAL = {
    "power_mw": (0.02, 10_000, "It is the average power in milliwatts: 1 W is 1000"),
    "detector_um": (5, 3000, "It is in micrometres: 0.1 mm is 100"),
    "efficiency": (0.001, 0.8, "It is a share, of optics and detector together: 20 % is 0.2"),
    "wall_reflectance": (0.03, 0.99, "It is a share: white paint has about 0.8"),
}


class Light(Section):
    """The rig in watts, for `plan`, the simulator and `doctor`. Tracking does not read it."""

    power_mw: float = Field(gt=0, le=100_000)
    """The laser's average power on the wall. This is not the peak power of a pulse."""
    wavelength_nm: float = Field(default=532.0, ge=200, le=2500)
    """The laser's wavelength."""
    detector_um: float = Field(default=100.0, ge=1, le=25_000)
    """The side of a square detector's active area. For a round detector, give 0.886 times its
    diameter."""
    focal_length_mm: float = Field(default=75.0, ge=2, le=5000)
    """The focal length of the detector's lens."""
    aperture_mm: float = Field(default=10.0, ge=0.5, le=1000)
    """The diameter of the narrowest opening that the light passes on its way to the detector. If
    the detector looks through the mirrors, they are that opening."""
    efficiency: float = Field(default=0.2, gt=0, le=1)
    """The share of the photons entering that opening which are counted. It is the transmission of
    the optics times the efficiency of the detector."""
    wall_reflectance: float = Field(default=0.8, gt=0, le=1)
    """The share of the light that the wall scatters back. The wall is taken to be matt."""
    wall_return: float = Field(default=4e-4, ge=0, le=1)
    """The share of the wall's direct return that reaches the detector, if the detector looks at the
    laser's spot. It is 1 with perfect alignment. The default is that of one published rig."""
    retro_gain: float = Field(default=600.0, ge=1, le=1e5)
    """How many times brighter than white paper a retroreflector is, at 1 m from the wall. The
    default is a rough figure from an exit sign on that same rig."""
    ambient_lux: float = Field(default=1.0, ge=0, le=150_000)
    """The white light that falls on the wall. It is about 1 with the lamps off, and 300 in an
    office."""
    filter_nm: float = Field(default=10.0, ge=0.01, le=1000)
    """The width of the detector's band-pass filter. If there is no filter, give 400."""
    dark_cps: float = Field(default=100.0, ge=0, le=1e7)
    """The detector's counts a second in complete darkness."""

    @field_validator("efficiency", "wall_reflectance", "wall_return", mode="before")
    @classmethod
    def _is_no_percentage(cls, value: Any) -> Any:
        if isinstance(value, int | float) and 1 < value <= 100:
            raise ValueError(f"it is a share from 0 to 1. For {value:g} %, write {value / 100:g}")
        return value

    @model_validator(mode="after")
    def _lens_can_exist(self) -> Self:
        if self.f_number < _FASTEST_POSSIBLE_F_NUMBER:
            raise ValueError(
                f"aperture_mm ({self.aperture_mm:g}) is more than twice focal_length_mm "
                f"({self.focal_length_mm:g}), and no lens is that fast. Are they swapped?"
            )
        return self

    @property
    def f_number(self) -> float:
        """The focal length over the aperture."""
        return self.focal_length_mm / self.aperture_mm

    def doubts(self) -> list[str]:
        """Return a warning for each value that is possible, but more likely a slip."""
        found = [
            f"light.{key} is {value:g}, which is unusually {'low' if value < low else 'high'}. "
            f"{meaning}."
            for key, (low, high, meaning) in _USUAL.items()
            if not low <= (value := getattr(self, key)) <= high
        ]
        if not 0.9 <= self.f_number <= 50:
            found.append(
                f"light.focal_length_mm and light.aperture_mm make an f/{self.f_number:.2g} lens, "
                "which is unusual. aperture_mm is a diameter in millimetres, not an f-number."
            )
        return found
