"""Scene files: the hidden objects, their shapes and their paths."""

import json
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from c2nlos._arguments import checks_arguments
from c2nlos.errors import InputError, require_version
from c2nlos.files._truth import SCENE
from c2nlos.files.recording import is_recording, open_recording
from c2nlos.settings import Settings
from c2nlos.settings.base import Section, Span
from c2nlos.settings.loading import config_folder
from c2nlos.settings.model import SETTINGS_VERSION
from c2nlos.settings.text import load_toml
from c2nlos.settings.validation import validate

SCENE_VERSION = 1
MAX_OBJECTS = 64

Metres = Annotated[float, Field(ge=-50, le=50)]
Vector = tuple[Metres, Metres, Metres]
Size = Annotated[float, Field(ge=0.001, le=5)]
Row = Annotated[str, Field(max_length=256)]
Reflectance = Annotated[float, Field(ge=0, le=1)]

BLANKS = " .\u00a0"


class Ellipse(Section):
    """A circle, an ellipse or a swing about the object's `position_m`."""

    cos_m: Vector
    """Offset at the start of each period."""
    sin_m: Vector = (0.0, 0.0, 0.0)
    """Offset a quarter of a period later."""
    period_s: float = Field(ge=0.01, le=1e6)
    """Time taken to go round once."""
    phase_deg: float = Field(default=0.0, ge=-360, le=360)
    """How far round it is at time 0."""


class Route(Section):
    """Straight legs at a steady speed, starting from the object's `position_m`."""

    through_m: tuple[Vector, ...] = Field(min_length=1, max_length=256)
    """The places visited, in order."""
    speed_m_s: float = Field(ge=0.001, le=50)
    """Speed along the legs."""
    then: Literal["return", "loop", "stop"] = "return"
    """At the last place: go back the same way, go straight to the start, or stay."""


class SceneObject(Section):
    """One `[[object]]` of a scene."""

    name: str = Field(default="", max_length=80)
    """Shown in the truth. Unset, it is the object's number."""
    position_m: Vector
    """Its centre. For a person outside a `[room]`, the middle of the side that faces the wall."""
    photons: float = Field(default=200.0, ge=0, le=1e5)
    """Photons a revolution that it returns from `position_m`, before dead time."""
    reflectance: Reflectance | None = None
    """The share of light that it scatters. With `[light]`, this takes the place of `photons`."""
    surface: Literal["diffuse", "retro"] = "diffuse"
    """Light falls off as range to the fourth power, or to the second for a retroreflector."""
    shape: Literal["point", "sphere", "cylinder", "plate", "person"] = "point"
    """A cylinder stands upright; a plate faces the wall."""
    size_m: tuple[Size, Size] | None = None
    """[width, height]. Unset, 0.2 m each way, or 0.5 by 1.75 m for a person."""
    rows: tuple[Row, ...] = Field(default=(), max_length=256)
    """A plate's picture, top row first and +x to the right. Spaces and dots are holes."""
    yaw_deg: float = Field(default=0.0, ge=-80, le=80)
    """Turns a plate so that its +x edge is farther from the wall."""
    pitch_deg: float = Field(default=0.0, ge=-80, le=80)
    """Leans a plate so that its top is farther from the wall."""
    present_s: Span | None = None
    """[from, until]. Unset, it is always there."""
    ellipse: Ellipse | None = None
    route: Route | None = None

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.ellipse and self.route:
            raise ValueError("give it an ellipse or a route, not both")
        if self.shape != "plate" and (self.rows or self.yaw_deg or self.pitch_deg):
            raise ValueError('rows, yaw_deg and pitch_deg need shape = "plate"')
        if self.shape == "point" and self.size_m and self.reflectance is None:
            raise ValueError('a point has no size_m; give a shape, such as shape = "sphere"')
        if self.rows and not "".join(self.rows).strip(BLANKS):
            raise ValueError("its rows are blank; draw with # on dots")
        return self


