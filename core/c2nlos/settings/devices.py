"""Settings that choose and set up the time tagger and the scanner."""

from pydantic import Field, JsonValue

from c2nlos.settings.base import Section


class Devices(Section):
    """Which drivers to use."""

    tagger: str = "picoharp"
    """`picoharp`, `sim`, `replay`, or the name of a plug-in."""
    scanner: str = "nidaq"
    """`nidaq`, `sim`, `none` if something else drives the mirrors, or the name of a plug-in."""
    options: dict[str, JsonValue] = Field(default_factory=dict)
    """Free-form settings for plug-ins."""
    replay_file: str | None = None
    """The recording that the `replay` tagger plays. `--replay` sets both."""
    service_address: str = ""
    """Where drivers reach their helper process. The daemon fills it in."""


class PicoHarp(Section):
    """The time tagger. The simulator obeys `binning` and `offset_ps` too."""

    binning: int = Field(default=1, ge=0, le=7)
    """Bin width is 4 ps times 2 to this power. A calibration replaces it."""
    offset_ps: int = Field(default=0, ge=0, le=1_000_000_000)
    """Start of the 4096-bin window after each laser pulse. A calibration replaces it."""


class Daq(Section):
    """The NI-DAQ device that drives the mirrors."""

    device: str = "Dev1"
    """Its name in NI MAX."""
