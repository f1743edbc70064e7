"""The fluid bound: the most that the objective can be when the capacities need hold only on average.

With y_c(s, a) the share of time that each of the n_c arms of cohort c spends in state s under action a,

    maximise    sum_c n_c (y_c . r_c)
    such that   y_c is stationary under the cohort's transitions, and keeps the cohort's promises,
                sum_c n_c sum_s y_c(s, h) <= capacity(h) for each resource h

(Zamir and Hou 2026, equation 13). No schedule does better. `decomposed` solves this programme through its
dual where it can, and `joint` as one LP for several promises on an arm, slices, fairness and flows.
"""

from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np

from slotwise_solver.bandits.bound import decomposed, joint
from slotwise_solver.bandits.bound.prices import Relaxation
from slotwise_solver.core.cells.cell import Cell
from slotwise_solver.core.promises import PROMISES
from slotwise_solver.core.promises.promise import Quantity

_solved: WeakKeyDictionary[Cell, Relaxation] = WeakKeyDictionary()


def relax(cell: Cell) -> Relaxation:
    """The cell's relaxation. It is cached, so several planners can ask for it.

    Two kinds of promise price are left out, because a fixed table of scores cannot use them: that of a
    `max_wait`, and those of an arm under fairness, whose weight changes in every slot.
    """
    if cell not in _solved:
        found = joint.solve(cell) if _is_joint(cell) and joint.is_affordable(cell) else None
        if found is None:
            found = decomposed.solve(cell)
            found = replace(found, bound=None) if _is_joint(cell) else found
            # `decomposed` gives a flow at most one unit, so its shortfalls mean nothing for flows.
            found = replace(found, warnings=[]) if cell.flows else found
        prices = [
            {}
            if cell.fairness(cohort)
            else {n: p for n, p in own.items() if PROMISES[n].quantity != Quantity.WAIT}
            for cohort, own in zip(cell.cohorts, found.promise_prices, strict=True)
        ]
        _solved[cell] = replace(found, promise_prices=prices)
    return _solved[cell]


def is_affordable(cell: Cell) -> bool:
    """Whether `relax` takes well under a minute."""
    if _is_joint(cell):
        return joint.is_affordable(cell)
    sizes = np.array([cohort.model.planned_size for cohort in cell.cohorts], float)
    searches = [6 if cohort.guarantees else 1 for cohort in cell.cohorts]
    return bool((sizes**3 + 4000 * sizes) @ searches * len(cell.resources) <= 7e9)


def _is_joint(cell: Cell) -> bool:
    return any(
        cell.slices or len(cohort.guarantees) > 1 or cell.fairness(cohort) or cohort.model.kind.is_flow
        for cohort in cell.cohorts
    )
