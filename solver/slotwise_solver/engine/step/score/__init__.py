"""Score: what serving each arm on each resource is worth to the policy, times the objective's gradient."""

import numpy as np

from slotwise_solver.core.jit import kernel
from slotwise_solver.engine.step.policy import LivePlan
from slotwise_solver.engine.step.score import fairness
from slotwise_solver.engine.step.situation import Arrays, Situation


def score(plan: LivePlan, situation: Situation) -> None:
    """Fill in `scores`; for a flow, those of one unit. Minus infinity bars a resource."""
    cell, arrays = plan.cell, situation.arrays
    if cell.ids and not len(arrays.indices):
        arrays.scores[:] = plan.policy.score(plan, situation)
    _score(situation.bundle)


@kernel
def _score(s: Arrays) -> None:
    settings, index, rates, allowed, fair_terms = s.settings[0], s.indices, s.rates, s.allowed, s.fair_terms
    for run in range(len(s.arms)):
        arms, scores, others = s.arms[run], s.scores[run], False
        for n in range(len(arms)):
            arm, others = arms[n], others or not arms[n].is_flow
            if arm.is_flow:
                weight = s.standings[run][n].weight
                for h in range(scores.shape[1]):
                    scores[n, h] = weight * (rates[run, n, h] > 0 if settings.by_unit else rates[run, n, h])
            elif len(index):
                for h in range(scores.shape[1]):
                    low = index[arm.row, h]
                    scores[n, h] = low + arm.beyond * (index[arm.row + 1, h] - low) if arm.beyond else low
        if settings.fairly and others:
            fairness.weigh(s, run)
        for n in range(len(arms)):
            weighed = settings.fairly or arms[n].is_flow
            priority = fair_terms[n].priority if len(fair_terms) and not weighed else 1.0
            for h in range(scores.shape[1]):
                scores[n, h] = priority * scores[n, h] if allowed[n, h] else -np.inf
