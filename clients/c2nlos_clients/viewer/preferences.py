"""What the viewer remembers between runs."""

import logging
import os
import zlib
from pathlib import Path
from typing import Annotated, Literal

import platformdirs
from pydantic import BaseModel, ConfigDict, Field

from c2nlos._util.renamed import renamed
from c2nlos.errors import InputError, require_version
from c2nlos.files.output import replacing

_log = logging.getLogger(__name__)

VERSION = 1
LayoutName = Literal["tracking", "alignment", "imaging", "people"]
_LARGEST_BYTES = 1_000_000


class Preferences(BaseModel):
    """The window's place, each layout as the user left it, and the docks' controls."""

    model_config = ConfigDict(ser_json_bytes="hex", val_json_bytes="hex")

    version: int = VERSION
    layout: LayoutName = "tracking"
    colour_map: str = ""
    choices: dict[str, dict[str, Annotated[int, Field(ge=0, le=10_000)]]] = {}
    geometry: bytes = b""
    docks: dict[str, bytes] = {}
    check: int = 0  # Qt can crash on damaged bytes, so it is given only what it wrote.

    def checksum(self) -> int:
        """Sum up the parts that Qt reads."""
        return zlib.crc32(b"".join([self.geometry, *(self.docks[n] for n in sorted(self.docks))]))


def preferences_path() -> Path:
    """Return where the preferences are kept."""
    chosen = os.environ.get("C2NLOS_VIEWER_LAYOUT")
    return Path(chosen or platformdirs.user_config_path("c2nlos", False) / "viewer.json")


def recall(path: Path) -> Preferences:
    """Read the preferences, or the defaults if the file is absent, damaged or another version."""
    try:
        with path.open("rb") as file:
            preferences = Preferences.model_validate_json(
                file.read(_LARGEST_BYTES).removeprefix(b"\xef\xbb\xbf")
            )
        require_version("The saved layout", preferences.version, VERSION)
        if preferences.check == preferences.checksum():
            return preferences
    except FileNotFoundError:
        return Preferences()
    except (OSError, ValueError, InputError):
        _log.debug("The saved layout cannot be read", exc_info=True)
    _log.warning("The layout saved in %s cannot be used, so the viewer has its default one.", path)
    return Preferences()


@renamed(memory="preferences")
def remember(preferences: Preferences, path: Path) -> None:
    """Write the preferences, with no more than a warning if that fails."""
    preferences.check = preferences.checksum()
    try:
        with replacing(path) as scratch:
            scratch.write_text(preferences.model_dump_json(indent=1), encoding="utf-8")
    except InputError as error:
        _log.warning("The viewer's layout is not saved. %s", error)
