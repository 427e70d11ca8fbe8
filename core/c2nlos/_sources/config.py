"""The rig's settings file that a user names with `config`. Every reader loads it here."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from c2nlos.settings import Settings, load_settings
from c2nlos.settings.model import MEASUREMENT_SECTIONS, SETTINGS_VERSION
from c2nlos.settings.text import load_toml

_CALIBRATED = ("wall", "mirrors", "uncertainty")


@dataclass(frozen=True)
class Config:
    """A settings file, which is read when it is first needed. Without a path it is the defaults."""

    path: Path | None = None

    @cached_property
    def settings(self) -> Settings:
        """Its settings, with its calibration in force."""
        if not self.path:
            return Settings()
        from c2nlos.calibration.file import apply_calibration  # `info` starts sooner without it.

        return apply_calibration(load_settings(self.path))

    def stated(self) -> dict[str, Any]:
        """Return the dotted keys that bear on a recording, and that it or its calibration gives."""
        if not self.path:
            return {}
        rig, typed = self.settings, load_toml(self.path, Settings, SETTINGS_VERSION)
        whole = {
            "calibration": rig.calibration,
            "background": rig.background,
            "room_coordinates": rig.room,
        }
        stated: dict[str, Any] = {key: value for key, value in whole.items() if value}
        for name in MEASUREMENT_SECTIONS:
            values, section = getattr(rig, name).model_dump(), getattr(typed, name)
            keys = values if rig.calibration and name in _CALIBRATED else section.model_fields_set
            replaced = [key for key in values if values[key] != getattr(section, key)]
            stated |= {f"{name}.{key}": values[key] for key in (*keys, *replaced)}
        if "zones" in typed.model_fields_set:
            stated["zones"] = rig.zones
        return stated
