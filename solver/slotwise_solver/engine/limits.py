"""The limits that a report can set for one slot. Their schema, parsing and logging follow from `LIMITS`."""

from collections.abc import Callable
from typing import Annotated, Any, NamedTuple

import numpy as np
from msgspec import Meta
from numpy.typing import NDArray

from slotwise_solver.core.arrays import Floats, Ints
from slotwise_solver.core.cells.cell import Cell
from slotwise_solver.core.context import SlotContext
from slotwise_solver.core.errors import Refusal
from slotwise_solver.core.schema import MAX_ARMS, MAX_RESOURCES, quote


class ByFlow(NamedTuple):
    """A number for each flow, within these bounds. It is read as an array [N], with NaN for none."""

    least: float
    most: float = np.inf
    whole: bool = True


class Limit(NamedTuple):
    """A field of a report. `read` turns its value into an array, and `apply` imposes that on the slot.

    The radio reads those that are by flow itself.
    """

    annotation: Any  # A msgspec type, or a `ByFlow`.
    description: str
    apply: Callable[[SlotContext, NDArray[Any]], None] = lambda *_: None
    read: Callable[[Cell, Any], NDArray[Any]] = lambda _, given: np.array([given])


_ONLY_LOWER = "a report can only lower it, so change the cell"


def _read_capacities(cell: Cell, given: dict[str, int]) -> Ints:
    own = cell.spec.capacities
    for name, capacity in given.items():
        if name not in own:
            raise Refusal(f"capacities: there is no {quote(name)}; the resources are {list(own)}")
        if capacity > own[name]:
            raise Refusal(f"capacities: '{name}' is {capacity}, over the cell's {own[name]}; {_ONLY_LOWER}")
    return np.array(list({**own, **given}.values()), np.int64)


def _read_grants(cell: Cell, given: int) -> Ints:
    if given > (cell.spec.max_grants or given):
        raise Refusal(f"max_grants: {given} is over the cell's {cell.spec.max_grants}; {_ONLY_LOWER}")
    return np.array([given])


def _capacities(context: SlotContext, capacities: Ints) -> None:
    np.minimum(context.capacities, capacities, out=context.capacities)


def _max_grants(context: SlotContext, most: Ints) -> None:
    context.limits["max_grants"] = most
    if not (context.cell.flows and most):
        _capacities(context, most)


def _slot_part(context: SlotContext, part: Floats) -> None:
    context.limits["part"] = part if context.cell.flows else 1.0


Count = Annotated[int, Meta(ge=0, le=MAX_ARMS)]
_BY_RESOURCE = Annotated[dict[str, Count], Meta(max_length=MAX_RESOURCES)]

LIMITS = {
    "capacities": Limit(
        _BY_RESOURCE,
        "By resource: fewer units than the cell has, for this slot alone.",
        _capacities,
        _read_capacities,
    ),
    "max_grants": Limit(
        Count, "A lower limit on the users served, for this slot alone.", _max_grants, _read_grants
    ),
    "max_units": Limit(ByFlow(0.0), "By flow: the most units that it can take in this slot."),
    "layers": Limit(
        ByFlow(1.0, 8.0), "By flow: its rank in this slot, from 1 to 8, which multiplies its bits."
    ),
    "slot_part": Limit(
        Annotated[float, Meta(gt=0, le=1)],
        "The part of a full slot's data symbols that this slot has. Default: 1.",
        _slot_part,
    ),
    "level_ages": Limit(
        ByFlow(0.0, whole=False),
        "By flow, in a cell with a `link`: the ms since its levels were first reported. Default: 0.",
    ),
}
BY_FLOW = {name: limit.annotation for name, limit in LIMITS.items() if isinstance(limit.annotation, ByFlow)}
