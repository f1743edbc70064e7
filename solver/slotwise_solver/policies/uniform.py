"""Serve arms drawn uniformly."""

from slotwise_solver.base.arrays import Floats
from slotwise_solver.cells.roster import Cohort
from slotwise_solver.step.policy import LivePlan, Policy
from slotwise_solver.step.situation import Situation


class Random(Policy):
    name = "random"
    baseline = True

    def quick_tables(self, cohort: Cohort) -> dict[str, Floats]:
        return {}

    def score(self, plan: LivePlan, situation: Situation) -> Floats:
        return situation.random.random((*situation.memory.shape, len(plan.cell.resources)))
