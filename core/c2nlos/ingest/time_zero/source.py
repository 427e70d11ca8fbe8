"""What ingest needs from any source of time zero."""

from typing import NamedTuple, Protocol

from c2nlos._util.arrays import Floats, Floats32
from c2nlos.ingest.framing import RawPhotons
from c2nlos.model.response import Response
from c2nlos.settings import Settings


class Ranged(NamedTuple):
    """One revolution with time zero removed. The fields are those of a frame."""

    turn: Floats32
    range_m: Floats32
    near_m: float
    far_m: Floats32
    wall_photons: Floats32
    gate_m: Floats32 | None = None


class Contradiction(NamedTuple):
    """The light shows that the rig is not as the settings say."""

    cost_m: float
    text: str
    has_lasted: bool  # Long enough to be worth a warning.


class TimeZeroSource(Protocol):
    """Turns delays into ranges, one revolution after another."""

    losses: int
    """How often time zero has been lost."""

    @property
    def response(self) -> Response:
        """The instrument's response: the same object until it is known markedly better."""

    @property
    def sectors_m(self) -> Floats | None:
        """Time zero at the middle of each sector, as a delay. None while it is unknown."""

    @property
    def errors_m(self) -> tuple[float, float]:
        """Standard errors of time zero's mean and swing."""

    @property
    def contradiction(self) -> Contradiction | None:
        """What the light says against the rig's geometry at present."""

    def reconfigure(self, settings: Settings) -> None:
        """Use new settings from the next revolution on."""

    def restart(self) -> None:
        """Carry on after a pause."""

    def step(self, photons: RawPhotons, time_s: float, near_m: float) -> Ranged | None:
        """Return the photons beyond `near_m` with their ranges, or None without a time zero."""

    def learn(self) -> None:
        """Do the work that the last `step` left, as its result did not need it. Safe to repeat."""

    def warnings(self) -> list[str]:
        """Say why time zero may be wrong."""
