"""All the settings of a rig."""

from collections.abc import Mapping
from typing import Any

from c2nlos.settings.base import Section
from c2nlos.settings.devices import Daq, Devices, PicoHarp
from c2nlos.settings.rig import Mirrors, Scan, Wall
from c2nlos.settings.search import Search
from c2nlos.settings.service import Network, Storage, Supervision
from c2nlos.settings.simulator import Simulator
from c2nlos.settings.validation import validate

SETTINGS_VERSION = 1


class Settings(Section):
    """A whole settings file. Every key has a default."""

    version: int = SETTINGS_VERSION
    """Format version of the file."""
    calibration: str | None = None
    """File written by `c2nlos calibrate`."""
    background: str | None = None
    """Background capture to start with."""
    scan: Scan = Scan()
    wall: Wall = Wall()
    mirrors: Mirrors = Mirrors()
    search: Search = Search()
    devices: Devices = Devices()
    picoharp: PicoHarp = PicoHarp()
    daq: Daq = Daq()
    network: Network = Network()
    storage: Storage = Storage()
    supervision: Supervision = Supervision()
    simulator: Simulator = Simulator()

    def changed(self, changes: Mapping[str, Any], source: str = "the change") -> "Settings":
        """Return a validated copy with dotted keys replaced, as in `{"scan.radius_m": 0.4}`."""
        data = self.model_dump()
        for dotted, value in changes.items():
            *sections, key = dotted.split(".")
            table = data
            for section in sections:
                if not isinstance(table.get(section), dict):
                    table[section] = {}
                table = table[section]
            table[key] = value
        return validate(Settings, data, source)
