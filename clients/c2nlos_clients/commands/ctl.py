"""`c2nlos ctl` and its verbs."""

import json
import tomllib
from typing import TYPE_CHECKING, Annotated, Any

import typer

from c2nlos.errors import InputError
from c2nlos.settings.addresses import DEFAULT_CONTROL
from c2nlos_clients import options
from c2nlos_clients._flags import numbers_in
from c2nlos_clients.terminal import printable, say

if TYPE_CHECKING:
    from c2nlos_clients.control import Control

app = typer.Typer()
verbs = typer.Typer(no_args_is_help=True)
app.add_typer(verbs, name="ctl", rich_help_panel=options.LIVE)

Name = Annotated[
    str | None, typer.Argument(help="A file name in the recordings folder; by default, the time.")
]


@verbs.callback()
def ctl(
    context: typer.Context, control: options.ControlAddress = None, keys: options.Keys = None
) -> None:
    """Control a running daemon."""
    context.obj = (control or DEFAULT_CONTROL, keys)


def _daemon(context: typer.Context) -> "Control":
    from c2nlos_clients.control import Control

    return Control(*context.obj)


@verbs.command()
def status(
    context: typer.Context,
    as_json: Annotated[bool, typer.Option("--json", help="Print everything, as JSON.")] = False,
) -> None:
    """Show each process's health, the rates, latency, drops and warnings."""
    from c2nlos_clients.status_text import status_text

    found = _daemon(context).status()
    print(json.dumps(found, indent=2) if as_json else printable(status_text(found)))


@verbs.command()
def pause(context: typer.Context) -> None:
    """Close the shutter and park the mirrors."""
    _daemon(context).pause()
    say("Paused.")


@verbs.command()
def resume(context: typer.Context) -> None:
    """Scan again, after a pause or a fault."""
    _daemon(context).resume()
    say("Scanning.")


@verbs.command()
def record(
    context: typer.Context,
    name: Name = None,
    stop: Annotated[bool, typer.Option("--stop", help="Close the recording.")] = False,
    notes: Annotated[
        str, typer.Option(metavar="TEXT", help="Kept inside the file, and shown by `info`.")
    ] = "",
) -> None:
    """Start or stop recording, and print the file's path."""
    word = (name or "").lower()  # Nobody who types `record stop` wants a file of that name.
    if stop or word == "stop":
        if notes:
            raise InputError("Give --notes when the recording starts. It has not been stopped.")
        print(printable(_daemon(context).stop_recording()))
    else:
        print(printable(_daemon(context).record(None if word == "start" else name, notes)))


# A note may begin with a dash, and an h anywhere in such a note would be taken for -h.
@verbs.command(context_settings={"ignore_unknown_options": True, "help_option_names": ["--help"]})
def note(
    context: typer.Context,
    words: Annotated[list[str], typer.Argument(metavar="TEXT", help="Up to 4000 characters.")],
) -> None:
    """Mark this moment with a text, in the recording and on the stream."""
    if path := _daemon(context).note(" ".join(words)):
        say(f"Noted in {path}")
    else:
        say(
            "Warning: nothing is being recorded, so the note is only on the stream and in the log.",
            "yellow",
        )


@verbs.command()
def zone(
    context: typer.Context,
    name: Annotated[str, typer.Argument(help="What the events call it.")],
    x: Annotated[str, typer.Option("--x", metavar="FROM,TO", help="Metres along the wall.")] = "",
    z: Annotated[str, typer.Option("--z", metavar="FROM,TO", help="Metres from the wall.")] = "",
    y: Annotated[
        str, typer.Option("--y", metavar="FROM,TO", help="Metres up. Unset, every height.")
    ] = "",
    remove: Annotated[bool, typer.Option("--remove", help="Remove the zone.")] = False,
) -> None:
    """Add a zone, or change or remove the one of that name."""
    daemon = _daemon(context)
    zones = {each["name"]: each for each in daemon.status().get("zones", ())}
    if remove:
        if zones.pop(name, None) is None:
            raise InputError(f"There is no zone {name!r}. `c2nlos ctl status` lists the zones.")
    else:
        typed = {"x": x, "y": y, "z": z}
        sides = {f"{k}_m": numbers_in(f"--{k}", "FROM,TO", v) for k, v in typed.items() if v}
        if not (sides if name in zones else x and z):
            raise InputError("Give the zone's sides, as in --x -0.5,0.5 --z 1,2")
        zones[name] = zones.get(name, {"name": name}) | sides
    daemon.set_zones(zones.values())
    say("Changed.")


@verbs.command()
def background(
    context: typer.Context,
    name: Name = None,
    duration: Annotated[float, typer.Option(metavar="S", help="How long to look.")] = 2.0,
    clear: Annotated[bool, typer.Option("--clear", help="Stop using a background.")] = False,
) -> None:
    """Capture the still scene, ignore it from now on, and print the file's path."""
    if clear or (name or "").lower() == "clear":
        _daemon(context).clear_background()
        say("No background is in use.")
    else:
        print(printable(_daemon(context).background(duration, name)))


@verbs.command(name="set")
def change(
    context: typer.Context,
    changes: Annotated[
        list[str],
        typer.Argument(metavar="KEY=VALUE...", help="As in scan.radius_m=0.4 search.z_m=1,3"),
    ],
) -> None:
    """Change the radius, search volume, sensitivity or zones: all together or not at all."""
    _daemon(context).set(dict(map(_assignment, changes)))
    say("Changed.")


@verbs.command()
def stop(context: typer.Context) -> None:
    """Park the mirrors, close the recording and end the daemon."""
    _daemon(context).stop()
    say("Stopped.")


def _assignment(text: str) -> tuple[str, Any]:
    key, equals, typed = (part.strip() for part in text.partition("="))
    if not (key and equals and typed):
        raise InputError(f"{text!r} is not KEY=VALUE. Write it with no spaces: scan.radius_m=0.4")
    if key == "scan.radius_m" and "," in typed:
        raise InputError(f"{text!r} has a decimal comma. Write {key}={typed.replace(',', '.')}")
    for value in (typed, f"[{typed}]"):
        try:
            return key, tomllib.loads(f"value = {value}")["value"]
        except (ValueError, RecursionError):
            continue
    return key, typed.split(",") if "," in typed else typed
