"""A slice's floor and cap are promises too. In a cell without flows, their price falls on all of its arms.

Its shares are of the capacity that was offered. It is owed no more than it could have used, so an idle slice
saves up no claim.
"""

from typing import Any, NamedTuple

import numpy as np

from slotwise_solver.bandits.guard import constants, prices
from slotwise_solver.bandits.guard.records import KIND, Prices, QueueTerms, VirtualQueue
from slotwise_solver.core.arrays import Bools, Floats, Ints
from slotwise_solver.core.bundles import bundle
from slotwise_solver.core.cells.slices import Member, Slices
from slotwise_solver.core.context import SlotContext
from slotwise_solver.core.jit import kernel
from slotwise_solver.core.promises.promise import Quantity
from slotwise_solver.core.records import Rows, Runs
from slotwise_solver.core.state import Candidate, Clock, SliceUse

_KINDS = np.array(
    [(*constants.SLICE_FLOOR, Quantity.SHARE, -1), (*constants.SLICE_CAP, Quantity.SHARE, 1)], KIND
)


class _Arrays(NamedTuple):
    kinds: Any  # [2]: the floor, and the cap.
    terms: Runs[QueueTerms]  # [2, slices]
    members: Rows[Member]
    allowed: Bools
    capacities: Ints
    clock: Rows[Clock]
    arms: Runs[Candidate]
    uses: Runs[SliceUse]
    queues: Any  # [2, R, slices] of `VirtualQueue`
    prices: Runs[Prices]


def arrays(context: SlotContext, slices: Slices) -> _Arrays:
    limits = np.array([slices.least, slices.most])
    pace = np.where(limits == [[1], [0]], 0.0, np.maximum(limits, 1e-9))
    terms: Any = QueueTerms.of(budget=limits * [[-1], [1]], step=1, pace=pace, room=np.inf, planned=np.nan)
    return bundle(
        _Arrays(
            kinds=_KINDS,
            terms=terms,
            members=slices.members,
            allowed=context.cell.access.allowed,
            capacities=context.capacities,
            clock=context.memory[Clock],
            arms=context.arms,
            uses=context.slice_uses,
            queues=context.slices.stacked(VirtualQueue, ("floor", "cap")),
            prices=context.memory.runs(Prices),
        )
    )


@kernel
def price(s: _Arrays, spreads: Floats) -> None:
    """Enter the last slot in the slices' virtual queues, and add to their arms' prices."""
    members, allowed, capacities = s.members, s.allowed, s.capacities
    for run in range(len(spreads)):
        arms, uses, charged, offered = s.arms[run], s.uses[run], s.prices[run], s.clock[run].offered
        found = np.zeros(len(uses))
        for k in range(len(uses)):
            use = uses[k]
            for side in range(2):
                own, kind, queue = s.terms[side][k], s.kinds[side], s.queues[side, run, k]
                budget = own.budget * offered
                seen = use.last_used + (max(-budget - use.wanted, 0.0) if kind.sign < 0 else 0.0)
                excess = kind.sign * seen - budget if use.slots and offered else np.nan
                each = prices.update(queue, own, kind, excess, use.slots, 1.0, own.pace, spreads[run])[0]
                found[k] -= kind.sign * each
            use.wanted = 0.0
        for n in range(len(members)):
            if members[n].slice >= 0:
                room = 0
                for h in range(len(capacities)):
                    room += capacities[h] * allowed[n, h]
                charged[n].share += found[members[n].slice] * members[n].weight
                uses[members[n].slice].wanted += members[n].part * (
                    room > 0 and arms[n].available and arms[n].usable
                )
