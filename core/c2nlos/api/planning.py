"""`c2nlos.plan`."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from c2nlos._arguments import File, conformed
from c2nlos._options import takes
from c2nlos._planning.planner import make_plan
from c2nlos._planning.surfaces import (
    USUAL_FLOOR_M,
    USUAL_REFLECTANCES,
    USUAL_ROOM_REFLECTANCE,
    USUAL_SIZES_M,
    Point,
    Subject,
)
from c2nlos._planning.text import as_text
from c2nlos._sources.config import Config
from c2nlos._sources.notes import Notes, printing_notes
from c2nlos._util.wording import named
from c2nlos.api._requests import PlanRequest
from c2nlos.errors import InputError
from c2nlos.files._provenance import provenance_of
from c2nlos.files.kinds import FIGURE_SUFFIXES, PLAN_KEY
from c2nlos.files.result import Result
from c2nlos.settings import Settings
from c2nlos.settings.loading import config_folder, simulated_rig

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PLAN_VERSION = 1
_CLEAR_OF_WALL_M = 0.05


class Plan(Result, dict[str, Any]):
    """The keys of `c2nlos plan --json`. It prints as that command does."""

    kind = "plan"
    suffixes = (*FIGURE_SUFFIXES, ".json")

    def __init__(self, settings: Settings, subject: Subject, at_m: Point) -> None:
        self.update(make_plan(settings, subject, at_m))
        self._settings, self._subject = settings, subject

    def __repr__(self) -> str:
        return as_text(self, self._settings)

    def _repr_png_(self) -> None:
        """Jupyter shows the text, as the picture takes another second."""

    def _columns(self) -> Mapping[str, Any]:
        return {key: [value] for key, value in self.items()}

    def _write(self, path: Path, suffix: str) -> None:
        path.write_text(json.dumps({PLAN_KEY: PLAN_VERSION, **self}), encoding="utf-8")

    def _figure(self) -> "Figure":
        from c2nlos._planning.floor_figure import floor_figure

        facts = tuple(self["at_m"]), self["reach_m"], tuple(self["warnings"])
        return floor_figure(self._settings, self._subject, *facts)


@takes(PlanRequest)
@printing_notes()
def plan(asked: PlanRequest) -> Plan:
    """Say how much light a rig will get from an object, and how well it will track it.

    `config` may also be `Settings`, or a dictionary of changes to the simulated rig, as
    `{"light.power_mw": 100}` is. `plot` draws the floor.
    """
    notes = Notes()
    config = conformed("config", asked.config, File | Settings | Mapping[str, Any] | None)
    inputs = (config,) if isinstance(config, str | os.PathLike) else ()
    paths = Plan.outputs(asked.out, inputs, asked.force)
    settings = _settings(config, notes)
    result = Plan(settings, _subject(asked, settings), asked.at_m)
    if inputs and settings.light:  # Loading the file has warned of these.
        notes.said.update(settings.light.doubts())
    notes.warn(*result["warnings"])
    options = vars(asked) | {"config": None if isinstance(config, Settings) else config}
    return result.kept("", inputs, paths, asked.force, provenance_of(inputs, options, settings))


def _settings(config: File | Settings | Mapping[str, Any] | None, notes: Notes) -> Settings:
    if isinstance(config, Settings):
        return config
    if isinstance(config, Mapping):
        return Config(simulated_rig()).settings.changed(config, named("config"))
    if config is None:
        config = config_folder() / "plans" / "gated.toml"
        notes.tell(f"Planning the example {config}. Copy it to describe your own rig.")
    return Config(Path(config)).settings


def _subject(asked: PlanRequest, settings: Settings) -> Subject:
    kind, floor_m = asked.object, settings.search.floor_m
    usual_room = USUAL_ROOM_REFLECTANCE if kind == "person" else 0.0
    subject = Subject(
        kind,
        asked.size_m or USUAL_SIZES_M[kind],
        USUAL_REFLECTANCES[kind] if asked.reflectance is None else asked.reflectance,
        usual_room if asked.room_reflectance is None else asked.room_reflectance,
        USUAL_FLOOR_M if floor_m is None else floor_m,
    )
    if asked.at_m[2] < (least_m := _CLEAR_OF_WALL_M - subject.patches.centres_m[:, 2].min()):
        raise InputError(
            f"{named('at_m')} has z = {asked.at_m[2]:g}, but z is the distance out from the wall. "
            f"For this object it should be {least_m:.2f} m or more."
        )
    return subject
