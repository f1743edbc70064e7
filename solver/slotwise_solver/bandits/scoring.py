"""The worth of each resource to each bandit arm: the policy's score times the objective's gradient."""

from typing import NamedTuple

import numpy as np

from slotwise_solver.bandits import fairness
from slotwise_solver.bandits.policy import PolicyPlan
from slotwise_solver.core.arrays import Bools, Floats
from slotwise_solver.core.bundles import bundle
from slotwise_solver.core.context import SlotContext
from slotwise_solver.core.jit import kernel
from slotwise_solver.core.records import Runs
from slotwise_solver.core.state import Candidate

NO_CENTRES = np.empty(0)


class _Arrays(NamedTuple):
    indices: Floats  # [rows, H], for a policy that scores by that table alone. Otherwise it is empty.
    priorities: Floats  # [N], or empty if they are all 1, or are part of the fair weights.
    allowed: Bools
    arms: Runs[Candidate]
    scores: Floats


class Scoring:
    """With `fair`, the scores follow the cell's fairness. A baseline keeps its own."""

    def __init__(self, plan: PolicyPlan, context: SlotContext, fair: bool) -> None:
        cell, objective = plan.cell, plan.cell.objective
        self._fair = fair and bool(objective and objective.common_alpha != 0)
        self._fairness = fairness.arrays(context, plan.guard.effects[0]) if objective else None
        self._by_index, self._restricted = plan.scores_by_index, not cell.access.allows_all
        priorities = objective.terms["priority"].copy() if objective and not self._fair else np.empty(0)
        self._restricted |= len(priorities) > 0
        indices = plan.tables["index"] if plan.scores_by_index else np.empty((0, 0))
        self._arrays = bundle(_Arrays(indices, priorities, cell.access.allowed, context.arms, context.scores))

    def remember(self) -> None:
        """Take in the `outcomes` of the slot before."""
        if self._fairness:
            fairness.enter(self._fairness)

    def score(self, centres: Floats) -> None:
        """Finish the `scores`. Minus infinity bars a resource. `centres` is as in `fairness.weigh`."""
        if self._by_index:
            _look_up(self._arrays)
        if self._fair and self._fairness:
            fairness.weigh(self._fairness, centres)
        if self._restricted:
            _prioritise_and_bar(self._arrays)


@kernel
def _look_up(s: _Arrays) -> None:
    index = s.indices
    for run in range(len(s.arms)):
        arms, scores = s.arms[run], s.scores[run]
        for n in range(len(arms)):
            arm = arms[n]
            for h in range(scores.shape[1]):
                low = index[arm.row, h]
                scores[n, h] = low + arm.beyond * (index[arm.row + 1, h] - low) if arm.beyond else low


@kernel
def _prioritise_and_bar(s: _Arrays) -> None:
    scores, priorities, allowed = s.scores, s.priorities, s.allowed
    for run in range(len(scores)):
        for n in range(scores.shape[1]):
            priority = priorities[n] if len(priorities) else 1.0
            for h in range(scores.shape[2]):
                scores[run, n, h] = priority * scores[run, n, h] if allowed[n, h] else -np.inf
