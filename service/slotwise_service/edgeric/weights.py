"""How the gNB shares out a slot, and so which limits we report and which weights we send.

Under `pf_sched` the gNB ranks the users that have data by pending bytes / average^fairness, and last if their
weight is 0. A weight is the most that a user may have, as a part of the slot's resource blocks. Then:

1. It picks users in that order until their blocks add up to the band. It aims at a quarter of the waiting
   users, and counts none for more than that part. A user of weight 0 counts too, although it gets nothing.
   It never aims at or picks more users than its `max_pdschs_per_slot`.
2. It splits the band equally among those that it picked. What one of them cannot use goes to the next.

We cannot set that order, so blocks are lost whenever a long queue is ranked ahead of a short one. The uplink
is shared out in the same way. There a weight limits nothing, but a weight of 0 still ranks its user last.
"""

from collections.abc import Collection, Mapping
from math import ceil
from typing import NamedTuple

from slotwise_service.edgeric.messages import Metrics

GATHER_SLOTS = 8
"""Beside a long queue, a short one has one grant per so many slots, since each may cost half a slot."""

_LEAST_WEIGHT = 0.001  # It keeps a user's rank on the uplink, and allows it one block on the downlink.
_MOST_SHARERS, _LEAST_BLOCKS = 8, 4  # the gNB's own bounds on the users that it aims at, and on their parts
_BLOCKS_PER_SHARER = 12  # A control channel of two symbols has room for one user in so many blocks.
_SPARE_BLOCKS = 2  # for each granted user, since the gNB rounds down, and often has less than the whole band


class Limits(NamedTuple):
    """The `max_grants` and the `max_units` of a report."""

    max_grants: int
    max_units: dict[str, int]


def _most_sharers(units: int) -> int:
    return max(min(units // _BLOCKS_PER_SHARER, _MOST_SHARERS), 1)


def _fewest_sharers(waiting: int, units: int) -> int:
    """Return how many users the gNB picks for a slot if all the `waiting` ones have long queues."""
    aim = max(min(waiting // 4, _most_sharers(units)), 1)
    return ceil(units / max(units // aim, min(units, _LEAST_BLOCKS)))


def limits(
    needs: Mapping[str, int], waiting: int, served: Collection[str], units: int, most_users: int | None
) -> Limits:
    """Return limits under which a decision fills the band, in whichever order the gNB ranks its users.

    Args:
        needs: The blocks that would empty each queue that has data.
        waiting: The number of users for which the gNB has data.
        served: The users that have had a grant in the present period of `GATHER_SLOTS`.
        units: The blocks of the band.
        most_users: The gNB's `max_pdschs_per_slot`, if it is set.
    """
    most_users = most_users or units
    sharers = min(_fewest_sharers(waiting, units), most_users)
    part = ceil(units / sharers)
    max_units = dict.fromkeys(needs, part) if sharers > 1 else {}
    if min(needs.values(), default=part) >= part:
        # There is one grant more, in case a cap keeps a user from its part.
        return Limits(min(sharers + 1, most_users), max_units)
    longest, is_crowded = max(needs.values()), sum(needs.values()) > units
    for user, need in needs.items():
        if need < part / 2 and longest >= part and user in served:
            max_units[user] = 0
        elif need < part and is_crowded:  # the largest equal part of the band that this queue can fill
            max_units[user] = ceil(units / ceil(units / need))
    filled = grants = 0
    for blocks in sorted(filter(None, (max_units.get(user, need) for user, need in needs.items()))):
        grants, filled = grants + (filled < units), filled + blocks
    return Limits(min(max(sharers, min(grants - 1, _most_sharers(units))) + 1, most_users), max_units)


def of_slot(blocks: Mapping[str, int], metrics: Metrics, units: int) -> dict[str, float]:
    """Return a weight for every user, given the `blocks` of those that have a grant."""
    weights = dict.fromkeys(metrics.users, 0.0)
    weights |= dict.fromkeys(_ranked_on_uplink(blocks, metrics, units), _LEAST_WEIGHT)
    if blocks:
        # The spare blocks are fewer than the smallest grant, or the gNB could fill the band without it.
        each, rest = divmod(min(min(blocks.values()) - 1, _SPARE_BLOCKS * len(blocks)), len(blocks))
        largest = max(blocks, key=blocks.__getitem__)
        for user, count in blocks.items():
            weights[user] = min((count + each + rest * (user == largest) + 0.5) / units, 1.0)
    return weights


def _ranked_on_uplink(granted: Collection[str], metrics: Metrics, units: int) -> list[str]:
    """Return the users without a grant whose weight must not be 0, because the uplink is contended.

    For a user without downlink data, a weight costs nothing. One with data may take a block and a place in
    the control channel from the granted users, so such users take turns, as many as share an uplink slot.
    """
    users = metrics.users
    sending = [user for user, figures in users.items() if figures.uplink_backlog]
    if not sending:
        return []
    both_ways = [user for user in sending if users[user].backlog]
    count = min(_fewest_sharers(len(sending), units), len(both_ways))
    in_turn = [both_ways[(metrics.slot * count + n) % len(both_ways)] for n in range(count)]
    return [user for user in users if user not in granted and (user in in_turn or not users[user].backlog)]
