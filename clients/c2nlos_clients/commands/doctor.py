"""`c2nlos doctor`."""

from collections import Counter
from contextlib import closing
from pathlib import Path
from typing import Annotated

import typer

from c2nlos.errors import InputError
from c2nlos_clients import options
from c2nlos_clients.options import number_option
from c2nlos_clients.terminal import printable, say

app = typer.Typer()

_STYLES = {"ok": "green", "warn": "yellow", "FAIL": "bold red", "skip": "dim"}


@app.command(rich_help_panel=options.SET_UP)
def doctor(
    rig: Annotated[
        Path | None, typer.Argument(metavar="[RIG.toml]", help="The rig's settings.")
    ] = None,
    config: options.Config = None,
    move: Annotated[
        bool,
        typer.Option("--move", help="Scan, shutter open, to check mirrors, markers and the wall."),
    ] = False,
    duration: Annotated[
        float, number_option("--duration", metavar="S", help="Seconds to listen, and to scan.")
    ] = 1.0,
    sim: Annotated[bool, typer.Option("--sim", help="Examine the simulator.")] = False,
    radius: options.Radius = None,
) -> None:
    """Check the computer and the rig, and give the cure for each fault. Exit 1 if any fails."""
    from rich.console import Console
    from rich.text import Text

    from c2nlos.settings.loading import config_folder
    from c2nlos_clients.run_settings import check_duration, run_settings
    from c2nlos_clients.viewer.display import display_problem
    from c2nlos_daemon.doctor.findings import Finding, judged
    from c2nlos_daemon.doctor.rig import examine
    from c2nlos_daemon.system import stopping_on_signals

    if rig and config and rig != config:
        raise InputError(f"Both {rig} and --config {config} were given. Give one settings file.")
    check_duration(duration)
    path = rig or config
    settings = run_settings(path, {"scan.radius_m": radius}, sim)

    out, verdicts = Console(), Counter[str]()

    def show(finding: Finding) -> None:
        verdicts[finding.verdict] += 1
        text = f"{finding.check:<17}{printable(' '.join(finding.text.splitlines()))}"
        mark = (f"{finding.verdict:<6}", _STYLES[finding.verdict])
        out.print(Text.assemble(mark, text), soft_wrap=True)

    defaults = f"The defaults. For your rig, copy and edit {config_folder() / 'rig.toml'}"
    show(Finding("settings", "ok", str(path or defaults)))
    with stopping_on_signals(), closing(examine(settings, move, duration, path)) as findings:
        for finding in findings:
            show(finding)
    problem = display_problem()
    show(judged("Qt", "" if problem else "The viewer can open a window.", [problem]))

    say(
        f"{verdicts['ok']} ok, {verdicts['warn']} to look at, {verdicts['FAIL']} failed, "
        f"{verdicts['skip']} skipped."
    )
    raise typer.Exit(1 if verdicts["FAIL"] else 0)
