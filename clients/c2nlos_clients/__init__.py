"""The subscriber, the control client, the viewer and the command line.

The names below are the live part of the public API. They load on first use, so that the command
line starts at once.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from c2nlos_clients.control import Control
    from c2nlos_clients.subscriber import Subscriber

__all__ = ["Control", "Subscriber"]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{name.lower()}"), name)
