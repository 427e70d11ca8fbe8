"""Settings of the daemon as a service: its sockets, files and supervision."""

from typing import Self

from pydantic import Field, field_validator, model_validator

from c2nlos.errors import InputError
from c2nlos.settings.addresses import (
    DEFAULT_CONTROL,
    DEFAULT_PUBLISH,
    is_loopback,
    normalize_address,
)
from c2nlos.settings.base import Section


class Network(Section):
    """The two public sockets."""

    publish: str = DEFAULT_PUBLISH
    """Address of the stream."""
    control: str = DEFAULT_CONTROL
    """Address of the control socket. Anything but loopback needs `keys`."""
    keys: str | None = None
    """Folder made by `c2nlos keys`. The control socket then accepts only its clients."""
    encrypt_stream: bool = False
    """Demand those keys of subscribers too."""
    display_hz: float = Field(default=30.0, ge=1, le=60)
    """Rate of the picture topics."""

    @field_validator("publish", "control")
    @classmethod
    def _is_address(cls, address: str) -> str:
        try:
            return normalize_address(address)
        except InputError as error:
            raise ValueError(str(error)) from error

    @model_validator(mode="after")
    def _is_guarded(self) -> Self:
        if not self.keys and not is_loopback(self.control):
            raise ValueError(
                f"the control socket moves a laser, so it listens on {self.control} only with "
                "keys. Make them with `c2nlos keys FOLDER` and set network.keys, or use 127.0.0.1"
            )
        if not self.keys and self.encrypt_stream:
            raise ValueError("encrypt_stream needs keys. Make them with `c2nlos keys FOLDER`")
        if self.publish == self.control:
            raise ValueError("publish and control need different ports")
        return self


class Storage(Section):
    """Where files go. Relative paths start at the settings file."""

    folder: str = "recordings"
    """The only folder that remote control may write in."""
    log_file: str | None = None
    """The rotating log of all processes. Unset, it is in the user's log folder."""
    warn_free_mb: float = Field(default=2000.0, ge=0)
    """Warn while recording with less disk space than this."""
    stop_free_mb: float = Field(default=200.0, ge=0)
    """Close the recording at this much."""


class Supervision(Section):
    """When to give up on a process or a frame."""

    hang_s: float = Field(default=1.2, ge=0.3, le=600)
    """A process silent for this long is restarted."""
    max_restarts: int = Field(default=5, ge=0, le=100)
    """Restarts in a row, with no healthy half minute between, before the daemon stops."""
    backlog_s: float = Field(default=0.25, gt=0, le=60)
    """A localizer this far behind skips to the newest frame."""
