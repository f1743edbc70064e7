"""A cap on the mean of a penalty, such as energy or delay (Zamir and Hou 2026)."""

from typing import Annotated

from pydantic import Field

from slotwise_solver.core.promises.promise import Promise, Quantity
from slotwise_solver.core.schema import Number


class PenaltyBudget(Promise):
    name, quantity, floor = "penalty_budget", Quantity.PENALTY, False
    annotation = Annotated[Number, Field(description="The most mean penalty per available slot.")]
