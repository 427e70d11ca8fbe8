"""Write changed settings into a settings file, keeping its other keys and its comments."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomlkit

from c2nlos.settings.model import SETTINGS_VERSION, Settings
from c2nlos.settings.text import load_toml, plain_toml

_NEW_FILE = f"""\
# Saved from the viewer. These are only the settings that can change during a run, so copy them
# into the rig's own file before you give that to `c2nlos run`.
version = {SETTINGS_VERSION}
"""


def with_changes(path: Path, changes: Mapping[str, Any]) -> str:
    """Return the text of the file at `path`, if there is one, with these dotted keys replaced."""
    before = load_toml(path, Settings, SETTINGS_VERSION) if path.exists() else None
    old = before.model_dump(mode="json") if before else None
    after = (before or Settings()).changed(changes, str(path)).model_dump(mode="json")
    document: Any = tomlkit.parse(plain_toml(path) if before else _NEW_FILE)
    for dotted in changes:
        section, _, key = dotted.rpartition(".")
        value = (after[section] if section else after)[key]
        if old and (old[section] if section else old)[key] == value:
            continue
        table = document.setdefault(section, tomlkit.table()) if section else document
        if isinstance(value, list) and all(isinstance(each, dict) for each in value):
            table.pop(key, None)
            value = [{k: v for k, v in each.items() if v is not None} for each in value] or None
        if value is None:  # TOML has no way to write an unset value.
            table.pop(key, None)
        else:
            table[key] = value
    return tomlkit.dumps(document)
