"""Serving the best bids within the capacities and the weight budget. A bid is a score plus its boost.

On one resource without weights those are simply the highest. A weight budget makes it a knapsack, and several
resources a matching.
"""

from typing import NamedTuple

import numpy as np

from slotwise_solver.bandits.knapsack import pack_runs
from slotwise_solver.bandits.matching import match_runs
from slotwise_solver.core.arrays import Floats, Ints, in_units
from slotwise_solver.core.bundles import bundle
from slotwise_solver.core.cells.cell import Cell
from slotwise_solver.core.cells.slices import Member, dedicated_shares
from slotwise_solver.core.context import SlotContext
from slotwise_solver.core.dedicated import reserve
from slotwise_solver.core.jit import kernel, leaf
from slotwise_solver.core.records import Rows, Runs
from slotwise_solver.core.sorting import nth_largest, stable_order
from slotwise_solver.core.state import Candidate, Ledger, SliceUse
from slotwise_solver.core.ties import rank, ranks

_TIE = 1e-10  # Bids this close, relative to their size, differ only by rounding.


class _Arrays(NamedTuple):
    seed: int
    fills: bool  # As in `Policy`.
    capacities: Ints
    arms: Runs[Candidate]
    scores: Floats
    boosts: Floats
    bids: Floats  # [R, N, H]. Minus infinity bars a resource.
    ledger: Runs[Ledger]


class Selection:
    def __init__(self, context: SlotContext, fills: bool) -> None:
        cell, self._context, self._bids = context.cell, context, np.empty(context.scores.shape)
        self._ledger, self._dedicated = context.memory.runs(Ledger), dedicated_shares(cell.slices)
        self._by_rank = not cell.ids or (len(cell.resources) == 1 and cell.spec.weight_budget is None)
        shared = context.capacities, context.arms, context.scores, context.boosts
        self._arrays = bundle(_Arrays(cell.spec.seed, fills, *shared, self._bids, self._ledger))

    def select(self, slot: int) -> Ints:
        """[R, N]: 0 for an arm that is not served, else its resource from 1. The boosts gain the urgency."""
        context, cell, bids = self._context, self._context.cell, self._bids
        _make_bids(self._arrays)
        if cell.spec.fill:
            bids[:] = _all_bids(context)
        if cell.slices and len(self._dedicated):
            capacity = int(min(context.capacities.sum(), context.limits["max_grants"].item()))
            order = ranks(self._ledger, cell.spec.seed, slot)
            _keep_out(self._arrays, order, capacity, cell.slices.members, self._dedicated, context.slice_uses)
        if self._by_rank:
            return _top(self._arrays, slot)
        senior, grants = (
            ranks(self._ledger, cell.spec.seed, slot).argsort(),
            context.limits["max_grants"].item(),
        )
        actions = self._ledger["action"] = _combined(cell, bids, senior, context.capacities, grants)
        return actions


@kernel
def _make_bids(s: _Arrays) -> None:
    scores, boosts, bids, fills = s.scores, s.boosts, s.bids, s.fills
    for run in range(len(bids)):
        arms = s.arms[run]
        for n in range(len(arms)):
            for h in range(scores.shape[2]):
                boosts[run, n, h] = boost = boosts[run, n, h] + arms[n].urgency
                score = scores[run, n, h]
                bids[run, n, h] = score + boost if will_bid(arms[n], score, boost, fills) else -np.inf


@leaf
def will_bid(arm: Candidate, score: float, boost: float, fills: bool) -> bool:
    """An arm bids only if serving it does good. A policy that `fills` also serves at a loss of its own."""
    return arm.available & (score > -np.inf) & ((score + boost >= 0) | (fills & (boost >= 0)))


def _all_bids(context: SlotContext) -> Floats:
    """For a cell with `fill`, where every arm bids. An arm that its policy would never serve comes last."""
    cell, bids = context.cell, context.scores + context.boosts
    lowest = np.min(bids, axis=(-2, -1), keepdims=True, where=bids > -np.inf, initial=0.0)
    bids = np.where(bids > -np.inf, bids, 2 * lowest - cell.payoffs.unit)
    return np.where(context.available[..., None] & cell.access.allowed, bids, -np.inf)


@kernel
def _keep_out(
    s: _Arrays, order: Floats, capacity: int, members: Rows[Member], shares: Floats, uses: Runs[SliceUse]
) -> None:
    """Bar the arms, from the lowest bid up, for which the slices' dedicated shares leave no unit."""
    bids, reserved = s.bids, np.empty(len(shares) + 1, np.int64)
    for run in range(len(bids)):
        reserve(uses[run], shares, capacity, reserved)
        senior = stable_order(order[run])
        common, keys = capacity - reserved.sum(), np.full(len(senior), np.inf)
        for place, n in enumerate(senior):
            for h in range(bids.shape[2]):
                keys[place] = min(keys[place], -bids[run, n, h]) if s.capacities[h] else keys[place]
        for place in stable_order(keys):
            n = senior[place]
            if reserved[members[n].slice]:
                reserved[members[n].slice] -= 1
            elif common:
                common -= 1
            else:
                for h in range(bids.shape[2]):
                    bids[run, n, h] = -np.inf


@kernel
def _top(s: _Arrays, slot: int) -> Ints:
    """[R, N]: 1 for the arms that bid highest. A tie goes by `rank`."""
    bids, count, seed = s.bids, s.capacities[0], s.seed
    runs, size, _ = bids.shape
    actions, tied, seniority = np.empty((runs, size), np.int64), np.empty(size, np.int64), np.empty(size)
    for run in range(runs):
        last = max(nth_largest(bids[run].ravel(), min(count, size)), -1e300) if min(count, size) else np.nan
        ledger, room, ties = s.ledger[run], count, 0
        for n in range(size):
            lead = bids[run, n, 0] - last
            actions[run, n] = ledger[n].action = lead > _TIE * abs(last)
            room -= actions[run, n]
            if abs(lead) <= _TIE * abs(last):
                tied[ties], seniority[ties], ties = n, -rank(ledger[n], run * size + n, seed, slot), ties + 1
        junior = nth_largest(seniority[:ties], room) if 0 < room < ties else -np.inf
        for k in range(ties):  # Ranks can be equal too, and then the earlier arm wins.
            room -= seniority[k] > junior
        for k in range(ties):
            wins = seniority[k] > junior or (seniority[k] == junior and room > 0)
            actions[run, tied[k]], ledger[tied[k]].action, room = wins, wins, room - (seniority[k] == junior)
    return actions


def _combined(cell: Cell, bids: Floats, order: Ints, capacities: Ints, grants: int) -> Ints:
    """By knapsack or matching. Those break ties by `order`, so the bids lose the bits that are rounding."""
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
