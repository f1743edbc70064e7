"""A slot's request, as the controller writes it."""

from dataclasses import dataclass
from itertools import chain, compress, repeat
from types import NoneType
from typing import TYPE_CHECKING, Annotated, Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    Tag,
    WithJsonSchema,
    create_model,
)

from slotwise_solver.core.schema import MAX_ARMS, MAX_RESOURCES, ArmId, Schema, Whole, by_json_type, schema_of
from slotwise_solver.engine.limits import BY_FLOW, LIMITS
from slotwise_solver.protocol import outlines

MAX_SLOT = 2**53 - 1  # the last integer that every JSON parser holds exactly
MOST_FEEDBACKS = 256
_WHOLE = {int, np.int64, np.int32, np.uint8}
_REAL = _WHOLE | {float, np.float64, np.float32, NoneType}
_LIMITED = Field(max_length=MAX_ARMS, fail_fast=True)


@dataclass(slots=True)
class PerArm:
    """Values by arm id, or in roster order.

    Attributes:
        numbers: Bytes, or floats with NaN for null and for an array.
        arrays: [values, the longest]: those that are arrays, filled up with NaN; None if there is none.
        ids: As in `Outline`, if `given` is only that.
    """

    given: dict[str, Any] | list[Any]
    numbers: NDArray[Any]
    arrays: NDArray[Any] | None = None
    ids: tuple[list[str], str] | None = None

    @classmethod
    def of(cls, given: dict[str, Any] | list[Any]) -> Self:
        """Of values that are known to be sound."""
        values = list(given.values()) if isinstance(given, dict) else given
        nested = list(map(isinstance, values, repeat(list)))
        if not any(nested):
            return cls(given, np.array(values, np.float64))
        is_array, numbers = np.array(nested), np.full(len(values), np.nan)
        numbers[~is_array] = list(compress(values, (~is_array).tolist()))
        lengths = np.zeros(len(values), np.int64)
        lengths[is_array] = list(map(len, compress(values, nested)))
        arrays = np.full((len(values), lengths.max()), np.nan)
        arrays[np.arange(arrays.shape[1]) < lengths[:, None]] = list(
            chain.from_iterable(compress(values, nested))
        )
        return cls(given, numbers, arrays)

    def __len__(self) -> int:
        return len(self.given)


def _per_arm(value: Any) -> Any:
    return Annotated[
        Annotated[dict[str, value | None], _LIMITED, Tag("<object>")]
        | Annotated[list[value | None], _LIMITED, Tag("<array>")],
        by_json_type("an object by arm id, or with `roster` an array in roster order"),
        AfterValidator(PerArm.of),
    ]


def in_bulk(given: Any, plain: bool, states: bool) -> PerArm | None:
    """Numbers, or for `states` rows of them, checked as one array. None leaves them to the schema.

    `plain` vouches that there is no boolean, which would pass for 0 or 1.
    """
    if type(given) not in (dict, list) or not 0 < len(given) <= MAX_ARMS:
        return None
    values = list(given.values()) if type(given) is dict else given
    if states and type(values[0]) is list:
        rows = outlines.rows_of(given)
        return None if rows is None else PerArm(given, np.full(len(rows), np.nan), rows)
    kinds = None if plain and states else set(map(type, values))
    if states and (kinds is None or kinds <= _WHOLE):
        try:
            return PerArm(given, np.frombuffer(bytearray(values), np.uint8))
        except (TypeError, ValueError):
            kinds = set(map(type, values))
    assert kinds
    if not kinds <= _REAL:
        return None
    numbers = np.fromiter(values, np.float64, len(values))
    unknown = 0 if kinds <= _WHOLE else len(values) - np.count_nonzero(np.isfinite(numbers))
    return PerArm(given, numbers) if not unknown or unknown == values.count(None) else None


_NUMBERS = _per_arm(float)
_AMOUNTS = _per_arm(Annotated[float, WithJsonSchema({"type": "number", "minimum": 0})])
_STATE = Annotated[float, WithJsonSchema({"type": "integer", "minimum": 0})]
_STATES = _per_arm(
    Annotated[
        Annotated[_STATE, Tag("<number>")]
        | Annotated[
            list[_STATE], Field(min_length=1, max_length=MAX_RESOURCES, fail_fast=True), Tag("<array>")
        ],
        by_json_type("a number, or for a flow an array with a level for each resource"),
    ]
)


SlotNumber = Annotated[int, Field(ge=0, le=MAX_SLOT), Whole]


_Epoch = Annotated[
    str,
    Field(min_length=1, max_length=128),
    BeforeValidator(lambda value: str(value) if type(value) is int else value),
    WithJsonSchema({"anyOf": [{"type": "string", "minLength": 1, "maxLength": 128}, {"type": "integer"}]}),
]


class SlotFeedback(Schema):
    """What happened in a past slot. What is left out is unknown, or stays as it was told before."""

    slot: SlotNumber | None = Field(
        None,
        description="Up to 2,048 back, or with hidden channels 64. By default, the cell's previous slot.",
    )
    rewards: Annotated[PerArm, schema_of(_NUMBERS)] | None = None
    penalties: Annotated[PerArm, schema_of(_NUMBERS)] | None = None
    acks: Annotated[dict[str, bool | None], _LIMITED] | None = None
    applied: Annotated[dict[str, str], _LIMITED] | None = Field(
        None,
        description="Everything that was really served, arm to resource, when that was not the decision.",
    )
    delivered: Annotated[PerArm, schema_of(_AMOUNTS)] | None = Field(
        None,
        description="The bytes that really left for each flow. By default, all that its grant could carry.",
    )


if TYPE_CHECKING:
    _Limited = Schema
else:
    _limits = {
        name: (
            (Annotated[PerArm, schema_of(_AMOUNTS)] if name in BY_FLOW else each.annotation) | None,
            Field(None, description=each.description),
        )
        for name, each in LIMITS.items()
    }
    _Limited = create_model("_Limited", __base__=Schema, **_limits)


class SlotReport(_Limited):
    """The arms' states. An arm that has one and is left out, or null, is unavailable for the slot."""

    slot: SlotNumber | None = Field(None, description="Rises. Left out, it is the last slot plus 1.")
    roster: str | None = Field(None, description="The cell's token, which allows arrays in roster order.")
    states: Annotated[PerArm, schema_of(_STATES)] | None = None
    unavailable: Annotated[list[ArmId], _LIMITED] | None = None
    feedback: (
        Annotated[
            Annotated[SlotFeedback, Tag("<object>")]
            | Annotated[list[SlotFeedback], Field(max_length=MOST_FEEDBACKS, fail_fast=True), Tag("<array>")],
            by_json_type("a JSON object, or an array of them"),
        ]
        | None
    ) = None
    backlogs: Annotated[PerArm, schema_of(_AMOUNTS)] | None = Field(
        None, description="The bytes waiting. A flow that is left out always has data."
    )
    delays: Annotated[PerArm, schema_of(_AMOUNTS)] | None = Field(
        None,
        description="The age of the oldest waiting byte, in ms. By default, estimated from the backlogs.",
    )
    epoch: _Epoch | None = Field(
        None, description="Names this run of the controller. A new one starts the numbering again."
    )
