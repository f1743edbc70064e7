"""Who gets each unit of a slot. An arm's units are worth

    weight x min(need, what they carry) + the sum of their own values + a bonus if there are any.

They carry the sum of their rates or, under worst-unit coding, their count times the lowest. The best
allocation is NP-hard even without that coding. It is plain only if the highest bidders can fill whole
resources, as full buffers do. Otherwise we hand units out greedily, which on one resource is the best.

On several, two moves then improve on it, until neither helps or a fixed amount of work is done. In a *rebid*
an arm gives back all that it has, others take what they want of that, and it buys anew from those who lose
least, once for each level that could be its lowest. In a *swap* two arms exchange units.
"""

import heapq
from typing import Any

import numpy as np

from slotwise_solver.assignment.holdings import Bid, Holdings, Search, change, move, trim, undo, wants
from slotwise_solver.base.arrays import Floats, Ints
from slotwise_solver.base.jit import leaf, stage
from slotwise_solver.base.records import Rows

_WORK = 100_000  # evaluations of a bid
_NOBODY, _ONE, _START = np.array([-1, 1, 0])  # for a plain number, numba would compile each callee once more
_REACH = 0.3  # an arm without units rebids if it is within this part of its bid from winning one
_SEARCH = Search.dtype


@stage
def allocate(
    grants: Ints, bids: Rows[Bid], rates: Floats, values: Floats, capacities: Ints, order: Ints
) -> None:
    """Fill in `grants` [N, H], and in `bids` their count and what they can carry.

    The first in `order` wins ties. No capacity is passed, and no arm has a unit without which
    its need would still be met.
    """
    search: Any = np.zeros(1, _SEARCH)
    count, journal = 0, np.empty((4096, 3), np.int64)
    for n in order:
        bid, bidding = bids[n], False
        bid.units = bid.total = bid.lowest = bid.values = bid.carried = bid.worth = 0.0
        for h in range(len(capacities)):
            bidding |= values[n, h] > -np.inf
        bid.listed, order[count], count = False, n, count + bidding
    holders, order = np.empty(count, np.int64), order[:count]
    held = Holdings(bids, rates, values, grants, capacities.copy(), holders, journal, search)
    if _to_the_highest(held, order):
        return
    undo(held, _START)
    for n in order:
        bids[n].listed, search[0].holders = False, 0
    _fill(held, order, _NOBODY)
    search[0].work, improving, trims = 0, len(capacities) > 1, 0
    while improving and search[0].work < _WORK:
        improving, margin = False, 0.0
        for n in order:
            margin += 1e-11 * bids[n].worth
        for turn in range(count + 1):  # each arm's rebid, and then the swaps
            if search[0].work >= _WORK:
                break
            if _rebid(held, order, order[turn], margin) if turn < count else _swap(held, margin):
                improving = True
                trim(held)
                _fill(held, order, _NOBODY)
    while trim(held) and trims < 8:
        trims += 1
        _fill(held, order, _NOBODY)
    for n in order:
        for h in range(len(capacities)):
            if not bids[n].many and wants(held, n, h, held.free[h]):
                move(held, n, h, _ONE)


@leaf
def _to_the_highest(held: Holdings, order: Ints) -> bool:
    """Give each resource whole to its highest bid. True if all fill theirs, so that no way is better."""
    for n in order:
        bid = held.bids[n]
        if bid.bonus or not bid.many or (bid.weight < 0 and (bid.need < np.inf or bid.worst_unit)):
            return False
    for h in range(len(held.free)):
        winner, highest = _NOBODY, 0.0
        for n in order:
            offer = held.values[n, h] + held.bids[n].weight * held.rates[n, h]
            if offer > highest:
                winner, highest = n, offer
        if winner != _NOBODY and held.free[h]:
            bid, rate = held.bids[winner], held.rates[winner, h]
            if bid.total + held.free[h] * rate > bid.need or (
                bid.worst_unit and bid.units and bid.lowest != rate
            ):
                return False
            move(held, winner, h, held.free[h])
    return True


@leaf
def _best_free(held: Holdings, n: int) -> tuple[float, int, int]:
    """The arm's best gain for each unit from the free ones, with the resource and the units."""
    best, where, taken = 0.0, 0, 0
    for h in range(len(held.free)):
        units = wants(held, n, h, held.free[h])
        gain = change(held, n, h, units) / units if units else 0.0
        if gain > best:
            best, where, taken = gain, h, units
    return best, where, taken


