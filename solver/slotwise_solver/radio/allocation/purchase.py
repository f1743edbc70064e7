"""Putting a buyer's purchase together, item by item, and taking items back. No limit is ever passed."""

import numpy as np

from slotwise_solver.core.jit import leaf, stage
from slotwise_solver.radio.allocation.market import ENOUGH, NOBODY, Bid, Lot, Market


@leaf
def rate_at(bid: Bid, rate: float, level: float) -> float:
    """What a unit of this `rate` carries in a block of that `level`. It is -1 if the unit is too poor."""
    if not bid.worst_unit:
        return rate
    return level * bid.scale if rate >= level * bid.scale * ENOUGH else -1.0


@leaf
def wants_more(bid: Bid) -> bool:
    return bid.units < bid.most and bid.carried < bid.need * ENOUGH


@leaf
def is_claiming(bid: Bid) -> bool:
    """Whether the arm's next unit is for its claim or its bonus."""
    return bid.carried < bid.claim * ENOUGH or (bid.bonus > 0 and bid.units == 0)


@leaf
def next_worth(bid: Bid, rate: float, value: float) -> float:
    """The worth of the arm's next unit."""
    claimed = min(max(bid.claim - bid.carried, 0.0), rate)
    first = bid.bonus if bid.units == 0 else 0.0
    return value + bid.weight * min(rate, bid.need - bid.carried) + bid.premium * claimed + first


@leaf
def next_units(bid: Bid, rate: float) -> int:
    """How many of the arm's next units are each worth as much as the first of them."""
    if bid.bonus > 0 and bid.units == 0:
        return 1
    amount = (bid.claim if bid.carried < bid.claim * ENOUGH else bid.need) - bid.carried
    return int(max(min(amount / rate, bid.most - bid.units), 1.0))


@leaf
def on_offer(m: Market, lot: Lot, own: int) -> int:
    """The lot's units that slice `own` may have, within its cap and beside others' dedicated ones."""
    state, used, reserved, allowed = m.state, m.used, m.reserved, m.allowed
    left = (lot.units - lot.sold) * (state.items + state.lots < state.most_lots)
    is_held, common = lot.buyer != NOBODY, state.units
    for k in range(len(used)):
        common -= max(used[k], reserved[k])
    freed = max(used[lot.slice] - reserved[lot.slice], 0) * is_held
    room = min(allowed[own] - used[own], common + max(reserved[own] - used[own], 0) + freed)
    return int(left if is_held and lot.slice == own else max(min(left, room), 0))


@leaf
def take(m: Market, i: int, n: int, units: int, rate: float, price: float) -> float:
    """Add units of lot i for arm n, to which each is worth `price`. Returns the surplus over their cost."""
    state, item = m.state, m.items[m.state.items]
    item.lot, item.arm, item.slice, item.units, item.rate, item.price = i, n, m.bids[n].slice, 0, rate, price
    state.items += 1
    resize(m, state.items - 1, units)
    return units * (price - m.lots[i].price)


@leaf
def resize(m: Market, k: int, more: int) -> None:
    """Give item k so many units more, or fewer."""
    item = m.items[k]
    lot, bid = m.lots[item.lot], m.bids[item.arm]
    item.units, lot.sold = item.units + more, lot.sold + more
    bid.units += more
    bid.carried = (bid.carried + more * item.rate) * (bid.units > 0)
    m.used[item.slice] += more
    m.used[lot.slice] -= more * (lot.buyer != NOBODY)


@leaf
def put_back(m: Market, kept: int) -> None:
    """Take back all the items but the first `kept`."""
    state = m.state
    while state.items > kept:
        state.items -= 1
        resize(m, state.items, -m.items[state.items].units)


@stage
def share_out(m: Market, b: int, i: int, units: int, level: float, pads: bool) -> tuple[float, int]:
    """Take `units` of lot i, each for the buyer's arm that bids most. Returns the surplus and the count.

    With `pads`, the units that no arm needs go to one that may have them, at no worth.
    """
    buyer, lot, surplus, left = m.buyers[b], m.lots[i], 0.0, units
    arms, bids, rates, values = m.arms, m.bids, m.rates, m.values
    while left:
        taker, best, best_rate, most = NOBODY, -1.0, 0.0, 0
        for place in range(buyer.first, buyer.end):
            n = arms[place]
            bid, value = bids[n], values[n, lot.resource]
            rate, room = rate_at(bid, rates[n, lot.resource], level), on_offer(m, lot, bid.slice)
            if rate >= 0 and value > -np.inf and room and bid.units < bid.most:
                worth = next_worth(bid, rate, value) if wants_more(bid) else 0.0 if pads else -1.0
                if worth > best:
                    wanted = next_units(bid, rate) if wants_more(bid) else int(bid.most - bid.units)
                    taker, best, best_rate, most = n, worth, rate, min(room, wanted, left)
        if not most:
            break
        surplus, left = surplus + take(m, i, taker, most, best_rate, best), left - most
    return surplus, units - left
