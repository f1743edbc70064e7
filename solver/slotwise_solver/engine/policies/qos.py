"""The rule of srsRAN's `time_qos` scheduler, as a baseline for flows:

    rate / user's mean rate^power  x  GBR / mean rate  x  priority  x  delay / deadline.

A flow without a GBR or a deadline has 1 for that factor. Other kinds of arm are scored as by proportional
fair.
"""

import numpy as np
from pydantic import Field

from slotwise_solver.bandits.policy import PolicyPlan
from slotwise_solver.core.arrays import Floats
from slotwise_solver.core.context import SlotContext
from slotwise_solver.engine.policies.proportional_fair import ProportionalFair
from slotwise_solver.radio.records import Demand


class Qos(ProportionalFair):
    name = "qos"

    power: float = Field(1.0, ge=0, le=10, description="The exponent of the user's mean rate.")

    def weigh_flows(self, plan: PolicyPlan, context: SlotContext) -> Floats:
        flows, inverse = plan.cell.flows, np.minimum(super().weigh_flows(plan, context), 1e12)
        assert flows
        weights: Floats = inverse**self.power
        for promised in plan.cell.promises:
            if promised.promise.name == "min_rate":
                own = 1 / np.maximum(self.own_averages(context), 1e-12) if plan.cell.users.used else inverse
                weights *= np.where(promised.values > 0, promised.values * own, 1.0)
        if flows.any_deadline:
            lateness = np.maximum(context.memory[Demand]["delay"], flows.slot_ms) / flows.terms["deadline_ms"]
            weights *= np.where(lateness > 0, lateness, 1.0)
        return weights
