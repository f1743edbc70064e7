"""A hard limit on the gap between two services."""

from typing import Annotated

from pydantic import Field

from slotwise_solver.core.promises.promise import Promise, Quantity
from slotwise_solver.core.schema import Whole


class MaxWait(Promise):
    name, quantity, floor, relative = "max_wait", Quantity.WAIT, False, True
    annotation = Annotated[int, Field(ge=0, le=10**9), Whole]
    description = "The most slots in a row in which the arm is available and is not served."
