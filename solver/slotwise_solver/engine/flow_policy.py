"""What a policy has to add if it is to serve flows."""

from typing import ClassVar

from slotwise_solver.bandits.policy import Policy, PolicyPlan
from slotwise_solver.core.arrays import Floats
from slotwise_solver.core.cells.cell import Cell
from slotwise_solver.core.context import SlotContext


class FlowPolicy(Policy):
    """A cell with flows needs one of these. Unless it is a `baseline`, the flow rule weighs the flows."""

    by_unit: ClassVar[bool] = False
    """Whether its weight for a flow is the worth of a unit, whatever that carries."""
    keeps_deadlines: ClassVar[bool] = False
    """Whether the flow rule keeps the flows' deadlines under it, even with the guard off."""

    def scores_without_estimates(self, cell: Cell) -> bool:
        return not cell.has_bandits

    def weigh_flows(self, plan: PolicyPlan, context: SlotContext) -> Floats | None:
        """[R, N]: the worth of a Mbit/s to each flow, or None for 1."""
        return None
