"""What every section of a settings or scene file has in common."""

import ast
import functools
import inspect
import itertools
import re
import sys
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import AfterValidator, BaseModel, ConfigDict, ValidationInfo, field_validator

DECIMAL_HINT = "Write decimals with a point, as in 0.5, and not with a comma."


class Section(BaseModel):
    """An immutable group of settings that refuses unknown keys.

    The docstring under each field is its entry in the manual.
    """

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        defer_build=True,
    )

    @classmethod
    def __pydantic_init_subclass__(cls, **kwargs: Any) -> None:
        # Pydantic's `use_attribute_docstrings` does this too, but reads the source anew for each
        # class, which adds a tenth to the time that a command takes to start.
        for name, text in _docstrings_in(cls.__module__).get(cls.__name__, {}).items():
            if name in cls.model_fields:
                cls.model_fields[name].description = text

    @field_validator("*", mode="before")
    @classmethod
    def _read_as_typed(cls, value: Any, info: ValidationInfo) -> Any:
        annotation = cls.model_fields[info.field_name or ""].annotation
        if isinstance(value, str) and get_origin(annotation) is Literal:
            typed = value.strip().lower()
            return next((c for c in get_args(annotation) if str(c).lower() == typed), value)
        if isinstance(value, bool) and annotation in (int, float):
            raise ValueError("it should be a number")
        if reason := _decimal_comma(value, annotation):
            raise ValueError(reason)
        return value


@functools.cache
def _docstrings_in(module: str) -> dict[str, dict[str, str]]:
    try:
        tree = ast.parse(inspect.getsource(sys.modules[module]))
    except (OSError, TypeError):  # There is no source, as in a notebook.
        return {}
    found: dict[str, dict[str, str]] = {}
    for node in (node for node in tree.body if isinstance(node, ast.ClassDef)):
        for field, after in itertools.pairwise(node.body):
            match field, after:
                case ast.AnnAssign(ast.Name(name)), ast.Expr(ast.Constant(str(text))):
                    found.setdefault(node.name, {})[name] = inspect.cleandoc(text)
    return found


def _decimal_comma(value: Any, annotation: Any) -> str | None:
    """Explain a value that decimal commas would account for, as in "0,4" or [0,5, 3,5]."""
    origin, kinds = get_origin(annotation), get_args(annotation)
    if annotation is float:
        is_comma = isinstance(value, str) and re.fullmatch(r"\s*[-+]?\d*,\d+\s*", value)
        return f"it has a comma. {DECIMAL_HINT}" if is_comma else None
    if origin in (Annotated, Union, UnionType):
        kinds = kinds[:1] if origin is Annotated else tuple(k for k in kinds if k is not NoneType)
        return _decimal_comma(value, kinds[0]) if len(kinds) == 1 else None
    if origin not in (tuple, list) or not isinstance(value, list | tuple):
        return None
    if origin is tuple and ... not in kinds and len(value) > len(kinds):
        return f"it should have {len(kinds)} values, not {len(value)}. {DECIMAL_HINT}"
    return next(filter(None, (_decimal_comma(each, kinds[0]) for each in value)), None)


def _ascending(span: tuple[float, float]) -> tuple[float, float]:
    if span[0] >= span[1]:
        raise ValueError("it should be [low, high], with low under high")
    return span


Span = Annotated[tuple[float, float], AfterValidator(_ascending)]
