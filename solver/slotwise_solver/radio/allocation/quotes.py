"""A buyer's best purchase at the present prices, in the shape that the cell's grants have.

Under worst-unit coding a block runs at its lowest level. So each level that the buyer reports is tried as the
lowest, on the lots that reach it.
"""

import numpy as np

from slotwise_solver.core.jit import leaf, stage
from slotwise_solver.radio.allocation.groups import buy_groups
from slotwise_solver.radio.allocation.market import FIRST, NOBODY, ROUNDING, RUNS, WHOLE_GROUPS, Market
from slotwise_solver.radio.allocation.purchase import put_back, rate_at
from slotwise_solver.radio.allocation.runs import buy_run
from slotwise_solver.radio.allocation.units import buy_units

_WORK_OF_A_QUOTE = 30  # However few the lots, it takes as long as so many looks at one.


@stage
def quote(m: Market, b: int, outbids: bool) -> float:
    """Leave the purchase in the `items`, and return its worth less its cost. The buyer must hold nothing.

    Unless it `outbids` others, it takes only free lots.
    """
    m.state.work += _WORK_OF_A_QUOTE
    if m.state.shape == RUNS:
        return buy_run(m, b, outbids, FIRST, m.rates.shape[1])
    levels, bounds = m.levels[0], m.levels[1]
    count, best, chosen, tried = _survey_levels(m, b, outbids), 0.0, -1.0, -1.0
    while count:
        k = 0
        for other in range(count):
            k = other if bounds[other] > bounds[k] else k
        if bounds[k] < best * (1 - ROUNDING) or not bounds[k]:
            break
        tried, bounds[k] = levels[k], 0.0
        surplus = buy_at(m, b, tried, outbids)
        # Of two levels that are as good, the higher takes fewer units.
        if surplus > best * (1 - ROUNDING if tried > chosen else 1 + ROUNDING):
            best, chosen = surplus, tried
    return buy_at(m, b, chosen, outbids) if best and chosen != tried else best


@stage
def buy_at(m: Market, b: int, level: float, outbids: bool) -> float:
    """The same, at a given level."""
    put_back(m, 0)
    if m.state.shape == WHOLE_GROUPS:
        return buy_groups(m, b, level, outbids)
    return buy_units(m, b, level, outbids)


@leaf
def _survey_levels(m: Market, b: int, outbids: bool) -> int:
    """List the levels to try, each with a bound on its surplus: that of a buyer whose data never runs out."""
    buyer, state, lots, rates, values = m.buyers[b], m.state, m.lots, m.rates, m.values
    levels, bounds, count = m.levels[0], m.levels[1], 0
    for place in range(buyer.first, buyer.end):
        n = m.arms[place]
        bid = m.bids[n]
        for i in range(state.lots * bid.worst_unit):
            lot = lots[i]
            rate, is_open = rates[n, lot.resource], outbids or lot.buyer == NOBODY
            if (
                is_open
                and values[n, lot.resource] + (bid.weight + bid.premium) * rate + bid.bonus > lot.price
            ):
                level, is_new = rate / bid.scale, True
                for k in range(count):
                    is_new &= levels[k] != level
                levels[count], count = level, count + is_new
    if not count:
        levels[0], count = np.inf, 1

    for k in range(count):
        bounds[k] = 0.0
    for place in range(buyer.first, buyer.end):
        n = m.arms[place]
        bid = m.bids[n]
        for i in range(state.lots):
            lot = lots[i]
            if outbids or lot.buyer == NOBODY:
                margin = values[n, lot.resource] + bid.bonus - lot.price
                for k in range(count):
                    rate = rate_at(bid, rates[n, lot.resource], levels[k])
                    bounds[k] += (
                        lot.units * max(margin + (bid.weight + bid.premium) * rate, 0.0) * (rate >= 0)
                    )
        state.work += state.lots * count
    return count
