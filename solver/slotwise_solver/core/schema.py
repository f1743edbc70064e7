"""The field types of everything that users write: models, arms and cells."""

import re
from collections.abc import Sequence
from itertools import islice
from typing import Annotated, Any

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Discriminator,
    Field,
    GetPydanticSchema,
    PlainSerializer,
    WithJsonSchema,
    model_validator,
)

from slotwise_solver.core.arrays import MAX_MAGNITUDE, Floats, as_floats

MAX_ARMS = 100_000
MAX_STATES = 1_000
MAX_RESOURCES = 64
_MOST_FIELDS = 100  # more than any schema has

NAME_PATTERN = r"[A-Za-z0-9][A-Za-z0-9._:@-]{0,127}"
_NAME = re.compile(NAME_PATTERN)


class Schema(BaseModel):
    """Refuses unknown fields, NaN, and values of another JSON type. An optional field may be null."""

    model_config = ConfigDict(extra="forbid", strict=True, frozen=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _fields_to_validate(cls, given: Any) -> Any:
        """Leave out the optional fields that are null, which is how generated clients send an unset one.

        An oversized object is cut short: each unknown field makes an error, and a million would fill RAM.
        """
        if not isinstance(given, dict):
            return given
        return {
            name: value
            for name, value in islice(given.items(), _MOST_FIELDS)
            if value is not None or name not in cls.model_fields or cls.model_fields[name].is_required()
        }


def quote(text: object) -> str:
    """A user's text, made safe and short enough for a message."""
    shown = ascii(text)
    return shown if len(shown) <= 140 else shown[:137] + "..."


def _name(text: str) -> str:
    if not _NAME.fullmatch(text):
        raise ValueError(
            f"{quote(text)} is not a name; use 1-128 letters, digits and ._:@-, the first a letter or digit"
        )
    return text


def _whole(value: object) -> object:
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _bounded(value: float) -> float:
    if abs(value) > MAX_MAGNITUDE:
        raise ValueError(f"give a number of magnitude at most {MAX_MAGNITUDE:g}")
    return value


_NAME_SCHEMA = {"type": "string", "pattern": f"^{NAME_PATTERN}$"}

Name = Annotated[str, AfterValidator(_name), WithJsonSchema(_NAME_SCHEMA)]
ArmId = Annotated[
    Name,
    BeforeValidator(lambda value: str(value) if type(value) is int else value),
    WithJsonSchema({"anyOf": [_NAME_SCHEMA, {"type": "integer", "minimum": 0}]}),
]
Number = Annotated[float, AfterValidator(_bounded)]
Probability = Annotated[float, Field(ge=0, le=1)]
Whole = BeforeValidator(_whole)
"""Lets an integer field take 3.0, as JSON Schema does. It goes after the field's bounds."""


def by_json_type(expected: str) -> Discriminator:
    """Picks the member of a union tagged <object>, <array>, <string> or <number>, for one clear error."""
    tags: dict[type, str] = {
        dict: "<object>",
        list: "<array>",
        str: "<string>",
        int: "<number>",
        float: "<number>",
    }
    return Discriminator(
        lambda value: "<array>" if hasattr(value, "ndim") else tags.get(type(value)),
        custom_error_type="json_type_expected",
        custom_error_message=f"give {expected}",
    )


def optional(description: str) -> Any:
    """A field that replies leave out unless it is set, so that they stay the same for models without it."""
    return Field(None, description=description, exclude_if=lambda value: value is None)


def schema_of(annotation: Any) -> GetPydanticSchema:
    """Validate as `annotation`, which is built at run time and so cannot be the declared type."""
    return GetPydanticSchema(lambda _, handler: handler.generate_schema(annotation))


def _table(*limits: int) -> GetPydanticSchema:
    """The schema of an array of at most these sizes. It converts row by row, so other threads can run."""
    as_array = AfterValidator(lambda rows: as_floats(rows, "the table"))
    nested: Any = float
    for depth, limit in enumerate(reversed(limits), 1):
        rows = Annotated[list[nested], Field(min_length=1, max_length=limit, fail_fast=True)]
        as_list = PlainSerializer(
            lambda table: list(table) if table.ndim > 1 else table.tolist(), return_type=rows
        )
        nested = Annotated[rows, as_array, as_list] if depth in (1, len(limits)) else Annotated[rows, as_list]
    return schema_of(nested)


PerState = Annotated[Floats, _table(MAX_STATES)]
PerStateState = Annotated[Floats, _table(MAX_STATES, MAX_STATES)]
PerActionState = Annotated[Floats, _table(1 + MAX_RESOURCES, MAX_STATES)]
PerActionStateState = Annotated[Floats, _table(1 + MAX_RESOURCES, MAX_STATES, MAX_STATES)]


def explain(errors: Sequence[Any]) -> str:
    """The first few of pydantic's errors in a line, each behind its place, as in `model.rates[2]: ...`."""
    causes = []
    for cause in errors[:3]:
        place = ""
        for step in cause["loc"]:
            if isinstance(step, int):
                place += f"[{step}]"
            elif _NAME.fullmatch(step):
                place += f".{step}"
            elif not re.fullmatch(r"<[a-z]+>|\[key]", step):  # skip union tags and pydantic's key marker
                place += f"[{quote(step)}]"
        message = _REWORDED.get(cause["type"], cause["msg"].removeprefix("Value error, "))
        causes.append(f"{place.lstrip('.')}: {message}" if place else message)
    return "; ".join(causes)


_REWORDED = {
    "extra_forbidden": "unknown field; remove it or correct its spelling",
    "missing": "this field is required",
    "model_type": "give a JSON object",
    "finite_number": "give a finite number, not NaN or Infinity",
}
