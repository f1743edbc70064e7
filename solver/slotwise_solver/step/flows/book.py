"""The bids for a slot's units, and the book of who holds which and what they are worth."""

from typing import NamedTuple

import numpy as np

from slotwise_solver.base.arrays import Bools, Floats, Ints
from slotwise_solver.base.jit import leaf

_ENOUGH = 1 - 1e-12  # of a need, so that rounding never costs a unit


class Bids(NamedTuple):
    """`rates` and `values` are [N, H], and the others [N].

    Attributes:
        values: Minus infinity bars a resource.
        many: False for an arm that takes one unit at most. It takes one that is left even at a loss.
    """

    rates: Floats
    values: Floats
    needs: Floats
    weights: Floats
    bonuses: Floats
    many: Bools
    worst_unit: Bools


class Book(NamedTuple):
    """An allocation that can be taken back.

    Attributes:
        sums: [N, 5]: an arm's count of units, the sum and the lowest of their rates, their values, its worth.
        holders: The arms that have had a unit, as many as counters[0].
        journal: Rows of arm, resource and units, as many as counters[1].
        counters: Those two, and the work done.
    """

    grants: Ints
    free: Ints
    sums: Floats
    holders: Ints
    listed: Bools
    journal: Ints
    counters: Ints


@leaf
def carried_by(bids: Bids, n: int, units: float, total: float, lowest: float) -> float:
    return units * lowest if bids.worst_unit[n] else total


@leaf
def _worth(bids: Bids, n: int, units: float, total: float, lowest: float, values: float) -> float:
    if units == 0:
        return 0.0
    carried, need = carried_by(bids, n, units, total, lowest), bids.needs[n]
    if carried > need and values > 0:  # units beyond the need have no value of their own
        values *= np.ceil(units * need / carried * _ENOUGH) / units
    return float(bids.weights[n] * min(carried, need) + values + bids.bonuses[n])


@leaf
def _lowest_but(bids: Bids, book: Book, n: int, h: int) -> float:
    lowest = np.inf
    for other in range(len(book.free)):
        if other != h and book.grants[n, other]:
            lowest = min(lowest, bids.rates[n, other])
    return lowest


@leaf
def change(bids: Bids, book: Book, n: int, h: int, units: int) -> float:
    """What the arm's worth would gain by so many more units of h, or fewer."""
    sums, rate = book.sums[n], bids.rates[n, h]
    lowest = min(sums[2], rate) if sums[0] else rate
    if book.grants[n, h] == -units and bids.worst_unit[n] and rate == lowest:
        lowest = _lowest_but(bids, book, n, h)
    book.counters[2] += 1
    values = sums[3] + units * bids.values[n, h]
    return float(_worth(bids, n, sums[0] + units, sums[1] + units * rate, lowest, values) - sums[4])


@leaf
def move(bids: Bids, book: Book, n: int, h: int, units: int) -> float:
    """Give the arm free units, or take some back. Returns the gain."""
    book.grants[n, h] += units
    book.free[h] -= units
    count, total, lowest, values = 0.0, 0.0, np.inf, 0.0
    for g in range(len(book.free)):
        held = book.grants[n, g]
        if held:
            count, total, values = (
                count + held,
                total + held * bids.rates[n, g],
                values + held * bids.values[n, g],
            )
            lowest = min(lowest, bids.rates[n, g])
    sums, before = book.sums[n], book.sums[n, 4]
    sums[0], sums[1], sums[2], sums[3] = count, total, lowest if count else 0.0, values
    sums[4] = _worth(bids, n, count, total, lowest, values)
    if not book.listed[n]:
        book.listed[n], book.holders[book.counters[0]] = True, n
        book.counters[0] += 1
    row = book.counters[1]
    if row < len(book.journal):
        book.journal[row, 0], book.journal[row, 1], book.journal[row, 2] = n, h, units
    book.counters[1] += 1
    return float(sums[4] - before)


@leaf
def undo(bids: Bids, book: Book, mark: int) -> None:
    for row in range(book.counters[1] - 1, mark - 1, -1):
        book.counters[1] = len(book.journal)
        move(bids, book, book.journal[row, 0], book.journal[row, 1], -book.journal[row, 2])
    book.counters[1] = mark


@leaf
def wants(bids: Bids, book: Book, n: int, h: int, room: int) -> int:
    """How many of `room` more units of h the arm would fill; 1 if it can fill only a part of one, else 0."""
    sums, rate, need = book.sums[n], bids.rates[n, h], bids.needs[n]
    if room <= 0 or bids.values[n, h] == -np.inf:
        return 0
    if not bids.many[n]:
        return 0 if sums[0] else 1
    if carried_by(bids, n, sums[0], sums[1], sums[2]) >= need * _ENOUGH:
        return 0
    if sums[0] == 0 and bids.bonuses[n] > 0:
        return 1
    if bids.worst_unit[n] and sums[0]:
        return int(max(min(need / min(rate, sums[2]) - sums[0], room), 1))
    return int(max(min((need - sums[1]) / rate, room), 1))


@leaf
def trim(bids: Bids, book: Book) -> bool:
    """Take back the units that an arm can do without. True if there were any."""
    trimmed = False
    for n in book.holders[: book.counters[0]]:
        while bids.many[n] and book.sums[n, 0]:
            where, spare = 0, 0
            for h in range(len(book.free)):
                sums, rate, units = book.sums[n], bids.rates[n, h], book.grants[n, h]
                over = carried_by(bids, n, sums[0], sums[1], sums[2]) - bids.needs[n] * _ENOUGH
                can = (
                    int(min(max(over, 0.0) / (sums[2] if bids.worst_unit[n] else rate), units))
                    if units
                    else 0
                )
                if not can and bids.worst_unit[n] and 0 < units < sums[0]:
                    can = units * (
                        (sums[0] - units) * _lowest_but(bids, book, n, h) >= bids.needs[n] * _ENOUGH
                    )
                if can and (not spare or rate < bids.rates[n, where]):
                    where, spare = h, can
            if not spare:
                break
            move(bids, book, n, where, -spare)
            trimmed = True
    return trimmed
