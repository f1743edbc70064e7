"""Serve the arms that have waited longest."""

import numpy as np

from slotwise_solver.core.arrays import Floats
from slotwise_solver.core.cells.roster import Cohort
from slotwise_solver.engine.step.policy import LivePlan, Policy
from slotwise_solver.engine.step.situation import Situation
from slotwise_solver.engine.step.state import Ledger


class RoundRobin(Policy):
    name = "round-robin"
    baseline = serves_flows = by_unit = True

    def quick_tables(self, cohort: Cohort) -> dict[str, Floats]:
        return {}

    def score(self, plan: LivePlan, situation: Situation) -> Floats:
        return situation.memory[Ledger]["waited"][..., None] + np.ones(len(plan.cell.resources))

    def weigh_flows(self, plan: LivePlan, situation: Situation) -> Floats:
        return plan.cell.users.combined(situation.memory[Ledger]["waited"] + 1.0, np.minimum)
