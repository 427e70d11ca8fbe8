"""`c2nlos view`: the viewer."""

import threading
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from c2nlos.errors import InputError, MissingLibraryError
from c2nlos.settings.addresses import DEFAULT_PUBLISH, normalize_address, reachable
from c2nlos_clients import options

app = typer.Typer()


class Layout(StrEnum):
    """The viewer's layouts."""

    TRACKING = "tracking"
    ALIGNMENT = "alignment"
    PEOPLE = "people"
    IMAGING = "imaging"


@app.command(rich_help_panel=options.LIVE)
def view(
    file: Annotated[
        Path | None, typer.Argument(metavar="[FILE]", help="A .ptu or .pt3 recording to play.")
    ] = None,
    connect: Annotated[
        str | None,
        typer.Option(metavar="ADDR", help="The daemon's stream.", show_default=DEFAULT_PUBLISH),
    ] = None,
    control: Annotated[
        str | None,
        typer.Option(metavar="ADDR", help="Its control socket; found by itself on this computer."),
    ] = None,
    keys: options.Keys = None,
    config: options.Config = None,
    radius: options.Radius = None,
    layout: Annotated[
        Layout | None, typer.Option(case_sensitive=False, help="Open in this layout.")
    ] = None,
) -> None:
    """Watch and control a running daemon, or play a recording."""
    from c2nlos_daemon.system import single_threaded_maths, stopping_on_signals

    single_threaded_maths()
    stop = threading.Event()
    with stopping_on_signals(stop.set):
        from c2nlos.settings import Settings, load_settings
        from c2nlos_clients.viewer.display import display_problem

        settings = load_settings(config) if config else Settings()
        if file:
            from c2nlos.files.recording import open_recording

            if connect or control or keys:
                raise InputError("Give a file to play or a daemon to connect to, not both.")
            if radius is not None:
                settings.changed({"scan.radius_m": radius}, "--radius")
            open_recording(file)
        elif radius is not None:
            raise InputError("--radius is for a file. Change a daemon's radius under Settings.")
        network = settings.network
        stream = reachable(normalize_address(connect or network.publish))
        control = control and reachable(normalize_address(control))
        keys = keys or (Path(network.keys) if network.keys else None)

        problem = display_problem()
        if stop.is_set():
            return
        if problem:
            raise MissingLibraryError(problem)
        from c2nlos_clients.viewer import app as viewer

        qt = viewer.start_qt()
        if file:
            window = viewer.file_window(file, config, radius)
        else:
            window = viewer.live_window(stream, control, keys)
        viewer.run(qt, window, layout.value if layout else None, stop)
