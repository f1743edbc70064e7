"""A slot's request, and its translation from ids to arrays in roster order."""

from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import repeat
from types import NoneType
from typing import Annotated, Any, Self
from weakref import WeakKeyDictionary

import numpy as np
import orjson
from cachetools import cached
from numpy.typing import NDArray
from pydantic import (
    Field,
    Tag,
    ValidationError,
    ValidationInfo,
    ValidatorFunctionWrapHandler,
    WithJsonSchema,
    WrapValidator,
)

from slotwise_service.api import bodies
from slotwise_service.errors import Problem
from slotwise_service.store.snapshot import Snapshot
from slotwise_solver.arrays import MAX_MAGNITUDE, Bools, Floats, Ints
from slotwise_solver.cell import Cell
from slotwise_solver.memory import UNAVAILABLE, Feedback, Report
from slotwise_solver.schema import MAX_ARMS, ArmId, Schema, Whole, by_json_type, quote, schema_of

MAX_SLOT = 2**53 - 1  # the last integer that every JSON parser holds exactly
_LIMITED = Field(max_length=MAX_ARMS, fail_fast=True)


@dataclass(frozen=True)
class PerArm:
    """Values by arm id, or in roster order. Its `numbers` are bytes, or floats with NaN for null."""

    given: dict[str, Any] | list[Any]
    numbers: NDArray[Any]

    @classmethod
    def of(cls, given: dict[str, Any] | list[Any]) -> Self:
        return cls(given, np.array(list(given.values()) if isinstance(given, dict) else given, np.float64))

    def __len__(self) -> int:
        return len(self.given)

    @cached_property
    def ids(self) -> bytes | None:
        """As a JSON array, which is quicker to compare than a list; None for values in roster order."""
        return orjson.dumps(list(self.given)) if isinstance(self.given, dict) else None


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
        if info.context and (numbers := _plain_numbers(given, info.context["booleans"])) is not None:
            return PerArm(given, numbers)
    return PerArm.of(one_by_one(given))


def _plain_numbers(given: dict[str, Any] | list[Any], booleans: bool) -> NDArray[Any] | None:
    """Of what orjson has parsed, which is never NaN or infinite."""
    values = list(given.values()) if isinstance(given, dict) else given
    if not booleans:  # they would pass for 0 and 1
        with suppress(TypeError, ValueError):
            return np.frombuffer(bytearray(values), np.uint8)
    if set(map(type, values)) <= {int, float, NoneType}:
        return np.fromiter(values, np.float64, len(values))
    return None


_NOTHING = PerArm({}, np.empty(0))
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


def parse(body: bytearray) -> SlotReport:
    """The quick way takes a sound report. A faulty one is read again, as any other body is."""
    with suppress(orjson.JSONDecodeError, ValidationError):
        booleans = b"true" in body or b"false" in body
        return SlotReport.model_validate(orjson.loads(body), context={"booleans": booleans})
    return bodies.shaped(SlotReport, bodies.from_body(body))


def dropped_feedback(request: SlotReport, before: Snapshot) -> int:
    """How many feedback values describe nothing: all before any slot, else those on arms that left."""
    if request.feedback is None or (before.memory.slot is not None and not before.departed):
        return 0
    parts = [
        part.given if isinstance(part, PerArm) else part for part in vars(request.feedback).values() if part
    ]
    if before.memory.slot is None:
        return sum(map(len, parts))
    return sum(len(before.departed.intersection(part)) for part in parts if isinstance(part, dict))


def resolve(request: SlotReport, snapshot: Snapshot, slot: int) -> Report:
    """The request as the decision step takes it, or a Problem that names the arm and the field."""
    if request.roster not in (None, snapshot.head.roster):
        detail = (
            "roster: arms have joined or left since that token; read the cell's roster and its arms again"
        )
        raise Problem(409, "stale_roster", detail)
    reader = _Reader(snapshot.cell, compact=request.roster is not None)
    states = reader.states(request.states or _NOTHING)
    if request.unavailable:
        states[reader.places("unavailable", request.unavailable)] = UNAVAILABLE
    if (given := request.feedback) is None:
        return Report(slot, states)
    reader.forgiven = snapshot.departed
    feedback = Feedback(
        rewards=reader.numbers("feedback.rewards", given.rewards) if given.rewards else None,
        penalties=reader.numbers("feedback.penalties", given.penalties) if given.penalties else None,
        acks=reader.numbers("feedback.acks", PerArm.of(given.acks)) if given.acks else None,
        applied=None if given.applied is None else reader.actions("feedback.applied", given.applied),
    )
    return Report(slot, states, feedback)


