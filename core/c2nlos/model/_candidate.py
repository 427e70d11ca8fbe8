"""What a search came nearest to reporting, for telling a user why nothing was found."""

from dataclasses import dataclass

from c2nlos.model.track import Vector


@dataclass(frozen=True)
class Candidate:
    """Light that might be an object's, but was not reported as one."""

    position_m: Vector
    evidence_nats: float  # Its log-likelihood ratio, by which candidates are compared.
    shortfall: str  # Whole sentences: which test it failed, by how much, and what to try.

    def __str__(self) -> str:
        x, y, z = self.position_m
        return f"The strongest candidate was at ({x:.2f}, {y:.2f}, {z:.2f}) m. {self.shortfall}"


NO_CANDIDATE = (
    "No candidate can be named. Check that there is light beyond the wall, with `c2nlos info`, "
    "and that the [search] section of the settings covers the object."
)
