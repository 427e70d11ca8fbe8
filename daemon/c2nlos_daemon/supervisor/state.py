"""What the supervisor knows of the run. It outlives the workers, and briefs new ones."""

import secrets
from dataclasses import dataclass, field
from pathlib import Path

from c2nlos.protocol.messages import State
from c2nlos.settings import Settings


def new_run_id() -> str:
    """Name a stretch of frame numbers."""
    return secrets.token_hex(6)


@dataclass
class RunState:
    """Shared by the supervisor, the control verbs and the status."""

    settings: Settings  # With every live change.
    attachments: dict[str, bytes]  # The calibration and background in use, as files' bytes.
    background_name: str | None = None
    phase: State = "starting"
    run: str = field(default_factory=new_run_id)
    recording: Path | None = None
    capturing_to: Path | None = None
    wanted: list[str] = field(default_factory=list)
    alarms: dict[str, str] = field(default_factory=dict)  # Warnings that stand until dealt with.
