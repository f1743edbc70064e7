"""A guaranteed and a maximum bit rate: 3GPP's GBR and MBR."""

from typing import Annotated

from pydantic import Field

from slotwise_solver.core.models.model import Model
from slotwise_solver.core.promises.promise import Promise, Quantity
from slotwise_solver.core.schema import Number


class MinRate(Promise):
    name, quantity, floor, relative = "min_rate", Quantity.REWARD, True, True
    annotation = Annotated[Number, Field(ge=0)]
    description = (
        "The guaranteed bit rate (GBR), over the slots in which the arm is available. It is in "
        "Mbit/s for a flow, and in the unit of `rates` for a `throughput` arm."
    )

    def objection(self, model: Model) -> str | None:
        return None if model.kind.has_rate else "only a throughput arm or a flow has a rate"


class MaxRate(MinRate):
    name, floor = "max_rate", False
    description = (
        "The maximum bit rate (MBR): a cap on the arm's mean rate. It is in Mbit/s for a flow, "
        "and in the unit of `rates` for a `throughput` arm."
    )
