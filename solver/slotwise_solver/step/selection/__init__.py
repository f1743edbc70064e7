"""From scores to actions, within the cell's capacities and weight budget. The cell picks the method."""

import numpy as np

from slotwise_solver.base.arrays import Bools, Floats, Ints, by_run, in_units
from slotwise_solver.base.jit import kernel
from slotwise_solver.cells.cell import Cell
from slotwise_solver.step.selection.knapsack import pack_runs
from slotwise_solver.step.selection.matching import match_runs
from slotwise_solver.step.selection.top import top


def bids(scores: Floats, boosts: Floats, available: Bools, *, fills: bool) -> Floats:
    """[..., N, H]: the sums, with minus infinity where an arm is not to be served.

    Even a policy that `fills` its capacity leaves out an arm that the guard has pushed below zero.
    """
    totals: Floats = np.add(scores, boosts, order="C")
    bar(totals.ravel(), boosts.ravel(), available.ravel(), totals.shape[-1], fills)
    return totals


@kernel
def bar(totals: Floats, boosts: Floats, available: Bools, resources: int, fills: bool) -> None:
    for n in range(len(available)):
        for i in range(n * resources, (n + 1) * resources):
            if not (available[n] and (totals[i] >= 0 or (fills and boosts[i] >= 0))):
                totals[i] = -np.inf


def all_bids(cell: Cell, scores: Floats, boosts: Floats, available: Bools) -> Floats:
    """As `bids`, for a cell with `fill`. An arm that its policy would never serve comes last."""
    totals = scores + boosts
    lowest = np.min(totals, axis=(-2, -1), keepdims=True, where=totals > -np.inf, initial=0.0)
    totals = np.where(totals > -np.inf, totals, 2 * lowest - cell.payoffs.unit)
    return np.where(available[..., None] & cell.access.allowed, totals, -np.inf)


def select(cell: Cell, scores: Floats, seniority: Floats, capacities: Ints) -> Ints:
    """[..., N]: 0 for an arm that is not served, else its resource, counted from 1.

    Args:
        scores: [..., N, H], from `bids`. Room that is left goes even to arms whose scores are negative.
        seniority: [..., N]. Among arms whose scores agree to rounding, the highest wins.
    """
    if not cell.ids or (len(cell.resources) == 1 and cell.spec.weight_budget is None):
        return top(scores[..., 0], seniority, capacities.item(0))

    # These kernels break ties by order, and see rounding as a tie once the last bits are gone.
    eligible = scores > -np.inf
    scores = np.where(eligible, scores, 0.0)
    largest = np.abs(scores).max(axis=(-2, -1), keepdims=True)
    values = in_units(scores, np.where(largest > 0, largest, 1.0))
    order = np.argsort(-by_run(seniority), axis=-1)
    if cell.spec.weight_budget is None:
        values = np.where(eligible, values - np.minimum(values.min(axis=(-2, -1), keepdims=True), 0), -np.inf)
        if cell.spec.fill:  # one more service is then worth any chain of displacements
            values += 2.0 * len(capacities)
        actions = match_runs(values.reshape(-1, *values.shape[-2:]), capacities, order)
    else:
        values = by_run(np.where(eligible, values, -np.inf)[..., 0])
        actions = pack_runs(values, cell.access.weights, cell.spec.weight_budget, int(capacities[0]), order)
    return actions.reshape(seniority.shape)
