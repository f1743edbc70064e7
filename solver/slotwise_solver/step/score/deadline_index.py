"""What a Mbit/s is worth to a flow with a deadline, under `auto`.

Let x be the part of the deadline that will have passed once the queue is empty, were the flow given the whole
band from now. For a unit at its mean rate, or for its whole queue if that is less, it bids

    the running price of a unit  x  PATIENCE / sqrt(1 - x).

So at first it takes only the resources on which it is well above its mean, or which nobody else wants. It
pays the going price at about two thirds of its deadline, and at the end nearly twenty times that.
"""

import numpy as np

from slotwise_solver.base.jit import stage
from slotwise_solver.step.situation import Arrays

_PATIENCE, _LAST_MOMENT, _MEAN_SLOTS, _PRICE_SLOTS = 0.6, 0.001, 1000, 100
_OVERDUE = 100.0  # the factor's rise for each further deadline that has passed, up to one


@stage
def weight(s: Arrays, run: int, n: int) -> float:
    """A flow without a deadline gets 1, which the objective's gradient then multiplies."""
    flow, demand, terms, carrying, total = s.flows[run][n], s.demands[run][n], s.flow_terms[n], 0, 0.0
    for rate in s.rates[run, n]:
        carrying, total = carrying + (rate != 0), total + rate
    if carrying:
        flow.level_slots += 1
        flow.level_mean += (total / carrying - flow.level_mean) / min(flow.level_slots, _MEAN_SLOTS)
    if not terms.deadline_ms > 0:
        return 1.0
    mean = max(flow.level_mean, 1e-100)
    draining = demand.need / (mean * terms.units) * s.settings[0].slot_ms if demand.need < np.inf else 0.0
    used = min((demand.delay + draining) / terms.deadline_ms, 2.0)
    factor = _PATIENCE / np.sqrt(max(1 - used, _LAST_MOMENT)) + _OVERDUE * max(used - 1, 0.0)
    return float(np.exp(s.totals[run].log_unit_price) * factor / max(min(mean, demand.need), 1e-100))


@stage
def follow_price(s: Arrays, run: int) -> None:
    """The running geometric mean of a unit's worth to the arms without a deadline, while they want one."""
    arms, demands, terms, scores, boosts, rates = (
        s.arms[run],
        s.demands[run],
        s.flow_terms,
        s.scores[run],
        s.boosts[run],
        s.rates[run],
    )
    cell, worth, units = s.totals[run], 0.0, 0
    for h, capacity in enumerate(s.capacities):
        offer = 0.0
        for n in range(len(terms)):
            bid = scores[n, h] + boosts[n, h]
            if arms[n].available and not terms[n].deadline_ms > 0 and bid > offer:
                offer = max(offer, bid * min(demands[n].need / max(rates[n, h], 1e-100), 1.0))
        worth, units = worth + offer * capacity, units + capacity
    if worth > 0:
        cell.unit_prices += 1
        cell.log_unit_price += (np.log(worth / units) - cell.log_unit_price) / min(
            cell.unit_prices, _PRICE_SLOTS
        )
