"""The rule of srsRAN's `time_qos` scheduler, as a baseline for flows:

    rate / mean rate^power  x  GBR / mean rate  x  priority  x  delay / deadline.

A flow without a GBR or a deadline has 1 for that factor. Other kinds of arm are scored as by proportional
fair.
"""

import numpy as np
from pydantic import Field

from slotwise_solver.base.arrays import Floats
from slotwise_solver.policies.proportional_fair import ProportionalFair
from slotwise_solver.step.policy import LivePlan
from slotwise_solver.step.situation import FlowSlot, Situation


class Qos(ProportionalFair):
    name = "qos"

    power: float = Field(1.0, ge=0, le=10, description="Of the mean rate.")

    def weigh_flows(self, plan: LivePlan, situation: Situation, slot: FlowSlot) -> Floats:
        assert plan.cell.flows
        inverse = np.minimum(super().weigh_flows(plan, situation, slot), 1e12)
        weights: Floats = inverse**self.power
        for promised in plan.cell.promises:
            if promised.promise.name == "min_rate":
                weights *= np.where(promised.values > 0, promised.values * inverse, 1.0)
        lateness = np.maximum(slot.delays, plan.cell.flows.slot_ms) / plan.cell.flows.deadlines
        return weights * np.where(plan.cell.flows.timed, lateness, 1.0)
