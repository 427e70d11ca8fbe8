"""Settings: pydantic models over commented TOML."""

from c2nlos.settings.loading import load_settings
from c2nlos.settings.model import Settings

__all__ = ["Settings", "load_settings"]
