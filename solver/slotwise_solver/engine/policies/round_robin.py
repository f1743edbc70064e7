"""Serve the arms that have waited longest."""

import numpy as np

from slotwise_solver.bandits.policy import PolicyPlan
from slotwise_solver.core.arrays import Floats
from slotwise_solver.core.cells.roster import Cohort
from slotwise_solver.core.context import SlotContext
from slotwise_solver.core.state import Ledger
from slotwise_solver.engine.flow_policy import FlowPolicy


class RoundRobin(FlowPolicy):
    name = "round-robin"
    baseline = by_unit = True

    def quick_tables(self, cohort: Cohort) -> dict[str, Floats]:
        return {}

    def score(self, plan: PolicyPlan, context: SlotContext) -> Floats:
        return context.memory[Ledger]["waited"][..., None] + np.ones(len(plan.cell.resources))

    def weigh_flows(self, plan: PolicyPlan, context: SlotContext) -> Floats:
        return plan.cell.users.combined(context.memory[Ledger]["waited"] + 1.0, np.minimum)
