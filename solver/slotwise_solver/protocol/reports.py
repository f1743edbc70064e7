"""The fields of a slot's request. These types give both the parser and the OpenAPI schema."""

from collections.abc import Sized
from functools import reduce
from itertools import chain, compress, repeat
from operator import iadd
from typing import TYPE_CHECKING, Annotated, Any, TypeGuard, TypeVar

import numpy as np
from msgspec import Meta, Struct, defstruct
from numpy.typing import NDArray

from slotwise_solver.core.arrays import MAX_MAGNITUDE, Floats
from slotwise_solver.core.schema import (
    MAX_ARMS,
    MAX_RESOURCES,
    NAME_PATTERN,
)
from slotwise_solver.engine.limits import BY_FLOW, LIMITS

MAX_SLOT = 2**53 - 1  # the last integer that every JSON parser holds exactly
MOST_FEEDBACKS = 256
_LONGEST_EPOCH = 128

NUMBER_FIELDS = {"states", "backlogs", "delays", "rewards", "penalties", "delivered", *BY_FLOW}
"""The fields that hold numbers by arm id, or in roster order."""

PerArm = dict[Any, Any] | list[Any] | NDArray[Any]
"""Values by arm id, or in roster order. Only a caller in the same process can give a numpy array."""

_NO_NUMBERS, _NO_ROWS = np.empty(0), np.empty((0, 0))

_Value = TypeVar("_Value")
_ById = Annotated[dict[Any, _Value], Meta(max_length=MAX_ARMS)]  # in process, an id may be an integer
_InOrder = Annotated[list[_Value], Meta(max_length=MAX_ARMS)]

# The bounds also keep out NaN and infinity.
_Whole = Annotated[int, Meta(ge=0, le=MAX_SLOT)]
_Amount = Annotated[float, Meta(ge=0, le=MAX_MAGNITUDE)]
_Number = Annotated[float, Meta(ge=-MAX_MAGNITUDE, le=MAX_MAGNITUDE)]
_State = _Whole | _Number | Annotated[list[_Whole | _Number], Meta(min_length=1, max_length=MAX_RESOURCES)]
_Amounts = _ById[_Amount | None] | _InOrder[_Amount | None]
_Numbers = _ById[_Number | None] | _InOrder[_Number | None]
# In Python, unlike in JSON Schema, `$` also matches before a final newline.
_Name = Annotated[str, Meta(pattern=rf"^{NAME_PATTERN}$(?!\n)")]


class SlotFeedback(Struct, forbid_unknown_fields=True, gc=False):
    """What happened in a past slot. A value that is left out is unknown, or stays as reported before."""

    slot: Annotated[
        _Whole | None,
        Meta(
            description="The slot that this describes, up to 2,048 back, or 64 in a cell with `channel` "
            "arms. Default: the previous slot."
        ),
    ] = None
    rewards: Annotated[
        _Numbers | None, Meta(description="By arm: the reward that it earned in that slot.")
    ] = None
    penalties: Annotated[
        _Numbers | None, Meta(description="By arm: the penalty that it incurred in that slot.")
    ] = None
    acks: Annotated[
        _ById[bool | None] | None,
        Meta(
            description="By arm id: whether its transmission in that slot was acknowledged. For a flow, "
            "that is the block's first transmission."
        ),
    ] = None
    applied: Annotated[
        _ById[str] | None,
        Meta(
            description="If the decision was not followed: every arm that was really served, with its "
            "resource."
        ),
    ] = None
    delivered: Annotated[
        _Amounts | None,
        Meta(
            description="By flow: the bytes that really left in that slot. Default: all that its grant "
            "carries, up to its backlog."
        ),
    ] = None


if TYPE_CHECKING:
    _WithLimits = Struct
else:
    _types = {name: _Amounts if name in BY_FLOW else limit.annotation for name, limit in LIMITS.items()}
    _WithLimits = defstruct(
        "_WithLimits",
        [(n, Annotated[_types[n] | None, Meta(description=LIMITS[n].description)], None) for n in LIMITS],
    )


