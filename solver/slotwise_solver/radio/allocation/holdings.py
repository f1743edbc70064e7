"""The bids for a slot's units, who holds which, and what they are worth."""

from typing import NamedTuple

import numpy as np

from slotwise_solver.core.arrays import Floats, Ints
from slotwise_solver.core.bundles import bundle
from slotwise_solver.core.jit import kernel, leaf, stage
from slotwise_solver.core.records import Record, Rows

ENOUGH = 1 - 1e-12  # The part of a need that counts as all of it, so that rounding never costs a unit.
NOBODY, ONE, START = np.array([-1, 1, 0])  # For a plain number, numba would compile each callee once more.


class Bid(Record):
    """One arm's. Amounts are in Mbit/s for one slot."""

    need: float  # The most that it can send.
    weight: float  # The worth of each Mbit/s of that.
    claim: float  # The first part of its need, which is worth `premium` more.
    premium: float
    bonus: float  # The worth of having any unit at all.
    many: bool  # False for an arm that takes one unit at most.
    most: float  # In units.
    worst_unit: bool  # Whether all its units run at the lowest of their rates.
    scale: float  # Its rate over its bits per symbol, by which the levels of a user's flows are compared.
    user: int  # Its user's first arm.
    sibling: int  # Its user's next arm, in a ring.
    slice: int  # -1 for none.
    chosen: bool  # A mark on a user, within one search.
    # Of the units that it holds:
    listed: bool  # Whether it is among the `holders`.
    units: float
    total: float  # The sum of their rates.
    own_lowest: float  # The lowest of their rates. It is infinity if there are none, like the next.
    ceiling: float  # Under worst-unit coding, the lowest level of its siblings' units, as a rate of its own.
    lowest: float  # The lower of those two.
    values: float  # The sum of their own values.
    carried: float
    worth: float


class Search(Record):
    holders: int  # The entries of `Holdings.holders`.
    moves: int  # The entries of the journal.
    work: int  # The evaluations of a bid so far, which bound a search.
    common: int  # The free units that no slice has to itself.


class Holdings(NamedTuple):
    """An allocation that can be taken back. `rates`, `values` and `grants` are [N, H].

    Attributes:
        values: Minus infinity bars a resource.
        spare: By slice, its dedicated units less those that it holds.
        room: By slice, the further units that its cap allows.
        holders: The arms that have had a unit.
        journal: The moves, as rows of arm, resource and units.
        search: One record, with how many of those there are.
    """

    bids: Rows[Bid]
    rates: Floats
    values: Floats
    grants: Ints
    free: Ints
    spare: Ints
    room: Ints
    holders: Ints
    journal: Ints
    search: Rows[Search]


def holdings_of(bids: Rows[Bid], rates: Floats, values: Floats, grants: Ints, slices: int) -> Holdings:
    """A bundle for all the slots of one run. The last of the `slices` has the arms without one."""
    free, (spare, room) = np.zeros(grants.shape[1], np.int64), np.zeros((2, slices), np.int64)
    holders, journal = np.empty(len(bids), np.int64), np.empty((4096, 3), np.int64)
    return bundle(Holdings(bids, rates, values, grants, free, spare, room, holders, journal, Search.zeros(1)))


@stage
def clear(held: Holdings, capacities: Ints) -> None:
    """Start a slot with nothing held, once `spare` has the slices' dedicated units."""
    for n in range(len(held.bids)):
        bid = held.bids[n]
        bid.units = bid.total = bid.lowest = bid.values = bid.carried = bid.worth = 0.0
        bid.own_lowest = bid.ceiling = np.inf
        bid.listed = bid.chosen = False
        for h in range(len(capacities)):
            held.grants[n, h] = 0
    search = held.search[0]
    search.holders = search.moves = search.work = search.common = 0
    for h in range(len(capacities)):
        held.free[h], search.common = capacities[h], search.common + capacities[h]
    for reserved in held.spare:
        search.common -= reserved


@leaf
def _worth(bid: Bid, units: float, total: float, lowest: float, values: float) -> float:
    if units == 0:
        return 0.0
    carried = units * lowest if bid.worst_unit else total
    if carried > bid.need and values > 0:  # units beyond the need have no value of their own
        values *= np.ceil(units * bid.need / carried * ENOUGH) / units
    return float(bits_worth(bid, carried) + values + bid.bonus)


