"""Score each action by its advantage at the relaxed problem's prices. It needs no indexability.

    score(s, h) = Q(s, h) - Q(s, 0) + price(h),

where Q is the optimal action value of the arm alone, under the net reward
reward - price(resource used) - the sum over its promises of price(promise) x penalty(promise).
"""

import numpy as np
from pydantic import Field

from slotwise_solver.bandits.bound.prices import action_costs, promise_costs
from slotwise_solver.bandits.bound.relaxation import relax
from slotwise_solver.bandits.indices.policy_iteration import advantages
from slotwise_solver.bandits.policy import Policy
from slotwise_solver.core.arrays import in_units
from slotwise_solver.core.cells.cell import Cell
from slotwise_solver.core.plan import CohortPlan, Plan, price_facts


class Lagrangian(Policy):
    name = "lagrangian"
    fills = False

    discount: float | None = Field(None, gt=0, le=1, description="The discount of Q; by default the cell's.")

    def plan(self, cell: Cell) -> Plan:
        relaxation, unit, parts = relax(cell), cell.payoffs.unit, {}
        for cohort, prices in zip(cell.cohorts, relaxation.promise_prices, strict=True):
            model, tables = cohort.model, cohort.model.tables()
            net = model.by_state(tables.rewards) - model.rewards.min() - promise_costs(cohort, prices)
            costs = in_units(action_costs(cell, cohort, relaxation.prices), unit)
            gains = advantages(
                tables.transitions, in_units(net, unit) - costs, self.discount or cell.spec.discount
            )
            scores = np.where(cell.allows(cohort), gains[: model.size] + costs[1:], 0.0)
            parts[cohort.key] = CohortPlan({"index": in_units(scores, 1.0) * unit}, price_facts(prices))
        return Plan(self.name, self.model_dump(), parts)
