"""Neely's drift-plus-penalty rule, a baseline of Zamir and Hou 2026.

    score = tradeoff * (reward gained) - queue * (penalty added),    queue = max(queue + penalty - budget, 0).

The reward is taken over this slot and the next, since an age or a queue gains nothing in the first.
"""

from collections.abc import Callable

import numpy as np
from pydantic import Field

from slotwise_solver.base.arrays import Floats
from slotwise_solver.step.guard.accounts import Account
from slotwise_solver.step.ledger import Outcome
from slotwise_solver.step.memory import Memory
from slotwise_solver.step.policy import LivePlan, Policy
from slotwise_solver.step.situation import Situation


class DriftPlusPenalty(Policy):
    name = "dpp"
    fills = False

    tradeoff: float = Field(
        10, gt=0, le=1e12, description="The weight of the cell's largest reward range (V)."
    )

    def score(self, plan: LivePlan, situation: Situation) -> Floats:
        scores = self.tradeoff / plan.cell.payoffs.unit * super().score(plan, situation)
        if plan.guard:
            for account in plan.guard.accounts:
                queue = situation.memory[f"virtual_queue:{account.promise.name}"]
                scores = scores - queue[..., None] * plan.guard.effects_now(account, situation)
        return scores

    def remember(self, plan: LivePlan, memory: Memory, outcome: Outcome) -> Memory:
        return _queued(plan, memory, lambda account: account.excess(outcome))

    def revise(self, plan: LivePlan, memory: Memory, old: Outcome, new: Outcome, age: int) -> Memory:
        return _queued(plan, memory, lambda account: account.excess(new) - account.excess(old))


def _queued(plan: LivePlan, memory: Memory, arrivals: Callable[[Account], Floats]) -> Memory:
    queues = {}
    for account in plan.guard.accounts if plan.guard else ():
        name = f"virtual_queue:{account.promise.name}"
        queues[name] = np.maximum(memory[name] + arrivals(account), 0.0) * ~np.isnan(account.budgets)
    return memory.updated(queues)
