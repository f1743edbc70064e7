"""Neely's drift-plus-penalty rule, a baseline of Zamir and Hou 2026.

    score = tradeoff * (reward gained) - queue * (penalty added),    queue = max(queue + penalty - budget, 0).

The reward is taken over this slot and the next, since an age or a queue gains nothing in the first.
"""

import numpy as np
from pydantic import Field

from slotwise_solver.base.arrays import Floats
from slotwise_solver.step.ledger import Outcome
from slotwise_solver.step.memory import Memory
from slotwise_solver.step.policy import LivePlan, Policy, Situation


class DriftPlusPenalty(Policy):
    name = "dpp"
    fills = False

    tradeoff: float = Field(
        10, gt=0, le=1e12, description="The weight of the cell's largest reward range (V)."
    )

    def score(self, plan: LivePlan, situation: Situation) -> Floats:
        scores = self.tradeoff / plan.cell.payoffs.unit * super().score(plan, situation)
        if plan.guard is None:
            return scores
        effects = plan.guard.effects_now(situation.memory, situation.at)
        return scores - situation.memory["virtual_queue"][..., None] * effects

    def remember(self, plan: LivePlan, memory: Memory, outcome: Outcome) -> Memory:
        excess = np.nan_to_num(plan.cell.excess(outcome.actions > 0, outcome.penalties)) * outcome.available
        queue = np.maximum(memory["virtual_queue"] + excess, 0.0) * plan.cell.guaranteed
        return memory.updated({"virtual_queue": queue})