class SlotReport(_WithLimits, forbid_unknown_fields=True, gc=False):
    """The arms' states. An arm that has states but is left out, or null, is unavailable for the slot."""

    slot: Annotated[
        _Whole | None,
        Meta(description="The slot's number, which must rise. Default: the last slot's plus 1, from 0."),
    ] = None
    roster: Annotated[
        str | None,
        Meta(
            description="The cell's `roster` token. With it, numbers by arm may be arrays in the order in "
            "which the arms joined."
        ),
    ] = None
    states: Annotated[
        _ById[_State | None] | _InOrder[_State | None] | None,
        Meta(
            description="By arm: its state. That is a number, such as a CQI, or an array: a flow's level on "
            "each resource, or a point on an arm's `axes`."
        ),
    ] = None
    unavailable: Annotated[
        _InOrder[_Name | _Whole] | None,
        Meta(description="The ids of arms that cannot be served in this slot."),
    ] = None
    feedback: Annotated[
        SlotFeedback | Annotated[list[SlotFeedback], Meta(max_length=MOST_FEEDBACKS)] | None,
        Meta(description="What happened in the previous slot, or a list that describes several past slots."),
    ] = None
    backlogs: Annotated[
        _Amounts | None,
        Meta(description="By flow: the bytes that are waiting. A flow that is left out always has data."),
    ] = None
    delays: Annotated[
        _Amounts | None,
        Meta(
            description="By flow: the age in ms of its oldest waiting byte. Default: an estimate from the "
            "backlogs."
        ),
    ] = None
    epoch: Annotated[
        Annotated[str, Meta(min_length=1, max_length=_LONGEST_EPOCH)] | int | None,
        Meta(description="A name for this run of the controller. A new one starts the slot numbers again."),
    ] = None

    def __post_init__(self) -> None:
        """An id or an epoch that is given as an integer stands for its digits."""
        if self.unavailable:
            self.unavailable = list(map(str, self.unavailable))
        if isinstance(self.epoch, int):
            self.epoch = str(self.epoch)
            if len(self.epoch) > _LONGEST_EPOCH:
                raise ValueError(f"give at most {_LONGEST_EPOCH} digits")


def is_given(field: Sized | None) -> TypeGuard[Any]:
    return field is not None and len(field) > 0


def as_numbers(given: PerArm) -> Floats:
    """The values in the order given, with NaN for null."""
    if isinstance(given, np.ndarray):
        return given
    return np.fromiter(given.values() if isinstance(given, dict) else given, np.float64, len(given))


def state_arrays(given: PerArm) -> tuple[Floats, Floats]:
    """The states in the order given, as two arrays that have NaN where there is no value.

    The first, [states], has those that are single numbers. The second, [states, longest], has those that are
    arrays of levels. Each is empty if there are none. In the usual report all states have one shape and fit
    in a byte, and `bytearray` then reads them several times as fast as numpy does.
    """
    if isinstance(given, np.ndarray):
        return (given, _NO_ROWS) if given.ndim == 1 else (_NO_NUMBERS, given)
    states = list(given.values()) if isinstance(given, dict) else given
    try:
        if not (states and isinstance(states[0], list)):
            return np.frombuffer(bytearray(states), np.uint8).astype(np.float64), _NO_ROWS
        (width,) = set(map(len, states))
        levels = np.frombuffer(bytearray(reduce(iadd, states, [])), np.uint8)
        return _NO_NUMBERS, levels.reshape(-1, width).astype(np.float64)
    except (TypeError, ValueError):
        if list not in set(map(type, states)):
            return as_numbers(states), _NO_ROWS
    is_array = np.array(list(map(isinstance, states, repeat(list))))
    numbers, lengths = np.full(len(states), np.nan), np.zeros(len(states), np.int64)
    arrays = list(compress(states, is_array.tolist()))
    numbers[~is_array] = list(compress(states, (~is_array).tolist()))
    lengths[is_array] = list(map(len, arrays))
    padded = np.full((len(states), lengths.max()), np.nan)
    padded[np.arange(padded.shape[1]) < lengths[:, None]] = list(chain.from_iterable(arrays))
    return numbers, padded
