"""Limits on an arm's share: the fraction of its available slots that serve it, or a flow's of all units."""

from typing import Annotated

from pydantic import Field

from slotwise_solver.core.promises.promise import Promise, Quantity


class MinShare(Promise):
    name, quantity, floor = "min_share", Quantity.SHARE, True
    annotation = Annotated[
        float, Field(ge=0, le=1, description="Of the slots in which the arm is available.")
    ]


class MaxShare(MinShare):
    name, floor = "max_share", False