@leaf
def bits_worth(bid: Bid, carried: float) -> float:
    return bid.weight * min(carried, bid.need) + bid.premium * min(carried, bid.claim)


@leaf
def _lowest_but(held: Holdings, n: int, h: int) -> float:
    lowest: float = held.bids[n].ceiling
    for other in range(len(held.free)):
        if other != h and held.grants[n, other]:
            lowest = min(lowest, held.rates[n, other])
    return lowest


@leaf
def change(held: Holdings, n: int, h: int, units: int) -> float:
    """What the arm's worth would gain by so many more units of h, or fewer, and its siblings' with it."""
    bid, rate = held.bids[n], held.rates[n, h]
    lowest = min(bid.lowest if bid.units else bid.ceiling, rate)
    if held.grants[n, h] == -units and bid.worst_unit and rate == lowest:
        lowest = _lowest_but(held, n, h)
    held.search[0].work += 1
    values = bid.values + units * held.values[n, h]
    gain = _worth(bid, bid.units + units, bid.total + units * rate, lowest, values) - bid.worth
    if bid.sibling != n and bid.worst_unit:
        gain += _pass_on(held.bids, n, lowest / bid.scale)
    return gain


@stage
def _pass_on(bids: Rows[Bid], n: int, level: float) -> float:
    """What the arm's siblings would gain if its user's lowest level were this."""
    m, gain = bids[n].sibling, 0.0
    while m != n:
        other = bids[m]
        if other.worst_unit and other.units:
            gain += _worth(other, other.units, other.total, level * other.scale, other.values) - other.worth
        m = other.sibling
    return gain


@stage
def _share_level(bids: Rows[Bid], n: int) -> float:
    """Bring the arm's siblings to its new `own_lowest`. Returns their gain."""
    least, second, holder, gain, m = np.inf, np.inf, n, 0.0, n
    while True:
        level = bids[m].own_lowest / bids[m].scale if bids[m].worst_unit else np.inf
        second = min(second, max(least, level))
        holder, least, m = m if level < least else holder, min(least, level), bids[m].sibling
        if m == n:
            break
    m = bids[n].sibling
    while m != n:
        other = bids[m]
        if other.worst_unit:
            other.ceiling = (second if m == holder else least) * other.scale
            gain += _settle(other)
        m = other.sibling
    return gain


@leaf
def _settle(bid: Bid) -> float:
    before, bid.lowest = bid.worth, min(bid.own_lowest, bid.ceiling) if bid.units else 0.0
    bid.carried = bid.units * bid.lowest if bid.worst_unit else bid.total
    bid.worth = _worth(bid, bid.units, bid.total, bid.lowest, bid.values)
    return bid.worth - before


@leaf
def move(held: Holdings, n: int, h: int, units: int) -> float:
    """Give the arm free units, or take some back. Returns the gain."""
    bid, search, spare = held.bids[n], held.search[0], held.spare[held.bids[n].slice]
    held.spare[bid.slice] -= units
    held.room[bid.slice] -= units
    search.common += max(spare, 0) - max(spare - units, 0) - units
    held.grants[n, h] += units
    held.free[h] -= units
    count, total, lowest, values = 0.0, 0.0, np.inf, 0.0
    for g in range(len(held.free)):
        own = held.grants[n, g]
        if own:
            count, total = count + own, total + own * held.rates[n, g]
            values = values + own * held.values[n, g]
            lowest = min(lowest, held.rates[n, g])
    bid.units, bid.total, bid.own_lowest, bid.values = count, total, lowest, values
    gain = _settle(bid) + (_share_level(held.bids, n) if bid.sibling != n and bid.worst_unit else 0.0)
    if not bid.listed:
        bid.listed, held.holders[search.holders] = True, n
        search.holders += 1
    row = search.moves
    if row < len(held.journal):
        held.journal[row, 0], held.journal[row, 1], held.journal[row, 2] = n, h, units
    search.moves += 1
    return gain


