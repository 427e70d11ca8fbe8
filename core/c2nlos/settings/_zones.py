"""Settings of the zones, whose entering and leaving are reported. They can change in a run."""

from typing import Annotated, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from c2nlos.settings.base import Section, Span

MAX_ZONES = 32
MAX_NAME = 100
_FARTHEST_M = 100.0


class Zone(Section):
    """A named box in the hidden space, in the same coordinates as the tracks."""

    name: str = Field(max_length=MAX_NAME)
    """The name by which events refer to the zone. Every zone needs a different name, of up to 100
    characters."""
    x_m: Span
    """The zone's limits along the wall, as [from, to]."""
    z_m: Span
    """The zone's limits outwards from the wall, as [from, to]."""
    y_m: Span | None = None
    """The zone's bottom and top, as [from, to]. If it is unset, the zone covers every height."""

    @model_validator(mode="after")
    def _is_plausible(self) -> Self:
        if not self.name.strip():
            raise ValueError('a zone\'s name is empty. Give it one, such as "door"')
        if max(abs(edge) for edge in (*self.x_m, *self.z_m, *(self.y_m or ()))) > _FARTHEST_M:
            raise ValueError(
                f"{self.name!r} should lie within {_FARTHEST_M:g} m; are these metres?"
            )
        return self


def _few_and_distinct(zones: tuple[Zone, ...]) -> tuple[Zone, ...]:
    names = [zone.name for zone in zones]
    if len(names) > MAX_ZONES:
        raise ValueError(f"there should be at most {MAX_ZONES} zones, and there are {len(names)}")
    if repeated := [name for name in names if names.count(name) > 1]:
        raise ValueError(f"two zones are named {repeated[0]!r}. Rename one")
    return zones


def _is_a_list(zones: object) -> object:
    if isinstance(zones, dict):
        raise ValueError("begin each zone with [[zones]], in double brackets")
    return zones


Zones = Annotated[tuple[Zone, ...], BeforeValidator(_is_a_list), AfterValidator(_few_and_distinct)]
