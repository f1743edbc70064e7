"""About what a run of adjacent units is worth to a buyer, from its arms' demands taken together."""

from typing import NamedTuple

import numpy as np

from slotwise_solver.core.arrays import Floats
from slotwise_solver.core.jit import leaf, stage
from slotwise_solver.radio.allocation.market import ENOUGH, NOBODY, Market


class Demand(NamedTuple):
    """A buyer's arms together. Its amounts are in units x levels, and its worths are for one of those."""

    worst_unit: bool
    most: int  # In units.
    room: int  # The most units that any of their slices may still take from others.
    bonus: float
    claim: float
    premium: float
    first_need: float  # That of the arm that bids most.
    first_weight: float
    need: float  # Of all its arms.
    later_weight: float


@stage
def survey(m: Market, b: int, outbids: bool, levels: Floats) -> Demand:
    """Fill in the buyer's lowest level in each lot. It is -1 where it cannot buy, or a claim is barred."""
    buyer, lots, bids, rates, values = m.buyers[b], m.lots, m.bids, m.rates, m.values
    worst_unit, most, bonus, claim, claims_worth, need, later_weight = False, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0
    room = 0
    for i in range(m.state.lots):
        levels[i] = np.inf if outbids or lots[i].buyer == NOBODY else -1.0
    for place in range(buyer.end - 1, buyer.first - 1, -1):
        n = m.arms[place]
        bid = bids[n]
        is_limited = bid.most < m.state.units and buyer.end > buyer.first + 1
        own_need = min(bid.need, bid.most * bid.best_rate if is_limited else np.inf) / bid.scale
        worst_unit, most, bonus, need = (
            worst_unit or bid.worst_unit,
            most + bid.most,
            bonus + bid.bonus,
            need + own_need,
        )
        claim, claims_worth = claim + bid.claim / bid.scale, claims_worth + bid.claim * bid.premium
        room = max(room, m.allowed[bid.slice] - m.used[bid.slice])
        later_weight = bid.weight * bid.scale if place > buyer.first else later_weight
        for i in range(m.state.lots):
            is_barred = values[n, lots[i].resource] == -np.inf
            level = -1.0 if bid.claim or bid.bonus else np.inf
            levels[i] = min(levels[i], level if is_barred else rates[n, lots[i].resource] / bid.scale)
    for i in range(m.state.lots):
        levels[i] = levels[i] if levels[i] < np.inf else -1.0
    claim = max(claim, 1e-100 * (bonus > 0))  # A bonus is for the first unit.
    premium, weight = claims_worth / max(claim, 1e-100), bid.weight * bid.scale
    return Demand(worst_unit, int(most), room, bonus, claim, premium, own_need, weight, need, later_weight)


@leaf
def run_worth(demand: Demand, carried: float, units: int, value: float) -> float:
    """About what a run is worth. Units beyond the need have no `value` of their own."""
    first, sent = min(carried, demand.first_need), min(carried, demand.need)
    worth = demand.first_weight * first + demand.later_weight * (sent - first) + demand.bonus
    if value:
        worth += value * (np.ceil(units * sent / carried * ENOUGH) if carried > sent else units)
    return float(worth + demand.premium * min(carried, demand.claim))


@leaf
def are_adjacent(m: Market, i: int, j: int) -> bool:
    """The units that a slot withholds are taken to be the last of their resource, so no run passes them."""
    if not 0 <= j < m.state.lots:
        return False
    lower, upper = m.lots[min(i, j)].resource, m.lots[max(i, j)].resource
    return bool(lower == upper or (lower + 1 == upper and m.whole[lower]))
