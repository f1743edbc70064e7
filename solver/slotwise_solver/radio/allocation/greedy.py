"""Handing out units one bid at a time."""

import heapq

import numpy as np

from slotwise_solver.core.arrays import Ints
from slotwise_solver.core.jit import kernel, leaf
from slotwise_solver.radio.allocation.holdings import NOBODY, ONE, Holdings, change, move, on_offer, wants


@kernel
def to_the_highest(held: Holdings, order: Ints) -> bool:
    """Give each resource whole to its highest bid. True if all fill theirs, so that no way is better."""
    for n in order:
        bid = held.bids[n]
        if (
            bid.bonus
            or bid.claim
            or not bid.many
            or (bid.weight < 0 and (bid.need < np.inf or bid.worst_unit))
        ):
            return False
    for h in range(len(held.free)):
        winner, highest, units = NOBODY, 0.0, held.free[h]
        for n in order:
            offer = held.values[n, h] + held.bids[n].weight * held.rates[n, h]
            if offer > highest:
                winner, highest = n, offer
        if winner != NOBODY and units:
            bid, rate = held.bids[winner], held.rates[winner, h]
            if bid.total + units * rate > bid.need or bid.units + units > bid.most:
                return False
            if bid.worst_unit and ((bid.units and bid.lowest != rate) or bid.sibling != winner):
                return False
            if on_offer(held, winner, h, NOBODY) < units:
                return False
            move(held, winner, h, units)
    return True


@leaf
def _best_free(held: Holdings, n: int) -> tuple[float, int, int]:
    """The arm's best gain for each unit from the free ones, with the resource and the units."""
    best, where, taken = 0.0, 0, 0
    for h in range(len(held.free)):
        units = wants(held, n, h, on_offer(held, n, h, NOBODY))
        gain = change(held, n, h, units) / units if units else 0.0
        if gain > best:
            best, where, taken = gain, h, units
    return best, where, taken


@kernel
def fill(held: Holdings, order: Ints, but: int) -> float:
    """Hand out the free units, the best gain first. An arm's gain only falls as others take theirs."""
    queue, gained, left = [(0.0, 0)][:0], 0.0, held.free.sum()
    for place in range(len(order) if left else 0):
        gain = _best_free(held, order[place])[0]
        if gain > 0 and order[place] != but:
            heapq.heappush(queue, (-gain, place))
    while queue and left and (but == NOBODY or held.search[0].moves < len(held.journal) // 2):
        known, place = heapq.heappop(queue)
        gain, h, units = _best_free(held, order[place])
        if gain >= -known:
            gained, left = gained + move(held, order[place], h, units), left - units
            gain = _best_free(held, order[place])[0]
        if gain > 0:
            heapq.heappush(queue, (-gain, place))
    return gained


@kernel
def give_leftovers(held: Holdings, order: Ints) -> None:
    """An arm that takes one unit gets one that is left, even at a loss."""
    for n in order:
        for h in range(len(held.free) * (not held.bids[n].many)):
            if wants(held, n, h, on_offer(held, n, h, NOBODY)):
                move(held, n, h, ONE)
