"""Declare an option once, as a field of a dataclass.

The field gives the Python keyword with its type, its entry in `help`, the command's flag and the
check of its range. `c2nlos --help` imports every such class, so none may import NumPy.
"""

import functools
import inspect
import math
import textwrap
from collections.abc import Callable
from dataclasses import dataclass, field, fields
from typing import Any, ParamSpec, TypeVar

from c2nlos._arguments import checks_arguments
from c2nlos._util.wording import named
from c2nlos.errors import InputError

Model = TypeVar("Model", bound="Options")
Keywords = ParamSpec("Keywords")
Returned = TypeVar("Returned")


@dataclass(frozen=True)
class Option:
    """What is known about an option beyond its name, type and default."""

    help: str
    metavar: str | None = None  # What stands for its value in a command's help.
    within: tuple[float, float] | None = None  # The range of each number in it.
    unit: str = ""
    panel: str | None = None  # Its heading in a command's help.


def option(
    default: object,
    help: str,
    metavar: str | None = None,
    within: tuple[float, float] | None = None,
    unit: str = "",
    panel: str | None = None,
) -> Any:
    """Declare a field of an `Options` class. A field declared otherwise gets no flag."""
    return field(default=default, metadata={"option": Option(help, metavar, within, unit, panel)})


def options_of(model: type["Options"]) -> dict[str, Option]:
    """Return a class's options, by keyword."""
    return {each.name: each.metadata["option"] for each in fields(model) if each.metadata}


def require_within(option: str, value: float | None, low: float, high: float, unit: str) -> None:
    """Refuse an option's value outside [low, high]. None passes, and NaN does not."""
    if value is not None and not low <= value <= high:
        allowed = f"{low:g} or more" if high == math.inf else f"from {low:g} to {high:g}"
        raise InputError(f"{option} is {value:g}, and should be {allowed} {unit}".strip() + ".")


@dataclass(frozen=True)
class Options:
    """A set of options. A subclass that checks more must call `super().__post_init__()`."""

    def __post_init__(self) -> None:
        for keyword, declared in options_of(type(self)).items():
            value = getattr(self, keyword)
            for number in value if isinstance(value, tuple) else (value,):
                if declared.within and not isinstance(number, str):
                    require_within(named(keyword), number, *declared.within, declared.unit)

    def part(self, model: type[Model]) -> Model:
        """Return those of these options that `model` has too. Its others keep their defaults."""
        return model(**{key: vars(self)[key] for key in options_of(model) if key in vars(self)})


def takes(
    request: Callable[Keywords, Model],
) -> Callable[[Callable[[Model], Returned]], Callable[Keywords, Returned]]:
    """Turn a function of one `request` into a function whose arguments are the request's fields.

    Only the first, and others that are required, may be given by position.
    Editors and `help` show them all, with their types.
    """

    def decorate(function: Callable[[Model], Returned]) -> Callable[Keywords, Returned]:
        first, *others = inspect.signature(request).parameters.values()
        parameters = [first] + [
            each if each.default is each.empty else each.replace(kind=each.KEYWORD_ONLY)
            for each in others
        ]

        @functools.wraps(function)
        def call(*arguments: Keywords.args, **keywords: Keywords.kwargs) -> Returned:
            return function(request(*arguments, **keywords))

        vars(call)["__signature__"] = inspect.signature(function).replace(parameters=parameters)
        call.__annotations__ = {each.name: each.annotation for each in parameters}
        call.__doc__ = f"{inspect.getdoc(function)}\n\n{_listed(request)}"
        checked = checks_arguments(call)
        vars(checked)["__signature__"] = inspect.signature(call)
        return checked

    return decorate


def _listed(model: Any) -> str:
    entries = (f"{keyword}: {declared.help}" for keyword, declared in options_of(model).items())
    return "\n".join(textwrap.fill(entry, 88, subsequent_indent="    ") for entry in entries)
