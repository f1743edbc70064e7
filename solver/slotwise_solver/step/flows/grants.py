"""Select, in a cell with flows: an auction of the units in each run."""

from typing import Any

import numpy as np

from slotwise_solver.base.arrays import Floats, Ints
from slotwise_solver.cells.flows import Flows
from slotwise_solver.promises.promise import Quantity
from slotwise_solver.step.flows.bidding import auction
from slotwise_solver.step.flows.deadline_index import PRICE
from slotwise_solver.step.memory import Memory
from slotwise_solver.step.policy import LivePlan
from slotwise_solver.step.situation import FlowSlot, Situation


def grant(
    plan: LivePlan,
    flows: Flows,
    situation: Situation,
    slot: FlowSlot,
    scores: Floats,
    prices: Floats | None,
    capacities: Ints,
    seniority: Floats,
) -> tuple[Ints, Floats, Floats, Memory]:
    """The units [..., N, H], the Mbit/s that they carry [..., N], the guard's boosts, and the memory."""
    memory, boosts = situation.memory, np.zeros(scores.shape)
    if plan.guard and prices is not None and not flows.alone:
        calm = prices.copy()
        calm[Quantity.WAIT] = 0.0
        boosts = plan.guard.boosts(calm, situation, scores)
    prices = np.moveaxis(np.zeros((5, *memory.shape)) if prices is None else prices, 0, -2).copy()
    unit_prices = np.stack([memory.total(name) for name in PRICE], axis=-1)
    grants, carried = np.zeros(scores.shape, np.int64), np.zeros(memory.shape)
    arrays = (boosts, unit_prices, scores, prices, slot.rates, slot.needs, situation.available, seniority)
    fixed = (capacities, flows, plan.own.by_unit and not plan.weighs_fairly, plan.own.fills)
    for run in np.ndindex(memory.shape[:-1]):
        own: list[Any] = [*(array[run] for array in arrays), *fixed]
        grants[run], carried[run] = auction(*own)
    totals = dict(zip(PRICE, np.moveaxis(unit_prices, -1, 0), strict=True)) if flows.any_timed else None
    return grants, carried, boosts, memory.updated({"units": grants.sum(axis=-1), "carried": carried}, totals)
