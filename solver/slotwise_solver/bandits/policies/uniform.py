"""Serve arms drawn uniformly."""

from slotwise_solver.core.arrays import Floats
from slotwise_solver.core.cells.roster import Cohort
from slotwise_solver.engine.step.policy import LivePlan, Policy
from slotwise_solver.engine.step.situation import Situation


class Random(Policy):
    name = "random"
    baseline = True

    def quick_tables(self, cohort: Cohort) -> dict[str, Floats]:
        return {}

    def score(self, plan: LivePlan, situation: Situation) -> Floats:
        return situation.random.random((*situation.memory.shape, len(plan.cell.resources)))
