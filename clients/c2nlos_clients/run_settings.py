"""Merge a settings file with the flags of `run` and `demo`."""

import math
from pathlib import Path
from typing import Any

from c2nlos.errors import InputError
from c2nlos.settings import Settings, load_settings
from c2nlos.settings.loading import simulated_rig
from c2nlos.settings.model import MEASUREMENT_SECTIONS


def check_duration(duration_s: float | None) -> None:
    """Refuse a `--duration` that could never end well."""
    if duration_s is not None and not (math.isfinite(duration_s) and duration_s > 0):
        raise InputError(f"--duration is {duration_s:g}. Give a number of seconds above 0.")


def run_settings(
    config: Path | None, flags: dict[str, Any], sim: bool = False, replay: Path | None = None
) -> Settings:
    """Return the settings of a run. `flags` are by dotted key, and None where not given."""
    changes = {key: value for key, value in flags.items() if value is not None}
    if sim := sim or "simulator.scene" in changes:
        config = config or simulated_rig()
    settings = load_settings(config) if config else Settings()
    if sim:
        if replay:
            raise InputError("--replay and the simulator are two sources. Choose one.")
        from c2nlos_sim._rehearsal import simulated_devices

        changes |= simulated_devices(settings)
    elif replay or settings.devices.tagger == "replay":
        changes = _replaying(replay or settings.devices.replay_file, config, changes)
    settings = settings.changed(changes, "The command line")
    if "scan.radius_m" in changes and settings.scan.pattern == "loop":
        raise InputError(
            f"The scan is {settings.pattern}, which has no radius. Leave out --radius."
        )
    if settings.devices.tagger == "sim" and config:
        from c2nlos_sim._rehearsal import warn_of_differences
        from c2nlos_sim.scene import load_scene, suited_to

        # This also refuses a bad scene before any process starts.
        settings = settings.changed(suited_to(settings, config) | changes)
        warn_of_differences(settings, load_scene(settings.simulator.scene))
    return settings


def _replaying(
    path: Path | str | None, config: Path | None, flags: dict[str, Any]
) -> dict[str, Any]:
    from c2nlos.files.recording import open_recording
    from c2nlos.offline import recording_settings

    if path is None:
        return flags
    recorded = recording_settings(open_recording(Path(path)), config, flags.get("scan.radius_m"))
    source = {"tagger": "replay", "scanner": "none", "replay_file": str(Path(path).absolute())}
    measured = {
        name: getattr(recorded, name).model_dump() for name in (*MEASUREMENT_SECTIONS, "picoharp")
    }
    places = {"zones": recorded.zones, "room_coordinates": recorded.room}
    return measured | {"devices": source} | places | flags
