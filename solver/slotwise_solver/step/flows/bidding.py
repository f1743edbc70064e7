"""From scores and the guard's prices to bids, and from those to grants."""

import numpy as np

from slotwise_solver.base.arrays import Bools, Floats, Ints
from slotwise_solver.base.jit import kernel
from slotwise_solver.cells.flows import Flows
from slotwise_solver.promises.promise import Quantity
from slotwise_solver.step.flows.allocation import allocate
from slotwise_solver.step.flows.book import Bids
from slotwise_solver.step.flows.deadline_index import follow_price
from slotwise_solver.step.guard.boosts import urgent_bid

_SHARE, _REWARD, _WAIT = int(Quantity.SHARE), int(Quantity.REWARD), int(Quantity.WAIT)


@kernel
def auction(
    boosts: Floats,
    unit_price: Floats,
    scores: Floats,
    prices: Floats,
    rates: Floats,
    needs: Floats,
    available: Bools,
    seniority: Floats,
    capacities: Ints,
    flows: Flows,
    by_unit: bool,
    fills: bool,
) -> tuple[Ints, Floats]:
    """One run's units [N, H], and the Mbit/s that they carry [N].

    Args:
        boosts: [N, H]. It comes with those of the arms that are no flows, and is completed here.
        unit_price: For `follow_price`.
        prices: [5, N], from the guard. Urgency counts once, however many units follow.
        by_unit: Whether a flow's score is the worth of a unit, whatever that carries.
    """
    size, width = scores.shape
    totals, values, weights, all_bids = np.zeros((size, width)), np.empty((size, width)), np.zeros(size), 0.0
    for n in range(size):
        share, reward, best, fastest, largest = prices[_SHARE, n], prices[_REWARD, n], -np.inf, 1e-300, 0.0
        for h in range(width):
            usable = rates[n, h] > 0
            if flows.is_flow[n]:
                boosts[n, h] = (share + reward * rates[n, h]) * usable
                best, fastest = max(best, scores[n, h] if usable else 0.0), max(fastest, rates[n, h])
            totals[n, h] = scores[n, h] + boosts[n, h] if available[n] else 0.0
            largest = max(largest, abs(totals[n, h]) if abs(totals[n, h]) < np.inf else 0.0)
        all_bids += largest
        if flows.is_flow[n]:
            weights[n] = reward + best / fastest * (1e-6 if by_unit else 1.0)  # a trace picks the resource
            for h in range(width):
                values[n, h] = share + best * by_unit if rates[n, h] > 0 else -np.inf
    if flows.any_timed:
        follow_price(unit_price, totals, rates, needs, flows, capacities)

    bonuses, order, count = np.empty(size), np.argsort(-seniority, kind="mergesort"), 0
    for place in range(size):
        n, bidding = order[place], False
        bonuses[n] = prices[_WAIT, n] * urgent_bid(all_bids)
        for h in range(width):
            boosts[n, h] += bonuses[n]
            if not flows.is_flow[n]:
                willing = totals[n, h] + bonuses[n] >= 0 or (fills and boosts[n, h] >= 0)
                values[n, h] = totals[n, h] if available[n] and willing else -np.inf
            bidding |= bool(values[n, h] > -np.inf)
        order[count], count = n, count + bidding
    bids = Bids(rates, values, needs, weights, bonuses, flows.is_flow, flows.worst_unit)
    return allocate(bids, capacities, order[:count])
