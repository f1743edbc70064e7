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

from slotwise_solver.core.arrays import Ints
from slotwise_solver.radio.allocation import exchanges, grantees, runs
from slotwise_solver.radio.allocation.greedy import fill, give_leftovers, to_the_highest
from slotwise_solver.radio.allocation.holdings import NOBODY, Holdings, release, trim

_TRIMS = 8  # The most times that spare units are taken back and handed out again.


def allocate(held: Holdings, order: Ints, resources: int, max_grants: int, contiguous: bool) -> None:
    """Fill in the `grants`, and in the `bids` their count and what they can carry.

    `order` has the bidders, and the first wins ties. No limit is passed. Except inside a run, no arm has a
    unit without which its need would still be met. Each method is a kernel of its own, so that a cell
    compiles only those that it needs.
    """
    if not max_grants:
        return
    if contiguous and resources > 1:
        runs.place(held, order, max_grants)
        return
    if max_grants < len(order):
        order = grantees.arms_of(held, order, grantees.choose(held, order, max_grants)[:max_grants])
    if to_the_highest(held, order):
        return
    release(held)
    fill(held, order, NOBODY)
    if resources > 1:
        exchanges.improve(held, order)
    for _ in range(_TRIMS):
        if not trim(held, False):
            break
        fill(held, order, NOBODY)
    give_leftovers(held, order)
