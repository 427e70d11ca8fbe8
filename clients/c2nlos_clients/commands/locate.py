"""`c2nlos locate`: the still objects in a whole capture."""

import json
from pathlib import Path
from typing import Annotated

import typer

from c2nlos.captures.options import CaptureOptions
from c2nlos_clients.capture_options import takes_capture
from c2nlos_clients.options import FILES
from c2nlos_clients.terminal import progress_bar, say

app = typer.Typer()


@app.command(rich_help_panel=FILES)
@takes_capture
def locate(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A recording or a capture.")],
    capture: CaptureOptions,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    max_objects: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="Report only the strongest N.")
    ] = None,
    background: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A background file, or a recording of the empty room."),
    ] = None,
) -> None:
    """Find the still objects in a recording, a sinogram or the circle of a grid."""
    from c2nlos.captures.load import load_sinogram
    from c2nlos.files.recording import is_recording, open_recording
    from c2nlos.files.tag_file import read_like
    from c2nlos.localize.locate import locate as locate_in
    from c2nlos.offline import read_background, recording_settings
    from c2nlos.settings import Settings, load_settings
    from c2nlos.settings.search import MAX_OBJECTS

    source = capture.source(file)
    with progress_bar("Reading") as progress:
        sinogram = load_sinogram(file, capture, progress)
    if capture.config:
        settings = load_settings(capture.config)
    else:
        settings = (open_recording(source).settings if is_recording(source) else None) or Settings()
    if max_objects is not None:
        settings = settings.changed({"search.max_objects": min(max_objects, MAX_OBJECTS)})
    rig = settings
    if is_recording(source):
        rig = recording_settings(open_recording(source), capture.config, capture.radius_m)
    elif not sinogram.pattern.points_m:
        rig = settings.changed({"scan.radius_m": sinogram.radius_m})
    stored = settings.background if capture.config else None
    given = read_like(background, source) if background else stored
    clutter = read_background(given, capture.config, like=rig) if given else None
    objects = locate_in(sinogram, settings.search, clutter)

    if as_json:
        keys = ("position_m", "extent_m", "sigma_m", "covariance_m2", "photons")
        listed = [{key: getattr(found, key) for key in keys} for found in objects]
        print(json.dumps({"objects": listed}))
    elif objects:
        names = ("x_m", "y_m", "z_m", "sx_m", "sy_m", "sz_m", "extent_m")
        print(*(f"{name:>9}" for name in (*names, "photons" if sinogram.is_counts else "light")))
        for found in objects:
            lengths_m = (*found.position_m, *found.sigma_m, found.extent_m)
            print(*(f"{length:9.4f}" for length in lengths_m), f"{found.photons:9.3g}")
    if not objects:
        search = settings.search
        say(
            f"No object found in x {list(search.x_m)}, y {list(search.y_m)} and "
            f"z {list(search.z_m)} m. The [search] section of --config sets that volume."
        )
