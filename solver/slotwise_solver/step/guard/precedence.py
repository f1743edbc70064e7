"""A floor or a deadline bids a multiple of the *going price*: what a unit is worth to the ordinary arms.

The bid is for a unit at the flow's usual level, so the flow takes its good moments and resources first. The
multiple is bounded, and no promise raises the price for itself.
"""

import numpy as np

from slotwise_solver.base.jit import stage
from slotwise_solver.step.guard import deadlines
from slotwise_solver.step.guard.constants import PRICE, PRICE_RANGE
from slotwise_solver.step.guard.loads import set_aside
from slotwise_solver.step.situation import Arrays
from slotwise_solver.step.state import DEADLINE


@stage
def give(s: Arrays, run: int) -> None:
    arms, demands, loads = s.arms[run], s.demands[run], s.loads[run]
    scores, rates = s.scores[run], s.rates[run]
    price, floors, queued, waiting = _going_price(s, run), 1.0, 0.0, 0
    for n in range(len(arms)):
        if arms[n].available and arms[n].usable:
            floors = max(floors, demands[n].floor_bid * min(demands[n].need / _whole_slot(s, run, n), 1.0))
            if _keeps_deadline(s, run, n):
                queued, waiting = queued + deadlines.draining(s, run, n), waiting + 1
    for n in range(len(arms)):
        arm, demand, weight = arms[n], demands[n], 0.0
        if not (arm.is_flow and arm.available and arm.usable):
            continue
        for h in range(scores.shape[1]):
            weight = max(weight, scores[n, h] / rates[n, h] if rates[n, h] > 0 else 0.0)
        at_par = price / max(min(loads[n].level_mean, demand.need), 1e-100)
        if _keeps_deadline(s, run, n):
            for_unit, for_grant = deadlines.multiples(s, run, n, queued, waiting)
            due, demand.grant_bid = (
                floors * at_par * for_unit,
                floors * price * s.settings[0].units * for_grant,
            )
            weight = due if demand.need < np.inf else max(due, weight)
            for h in range(scores.shape[1]):
                scores[n, h] = weight * rates[n, h] if s.allowed[n, h] else -np.inf
        arm.reward_price += max(demand.floor_bid * at_par - weight, 0.0)


@stage
def _keeps_deadline(s: Arrays, run: int, n: int) -> bool:
    return s.claims[n].deadline > 0 and not set_aside(s.admissions[run, n, DEADLINE])


@stage
def _whole_slot(s: Arrays, run: int, n: int) -> float:
    return float(max(s.loads[run][n].level_now * s.settings[0].units, 1e-100))


@stage
def _going_price(s: Arrays, run: int) -> float:
    """A running geometric mean of the highest ordinary bids, which is less where those leave units over."""
    arms, demands, scores, cell = s.arms[run], s.demands[run], s.scores[run], s.totals[run]
    highest, wanted, worth, units = np.zeros(scores.shape[1]), 0.0, 0.0, 0
    for n in range(len(arms)):
        capped = demands[n].allowed < min(demands[n].need, _whole_slot(s, run, n))
        if arms[n].available and not (capped or _keeps_deadline(s, run, n)):
            if arms[n].is_flow:
                wanted += min(
                    demands[n].need / _whole_slot(s, run, n), demands[n].max_units * s.claims[n].part
                )
            else:
                wanted += s.claims[n].part
            for h in range(len(highest)):
                highest[h] = max(highest[h], scores[n, h])
    for h, capacity in enumerate(s.capacities):
        worth, units = worth + highest[h] * capacity, units + capacity
    if worth > 0 and wanted > 0:
        now, span = np.log(worth / units * min(wanted, 1.0)), np.log(PRICE_RANGE)
        cell.unit_prices = min(cell.unit_prices + 1, int(PRICE * s.settings[0].second))
        cell.log_unit_price += (now - cell.log_unit_price) / cell.unit_prices
        cell.log_unit_price = min(max(cell.log_unit_price, now - span), now + span)
    return float(np.exp(cell.log_unit_price))