@stage
def _fill(held: Holdings, order: Ints, but: int) -> float:
    """Hand out the free units, the best gain first. An arm's gain only falls as others take theirs."""
    queue, gained, left = [(0.0, 0)][:0], 0.0, held.free.sum()
    for place in range(len(order) if left else 0):
        gain = _best_free(held, order[place])[0]
        if gain > 0 and order[place] != but:
            heapq.heappush(queue, (-gain, place))
    while queue and left and (but == _NOBODY or held.search[0].moves < len(held.journal) // 2):
        known, place = heapq.heappop(queue)
        gain, h, units = _best_free(held, order[place])
        if gain >= -known:
            gained, left = gained + move(held, order[place], h, units), left - units
            gain = _best_free(held, order[place])[0]
        if gain > 0:
            heapq.heappush(queue, (-gain, place))
    return gained


@leaf
def _cheapest(held: Holdings, n: int, lowest: float) -> tuple[float, int, int, int]:
    """The best purchase at a rate from `lowest` up: its net gain for each unit, seller, resource, units."""
    best, seller, where, taken, search = -np.inf, _NOBODY, 0, 0, held.search[0]
    for h in range(len(held.free)):
        if held.rates[n, h] < lowest or not wants(held, n, h, _ONE):
            continue
        for other in range(-1, search.holders):
            m = _NOBODY if other < 0 else held.holders[other]
            most = wants(held, n, h, held.free[h] if other < 0 else held.grants[m, h] * (m != n))
            for units in (most, max(most - 1, 1), 1):
                if not most:
                    break
                gain = (
                    change(held, n, h, units) + (change(held, m, h, -units) if other >= 0 else 0.0)
                ) / units
                if gain > best + 1e-12 * abs(gain):
                    best, seller, where, taken = gain, m, h, units
                if most == 1:
                    break
        search.work += search.holders // 4
    return best, seller, where, taken


@leaf
def _next_lowest(held: Holdings, n: int, above: float) -> float:
    """The arm's rates in turn, from the highest, and then -1. Under per-unit coding only 0 is tried."""
    if not held.bids[n].worst_unit:
        return 0.0 if above > 0 else -1.0
    lowest = -1.0
    for h in range(len(held.free)):
        lowest = held.rates[n, h] if lowest < held.rates[n, h] < above else lowest
    return lowest


@stage
def _rebid(held: Holdings, order: Ints, n: int, margin: float) -> bool:
    bid, search, fastest, gained = held.bids[n], held.search[0], 0.0, 0.0
    for h in range(len(held.free)):
        fastest = max(fastest, held.rates[n, h])
    if not bid.units and _cheapest(held, n, 0.0)[0] <= -_REACH * bid.weight * min(fastest, bid.need):
        return False
    search.moves = 0
    for h in range(len(held.free)):
        if held.grants[n, h]:
            gained += move(held, n, h, -held.grants[n, h])
    gained += _fill(held, order, n)
    mark, lowest = search.moves, _next_lowest(held, n, np.inf)
    while lowest >= 0:
        # A purchase at a loss can pay through the next, as when it rids a seller of its lowest level.
        best, stop, total, losses = gained, mark, gained, 0
        while losses < 2 and search.moves < len(held.journal) * 3 // 4:
            gain, seller, h, units = _cheapest(held, n, lowest)
            if not units:
                break
            total += move(held, seller, h, -units) if seller != _NOBODY else 0.0
            total += move(held, n, h, units)
            losses += gain <= 0
            if total > best:
                best, stop, losses = total, search.moves, 0
        undo(held, stop if best > margin else mark)
        if best > margin:
            return True
        lowest = _next_lowest(held, n, lowest)
    undo(held, _START)
    return False


@stage
def _swap(held: Holdings, margin: float) -> bool:
    rates, values, grants, search, improved = held.rates, held.values, held.grants, held.search[0], False
    pairs = [(n, h) for n in held.holders[: search.holders] for h in range(len(held.free)) if grants[n, h]]
    for place, (n, h) in enumerate(pairs):
        for earlier in range(place * (search.work < _WORK)):
            (m, g), search.work = pairs[earlier], search.work + 1
            better = rates[n, g] > rates[n, h] or rates[m, h] > rates[m, g]
            better |= values[n, g] > values[n, h] or values[m, h] > values[m, g]
            if n == m or not better or min(values[n, g], values[m, h]) == -np.inf:
                continue
            units = min(grants[n, h], grants[m, g])
            while units and search.work < _WORK:
                search.moves, search.work, gain = 0, search.work + 2 * len(held.free), 0.0
                for arm, resource, more in ((n, h, -units), (m, g, -units), (n, g, units), (m, h, units)):
                    gain += move(held, arm, resource, more)
                if gain > margin:
                    improved, units = True, min(units, grants[n, h], grants[m, g])
                else:
                    undo(held, _START)
                    units //= 2
    return improved
