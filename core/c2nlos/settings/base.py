"""What every section of a settings or scene file has in common."""

from typing import Annotated, Any, Literal, get_args, get_origin

from pydantic import AfterValidator, BaseModel, ConfigDict, ValidationInfo, field_validator


class Section(BaseModel):
    """An immutable group of settings that refuses unknown keys.

    The docstring under each field is its entry in the manual.
    """

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True
    )

    @field_validator("*", mode="before")
    @classmethod
    def _read_as_typed(cls, value: Any, info: ValidationInfo) -> Any:
        annotation = cls.model_fields[info.field_name or ""].annotation
        if isinstance(value, str) and get_origin(annotation) is Literal:
            typed = value.strip().lower()
            return next((c for c in get_args(annotation) if str(c).lower() == typed), value)
        if isinstance(value, bool) and annotation in (int, float):
            raise ValueError("it should be a number")
        return value


def _ascending(span: tuple[float, float]) -> tuple[float, float]:
    if span[0] >= span[1]:
        raise ValueError("it should be [low, high], with low under high")
    return span


Span = Annotated[tuple[float, float], AfterValidator(_ascending)]
