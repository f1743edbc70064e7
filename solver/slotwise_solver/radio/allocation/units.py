"""A buyer's best purchase at a given level, where a grant may have any units."""

import numpy as np

from slotwise_solver.core.jit import leaf, stage
from slotwise_solver.radio.allocation.market import ENOUGH, NOBODY, Market
from slotwise_solver.radio.allocation.purchase import (
    is_claiming,
    next_units,
    next_worth,
    on_offer,
    rate_at,
    resize,
    take,
    wants_more,
)


@stage
def buy_units(m: Market, b: int, level: float, outbids: bool) -> float:
    """The buyer's arms buy for their claims, and then for the rest of their needs. Returns the surplus."""
    buyer, surplus = m.buyers[b], 0.0
    for turn in range(not buyer.claims, 2):
        for place in range(buyer.first, buyer.end):
            surplus += _buy(m, m.arms[place], level, outbids, turn == 0)
    return 0.0 if _is_level_too_low(m, b, level) else surplus + _drop_spare_units(m)


@leaf
def _buy(m: Market, n: int, level: float, outbids: bool, for_claim: bool) -> float:
    """The arm takes the lots that are worth more to it than their prices, the best bargain first.

    If its data runs out first, that is the lot with the least cost for a bit. If its units run out first, it
    is the one with the most surplus for a unit. An arm that can take them all takes them in any order.
    """
    bid, lots, rates, values, bargains = m.bids[n], m.lots, m.rates, m.values, m.places
    if not wants_more(bid) or (for_claim and not is_claiming(bid)):
        return 0.0
    count, units, amount, fastest = 0, 0, 0.0, 0.0
    for i in range(m.state.lots):
        lot = lots[i]
        rate, left = rate_at(bid, rates[n, lot.resource], level), lot.units - lot.sold
        is_open = rate >= 0 and left > 0 and (outbids or lot.buyer == NOBODY)
        if is_open and next_worth(bid, rate, values[n, lot.resource]) > lot.price:
            bargains[count], count, units, amount = i, count + 1, units + left, amount + left * rate
            fastest = max(fastest, rate)
    m.state.work += m.state.lots

    goal, surplus = bid.claim if for_claim else bid.need, 0.0
    takes_all = bid.carried + amount <= goal and bid.units + units <= bid.most and not m.state.sliced
    data_runs_out = 0 < goal - bid.carried < (bid.most - bid.units) * fastest
    while count and wants_more(bid) and (is_claiming(bid) or not for_claim):
        best, least = count - 1, 1e308
        for k in range(count * (not takes_all)):
            lot = lots[bargains[k]]
            rate = rate_at(bid, rates[n, lot.resource], level)
            if data_runs_out:
                cost = (lot.price + 1e-200) / min(rate, bid.need - bid.carried)
            else:
                cost = lot.price - values[n, lot.resource] - (bid.weight + bid.premium * for_claim) * rate
            best, least = (k, cost) if cost < least else (best, least)
        lot = lots[bargains[best]]
        rate = rate_at(bid, rates[n, lot.resource], level)
        worth, room = next_worth(bid, rate, values[n, lot.resource]), on_offer(m, lot, bid.slice)
        taken = min(next_units(bid, rate), room) * (worth > lot.price)
        if taken:
            surplus += take(m, bargains[best], n, taken, rate, worth)
        if not taken or lot.sold == lot.units:
            count -= 1
            bargains[best] = bargains[count]
    return surplus


@leaf
def _drop_spare_units(m: Market) -> float:
    """An arm's last unit may have room for what a slower one carries. Returns the cost that this saves."""
    items, saved = m.items, 0.0
    for k in range(m.state.items):
        item, bid = items[k], m.bids[items[k].arm]
        over = bid.carried - bid.need * ENOUGH
        if over >= item.rate > 0:
            spare, last = int(min(over / item.rate, item.units)), m.state.items - 1
            while items[last].arm != item.arm:
                last -= 1
            resize(m, k, -spare)
            items[last].price += spare * item.price / items[last].units
            saved += spare * m.lots[item.lot].price
    count = 0
    for k in range(m.state.items):
        items[count], count = items[k], count + (items[k].units > 0)
    m.state.items = count
    return saved


@leaf
def _is_level_too_low(m: Market, b: int, level: float) -> bool:
    """Whether the units above the level would meet the buyer's needs alone, as at a higher level.

    It would otherwise choose so where units have a value of their own, as under round robin.
    """
    buyer, lead, items = m.buyers[b], m.bids[m.arms[m.buyers[b].first]], m.items
    if not (lead.worst_unit and lead.unit_value and buyer.end == buyer.first + 1):
        return False
    units, lowest = 0, np.inf
    for k in range(m.state.items):
        rate = m.rates[items[k].arm, m.lots[items[k].lot].resource]
        if rate * ENOUGH > level * lead.scale:
            units, lowest = units + items[k].units, min(lowest, rate)
    return units > 0 and units * lowest >= lead.need * ENOUGH