@cached(WeakKeyDictionary(), key=lambda cell: cell)
def _roster(cell: Cell) -> bytes:
    return orjson.dumps(cell.ids)


class _Reader:
    def __init__(self, cell: Cell, *, compact: bool) -> None:
        self._cell, self._compact = cell, compact
        self.forgiven: frozenset[str] = frozenset()

    def places(self, field: str, ids: Collection[str]) -> Ints:
        """Positions in the roster; -1 for a forgiven arm that is no longer in it."""
        places = np.fromiter(map(self._cell.position.get, ids, repeat(-1)), np.int64, len(ids))
        if len(places) and places.min() < 0:
            for arm in ids:
                if arm not in self._cell.position and arm not in self.forgiven:
                    detail = f"{field}: the cell has no arm {quote(arm)}; register it or leave it out"
                    raise Problem(422, "unknown_arm", detail)
        return places

    def _in_roster_order(self, values: PerArm) -> bool:
        return len(values) == len(self._cell.ids) and (
            values.ids == _roster(self._cell) if values.ids else self._compact
        )

    def states(self, values: PerArm) -> Ints:
        """The usual report, with a small state for every arm, needs only one check."""
        cell = self._cell
        if values.numbers.dtype == np.uint8 and not cell.hidden and self._in_roster_order(values):
            states: Ints = values.numbers - cell.first_states
            if ((states >= 0) & (states < cell.sizes)).all():
                return states
        return _states(cell, self.numbers("states", values))

    def numbers(self, field: str, values: PerArm) -> Floats:
        """[N], NaN where there is none."""
        count = len(self._cell.ids)
        if self._in_roster_order(values):
            numbers = values.numbers.astype(np.float64, copy=False)
        elif isinstance(values.given, dict):
            numbers = np.full(count + 1, np.nan)  # the extra place takes what is said of forgiven arms
            numbers[self.places(field, values.given)] = values.numbers
            numbers = numbers[:count]
        elif not self._compact:
            raise _invalid(
                f"{field}: an array needs the cell's roster token; add `roster`, or give an object"
            )
        else:
            raise _invalid(f"{field}: {len(values)} entries for {count} arms; give one each, null for none")
        if (huge := np.abs(numbers) > MAX_MAGNITUDE).any():
            arm = self._cell.ids[huge.argmax()]
            raise _invalid(f"{field}: arm '{arm}' needs a number of magnitude at most {MAX_MAGNITUDE:g}")
        return numbers

    def actions(self, field: str, served: Mapping[str, str]) -> Ints:
        numbers = {name: action for action, name in enumerate(self._cell.resources, 1)}
        if not numbers.keys() >= set(served.values()):
            arm, name = next(pair for pair in served.items() if pair[1] not in numbers)
            raise _invalid(
                f"{field}: arm {quote(arm)} is on {quote(name)}; the resources are {list(numbers)}"
            )
        actions = np.zeros(len(self._cell.ids) + 1, np.int64)
        actions[self.places(field, served)] = list(map(numbers.__getitem__, served.values()))
        return actions[:-1]


def _states(cell: Cell, reported: Floats) -> Ints:
    states = reported - cell.first_states
    wrong: Bools = (states < 0) | (np.floor(states) < states) | ((states >= cell.sizes) & ~cell.saturates)
    if cell.hidden:
        if (told := cell.is_hidden & ~np.isnan(reported)).any():
            detail = f"states: arm '{cell.ids[told.argmax()]}' has a hidden state; send only its acks"
            raise Problem(422, "invalid_state", detail)
        states[cell.is_hidden] = 0
    if wrong.any():
        n = wrong.argmax()
        first, last = cell.first_states[n], cell.first_states[n] + cell.sizes[n] - 1
        span = f"from {first} up" if cell.saturates[n] else f"from {first} to {last}"
        detail = f"states: arm '{cell.ids[n]}' has no state {reported[n]:.15g}; give a whole number {span}"
        raise Problem(422, "invalid_state", detail)
    return np.fmax(np.minimum(states, cell.sizes - 1), UNAVAILABLE).astype(np.int64)


def _invalid(detail: str) -> Problem:
    return Problem(422, "invalid_request", detail)
