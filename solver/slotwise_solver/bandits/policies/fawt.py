"""Whittle indices behind a feasibility rule: Li and Varakantham's FaWT as Zamir and Hou 2026 adapt it.

An arm whose mean so far breaks its promise goes first if serving it would help, and is passed over if serving
it would make the mean worse.
"""

import numpy as np

from slotwise_solver.bandits.policies.whittle import Whittle
from slotwise_solver.bandits.policy import PolicyPlan
from slotwise_solver.core import means
from slotwise_solver.core.arrays import Floats
from slotwise_solver.core.context import SlotContext


class Fawt(Whittle):
    name = "fawt"

    def score(self, plan: PolicyPlan, context: SlotContext) -> Floats:
        return feasible_first(super().score(plan, context), plan, context)


def feasible_first(indices: Floats, plan: PolicyPlan, context: SlotContext) -> Floats:
    """The scores [R, N, H] that put the feasibility rule ahead of any `indices`."""
    if not plan.guard.accounts:
        return indices
    effects = np.zeros(indices.shape)
    for account in plan.guard.accounts:
        achieved = means.achieved(plan.cell, context.memory, account.promise)
        behind = account.promise.sign * achieved - account.budgets > 1e-12
        effects += np.sign(plan.guard.effects_now(account, context)) * behind[..., None]
    head_start = 2 * np.ptp(indices, axis=(-2, -1), keepdims=True) + plan.cell.payoffs.unit
    return np.where(effects > 0, -np.inf, indices + head_start * (effects < 0))
