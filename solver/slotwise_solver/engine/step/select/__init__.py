"""Select: the best bids within the capacities and the weight budget. The cell picks the method."""

import numpy as np

from slotwise_solver.bandits.knapsack import pack_runs
from slotwise_solver.bandits.matching import match_runs
from slotwise_solver.core.arrays import Floats, Ints, in_units
from slotwise_solver.core.cells.cell import Cell
from slotwise_solver.engine.step.select.auction import auction
from slotwise_solver.engine.step.select.dedicated import keep_out
from slotwise_solver.engine.step.select.ties import ranks
from slotwise_solver.engine.step.select.top import bids_of, top
from slotwise_solver.engine.step.situation import Situation

_AS_THEY_COME = np.empty((0, 0, 0))


def select(situation: Situation, slot: int) -> tuple[Ints, Ints | None, Floats | None]:
    """The actions, the grants and what they carry. The `boosts` gain the urgent arms' bids."""
    cell, arrays, bundle = situation.cell, situation.arrays, situation.bundle
    if cell.flows:
        return auction(bundle, slot)
    single = not cell.ids or (len(cell.resources) == 1 and cell.spec.weight_budget is None)
    if single and not (cell.spec.fill or len(arrays.dedicated)):
        return top(bundle, _AS_THEY_COME, slot), None, None
    bids = bids_of(bundle)
    if cell.spec.fill:
        bids = _all_bids(cell, arrays.scores + arrays.boosts, situation)
    if len(arrays.dedicated):
        keep_out(bundle, bids, slot)
    if single:
        return top(bundle, bids, slot), None, None
    actions = arrays.ledger["action"] = _combined(
        cell, bids, ranks(bundle, slot).argsort(), arrays.capacities, arrays.slot["max_grants"].item()
    )
    return actions, None, None


def _all_bids(cell: Cell, bids: Floats, situation: Situation) -> Floats:
    """For a cell with `fill`. An arm that its policy would never serve comes last."""
    lowest = np.min(bids, axis=(-2, -1), keepdims=True, where=bids > -np.inf, initial=0.0)
    bids = np.where(bids > -np.inf, bids, 2 * lowest - cell.payoffs.unit)
    return np.where(situation.available[..., None] & cell.access.allowed, bids, -np.inf)


def _combined(cell: Cell, bids: Floats, order: Ints, capacities: Ints, grants: int) -> Ints:
    """These kernels break ties by order, and see rounding as a tie once the last bits are gone."""
    eligible = bids > -np.inf
    bids = np.where(eligible, bids, 0.0)
    largest = np.abs(bids).max(axis=(-2, -1), keepdims=True)
    values = in_units(bids, np.where(largest > 0, largest, 1.0))
    if (budget := cell.spec.weight_budget) is not None:
        values = np.where(eligible, values, -np.inf)[..., 0]
        return pack_runs(values, cell.access.weights, budget, int(capacities[0]), order)
    values = np.where(eligible, values - np.minimum(values.min(axis=(-2, -1), keepdims=True), 0), -np.inf)
    # With `fill`, one more service is worth any chain of displacements.
    values = values + 2.0 * len(capacities) if cell.spec.fill else values
    runs, size, width = values.shape
    if grants >= size or (idle := np.minimum(capacities, grants).sum() - grants) <= 0:
        return match_runs(values, capacities, order)
    # The units that must stay idle go to stand-ins, which outbid every arm on every resource.
    values = np.concatenate([values, np.full((runs, idle, width), 8.0 * width**2)], axis=1)
    order = np.concatenate([order, np.tile(np.arange(size, size + idle), (runs, 1))], axis=1)
    return match_runs(values, np.minimum(capacities, grants), order)[:, :size].copy()
