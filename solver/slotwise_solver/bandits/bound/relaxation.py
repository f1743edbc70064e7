"""The fluid bound: the most that the objective can be when the capacities need hold only on average.

It is a programme over the share of time that each cohort spends in each state and action (Zamir and Hou
2026, equation 13), and no schedule does better. `decomposed` solves it where it can, and `joint` elsewhere.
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
    """Solved once for a cell, however many planners ask.

    It gives no price where scores could not hold one: for a wait, or for an arm whose weight keeps moving.
    """
    if cell not in _solved:
        found = joint.solve(cell) if _is_joint(cell) and joint.is_affordable(cell) else None
        if found is None:
            found = decomposed.solve(cell)
            found = replace(found, bound=None) if _is_joint(cell) else found
            found = replace(found, warnings=[]) if cell.flows else found  # it gives a flow only one unit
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
