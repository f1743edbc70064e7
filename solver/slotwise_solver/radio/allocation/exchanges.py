"""Two moves that improve an allocation, until neither helps or a fixed amount of work is done.

In a *rebid* an arm gives back all that it has, others take what they want of that, and it buys anew from
those who lose least, once for each level that could be its lowest. In a *swap* two arms exchange units.
"""

import numpy as np

from slotwise_solver.core.arrays import Ints
from slotwise_solver.core.jit import kernel, leaf, stage
from slotwise_solver.radio.allocation.greedy import fill
from slotwise_solver.radio.allocation.holdings import (
    NOBODY,
    ONE,
    START,
    Holdings,
    change,
    move,
    on_offer,
    trim,
    undo,
    wants,
)

_WORK = 100_000  # evaluations of a bid
_REACH = 0.3  # an arm without units rebids if it is within this part of its bid from winning one


@kernel
def improve(held: Holdings, order: Ints) -> None:
    search, improving = held.search[0], True
    search.work = 0
    while improving and search.work < _WORK:
        improving, margin = False, 0.0
        for n in order:
            margin += 1e-11 * held.bids[n].worth
        for turn in range(len(order) + 1):  # each arm's rebid, and then the swaps
            if search.work >= _WORK:
                break
            if _rebid(held, order, order[turn], margin) if turn < len(order) else _swap(held, margin):
                improving = True
                trim(held, False)
                fill(held, order, NOBODY)


@leaf
def _cheapest(held: Holdings, n: int, lowest: float) -> tuple[float, int, int, int]:
    """The best purchase at a rate from `lowest` up: its net gain for each unit, seller, resource, units."""
    best, seller, where, taken, search = -np.inf, NOBODY, 0, 0, held.search[0]
    for h in range(len(held.free)):
        if held.rates[n, h] < lowest or not wants(held, n, h, ONE):
            continue
        for other in range(-1, search.holders):
            m = NOBODY if other < 0 else held.holders[other]
            most = wants(held, n, h, on_offer(held, n, h, m))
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
    if not (bid.units or bid.claim) and _cheapest(held, n, 0.0)[0] <= -_REACH * bid.weight * min(
        fastest, bid.need
    ):
        return False
    search.moves = 0
    for h in range(len(held.free)):
        if held.grants[n, h]:
            gained += move(held, n, h, -held.grants[n, h])
    gained += fill(held, order, n)
    mark, lowest = search.moves, _next_lowest(held, n, np.inf)
    while lowest >= 0:
        # A purchase at a loss can pay through the next, as when it rids a seller of its lowest level.
        best, stop, total, losses = gained, mark, gained, 0
        while losses < 2 and search.moves < len(held.journal) * 3 // 4:
            gain, seller, h, units = _cheapest(held, n, lowest)
            if not units:
                break
            total += move(held, seller, h, -units) if seller != NOBODY else 0.0
            total += move(held, n, h, units)
            losses += gain <= 0
            if total > best:
                best, stop, losses = total, search.moves, 0
        undo(held, stop if best > margin else mark)
        if best > margin:
            return True
        lowest = _next_lowest(held, n, lowest)
    undo(held, START)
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
                    undo(held, START)
                    units //= 2
    return improved
