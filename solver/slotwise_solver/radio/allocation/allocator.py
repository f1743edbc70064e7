"""Who gets each unit of a slot. An arm's units are worth

    weight x min(need, what they carry) + premium x min(claim, what they carry)
        + the sum of their own values + a bonus if there are any.

They carry the sum of their rates or, under worst-unit coding, their count times the lowest of its user's. The
best allocation is NP-hard even without that coding. It is plain only if the highest bidders can fill whole
resources, as full buffers do. Otherwise we hand units out greedily, which on one resource is the best, and on
several improve on that by `exchanges`.

Where grants are few, the users who may have one are chosen first (`grantees`). Where each user's units must
be adjacent, `runs` places them.
"""

import numpy as np

from slotwise_solver.core.arrays import Ints
from slotwise_solver.core.jit import stage
from slotwise_solver.radio.allocation import exchanges, grantees, runs
from slotwise_solver.radio.allocation.greedy import fill, to_the_highest
from slotwise_solver.radio.allocation.holdings import (
    NOBODY,
    ONE,
    Holdings,
    move,
    on_offer,
    release,
    trim,
    wants,
)


@stage
def allocate(held: Holdings, order: Ints, max_grants: int, contiguous: bool) -> None:
    """Fill in the `grants`, and in the `bids` their count and what they can carry.

    The first in `order` wins ties. No limit is passed, and but inside a run, no arm has a unit without which
    its need would still be met.
    """
    bids, width, count = held.bids, len(held.free), 0
    for n in order:
        bidding = False
        for h in range(width):
            bidding |= held.values[n, h] > -np.inf
        order[count], count = n, count + bidding
    order = order[: count * (max_grants > 0)]
    if contiguous and width > 1:
        runs.place(held, order, max_grants)
        return
    if max_grants < len(order):
        order = grantees.arms_of(held, order, grantees.choose(held, order, max_grants)[:max_grants])
    if to_the_highest(held, order):
        return
    release(held)
    fill(held, order, NOBODY)
    if width > 1:
        exchanges.improve(held, order)
    for _ in range(8):
        if not trim(held, False):
            break
        fill(held, order, NOBODY)
    for n in order:
        for h in range(width):
            if not bids[n].many and wants(held, n, h, on_offer(held, n, h, NOBODY)):
                move(held, n, h, ONE)
