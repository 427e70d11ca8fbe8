"""Settings of the localizer and tracker. All of them can change while the daemon runs."""

from typing import Literal, Self

from pydantic import Field, model_validator

from c2nlos.settings.base import Section, Span

MAX_REACH_M = 10.0
MAX_OBJECTS = 16


class Search(Section):
    """Where to look, and how sure to be."""

    x_m: Span = (-1.5, 1.5)
    """The limits of the search volume along the wall, as [from, to], measured from the centre of
    the scan."""
    y_m: Span = (-1.5, 1.5)
    """The bottom and the top of the search volume."""
    z_m: Span = (0.3, 4.0)
    """The limits of the search volume outwards from the wall."""
    target: Literal["any", "person"] = "any"
    """What to follow. `any` follows objects. `person` follows people on a floor, whether they
    stand, sit or lie."""
    floor_m: float | None = Field(default=None, ge=-5, le=2)
    """The y of the floor, such as -1.2. It is used with `target = "person"`. If it is unset, c2nlos
    estimates it."""
    learn_background: bool = False
    """If true, c2nlos learns the light of the room during the run. It then reports only what has
    moved."""
    false_alarm_rate: float = Field(default=1e-3, ge=1e-9, le=0.1)
    """How many false detections are allowed in one revolution of an empty room. A larger value
    finds dimmer objects, but also more false ones."""
    max_objects: int = Field(default=8, ge=1, le=MAX_OBJECTS)
    """The largest number of objects that are reported at once."""
    max_photons: int = Field(default=50_000, ge=500, le=200_000)
    """The largest number of photons that are used from one revolution, which limits the computing
    time. Beyond it, photons are dropped evenly, and the status counts them."""
    method: Literal["events", "paper"] = "events"
    """`events` fits the single photons. `paper` is the paper's Hough transform, which is slow and
    is meant only for comparison."""
    tracker: str = ""
    """The name of a tracker, such as one from a plug-in. If it is empty, `method` and `target`
    choose the tracker."""

    @model_validator(mode="after")
    def _within_reach(self) -> Self:
        if self.z_m[0] < 0.05:
            raise ValueError("z_m should start at 0.05 or more, clear of the wall's own return")
        if max(abs(edge) for edge in (*self.x_m, *self.y_m, *self.z_m)) > MAX_REACH_M:
            raise ValueError(f"the volume should lie within {MAX_REACH_M:g} m; are these metres?")
        if self.method == "paper" and (self.target != "any" or self.learn_background):
            raise ValueError('target = "person" and learn_background need method = "events"')
        return self
