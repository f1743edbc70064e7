"""The bids for a slot's units, who holds which, and what they are worth."""

from typing import NamedTuple

import numpy as np

from slotwise_solver.base.arrays import Floats, Ints
from slotwise_solver.base.jit import leaf
from slotwise_solver.base.records import Record, Rows

ENOUGH = 1 - 1e-12  # of a need, so that rounding never costs a unit


class Bid(Record):
    need: float
    weight: float
    bonus: float
    many: bool  # False for an arm that takes one unit at most. It takes one that is left even at a loss
    worst_unit: bool
    # Of the units that it holds:
    listed: bool  # whether it has had any
    units: float
    total: float  # of their rates
    lowest: float
    values: float
    carried: float
    worth: float


class Search(Record):
    holders: int
    moves: int
    work: int  # evaluations of a bid


class Holdings(NamedTuple):
    """An allocation that can be taken back. `rates`, `values` and `grants` are [N, H].

    Attributes:
        values: Minus infinity bars a resource.
        holders: The arms that have had a unit.
        journal: The moves, as rows of arm, resource and units.
        search: One record, with how many of those there are.
    """

    bids: Rows[Bid]
    rates: Floats
    values: Floats
    grants: Ints
    free: Ints
    holders: Ints
    journal: Ints
    search: Rows[Search]


@leaf
def _worth(bid: Bid, units: float, total: float, lowest: float, values: float) -> float:
    if units == 0:
        return 0.0
    carried = units * lowest if bid.worst_unit else total
    if carried > bid.need and values > 0:  # units beyond the need have no value of their own
        values *= np.ceil(units * bid.need / carried * ENOUGH) / units
    return float(bid.weight * min(carried, bid.need) + values + bid.bonus)


@leaf
def _lowest_but(grants: Ints, rates: Floats, n: int, h: int) -> float:
    lowest = np.inf
    for other in range(grants.shape[1]):
        if other != h and grants[n, other]:
            lowest = min(lowest, rates[n, other])
    return lowest


@leaf
def change(held: Holdings, n: int, h: int, units: int) -> float:
    """What the arm's worth would gain by so many more units of h, or fewer."""
    bid, rate = held.bids[n], held.rates[n, h]
    lowest = min(bid.lowest, rate) if bid.units else rate
    if held.grants[n, h] == -units and bid.worst_unit and rate == lowest:
        lowest = _lowest_but(held.grants, held.rates, n, h)
    held.search[0].work += 1
    values = bid.values + units * held.values[n, h]
    return _worth(bid, bid.units + units, bid.total + units * rate, lowest, values) - bid.worth


@leaf
def move(held: Holdings, n: int, h: int, units: int) -> float:
    """Give the arm free units, or take some back. Returns the gain."""
    bid, search, before = held.bids[n], held.search[0], held.bids[n].worth
    held.grants[n, h] += units
    held.free[h] -= units
    count, total, lowest, values = 0.0, 0.0, np.inf, 0.0
    for g in range(len(held.free)):
        own = held.grants[n, g]
        if own:
            count, total = count + own, total + own * held.rates[n, g]
            values = values + own * held.values[n, g]
            lowest = min(lowest, held.rates[n, g])
    bid.units, bid.total, bid.lowest, bid.values = count, total, lowest if count else 0.0, values
    bid.carried = count * bid.lowest if bid.worst_unit else total
    bid.worth = _worth(bid, count, total, lowest, values)
    if not bid.listed:
        bid.listed, held.holders[search.holders] = True, n
        search.holders += 1
    row = search.moves
    if row < len(held.journal):
        held.journal[row, 0], held.journal[row, 1], held.journal[row, 2] = n, h, units
    search.moves += 1
    return bid.worth - before


@leaf
def undo(held: Holdings, mark: int) -> None:
    for row in range(held.search[0].moves - 1, mark - 1, -1):
        held.search[0].moves = len(held.journal)
        move(held, held.journal[row, 0], held.journal[row, 1], -held.journal[row, 2])
    held.search[0].moves = mark


@leaf
def wants(held: Holdings, n: int, h: int, room: int) -> int:
    """How many of `room` more units of h the arm would fill; 1 if it can fill only a part of one, else 0."""
    bid, rate = held.bids[n], held.rates[n, h]
    if room <= 0 or held.values[n, h] == -np.inf:
        return 0
    if not bid.many:
        return 0 if bid.units else 1
    if bid.carried >= bid.need * ENOUGH:
        return 0
    if bid.units == 0 and bid.bonus > 0:
        return 1
    if bid.worst_unit and bid.units:
        return int(max(min(bid.need / min(rate, bid.lowest) - bid.units, room), 1))
    return int(max(min((bid.need - bid.total) / rate, room), 1))


@leaf
def trim(held: Holdings) -> bool:
    """Take back the units that an arm can do without. True if there were any."""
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
                    rest = (bid.units - units) * _lowest_but(held.grants, held.rates, n, h)
                    can = units * (rest >= bid.need * ENOUGH)
                if can and (not spare or rate < held.rates[n, where]):
                    where, spare = h, can
            if not spare:
                break
            move(held, n, where, -spare)
            trimmed = True
    return trimmed
