"""Options and help headings that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

LIVE = "Live"
FILES = "Files"
SET_UP = "Setting up a rig"

Config = Annotated[
    Path | None, typer.Option("--config", metavar="RIG.toml", help="The rig's settings.")
]
Radius = Annotated[
    float | None,
    typer.Option("--radius", metavar="M", help="Radius of the circle, where the file lacks it."),
]
Scene = Annotated[
    str | None,
    typer.Option("--scene", metavar="S", help="A built-in scene's name, or a scene file."),
]
Keys = Annotated[
    Path | None,
    typer.Option("--keys", metavar="FOLDER", help="Keys from `c2nlos keys`, if the daemon asks."),
]
Duration = Annotated[
    float | None, typer.Option("--duration", metavar="S", help="Stop after this many seconds.")
]
Publish = Annotated[
    str | None, typer.Option("--publish", metavar="ADDR", help="Address of the stream.")
]
ControlAddress = Annotated[
    str | None, typer.Option("--control", metavar="ADDR", help="Address of the control socket.")
]
Target = Annotated[
    str | None,
    typer.Option("--target", metavar="any|person", help="What to follow. A person is upright."),
]
LearnBackground = Annotated[
    bool | None,
    typer.Option(
        "--learn-background/--no-learn-background",
        help="Learn the room's still light while things move in it.",
        show_default=False,
    ),
]
