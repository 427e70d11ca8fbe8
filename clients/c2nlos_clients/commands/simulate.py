"""`c2nlos simulate`: a recording of a scene, with its truth beside it."""

from pathlib import Path
from typing import Annotated

import typer

import c2nlos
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
    duration_s: Annotated[
        float, options.number_option("--duration", metavar="S", help="Seconds to make.")
    ],
    out: Annotated[Path, typer.Option(metavar="X.ptu", help="The new recording.")],
    scene: options.Scene = None,
    config: options.Config = None,
    radius_m: Annotated[
        float | None, options.number_option("--radius", metavar="M", help="Radius of the circle.")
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
    force: Annotated[bool, typer.Option("--force", help="Replace an earlier simulation.")] = False,
) -> None:
    """Simulate a recording, with its truth beside it in X.truth.csv."""
    from c2nlos_sim.record import truth_path

    with progress_bar("Simulating") as progress:
        made = c2nlos.simulate(
            out,
            duration_s=duration_s,
            scene=scene,
            config=config,
            radius_m=radius_m,
            seed=seed,
            force=force,
            progress=progress,
        )
    say(f"Wrote {made.records:,} records to {out}, and the truth to {truth_path(out)}.")
