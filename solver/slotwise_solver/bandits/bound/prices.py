"""The solved relaxed problem, and what an arm pays at its prices."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import maximum_flow

from slotwise_solver.core.arrays import Floats, Ints
from slotwise_solver.core.cells.cell import Cell
from slotwise_solver.core.cells.roster import Cohort


@dataclass(frozen=True)
class Relaxation:
    """The solution of the relaxed problem. Values and prices are in the units of the cell's objective.

    Attributes:
        bound: None if the promises cannot all be met. The prices are then those for loosened promises.
        prices: The dual price (lambda) of each limit in `supplies`.
        promise_prices: For each cohort, by the promise's name: the dual price (mu) of a unit of its penalty.
        warnings: They name the promises that cannot be met.
    """

    bound: float | None
    prices: Floats
    promise_prices: list[dict[str, float]]
    warnings: list[str]


def supplies(cell: Cell) -> Floats:
    """[L]: the right-hand sides of the limits that the arms share, each of the form use <= supply.

    The H capacities come first. A weight budget adds one limit. So does `fill`, which excludes a weight
    budget: minus the number of arms served is at most minus `least_served`.
    """
    capacities = cell.access.capacities.astype(np.float64)
    if cell.spec.fill:
        return np.append(capacities, -least_served(cell))
    return capacities if cell.spec.weight_budget is None else np.append(capacities, cell.spec.weight_budget)


def action_uses(cell: Cell, cohort: Cohort) -> Floats:
    """[1 + H, L]: how much each action uses of each limit in `supplies`."""
    uses = np.eye(1 + len(cell.resources))[:, 1:]
    if cell.spec.fill:
        return np.hstack([uses, -uses.sum(axis=1, keepdims=True)])
    return uses if cell.spec.weight_budget is None else np.hstack([uses, cohort.terms.weight * uses])


def least_served(cell: Cell, counts: Ints | None = None) -> int:
    """The number of arms that `fill` serves in every slot: as many as fit of those that are never away.

    `counts` has the number of arms present in each cohort; by default all of them.
    """
    steady = np.array([c.model.size == c.model.planned_size for c in cell.cohorts], bool)
    counts = steady * (cell.counts if counts is None else counts)
    if cell.access.allows_all:
        return min(int(counts.sum()), cell.most_units)
    allowed, kinds = np.array(list(map(cell.allows, cell.cohorts))), len(counts)
    edges = sparse.lil_array((2 + kinds + len(cell.resources),) * 2, dtype=np.int32)
    edges[0, 2 : 2 + kinds], edges[2 + kinds :, 1] = counts, cell.access.capacities[:, None]
    edges[2 : 2 + kinds, 2 + kinds :] = allowed * counts[:, None]
    return min(int(maximum_flow(edges.tocsr(), 0, 1).flow_value), cell.most_units)


def resource_prices(cell: Cell, prices: Floats) -> Floats:
    """[H]: the net price of each resource, from the prices [L] of the limits. `fill` can make it negative."""
    count = len(cell.resources)
    return prices[:count] - (prices[count] if cell.spec.fill else 0.0)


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
