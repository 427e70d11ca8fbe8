"""Make a command's flags from the options that its Python function takes."""

import functools
import inspect
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import fields
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar, get_args, get_origin

import typer

from c2nlos._arguments import alternatives
from c2nlos._options import Option, Options, options_of
from c2nlos._util.wording import flag_of
from c2nlos.errors import InputError
from c2nlos_clients.options import number

Command = Callable[..., None]
_Word = TypeVar("_Word", bound=str)

_PARAMETER_NAMES = {"object": "number"}  # The name that `commands.image.image` was released with.


def with_flags(model: type[Options], first: Sequence[str] = ()) -> Callable[[Command], Command]:
    """Give a command a flag for each option of `model`, and pass their values in `**keywords`.

    `first` names the parameters that lead its signature, for programs that call it by position.
    """

    def decorate(command: Command) -> Command:
        declared = options_of(model)
        flags = {
            each.name: _parameter(each.name, each.type, each.default, declared[each.name])
            for each in fields(model)
            if each.name in declared
        }
        words = {each.name: _word_of(each.type) for each in fields(model)}

        def place(parameter: inspect.Parameter) -> tuple[bool, int]:
            name = parameter.name
            is_optional = parameter.default is not parameter.empty
            return is_optional, first.index(name) if name in first else len(first)

        own = inspect.signature(command).parameters.values()
        parameters = [each for each in own if each.kind != each.VAR_KEYWORD] + [*flags.values()]
        signature = inspect.Signature(sorted(parameters, key=place))

        @functools.wraps(command)
        def run(*arguments: Any, **given: Any) -> None:
            given = signature.bind(*arguments, **given).arguments
            keywords = {key: given.pop(p.name) for key, p in flags.items() if p.name in given}
            for keyword, typed in keywords.items():
                if word := words[keyword]:
                    keywords[keyword] = number_or(word, flag_of(keyword), typed)
                elif "," in (form := declared[keyword].metavar or "") and isinstance(typed, str):
                    keywords[keyword] = numbers_in(flag_of(keyword), form, typed)
            command(**given, **keywords)

        # Typer builds the options from the signature and the annotations.
        vars(run)["__signature__"] = signature
        run.__annotations__ = {each.name: each.annotation for each in parameters}
        return run

    return decorate


def choices_of(literal: Any) -> Any:
    """Return the enumeration that typer needs for a choice among words."""
    make: Any = StrEnum
    return make("Choice", get_args(literal))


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


def numbers_in(option: str, form: str, typed: str) -> tuple[float, ...]:
    """Read an option whose numbers have commas between them, as its `form` X,Y,Z shows."""
    # PowerShell passes 0,0,2 on with spaces in place of the commas.
    parts = typed.strip("[]() ").replace(",", " ").split()
    with suppress(ValueError):
        if len(parts) == len(form.split(",")):
            return tuple(map(float, parts))
    raise InputError(
        f"{option} is {typed!r:.60}, and should be {form}: numbers without units, with commas "
        "between them and points for decimals."
    )


def _word_of(annotation: Any) -> str | None:
    """Return the word that an option takes in place of a number, if it has one."""
    first, *others = alternatives(annotation)
    return get_args(others[0])[0] if first is float and others else None


def _parameter(keyword: str, annotation: Any, default: Any, declared: Option) -> inspect.Parameter:
    flag = flag_of(keyword)
    name = _PARAMETER_NAMES.get(keyword, flag.lstrip("-").replace("-", "_"))
    kind, how = alternatives(annotation)[0], dict[str, Any]()
    if _word_of(annotation):
        kind = str
    elif "," in (declared.metavar or ""):
        kind, default = str, default and ",".join(f"{each:g}" for each in default)
    elif get_origin(kind) is Literal:
        kind, how = choices_of(kind), {"case_sensitive": False}
        default = kind(default)
    elif kind in (float, tuple[float, float]):
        how = {"parser": number}
    elif kind is bool and default is None:
        flag += f"/{flag_of(keyword, False)}"
    elif kind not in (bool, int, str):
        kind = Path
    shown = typer.Option(
        flag, metavar=declared.metavar, help=declared.help, rich_help_panel=declared.panel, **how
    )
    typed: Any = Annotated[kind if default is not None else kind | None, shown]
    return inspect.Parameter(
        name, inspect.Parameter.POSITIONAL_OR_KEYWORD, default=default, annotation=typed
    )
