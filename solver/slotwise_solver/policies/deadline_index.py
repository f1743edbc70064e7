"""What a Mbit/s is worth to a flow with a deadline, under `auto`.

Let x be the part of the deadline that will have passed once the queue is empty, were the flow given the whole
band from now. For a unit at its mean rate, or for its whole queue if that is less, it bids

    the running price of a unit  x  PATIENCE / sqrt(1 - x).

So at first it takes only the resources on which it is well above its mean, or which nobody else wants. It
pays the going price at about two thirds of its deadline, and at the end nearly twenty times that.
"""

import numpy as np

from slotwise_solver.base.arrays import Floats
from slotwise_solver.cells.flows import Flows
from slotwise_solver.step.memory import Memory
from slotwise_solver.step.situation import FlowSlot

_PATIENCE, _LAST_MOMENT, _MEAN_SLOTS = 0.6, 0.001, 1000
_OVERDUE = 100.0  # the factor's rise for each further deadline that has passed, up to one


def weights(flows: Flows, memory: Memory, slot: FlowSlot) -> tuple[Floats, Memory]:
    """[..., N], and the memory with this slot's levels in the means."""
    carrying = np.count_nonzero(slot.rates, axis=-1)
    seen, before = memory["level_slots"] + (carrying > 0), memory["level_mean"]
    now = slot.rates.sum(axis=-1) / np.maximum(carrying, 1)
    mean = before + (carrying > 0) * (now - before) / np.clip(seen, 1, _MEAN_SLOTS)
    memory, mean = memory.updated({"level_slots": seen, "level_mean": mean}), np.maximum(mean, 1e-100)

    draining = np.where(slot.needs < np.inf, slot.needs, 0.0) / (mean * flows.units) * flows.slot_ms
    used = np.fmin((slot.delays + draining) / flows.deadlines, 2.0)
    factor = _PATIENCE / np.sqrt(np.maximum(1 - used, _LAST_MOMENT)) + _OVERDUE * np.maximum(used - 1, 0.0)
    price = np.exp(memory.total("log_unit_price"))[..., None]
    return price * factor / np.maximum(np.minimum(mean, slot.needs), 1e-100), memory
