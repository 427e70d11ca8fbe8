"""Rewrite the tables of settings.md from the settings' own definitions."""

import json
from pathlib import Path
from typing import Literal, get_args, get_origin

from pydantic import BaseModel

from c2nlos.settings import Settings
from c2nlos.settings._room_coordinates import RoomCoordinates
from c2nlos.settings._zones import Zone
from c2nlos.settings.detectors import Channel
from c2nlos.settings.light import Light
from c2nlos.settings.simulator import Fault, PulseTrain, TrueChannel

PAGE = Path(__file__).with_name("settings.md")
MARK = "<!-- The rest is written by docs/make_settings.py. -->\n"
BOUNDS = {"ge": "at least", "gt": "above", "le": "at most", "lt": "under"}
OPTIONAL = (Light, RoomCoordinates)
LISTS = {
    "detector": {"channels": Channel},
    "simulator": {"channels": TrueChannel, "faults": Fault, "pulses": PulseTrain},
}


def allowed(field):
    if get_origin(field.annotation) is Literal:
        return ", ".join(f"`{json.dumps(choice)}`" for choice in get_args(field.annotation))
    found = {
        key: getattr(rule, key) for rule in field.metadata for key in BOUNDS if hasattr(rule, key)
    }
    if found.keys() == {"ge", "le"}:
        return f"{found['ge']:g} to {found['le']:g}"
    return ", ".join(f"{BOUNDS[key]} {value:g}" for key, value in found.items())


def section_of(field):
    """Return the model of a field that is a section of its own, or None."""
    if isinstance(field.default, BaseModel):
        return type(field.default)
    return next((kind for kind in OPTIONAL if kind in get_args(field.annotation)), None)


def table(heading, model):
    lines = [f"## {heading}", "", "| Key | Default | Allowed | Meaning |", "|---|---|---|---|"]
    for name, field in model.model_fields.items():
        if not section_of(field):
            value = field.get_default(call_default_factory=True)
            if field.is_required():
                default = "needed"
            else:
                default = "unset" if value is None else f"`{json.dumps(value)}`"
            meaning = " ".join(field.description.split())
            lines.append(f"| `{name}` | {default} | {allowed(field)} | {meaning} |")
    return "\n".join(lines) + "\n"


def page():
    tables = [table("Before any section", Settings)]
    for name, field in Settings.model_fields.items():
        if section := section_of(field):
            tables.append(table(f"`[{name}]`", section))
        elif name == "zones":
            tables.append(table("`[[zones]]`", Zone))
        for key, model in LISTS.get(name, {}).items():
            tables.append(table(f"`[[{name}.{key}]]`", model))
    return PAGE.read_text("utf-8").partition(MARK)[0] + "\n".join([MARK, *tables])


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8", newline="\n")
