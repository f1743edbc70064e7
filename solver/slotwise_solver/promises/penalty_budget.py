"""A cap on the mean of a penalty, such as energy or delay (Zamir and Hou 2026)."""

from typing import Annotated

from pydantic import Field

from slotwise_solver.base.schema import Number
from slotwise_solver.promises.promise import Promise, Quantity


class PenaltyBudget(Promise):
    name, quantity, floor = "penalty_budget", Quantity.PENALTY, False
    annotation = Annotated[Number, Field(description="The most mean penalty per available slot.")]
