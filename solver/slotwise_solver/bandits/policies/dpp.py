"""Neely's drift-plus-penalty rule, a baseline of Zamir and Hou 2026.

    score = tradeoff * (reward gained) - queue * (penalty added),    queue = max(queue + penalty - budget, 0).

The reward is taken over this slot and the next, since an age or a queue gains nothing in the first.
"""

import numpy as np
from pydantic import Field

from slotwise_solver.bandits.guard.accounts import Account
from slotwise_solver.bandits.policy import Policy, PolicyPlan
from slotwise_solver.core.arrays import Floats
from slotwise_solver.core.context import SlotContext
from slotwise_solver.core.memory import Memory
from slotwise_solver.core.records import State
from slotwise_solver.core.state import Outcome


class _Queue(State):
    virtual_queue: float


class DriftPlusPenalty(Policy):
    name = "dpp"
    fills = False

    tradeoff: float = Field(
        10, gt=0, le=1e12, description="The weight of the cell's largest reward range (V)."
    )

    def score(self, plan: PolicyPlan, context: SlotContext) -> Floats:
        scores = self.tradeoff / plan.cell.payoffs.unit * super().score(plan, context)
        for account in plan.guard.accounts:
            queue = context.memory[_Queue, account.promise.name]["virtual_queue"]
            scores -= queue[..., None] * plan.guard.effects_now(account, context)
        return scores

    def remember(self, plan: PolicyPlan, context: SlotContext) -> None:
        for account in plan.guard.accounts:
            _queue(context.memory, account, account.excess(context.memory[Outcome]))

    def revise(self, plan: PolicyPlan, memory: Memory, was: SlotContext, now: SlotContext, age: int) -> None:
        for account in plan.guard.accounts:
            _queue(memory, account, account.excess(now.memory[Outcome]) - account.excess(was.memory[Outcome]))


def _queue(memory: Memory, account: Account, arrivals: Floats) -> None:
    queues = memory[_Queue, account.promise.name]
    queues["virtual_queue"] = np.maximum(queues["virtual_queue"] + arrivals, 0.0) * ~np.isnan(account.budgets)
