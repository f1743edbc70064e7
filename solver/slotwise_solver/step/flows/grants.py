"""Select, in a cell with flows: turn scores and prices into bids, and allocate the units."""

import numpy as np

from slotwise_solver.base.arrays import Floats, Ints, owned
from slotwise_solver.cells.flows import Flows
from slotwise_solver.promises.promise import Quantity
from slotwise_solver.step.flows.allocation import allocate
from slotwise_solver.step.flows.book import Bids
from slotwise_solver.step.memory import Memory
from slotwise_solver.step.policy import LivePlan
from slotwise_solver.step.selection import bids
from slotwise_solver.step.situation import FlowSlot, Situation

_PRICE_SLOTS = 100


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
    is_flow, usable, memory = flows.is_flow, slot.rates > 0, situation.memory
    share, reward, _, urgency = np.zeros((4, *memory.shape)) if prices is None else prices[:4].copy()
    boosts = np.zeros(scores.shape)
    if plan.guard and prices is not None:
        prices[Quantity.WAIT] = 0.0  # it counts once, however many units follow
        boosts = plan.guard.boosts(prices, situation, scores)
        boosts = np.where(
            is_flow[:, None], (share[..., None] + reward[..., None] * slot.rates) * usable, boosts
        )
    totals = scores + boosts
    sizes = np.abs(np.where(np.isfinite(totals) & situation.available[..., None], totals, 0.0)).max(axis=-1)
    first = urgency * (4 * sizes.sum(axis=-1, keepdims=True) + 1e-300)

    best = np.where(usable, scores, 0.0).max(axis=-1)
    per_rate = best / np.maximum(slot.rates.max(axis=-1), 1e-300)
    if plan.own.by_unit and not plan.weighs_fairly:  # a trace of weight remains, to pick its better resources
        share, per_rate = share + best, 1e-6 * per_rate
    single = (
        bids(scores, boosts + first[..., None], situation.available, fills=plan.own.fills) - first[..., None]
    )
    per_unit = np.where(is_flow[:, None], np.where(usable, share[..., None], -np.inf), single)

    grants, carried = np.zeros(scores.shape, np.int64), np.zeros(memory.shape)
    needs, weights = owned(slot.needs), (per_rate + reward) * is_flow
    rates, per_unit = owned(slot.rates), owned(per_unit)
    for run in np.ndindex(memory.shape[:-1]):
        own = Bids(rates[run], per_unit[run], needs[run], weights[run], first[run], is_flow, flows.worst_unit)
        order = np.argsort(-seniority[run])
        grants[run], carried[run] = allocate(
            own, capacities, order[(per_unit[run].max(axis=1) > -np.inf)[order]]
        )

    memory = memory.updated({"units": grants.sum(axis=-1), "carried": carried})
    if flows.timed.any():
        memory = _follow_price(
            flows, memory, slot, np.where(situation.available[..., None], totals, 0.0), capacities
        )
    return grants, carried, boosts + first[..., None], memory


def _follow_price(flows: Flows, memory: Memory, slot: FlowSlot, totals: Floats, capacities: Ints) -> Memory:
    """The running geometric mean of a unit's worth to the arms without a deadline, while they want one."""
    filled = np.where(
        flows.is_flow[:, None], np.minimum(slot.needs[..., None] / np.maximum(slot.rates, 1e-100), 1), 1
    )
    offers = np.where(flows.timed[:, None], 0.0, np.maximum(totals, 0.0) * filled).max(axis=-2)
    worth = offers @ capacities / max(capacities.sum(), 1)
    seen, before = memory.total("unit_prices") + (worth > 0), memory.total("log_unit_price")
    moved = before + (np.log(np.maximum(worth, 1e-300)) - before) / np.clip(seen, 1, _PRICE_SLOTS)
    return memory.updated({}, {"unit_prices": seen, "log_unit_price": np.where(worth > 0, moved, before)})
