"""Turn pydantic's findings into messages that name the key, the line and the cure."""

import difflib
import re
import reprlib
from collections.abc import Iterator, Sequence
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from c2nlos.errors import InputError

Model = TypeVar("Model", bound=BaseModel)

_MOST_PROBLEMS = 10


def validate(model: type[Model], data: Any, source: str, text: str = "") -> Model:
    """Build `model`, or raise one error listing what is wrong. `text` supplies line numbers."""
    try:
        return model.model_validate(data)
    except ValidationError as error:
        problems = []
        for found in error.errors()[:_MOST_PROBLEMS]:
            line = _line_of(found["loc"], text)
            place = f"{source}, line {line}" if line else source
            problems.append(f"{place}: {_explain(model, found)}")
        raise InputError("\n".join(problems)) from None


def dotted_keys(model: type[BaseModel]) -> Iterator[str]:
    """Yield the name of every section and key under `model`."""
    for attribute, field in model.model_fields.items():
        yield (name := field.alias or attribute)
        for section in _sections_in(field.annotation):
            yield from (f"{name}.{key}" for key in dotted_keys(section))


def _sections_in(annotation: Any) -> Iterator[type[BaseModel]]:
    if arguments := get_args(annotation):
        for argument in arguments:
            yield from _sections_in(argument)
    elif isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation


def _nearest(key: str, valid: Sequence[str]) -> str:
    def likeness(candidate: str) -> float:
        # The last part counts by itself too, which finds a key put in the wrong section.
        pairs = [(key, candidate), (key.rpartition(".")[2], candidate.rpartition(".")[2])]
        return sum(difflib.SequenceMatcher(None, a.lower()[:80], b).ratio() for a, b in pairs)

    return max(valid, key=likeness)


def _explain(model: type[BaseModel], found: ErrorDetails) -> str:
    key = ".".join(part for part in found["loc"] if isinstance(part, str))
    if found["type"] == "extra_forbidden":
        table, _, name = key.rpartition(".")
        field = model.model_fields.get(name)
        if table and field and not any(_sections_in(field.annotation)):
            return f"{name} does not belong to [{table}]: move this line above the first table."
        nearest = _nearest(key, list(dotted_keys(model)))
        return f"unknown key {key[:80]!r}. The nearest valid one is {nearest!r}."
    if found["type"] == "missing":
        short = isinstance(found["loc"][-1], int)
        return f"{key} has too few values." if short else f"{key} is missing. Add it."
    reason = found["msg"].removeprefix("Value error, ").replace("Input should", "it should")
    reason = reason.replace("a valid tuple", "a list in square brackets").rstrip(".")
    if isinstance(found["input"], dict):
        return f"{key or 'the file'}: {reason}."
    return f"{key} is {reprlib.repr(found['input'])}, but {reason}."


def _line_of(location: Sequence[int | str], text: str) -> int:
    """Follow a key's path down the text, and return the last line reached or 0."""
    lines = text.split("\n")
    at = 0
    pattern = ""
    for part in location:
        if isinstance(part, str):
            pattern = rf"^[^#]*?(?<![\w-]){re.escape(part)}[\"']?\s*[=.\]]"
            skip = 0
        elif at and lines[at - 1].lstrip().startswith("[["):
            pattern, skip = re.escape(lines[at - 1].partition("#")[0].strip()), part
        else:
            continue
        hits = [n for n in range(max(at, 1), len(lines) + 1) if re.search(pattern, lines[n - 1])]
        if len(hits) > skip:
            at = hits[skip]
    return at
