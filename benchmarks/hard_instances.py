"""Search sparse random arms, seed by seed, for five on which index policies stall. Prints their seeds.

In the limit of many arms, the part of them in each state moves without chance. An arm is hard if that path
does not settle, and earns under 92% of the bound, under each of the index orders that `auto` could pick.
`lp-update` takes no part in the search.
"""

from itertools import count, islice

import numpy as np

from slotwise_solver.bandits.bound.relaxation import relax
from slotwise_solver.bandits.policies.lagrangian import Lagrangian
from slotwise_solver.bandits.policies.whittle import Whittle
from slotwise_solver.bandits.policy import Policy
from slotwise_solver.core.cells.cell import Cell
from slotwise_solver.engine.policies.myopic import Myopic
from slotwise_solver.studies.scenarios.cycling import sparse_arm, study_of

SLOTS, SHORT_OF, UNSETTLED = 600, 0.92, 0.01


def stalls(cell: Cell, policy: Policy) -> bool:
    (cohort,), bound = cell.cohorts, relax(cell).bound
    assert bound
    order, tables = (
        np.argsort(-policy.plan(cell).cohorts[cohort.key].tables["index"][:, 0]),
        cohort.model.tables(),
    )
    moves, rewards = tables.transitions[:, order][:, :, order], tables.rewards[:, order]
    counts, earned = np.full(len(order), len(cell.ids) / len(order)), []
    for _ in range(SLOTS):
        served = np.clip(cell.spec.total_capacity - (np.cumsum(counts) - counts), 0, counts)
        earned.append((counts - served) @ rewards[0] + served @ rewards[1])
        counts = (counts - served) @ moves[0] + served @ moves[1]
    late = np.array(earned[SLOTS // 2 :]) / bound
    return bool(late.mean() < SHORT_OF and np.abs(np.diff(late)).mean() > UNSETTLED)


def is_hard(seed: int) -> bool:
    scenario = study_of(sparse_arm(seed), 5).scenario()
    cell = Cell.of(scenario.cell, scenario.arms)
    return all(stalls(cell, policy) for policy in (Lagrangian(), Whittle(), Myopic(lookahead=True)))


if __name__ == "__main__":
    print(tuple(islice(filter(is_hard, count()), 5)))
