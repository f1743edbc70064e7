"""Score: what serving each arm on each resource is worth to the policy, times the objective's gradient."""

import numpy as np

from slotwise_solver.base.arrays import Floats
from slotwise_solver.base.jit import kernel
from slotwise_solver.step import users
from slotwise_solver.step.policy import LivePlan
from slotwise_solver.step.report import for_kernel
from slotwise_solver.step.score import fairness
from slotwise_solver.step.situation import Arrays, Situation


def score(plan: LivePlan, situation: Situation) -> None:
    """Fill in `scores`; for a flow, those of one unit. Minus infinity bars a resource."""
    cell, arrays = plan.cell, situation.arrays
    if cell.ids and not len(arrays.indices):
        arrays.scores[:] = plan.policy.score(plan, situation)
    _score(situation.bundle, for_kernel(plan.own.weigh_flows(plan, situation) if cell.flows else None))


@kernel
def _score(s: Arrays, flow_weights: Floats) -> None:
    settings, index, rates, allowed, fair_terms = s.settings[0], s.indices, s.rates, s.allowed, s.fair_terms
    for run in range(len(s.arms)):
        arms, scores = s.arms[run], s.scores[run]
        for n in range(len(arms)):
            arm = arms[n]
            if arm.is_flow:
                weight = flow_weights[run, n] if len(flow_weights) else 1.0
                for h in range(scores.shape[1]):
                    scores[n, h] = weight * (rates[run, n, h] > 0 if settings.by_unit else rates[run, n, h])
            elif len(index):
                for h in range(scores.shape[1]):
                    low = index[arm.row, h]
                    scores[n, h] = low + arm.beyond * (index[arm.row + 1, h] - low) if arm.beyond else low
        if settings.fairly:
            fairness.weigh(s, run)
        for n in range(len(arms)):
            priority = fair_terms[n].priority if len(fair_terms) and not settings.fairly else 1.0
            for h in range(scores.shape[1]):
                scores[n, h] = priority * scores[n, h] if allowed[n, h] else -np.inf
        if len(s.turns):
            users.share_out(s, run)
