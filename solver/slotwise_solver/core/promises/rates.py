"""A guaranteed and a maximum bit rate: 3GPP's GBR and MBR."""

from typing import Annotated

from pydantic import Field

from slotwise_solver.core.models.model import Model
from slotwise_solver.core.promises.promise import Promise, Quantity
from slotwise_solver.core.schema import Number


class MinRate(Promise):
    name, quantity, floor, relative = "min_rate", Quantity.REWARD, True, True
    annotation = Annotated[
        Number, Field(ge=0, description="The mean reward: in the unit of `rates`, or for a flow in Mbit/s.")
    ]

    def objection(self, model: Model) -> str | None:
        return None if model.kind.has_rate else "only a throughput arm or a flow has a rate"


class MaxRate(MinRate):
    name, floor = "max_rate", False
