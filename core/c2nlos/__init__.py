"""See round a corner.

`track`, `locate`, `image`, `volume`, `info`, `export`, `background`, `simulate`, `plan` and
`compare` each do what the command of that name does, and `track_each` what `track --each` does.
They load on first use.
"""

import importlib
import sys
from typing import TYPE_CHECKING, Any

from c2nlos._util.moved import MovedModules

if TYPE_CHECKING:
    from c2nlos.api._trials import track_each
    from c2nlos.api.comparing import compare
    from c2nlos.api.converting import background, export
    from c2nlos.api.describing import info
    from c2nlos.api.locating import locate
    from c2nlos.api.planning import plan
    from c2nlos.api.reconstructing import image, volume
    from c2nlos.api.tracking import track
    from c2nlos_sim.api import simulate

__version__ = "0.2.0"
__all__ = [
    "background",
    "compare",
    "export",
    "image",
    "info",
    "locate",
    "plan",
    "simulate",
    "track",
    "track_each",
    "volume",
]

_HOMES = {
    "background": "c2nlos.api.converting",
    "compare": "c2nlos.api.comparing",
    "export": "c2nlos.api.converting",
    "image": "c2nlos.api.reconstructing",
    "info": "c2nlos.api.describing",
    "locate": "c2nlos.api.locating",
    "plan": "c2nlos.api.planning",
    "simulate": "c2nlos_sim.api",
    "track": "c2nlos.api.tracking",
    "track_each": "c2nlos.api._trials",
    "volume": "c2nlos.api.reconstructing",
}

sys.meta_path.append(MovedModules())


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
