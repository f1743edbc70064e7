"""What a Mbit/s is worth to a flow with a deadline, under `auto`.

Let x be the part of the deadline that will have passed once the queue is empty, were the flow given the whole
band from now. For a unit at its mean rate, or for its whole queue if that is less, it bids

    the running price of a unit  x  PATIENCE / sqrt(1 - x).

So at first it takes only the resources on which it is well above its mean, or which nobody else wants. It
pays the going price at about two thirds of its deadline, and at the end nearly twenty times that.
"""

import numpy as np

from slotwise_solver.base.arrays import Floats, Ints
from slotwise_solver.base.jit import kernel
from slotwise_solver.cells.flows import Flows
from slotwise_solver.step.memory import Memory
from slotwise_solver.step.situation import FlowSlot

PRICE = ("unit_prices", "log_unit_price")

_PATIENCE, _LAST_MOMENT, _MEAN_SLOTS, _PRICE_SLOTS = 0.6, 0.001, 1000, 100
_OVERDUE = 100.0  # the factor's rise for each further deadline that has passed, up to one


def weights(flows: Flows, memory: Memory, slot: FlowSlot) -> tuple[Floats, Memory]:
    """[..., N], and the memory with this slot's levels in the means."""
    found, prices = np.empty(memory.shape), memory.draft_total("log_unit_price")
    seen, mean = memory.draft("level_slots", np.int64), memory.draft("level_mean", np.float64)
    for run in np.ndindex(memory.shape[:-1]):
        told = (slot.rates[run], slot.needs[run], slot.delays[run])
        weigh(found[run], seen[run], mean[run], *told, flows, float(prices[run]))
    return found, memory.updated({"level_slots": seen, "level_mean": mean})


@kernel
def weigh(
    weights: Floats,
    seen: Ints,
    means: Floats,
    rates: Floats,
    needs: Floats,
    delays: Floats,
    flows: Flows,
    log_price: float,
) -> None:
    """A flow without a deadline gets 1, which the objective's gradient then multiplies."""
    price = np.exp(log_price)
    for n in range(len(weights)):
        carrying, total = 0, 0.0
        for rate in rates[n]:
            carrying, total = carrying + (rate != 0), total + rate
        if carrying:
            seen[n] += 1
            means[n] += (total / carrying - means[n]) / min(seen[n], _MEAN_SLOTS)
        weights[n] = 1.0
        if flows.timed[n]:
            mean = max(means[n], 1e-100)
            draining = needs[n] / (mean * flows.units[n]) * flows.slot_ms if needs[n] < np.inf else 0.0
            used = min((delays[n] + draining) / flows.deadlines[n], 2.0)
            factor = _PATIENCE / np.sqrt(max(1 - used, _LAST_MOMENT)) + _OVERDUE * max(used - 1, 0.0)
            weights[n] = price * factor / max(min(mean, needs[n]), 1e-100)


@kernel
def follow_price(
    price: Floats, bids: Floats, rates: Floats, needs: Floats, flows: Flows, capacities: Ints
) -> None:
    """`price` follows a unit's worth to the arms without a deadline, while they want one.

    It holds a count, and the logarithm of the running geometric mean. `bids` is [N, H].
    """
    worth = 0.0
    for h in range(len(capacities)):
        offer = 0.0
        for n in range(len(needs)):
            if not flows.timed[n] and bids[n, h] > offer:
                filled = min(needs[n] / max(rates[n, h], 1e-100), 1.0) if flows.is_flow[n] else 1.0
                offer = max(offer, bids[n, h] * filled)
        worth += offer * capacities[h]
    if worth > 0:
        price[0] += 1
        price[1] += (np.log(worth / capacities.sum()) - price[1]) / min(price[0], _PRICE_SLOTS)
