"""A cap on the mean of a penalty, such as energy or delay (Zamir and Hou 2026)."""

from slotwise_solver.core.promises.promise import Promise, Quantity
from slotwise_solver.core.schema import Number


class PenaltyBudget(Promise):
    name, quantity, floor = "penalty_budget", Quantity.PENALTY, False
    annotation = Number
    description = "A cap on the arm's mean penalty per slot, over the slots in which it is available."
