"""Where the two schedulers meet: bandit arms in the flow rule's admission, and in the radio's allocation.

A bandit arm takes one unit. So to the rule it is a full buffer whose rate is its reward, and to the allocator
a bid for one unit.
"""

from typing import Any, NamedTuple

import numpy as np

from slotwise_solver.bandits.guard import Guard
from slotwise_solver.bandits.guard.records import RateAdmission, VirtualQueue
from slotwise_solver.bandits.selection import will_bid
from slotwise_solver.core.arrays import Bools, Floats, Ints
from slotwise_solver.core.bundles import bundle
from slotwise_solver.core.context import SlotContext
from slotwise_solver.core.jit import kernel
from slotwise_solver.core.promises.promise import Quantity
from slotwise_solver.core.records import Rows
from slotwise_solver.core.state import Candidate
from slotwise_solver.radio.intake import summarise_rates
from slotwise_solver.radio.records import MIN_RATE, Radio


class _Arrays(NamedTuple):
    """Of one run."""

    bandits: Ints  # The places of the arms that are no flows.
    fills: bool  # As in `Policy`.
    gains: Floats  # [rows, H]: what a unit earns.
    capacities: Ints  # Of a full slot.
    allowed: Bools
    arms: Rows[Candidate]
    scores: Floats
    boosts: Floats
    rate_queues: Any  # The guard's `VirtualQueue`s of the floors on rates, or empty.
    admissions: Rows[RateAdmission]


def arrays(context: SlotContext, guard: Guard, fills: bool, run: int) -> _Arrays:
    cell, memory = context.cell, context.memory
    floors = [a for a in guard.accounts if a.promise.quantity == Quantity.REWARD and a.promise.floor]
    return bundle(
        _Arrays(
            bandits=np.flatnonzero(~cell.terms["is_flow"]),
            fills=fills,
            gains=guard.effects[0],
            capacities=cell.access.capacities,
            allowed=cell.access.allowed,
            arms=context.arms[run],
            scores=context.scores[run],
            boosts=context.boosts[run],
            rate_queues=memory[floors[-1].key][run] if floors else VirtualQueue.zeros(0),
            admissions=memory.runs(RateAdmission)[run],
        )
    )


@kernel
def describe(s: _Arrays, radio: Radio) -> None:
    """Tell the rule what the bandit arms ask for, and how far the guard finds their floors behind."""
    for n in s.bandits:
        demand = radio.demands[n]
        demand.available = s.arms[n].available
        demand.need, demand.max_units, demand.silent, demand.transmissions = (
            np.inf,
            np.inf,
            not demand.available,
            1.0,
        )
        summarise_rates(demand, s.gains[s.arms[n].row], s.capacities, s.allowed[n])
        if len(s.rate_queues):
            radio.buckets[n].rate_debt = s.rate_queues[n].length


@kernel
def pass_on_admissions(s: _Arrays, radio: Radio) -> None:
    """Tell the guard which floors the rule has not admitted."""
    for n in s.bandits:
        promise = radio.admissions[n, MIN_RATE]
        s.admissions[n].barred, s.admissions[n].suspended = promise.barred_s > 0, promise.suspended > 0


@kernel
def bid(s: _Arrays, values: Floats) -> None:
    """Fill in the bandit arms' `values` [N, H] of a unit. One served at a loss bids next to nothing."""
    for n in s.bandits:
        arm = s.arms[n]
        for h in range(values.shape[1]):
            score, boost = s.scores[n, h], s.boosts[n, h]
            bids = will_bid(arm, score, boost + arm.urgency, s.fills)
            values[n, h] = max(score + boost, 1e-100) if bids else -np.inf
