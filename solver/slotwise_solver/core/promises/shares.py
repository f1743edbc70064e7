"""Limits on an arm's share: the fraction of its available slots that serve it, or a flow's of all units."""

from slotwise_solver.core.promises.promise import Promise, Quantity
from slotwise_solver.core.schema import Probability


class MinShare(Promise):
    name, quantity, floor = "min_share", Quantity.SHARE, True
    annotation = Probability
    description = (
        "A floor, from 0 to 1, on the part of the arm's available slots that serve it. For a "
        "flow it is a part of all the units in those slots."
    )


class MaxShare(MinShare):
    name, floor = "max_share", False
    description = (
        "A cap, from 0 to 1, on the part of the arm's available slots that serve it. For a flow "
        "it is a part of all the units."
    )