@leaf
def undo(held: Holdings, mark: int) -> None:
    for row in range(held.search[0].moves - 1, mark - 1, -1):
        held.search[0].moves = len(held.journal)
        move(held, held.journal[row, 0], held.journal[row, 1], -held.journal[row, 2])
    held.search[0].moves = mark


@kernel
def release(held: Holdings) -> None:
    """Take back all units."""
    search = held.search[0]
    for n in held.holders[: search.holders]:
        bid, m = held.bids[n], n
        for h in range(len(held.free)):
            held.free[h], held.grants[n, h] = held.free[h] + held.grants[n, h], 0
        spare, units = held.spare[bid.slice], int(bid.units)
        held.spare[bid.slice] += units
        held.room[bid.slice] += units
        search.common += max(spare, 0) - max(spare + units, 0) + units
        bid.units = bid.total = bid.lowest = bid.values = bid.carried = bid.worth = 0.0
        bid.own_lowest, bid.listed = np.inf, False
        while True:
            held.bids[m].ceiling, m = np.inf, held.bids[m].sibling
            if m == n:
                break
    search.holders = search.moves = 0


@leaf
def on_offer(held: Holdings, n: int, h: int, seller: int) -> int:
    """The seller's units of h, or NOBODY's, that the arm may have within its slice's cap and others' own."""
    units: int = held.free[h] if seller == NOBODY else held.grants[seller, h] * (seller != n)
    if len(held.spare) == 1 or (seller != NOBODY and held.bids[seller].slice == held.bids[n].slice):
        return units
    freed = 0 if seller == NOBODY else max(-held.spare[held.bids[seller].slice], 0)
    own = held.bids[n].slice
    return int(min(units, held.room[own], held.search[0].common + max(held.spare[own], 0) + freed))


@leaf
def wants(held: Holdings, n: int, h: int, room: int) -> int:
    """How many of `room` more units of h the arm would fill; 1 if it can fill only a part of one, else 0.

    It asks for its claim first, and for the rest of its need afterwards.
    """
    bid, rate = held.bids[n], held.rates[n, h]
    if room <= 0 or held.values[n, h] == -np.inf:
        return 0
    if not bid.many:
        return 0 if bid.units else 1
    if bid.carried >= bid.need * ENOUGH or bid.units >= bid.most:
        return 0
    if bid.units == 0 and bid.bonus > 0:
        return 1
    need = bid.claim if bid.carried < bid.claim * ENOUGH else bid.need
    enough = (need - bid.total) / rate
    if bid.worst_unit:
        enough = need / min(rate, bid.own_lowest, bid.ceiling) - bid.units
    return int(max(min(enough, room, bid.most - bid.units), 1))


@leaf
def _is_inside_run(held: Holdings, n: int, h: int) -> bool:
    """Whether the arm's user has units on both sides of h."""
    below, above, m = False, False, n
    while True:
        for g in range(len(held.free)):
            below, above = (
                below or (g < h and held.grants[m, g] > 0),
                above or (g > h and held.grants[m, g] > 0),
            )
        m = held.bids[m].sibling
        if m == n:
            return below and above


@kernel
def trim(held: Holdings, runs: bool) -> bool:
    """Take back the units that an arm can do without, of `runs` only at their ends. True if any were."""
    trimmed = False
    for place in range(held.search[0].holders):
        n = held.holders[place]
        bid = held.bids[n]
        while bid.many and bid.units:
            where, spare, over = 0, 0, max(bid.carried - bid.need * ENOUGH, 0.0)
            for h in range(len(held.free)):
                rate, units = held.rates[n, h], held.grants[n, h]
                can = int(min(over / (bid.lowest if bid.worst_unit else rate), units)) if units else 0
                if not can and bid.worst_unit and 0 < units < bid.units:
                    rest = (bid.units - units) * _lowest_but(held, n, h)
                    can = units * (rest >= bid.need * ENOUGH)
                if (
                    can
                    and (not spare or rate < held.rates[n, where])
                    and not (runs and _is_inside_run(held, n, h))
                ):
                    where, spare = h, can
            if not spare:
                break
            move(held, n, where, -spare)
            trimmed = True
    return trimmed
