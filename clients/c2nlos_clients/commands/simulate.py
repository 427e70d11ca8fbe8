"""`c2nlos simulate`: a recording of a scene, with its truth beside it."""

from pathlib import Path
from typing import Annotated

import typer

from c2nlos_clients import options
from c2nlos_clients.terminal import progress_bar, say

app = typer.Typer()


def _list_scenes(asked: bool) -> None:
    if asked:
        from c2nlos_sim.scene import load_scene, scene_names

        for name in scene_names():
            print(f"{name:<10}{load_scene(name).description}")
        raise typer.Exit


@app.command(rich_help_panel=options.FILES)
def simulate(
    duration_s: Annotated[float, typer.Option("--duration", metavar="S", help="Seconds to make.")],
    out: Annotated[Path, typer.Option(metavar="X.ptu", help="The new recording.")],
    scene: options.Scene = None,
    config: options.Config = None,
    radius_m: Annotated[
        float | None, typer.Option("--radius", metavar="M", help="Radius of the circle.")
    ] = None,
    seed: Annotated[
        int | None, typer.Option(metavar="N", help="The same seed gives the same photons.")
    ] = None,
    list_scenes: Annotated[
        bool,
        typer.Option(
            "--list-scenes", callback=_list_scenes, is_eager=True, help="Show the built-in scenes."
        ),
    ] = False,
) -> None:
    """Simulate a recording, with its truth beside it in X.truth.csv."""
    from c2nlos.settings import load_settings
    from c2nlos.settings.loading import simulated_rig
    from c2nlos_sim import record
    from c2nlos_sim.scene import suited_to

    given = {"simulator.scene": scene, "simulator.seed": seed, "scan.radius_m": radius_m}
    changes = {key: value for key, value in given.items() if value is not None}
    config = config or simulated_rig()
    settings = load_settings(config).changed(changes, "The command line")
    settings = settings.changed(suited_to(settings, config))
    with progress_bar("Simulating") as progress:
        records = record.simulate(settings, duration_s, out, progress)
    say(f"Wrote {records:,} records to {out}, and the truth to {record.truth_path(out)}.")
