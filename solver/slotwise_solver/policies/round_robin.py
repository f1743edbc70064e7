"""Serve the arms that have waited longest."""

import numpy as np

from slotwise_solver.base.arrays import Floats
from slotwise_solver.cells.roster import Cohort
from slotwise_solver.step.policy import LivePlan, Policy, Situation


class RoundRobin(Policy):
    name = "round-robin"

    def quick_tables(self, cohort: Cohort) -> dict[str, Floats]:
        return {}

    def score(self, plan: LivePlan, situation: Situation) -> Floats:
        return situation.memory["waited"][..., None] + np.ones(len(plan.cell.resources))
