"""A buyer's best purchase at a given level, where each resource goes whole to one user.

That is resource allocation type 0 of TS 38.214, whose bitmap has a bit for each resource block group.
"""

import numpy as np

from slotwise_solver.core.jit import leaf, stage
from slotwise_solver.radio.allocation.market import NOBODY, YES, Market
from slotwise_solver.radio.allocation.purchase import put_back, rate_at, share_out, wants_more


@stage
def buy_groups(m: Market, b: int, level: float, outbids: bool) -> float:
    """Take the groups that are worth their cost, the least cost for a bit first. Returns the surplus.

    Of those that cost the same, as free ones do, it takes the one that carries most, and then the smallest.
    """
    state, lots, firsts, costs, sizes = m.state, m.lots, m.places, m.numbers[0], m.numbers[1]
    count, surplus = 0, 0.0
    for i in range(state.lots):
        if outbids or lots[i].buyer == NOBODY:
            if not count or lots[firsts[count - 1]].resource != lots[i].resource:
                firsts[count], costs[count], sizes[count], count = i, 0.0, 0.0, count + 1
            costs[count - 1] += lots[i].units * lots[i].price
            sizes[count - 1] += lots[i].units

    while count:
        best, least = NOBODY, np.inf
        for k in range(count):
            carried = _would_carry(m, b, lots[firsts[k]].resource, sizes[k], level)
            cost = (costs[k] + 1e-200 * (1 + 1e-9 * sizes[k])) / carried
            best, least = (k, cost) if cost < least else (best, least)
        state.work += count
        if best == NOBODY:
            break
        kept, i, gain, left = state.items, firsts[best], 0.0, int(sizes[best])
        while i < state.lots and lots[i].resource == lots[firsts[best]].resource:
            more, taken = share_out(m, b, i, lots[i].units, level, YES)
            i, gain, left = i + 1, gain + more, left - taken
        if left or gain <= 0:
            put_back(m, kept)
        else:
            surplus += gain
        count -= 1
        firsts[best], costs[best], sizes[best] = firsts[count], costs[count], sizes[count]
    return surplus


@leaf
def _would_carry(m: Market, b: int, h: int, units: float, level: float) -> float:
    """The amount that so many units of resource h would carry of what the buyer still needs."""
    buyer, carried = m.buyers[b], 0.0
    for place in range(buyer.first, buyer.end):
        n = m.arms[place]
        bid = m.bids[n]
        rate = rate_at(bid, m.rates[n, h], level)
        if rate >= 0 and m.values[n, h] > -np.inf and wants_more(bid):
            own = min(units * max(rate, 1e-100), bid.need - bid.carried)
            carried, units = carried + own, units - own / max(rate, 1e-100)
    return carried
