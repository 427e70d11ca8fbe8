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
    """The address at which the daemon publishes its stream of results."""
    control: str = DEFAULT_CONTROL
    """The address at which the daemon takes commands. An address that other computers can reach
    needs `keys`."""
    keys: str | None = None
    """A folder of keys made by `c2nlos keys`. The daemon then takes commands only from clients
    whose keys are in it."""
    encrypt_stream: bool = False
    """If true, the stream is encrypted, and subscribers need those keys too."""
    display_hz: float = Field(default=30.0, ge=1, le=60)
    """How many times a second the daemon publishes the sinogram."""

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
    """The folder for recordings and backgrounds. A command sent to the daemon can write nowhere
    else."""
    log_file: str | None = None
    """The file in which all the daemon's processes keep their log. Old entries are rotated out. If
    it is unset, the file is in the user's log folder."""
    warn_free_mb: float = Field(default=2000.0, ge=0)
    """While recording, the daemon warns if the disk has less free space than this."""
    stop_free_mb: float = Field(default=200.0, ge=0)
    """The daemon closes the recording when the free space falls to this."""


class Supervision(Section):
    """When to give up on a process or a frame."""

    hang_s: float = Field(default=1.2, ge=0.3, le=600)
    """If one of the daemon's processes is silent for this long, it is restarted."""
    max_restarts: int = Field(default=5, ge=0, le=100)
    """The daemon stops if a process needs more than this many restarts in a row. Half a minute
    without a fault resets the count."""
    backlog_s: float = Field(default=0.25, gt=0, le=60)
    """If tracking falls this far behind the rig, it skips to the newest revolution."""
