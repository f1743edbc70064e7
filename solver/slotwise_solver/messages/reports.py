"""A slot's request, as the controller writes it."""

from dataclasses import dataclass
from types import NoneType
from typing import Annotated, Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import (
    Field,
    Tag,
    ValidationInfo,
    ValidatorFunctionWrapHandler,
    WithJsonSchema,
    WrapValidator,
)

from slotwise_solver.base.schema import MAX_ARMS, ArmId, Schema, Whole, by_json_type, schema_of

MAX_SLOT = 2**53 - 1  # the last integer that every JSON parser holds exactly
_WHOLE = {int, np.int64, np.int32, np.uint8}
_REAL = _WHOLE | {float, np.float64, np.float32, NoneType}
_LIMITED = Field(max_length=MAX_ARMS, fail_fast=True)


@dataclass(slots=True)
class PerArm:
    """Values by arm id, or in roster order. Its `numbers` are bytes, or floats with NaN for null."""

    given: dict[str, Any] | list[Any]
    numbers: NDArray[Any]

    @classmethod
    def of(cls, given: dict[str, Any] | list[Any]) -> Self:
        return cls(given, np.array(list(given.values()) if isinstance(given, dict) else given, np.float64))

    def __len__(self) -> int:
        return len(self.given)


def _per_arm(value: Any) -> Any:
    return Annotated[
        Annotated[dict[str, value | None], _LIMITED, Tag("<object>")]
        | Annotated[list[value | None], _LIMITED, Tag("<array>")],
        by_json_type("an object by arm id, or with `roster` an array in roster order"),
        WrapValidator(_in_bulk),
    ]


def _in_bulk(given: Any, one_by_one: ValidatorFunctionWrapHandler, info: ValidationInfo) -> PerArm:
    """Plain numbers are checked as one array. Anything else is left to the schema, which names the fault."""
    if isinstance(given, dict | list):
        if len(given) > MAX_ARMS:
            raise ValueError(f"give at most {MAX_ARMS} entries")
        if info.context and (numbers := _plain_numbers(given, info.context["plain"])) is not None:
            return PerArm(given, numbers)
    return PerArm.of(one_by_one(given))


def _plain_numbers(given: dict[Any, Any] | list[Any], plain: bool) -> NDArray[Any] | None:
    """`plain` vouches that there is no boolean, which would pass for 0 or 1."""
    values = list(given.values()) if isinstance(given, dict) else given
    if plain or _WHOLE.issuperset(map(type, values)):
        try:
            return np.frombuffer(bytearray(values), np.uint8)
        except (TypeError, ValueError):
            pass
    if not _REAL.issuperset(map(type, values)):
        return None
    try:
        numbers = np.fromiter(values, np.float64, len(values))
    except OverflowError:
        return None
    unknown = len(values) - np.count_nonzero(np.isfinite(numbers))
    return numbers if not unknown or unknown == values.count(None) else None


_NUMBERS = _per_arm(float)
_STATES = _per_arm(Annotated[float, WithJsonSchema({"type": "integer", "minimum": 0})])


class SlotFeedback(Schema):
    """What happened in the cell's previous slot. Whatever is left out is unknown."""

    rewards: Annotated[PerArm, schema_of(_NUMBERS)] | None = None
    penalties: Annotated[PerArm, schema_of(_NUMBERS)] | None = None
    acks: Annotated[dict[str, bool | None], _LIMITED] | None = None
    applied: Annotated[dict[str, str], _LIMITED] | None = Field(
        None,
        description="Everything that was really served, arm to resource, when that was not the decision.",
    )


class SlotReport(Schema):
    """The arms' states. An arm that has one and is left out, or null, is unavailable for the slot."""

    slot: Annotated[int, Field(ge=0, le=MAX_SLOT), Whole] | None = Field(
        None, description="Rises. Left out, it is the last slot plus 1."
    )
    roster: str | None = Field(None, description="The cell's token, which allows arrays in roster order.")
    states: Annotated[PerArm, schema_of(_STATES)] | None = None
    unavailable: Annotated[list[ArmId], _LIMITED] | None = None
    feedback: SlotFeedback | None = None
