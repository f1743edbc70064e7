"""Serve arms drawn uniformly."""

from slotwise_solver.bandits.policy import Policy, PolicyPlan
from slotwise_solver.core.arrays import Floats
from slotwise_solver.core.cells.roster import Cohort
from slotwise_solver.core.context import SlotContext


class Random(Policy):
    name = "random"
    baseline = True

    def quick_tables(self, cohort: Cohort) -> dict[str, Floats]:
        return {}

    def score(self, plan: PolicyPlan, context: SlotContext) -> Floats:
        return context.random.random((*context.memory.shape, len(plan.cell.resources)))
