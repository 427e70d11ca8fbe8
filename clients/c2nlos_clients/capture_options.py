"""The options of every command that reads a dense capture."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar

import typer

from c2nlos.captures.options import CaptureOptions
from c2nlos.errors import InputError
from c2nlos_clients.options import Config, Radius, number, number_option

_Word = TypeVar("_Word", bound=Literal["peak", "mean"])


def _option(name: str, metavar: str, text: str) -> Any:
    return typer.Option(name, metavar=metavar, help=text, rich_help_panel="What a file lacks")


def _number(name: str, metavar: str, text: str) -> Any:
    return number_option(name, metavar=metavar, help=text, panel="What a file lacks")


BinPs = Annotated[float | None, _number("--bin-ps", "PS", "Width of a time bin.")]
RecordType = Annotated[
    str | None,
    _option("--record-type", "NAME", "Of bare T3 words: picoharp, hydraharp2, multiharp, ..."),
]
LaserMhz = Annotated[
    float | None, _number("--laser-mhz", "MHZ", "Of bare T3 words: the sync rate.")
]


def _gather(
    config: Config = None,
    radius: Radius = None,
    bin_ps: BinPs = None,
    size: Annotated[
        float | None, _number("--size", "M", "Full side of a grid, first point to last.")
    ] = None,
    variable: Annotated[str | None, _option("--variable", "NAME", "The array to read.")] = None,
    axes: Annotated[
        str | None, _option("--axes", "ORDER", "Such as angle,t or t,y,x. A minus reverses one.")
    ] = None,
    zero_bin: Annotated[
        str | None, _option("--zero-bin", "N|peak", "The bin of the wall's own return.")
    ] = None,
    tof: Annotated[Path | None, _option("--tof", "FILE", "The file that holds tofgrid.")] = None,
    frame: Annotated[int | None, _option("--frame", "N", "Frame of a video, from 0.")] = None,
    jitter_ps: Annotated[
        float | None, _number("--jitter-ps", "PS", "Width of the response at half maximum.")
    ] = None,
    record_type: RecordType = None,
    laser_mhz: LaserMhz = None,
) -> CaptureOptions:
    zero = number_or("peak", "--zero-bin", zero_bin)
    return CaptureOptions(
        radius,
        config,
        bin_ps,
        size,
        variable,
        axes,
        zero,
        tof,
        frame,
        jitter_ps,
        record_type,
        laser_mhz,
    )


def number_or(word: _Word, option: str, typed: str | None) -> float | _Word | None:
    """Read an option that takes a number or one word."""
    if typed is None:
        return None
    if typed.strip().lower() == word:
        return word
    try:
        return number(typed)
    except typer.BadParameter as error:
        raise InputError(f"{option} should be a number or `{word}`. {error.message}") from None


def takes_capture(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command --config, --radius and the array options, as its argument `capture`."""
    own = [p for p in inspect.signature(command).parameters.values() if p.name != "capture"]
    shared = inspect.signature(_gather).parameters
    parameters = [p.replace(kind=p.KEYWORD_ONLY) for p in (*own, *shared.values())]

    @functools.wraps(command)
    def run(**given: Any) -> None:
        capture = _gather(**{name: given.pop(name) for name in shared})
        command(**given, capture=capture)

    # Typer builds the options from the signature and the annotations.
    run.__dict__["__signature__"] = inspect.Signature(parameters)
    run.__annotations__ = {p.name: p.annotation for p in parameters}
    return run
