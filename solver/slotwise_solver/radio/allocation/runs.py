"""Grants in which each user's units are adjacent, along the resources in their order.

A user's run may begin and end inside a resource. It has all of those between, and no other run crosses the
same edges. The band is cut into pieces, which in a narrow one are single units, and `sequences` deals them
out. Users that need less than a piece would waste the rest, so they are first packed at the band's lower end.
What is left over goes to whoever may still take it.
"""

import numpy as np

from slotwise_solver.core.arrays import Floats, Ints
from slotwise_solver.core.jit import kernel, leaf, stage
from slotwise_solver.core.sorting import stable_order
from slotwise_solver.radio.allocation import grantees
from slotwise_solver.radio.allocation.greedy import fill
from slotwise_solver.radio.allocation.holdings import (
    ENOUGH,
    NOBODY,
    Holdings,
    bits_worth,
    change,
    move,
    on_offer,
    release,
    trim,
    wants,
)
from slotwise_solver.radio.allocation.sequences import best_runs

_PIECES = 32  # about so many, and at least one for each resource
_MOST_USERS = 40  # that compete for pieces


@kernel
def place(held: Holdings, order: Ints, most: int) -> None:
    capacities, piece = held.free.copy(), max(-(-held.free.sum() // _PIECES), 1)
    users, lowest = grantees.choose(held, order, most if piece > 1 else len(order)), 0
    left = most
    if piece > 1:
        users, lowest, packed = _pack(held, order, users, most, piece)
        left -= packed
    resources, sizes = _pieces(held.free, lowest, piece)
    users = users[:_MOST_USERS]
    worths = np.full((len(users), len(sizes) + 1, len(sizes) + 1), -np.inf)
    for k in range(len(users)):
        _tabulate(held, _by_bid(held, order, users[k : k + 1]), resources, sizes, worths[k])
    runs, keys = best_runs(worths, left), np.zeros(min(left, len(users)))
    for k, (user, first, last) in enumerate(runs):
        keys[k] = -worths[user, first, last] / sizes[first:last].sum()
    for k in stable_order(keys[: len(runs)]):  # where a slice's units run out, the least worthy goes short
        arms = _by_bid(held, order, users[runs[k, 0] : runs[k, 0] + 1])
        for at in range(runs[k, 1], runs[k, 2]):
            if _give(held, arms, resources[at], sizes[at]) < sizes[at]:
                break
    trim(held, True)
    _hand_out_the_rest(held, order, capacities, most)
    trim(held, True)


@stage
def _by_bid(held: Holdings, order: Ints, user: Ints) -> Ints:
    """A user's arms that want units, the highest bid first."""
    arms = grantees.arms_of(held, order, user)
    keys, wanting = np.full(len(arms), np.inf), 0
    for k, n in enumerate(arms):
        bid = held.bids[n]
        for h in range(len(held.free)):
            keys[k] = min(
                keys[k], -held.values[n, h] - (bid.weight + bid.premium) * held.rates[n, h] - bid.bonus
            )
        wanting += keys[k] < 0
    best = stable_order(keys)[:wanting]
    for k in range(wanting):
        best[k] = arms[best[k]]
    return best


@leaf
def _give(held: Holdings, arms: Ints, h: int, units: int) -> int:
    """Returns how many the arms took."""
    left = units
    for n in arms:
        taken = wants(held, n, h, min(left, on_offer(held, n, h, NOBODY)))
        while taken:
            move(held, n, h, taken)
            left -= taken
            taken = wants(held, n, h, min(left, on_offer(held, n, h, NOBODY)))
    return units - left


@stage
def _pack(held: Holdings, order: Ints, users: Ints, most: int, piece: int) -> tuple[Ints, int, int]:
    """Serve the small users that win without runs. Returns the others, the last resource, and how many."""
    bids, won = held.bids, np.zeros(len(held.bids), np.bool_)
    fill(held, grantees.arms_of(held, order, users[:most]), NOBODY)
    for n in order:
        won[bids[n].user] |= bids[n].units > 0
    release(held)
    h, others = 0, 0
    for k, user in enumerate(users):
        arms, packed = _by_bid(held, order, users[k : k + 1]), False
        for g in range(h, len(held.free) * won[user]):
            units = 0.0
            for n in arms:
                enough = min(np.ceil(bids[n].need / held.rates[n, g] * ENOUGH), bids[n].most)
                units += np.inf if held.values[n, g] == -np.inf else enough if bids[n].many else 1.0
            if units <= held.free[g] or (held.free[g] and units >= piece):
                packed = units < piece and _give(held, arms, g, int(units)) > 0
                h = g if packed else h
                break
        users[others], others = user, others + (not packed)
    return users[:others], h, len(users) - others


@stage
def _pieces(free: Ints, lowest: int, piece: int) -> tuple[Ints, Ints]:
    """Each one's resource and units. A resource without any is a piece that no run can pass."""
    room = len(free) + free.sum() // piece
    resources, sizes, count = np.empty(room, np.int64), np.empty(room, np.int64), 0
    for h in range(lowest, len(free)):
        parts = max(-(-free[h] // piece), 1)
        for part in range(parts):
            resources[count], sizes[count], count = h, (free[h] + part) // parts, count + 1
    return resources[:count], sizes[:count]


@stage
def _tabulate(held: Holdings, arms: Ints, resources: Ints, sizes: Ints, worths: Floats) -> None:
    """About what each run is worth to a user: its arms fill it in turn, at their rates over all of it."""
    sums, lowest, values = np.empty(len(arms)), np.empty(len(arms)), np.empty(len(arms))
    for first in range(len(sizes)):
        units = 0
        for at in range(first, len(sizes)):
            h, units = resources[at], units + sizes[at]
            worth, left, wanting = 0.0, 1.0 * units, False
            for k, n in enumerate(arms):
                if at == first:
                    sums[k], lowest[k], values[k] = 0.0, np.inf, 0.0
                bid, rate = held.bids[n], held.rates[n, h]
                sums[k], lowest[k] = sums[k] + sizes[at] * rate, min(lowest[k], rate)
                values[k] += sizes[at] * held.values[n, h]
                if values[k] > -np.inf:
                    rate = lowest[k] if bid.worst_unit else sums[k] / units
                    enough = min(np.ceil(bid.need / rate * ENOUGH), bid.most) if bid.many else 1.0
                    taken, wanting = min(enough, left), wanting or enough > left
                    worth += bits_worth(bid, taken * rate) + taken * values[k] / units
                    worth, left = worth + bid.bonus * (taken > 0), left - taken
            if not sizes[at] or left >= sizes[at]:
                break
            worths[first, at + 1] = worth
            if not wanting:
                break


@stage
def _hand_out_the_rest(held: Holdings, order: Ints, capacities: Ints, most: int) -> None:
    bids, width = held.bids, len(capacities)
    owned, served = np.zeros((len(bids), width), np.int64), np.zeros(len(bids), np.bool_)
    for n in held.holders[: held.search[0].holders]:
        for h in range(width):
            owned[bids[n].user, h] += held.grants[n, h]
            most -= held.grants[n, h] > 0 and not served[bids[n].user]
            served[bids[n].user] |= held.grants[n, h] > 0
    for turn in range(2 * width):
        h = turn if turn < width else 2 * width - 1 - turn
        while held.free[h]:
            best, taker, taken = 0.0, NOBODY, 0
            for n in order:
                units, user = wants(held, n, h, on_offer(held, n, h, NOBODY)), bids[n].user
                gain = change(held, n, h, units) / units if units and (served[user] or most) else 0.0
                gain = max(gain, 1e-300) if gain and not bids[n].many else gain
                if gain > best and (not served[user] or _may_extend(owned, capacities, user, h)):
                    best, taker, taken = gain, n, units
            if not taken:
                break
            move(held, taker, h, taken)
            user = bids[taker].user
            owned[user, h], most, served[user] = owned[user, h] + taken, most - (not served[user]), True


@leaf
def _may_extend(owned: Ints, capacities: Ints, user: int, h: int) -> bool:
    """Whether the user's units are still a run with one more of h. `owned` is [users, H]."""
    if owned[user, h]:
        return True
    for side in (-1, 1):
        end, inner = h + side, h + 2 * side
        if 0 <= end < len(capacities) and owned[user, end]:
            if 0 <= inner < len(capacities) and owned[user, inner] and owned[user, end] < capacities[end]:
                return False
            crossed = False
            for other in range(len(owned)):
                crossed |= owned[other, h] > 0 and owned[other, end] > 0
            return not crossed
    return False