class Walls(Section):
    """`[room]`: a floor, a ceiling and three more walls. People in it cast shadows."""

    x_m: Span = (-2.2, 2.2)
    """The side walls."""
    y_m: Span = (-1.2, 1.5)
    """The floor and the ceiling."""
    depth_m: float = Field(default=3.8, ge=1, le=20)
    """z of the far wall."""
    photons: float = Field(default=4000.0, ge=0, le=1e5)
    """Photons a revolution that they all return, before shadows and dead time."""
    reflectance: Reflectance | None = None
    """The share of light that they scatter. With `[light]`, this takes the place of `photons`."""

    @model_validator(mode="after")
    def _surrounds_the_scan(self) -> Self:
        if not all(-50 <= low <= -0.8 and 0.8 <= high <= 50 for low, high in (self.x_m, self.y_m)):
            raise ValueError("x_m and y_m should each reach 0.8 to 50 m to both sides of 0")
        return self


class Scene(Section):
    """A whole scene file."""

    version: int = SCENE_VERSION
    """Format version of the file."""
    description: str = Field(default="", max_length=500)
    """One line on what it shows."""
    objects: tuple[SceneObject, ...] = Field(default=(), alias="object", max_length=MAX_OBJECTS)
    room: Walls | None = None

    @field_validator("objects", mode="before")
    @classmethod
    def _is_a_list(cls, objects: Any) -> Any:
        if isinstance(objects, dict):
            raise ValueError("begin each object with [[object]], in double brackets")
        return objects

    def furniture(self) -> dict[int, str]:
        """Name, by their numbers, the objects that stand still in a scene which has people."""
        if not any(thing.shape == "person" for thing in self.objects):
            return {}
        return {
            number: name
            for number, (name, thing) in enumerate(self.named_objects())
            if thing.shape != "person" and not (thing.ellipse or thing.route)
        }

    def named_objects(self) -> list[tuple[str, SceneObject]]:
        """Return each object with its name, or else its number."""
        return [(thing.name or str(i), thing) for i, thing in enumerate(self.objects)]

    def to_json(self) -> bytes:
        """Return the keys that were given, with the format's version, for a recording to hold."""
        keys = self.model_dump(mode="json", by_alias=True, exclude_unset=True)
        return json.dumps(keys | {"version": SCENE_VERSION}).encode("ascii")


def scene_from_json(data: bytes, source: str) -> Scene:
    """Read what `Scene.to_json` wrote."""
    try:
        keys = dict(json.loads(data))
    except (ValueError, TypeError, RecursionError):
        raise InputError(f"{source} is damaged. Give the scene's own file.") from None
    require_version(source, keys.get("version"), SCENE_VERSION)
    return validate(Scene, keys, source)


def suited_to(settings: Settings, config: Path) -> dict[str, object]:
    """Return the keys of `[search]` that people in a room need, unless `config` states them."""
    stated = load_toml(config, Settings, SETTINGS_VERSION).search.model_fields_set
    return search_for(load_scene(settings.simulator.scene), settings, stated)


def search_for(scene: Scene, settings: Settings, stated: Iterable[str]) -> dict[str, object]:
    """Return the keys of `[search]` that people in a room need, apart from those `stated`."""
    has_people = scene.room and any(thing.shape == "person" for thing in scene.objects)
    if not has_people or settings.search.method == "paper":
        return {}
    wanted = {"target": "person", "learn_background": settings.background is None}
    return {f"search.{key}": wanted[key] for key in wanted.keys() - stated}


def scene_names() -> list[str]:
    """Name the built-in scenes."""
    return sorted(path.stem for path in (config_folder() / "scenes").glob("*.toml"))


@checks_arguments
def load_scene(name_or_path: str | os.PathLike[str]) -> Scene:
    """Read a built-in scene, a scene file, or the scene inside a simulated recording."""
    path, name = Path(name_or_path), str(name_or_path).strip().lower()
    if name in scene_names():
        path = config_folder() / "scenes" / f"{name}.toml"
    elif not path.suffix and not os.path.isfile(path):  # noqa: PTH113  This one never raises.
        raise InputError(
            f"There is no scene called {str(name_or_path)!r}. Give a scene file, or one of: "
            f"{', '.join(scene_names())}."
        )
    elif path.suffix.lower() == ".ptu" and is_recording(path):
        if (data := open_recording(path).attachments.get(SCENE)) is None:
            raise InputError(f"{path} holds no scene. Give a simulated recording, or a scene file.")
        return scene_from_json(data, f"The scene inside {path}")
    scene = load_toml(path, Scene, SCENE_VERSION)
    if not scene.model_fields_set:
        raise InputError(f"{path} is empty. Add an [[object]], or use the scene `empty`.")
    return scene
