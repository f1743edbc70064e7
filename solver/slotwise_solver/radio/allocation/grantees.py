"""Which users get the slot's few grants.

The worth of a set of users is that of the greedy allocation among them. A user adds less to a larger set, so
the set is built greedily too, asking again only the one that added most before (Minoux 1978). Users are then
exchanged, until that no longer helps or a fixed amount of work is done.
"""

import numpy as np

from slotwise_solver.core.arrays import Floats, Ints
from slotwise_solver.core.jit import kernel, stage
from slotwise_solver.core.sorting import stable_order
from slotwise_solver.radio.allocation.greedy import fill
from slotwise_solver.radio.allocation.holdings import NOBODY, Holdings, release

_WORK, _EXCHANGE_WORK = 60_000, 6_000  # evaluations of a bid
_OUTSIDERS = 8  # users that win nothing without the limit, and are tried all the same


@kernel
def arms_of(held: Holdings, order: Ints, users: Ints) -> Ints:
    """Those in `order` that belong to these users, each of which is named by its first arm."""
    bids, arms, count = held.bids, np.empty(len(order), np.int64), 0
    for user in users:
        bids[user].chosen = True
    for n in order:
        arms[count], count = n, count + bids[bids[n].user].chosen
    for user in users:
        bids[user].chosen = False
    return arms[:count]


@kernel
def choose(held: Holdings, order: Ints, most: int) -> Ints:
    """The users that are worth trying, with the best set of `most` first. Nothing is held afterwards."""
    users, gains, winners = _candidates(held, order)
    if winners > most:
        order, held.search[0].work = arms_of(held, order, users), 0
        worth = _build(held, order, users, gains, most)
        _exchange(held, order, users, most, worth)
    return users


@stage
def _candidates(held: Holdings, order: Ints) -> tuple[Ints, Floats, int]:
    """The users that win units without the limit and some more, the most that each adds, and how many won."""
    bids, size = held.bids, len(held.bids)
    alone, won, users, count = np.full(size, -1.0), np.zeros(size), np.empty(size, np.int64), 0
    for n in order:
        bid, carried, value = bids[n], 0.0, 0.0
        for h in range(len(held.free)):
            if held.values[n, h] > -np.inf:
                carried, value = carried + held.free[h] * held.rates[n, h], max(value, held.values[n, h])
        if alone[bid.user] < 0:
            users[count], alone[bid.user], count = bid.user, 0.0, count + 1
        most = max(bid.weight, 0.0) * min(carried, bid.need) + value * (bid.most if bid.many else 1.0)
        alone[bid.user] += most + bid.premium * bid.claim + bid.bonus
    fill(held, order, NOBODY)
    for n in order:
        won[bids[n].user] += max(bids[n].worth, 1e-100) if bids[n].units else 0.0
    release(held)
    keys, winners = np.empty(count), 0
    for place in range(count):
        user = users[place]
        keys[place], winners = -won[user] if won[user] else 1 / alone[user], winners + (won[user] > 0)
    best = stable_order(keys)[: winners + _OUTSIDERS]
    gains = np.empty(len(best))
    for place in range(len(best)):
        best[place] = users[best[place]]
        gains[place] = alone[best[place]]
    return best, gains, winners


@stage
def _worth(held: Holdings, order: Ints, users: Ints) -> float:
    worth = fill(held, arms_of(held, order, users), NOBODY)
    release(held)
    return worth


@stage
def _build(held: Holdings, order: Ints, users: Ints, gains: Floats, most: int) -> float:
    """Bring the set to the front, and return its worth. Once the work is done, an old gain is believed."""
    asked, count, worth = np.full(len(users), -1), 0, 0.0
    while count < most:
        best = count
        for place in range(count, len(users)):
            best = place if gains[place] > gains[best] * (1 + 1e-11) + 1e-300 else best
        for place in range(best, count, -1):  # the others keep their order, which breaks ties
            users[place], users[place - 1] = users[place - 1], users[place]
            gains[place], gains[place - 1] = gains[place - 1], gains[place]
            asked[place], asked[place - 1] = asked[place - 1], asked[place]
        if asked[count] == count or held.search[0].work > _WORK:
            worth, count = worth + gains[count], count + 1
        else:
            gains[count], asked[count] = max(_worth(held, order, users[: count + 1]) - worth, 0.0), count
    return worth


@stage
def _exchange(held: Holdings, order: Ints, users: Ints, most: int, worth: float) -> None:
    search, improving = held.search[0], most > 1
    limit = min(search.work + _EXCHANGE_WORK, _WORK)
    while improving:
        improving = False
        for outside in range(most, len(users)):
            for inside in range(most):
                if search.work > limit:
                    return
                users[inside], users[outside] = users[outside], users[inside]
                found = _worth(held, order, users[:most])
                if found > worth * (1 + 1e-11):
                    worth, improving = found, True
                else:
                    users[inside], users[outside] = users[outside], users[inside]
