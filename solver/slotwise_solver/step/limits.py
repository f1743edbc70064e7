"""What a report can limit for its slot alone. The schema, the reading and the log follow from `LIMITS`."""

from collections.abc import Callable
from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from slotwise_solver.base.arrays import Ints
from slotwise_solver.base.errors import Refusal
from slotwise_solver.base.schema import MAX_RESOURCES, quote
from slotwise_solver.cells.cell import Cell
from slotwise_solver.cells.specs import Capacity
from slotwise_solver.step.situation import Situation


class Limit(NamedTuple):
    """`annotation` is the report's field. `read` makes an array of its value, or raises a Refusal."""

    annotation: Any
    description: str
    apply: Callable[[Situation, NDArray[Any]], None]
    read: Callable[[Cell, Any], NDArray[Any]] = lambda _, given: np.array([given])


def _capacities(cell: Cell, given: dict[str, int]) -> Ints:
    own = cell.spec.capacities
    for name, capacity in given.items():
        if name not in own:
            raise Refusal(f"capacities: there is no {quote(name)}; the resources are {list(own)}")
        if capacity > own[name]:
            cure = "a report can only lower it, so change the cell"
            raise Refusal(f"capacities: '{name}' is {capacity}, over the cell's {own[name]}; {cure}")
    return np.array(list({**own, **given}.values()), np.int64)


def _lower(situation: Situation, capacities: Ints) -> None:
    np.minimum(situation.arrays.capacities, capacities, out=situation.arrays.capacities)


_BY_RESOURCE = Annotated[dict[str, Capacity], Field(max_length=MAX_RESOURCES, fail_fast=True)]

LIMITS = {"capacities": Limit(_BY_RESOURCE, "Lower ones for this slot alone.", _lower, _capacities)}
