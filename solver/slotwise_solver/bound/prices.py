"""The solved relaxed problem, and what an arm pays at its prices."""

from dataclasses import dataclass

import numpy as np

from slotwise_solver.base.arrays import Floats
from slotwise_solver.cells.cell import Cell
from slotwise_solver.cells.roster import Cohort


@dataclass(frozen=True)
class Relaxation:
    """Values and prices are in the units of the cell's objective.

    Attributes:
        bound: None if the promises cannot all be met. The prices are then for loosened ones.
        prices: Of a unit of each resource (lambda), and last of weight if that has a budget.
        promise_prices: For each cohort, by promise: of a unit of its penalty (mu).
        warnings: On the promises that cannot be met.
    """

    bound: float | None
    prices: Floats
    promise_prices: list[dict[str, float]]
    warnings: list[str]


def action_uses(cell: Cell, cohort: Cohort) -> Floats:
    """[1 + H, limits]: what each action takes of each resource, and then of the weight budget."""
    uses = np.eye(1 + len(cell.resources))[:, 1:]
    return uses if cell.spec.weight_budget is None else np.hstack([uses, cohort.terms.weight * uses])


def action_costs(cell: Cell, cohort: Cohort, prices: Floats) -> Floats:
    """[1 + H]: what each action pays, in the arm's own rewards; infinity for a barred one."""
    return np.where(
        [True, *cell.allows(cohort)], action_uses(cell, cohort) @ prices / cohort.terms.priority, np.inf
    )


def promise_costs(cohort: Cohort, prices: dict[str, float]) -> Floats:
    """[S, 1 + H]: what each state and action pays for its promises, in the arm's own rewards."""
    size = cohort.model.planned_size
    costs = np.zeros((size, cohort.model.rewards.shape[1]))
    for guarantee in cohort.guarantees:
        costs += prices.get(guarantee.promise.name, 0.0) / cohort.terms.priority * guarantee.excess(size)
    return costs


def cannot_all_be_met(loosening: float) -> str:
    return (
        f"the guarantees cannot all be met; shared evenly, the shortfall is about {loosening:.3f} "
        "of each penalty's range, or of the slots for a share"
    )
