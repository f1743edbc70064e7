"""Who gets each unit of a slot. An arm's units are worth

    weight x min(need, what they carry) + the sum of their own values + a bonus if there are any.

They carry the sum of their rates or, under worst-unit coding, their count times the lowest. The best
allocation is NP-hard even without that coding. We hand units out greedily, and then improve by two moves
until neither helps or a fixed amount of work is done. In a *rebid* an arm gives back all that it has, others
take what they want of that, and it buys anew from those who lose least, once for each level that could be its
lowest. In a *swap* two arms exchange units.
"""

import heapq
from typing import NamedTuple

import numpy as np

from slotwise_solver.base.arrays import Bools, Floats, Ints
from slotwise_solver.base.jit import kernel, leaf

_WORK = 100_000  # evaluations of a bid
_ENOUGH = 1 - 1e-12  # of a need, so that rounding never costs a unit
_NOBODY, _ONE, _START = np.array([-1, 1, 0])  # for a plain number, numba would compile each callee once more
_REACH = 0.3  # an arm without units rebids if it is within this part of its bid from winning one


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


class _Book(NamedTuple):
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


@kernel
def allocate(bids: Bids, capacities: Ints, order: Ints) -> tuple[Ints, Floats]:
    """The units [N, H] and what they carry [N]. Only the arms in `order` bid; of equals the first wins.

    No capacity is passed, and no arm has a unit without which its need would still be met.
    """
    count, width = bids.rates.shape
    book = _Book(
        np.zeros((count, width), np.int64),
        capacities.copy(),
        np.zeros((count, 5)),
        np.empty(count, np.int64),
        np.zeros(count, np.bool_),
        np.empty((4096, 3), np.int64),
        np.zeros(3, np.int64),
    )
    _fill(bids, book, order, _NOBODY)
    book.counters[2], improved = 0, True
    while improved and book.counters[2] < _WORK:
        improved, margin = False, 1e-11 * book.sums[:, 4].sum()
        for n in order:
            if book.counters[2] < _WORK:
                improved |= _rebid(bids, book, order, n, margin)
        improved |= _swap(bids, book, order, margin)
    for _ in range(8):
        if not _trim(bids, book):
            break
        _fill(bids, book, order, _NOBODY)
    _trim(bids, book)
    for n in order:
        for h in range(width):
            if not bids.many[n] and book.sums[n, 0] == 0 and book.free[h] > 0 and bids.values[n, h] > -np.inf:
                _move(bids, book, n, h, _ONE)
    carried = np.zeros(count)
    for n in order:
        carried[n] = min(_carried(bids, n, book.sums[n, 0], book.sums[n, 1], book.sums[n, 2]), bids.needs[n])
    return book.grants, carried


@leaf
def _carried(bids: Bids, n: int, units: float, total: float, lowest: float) -> float:
    return units * lowest if bids.worst_unit[n] else total


@leaf
def _worth(bids: Bids, n: int, units: float, total: float, lowest: float, values: float) -> float:
    if units == 0:
        return 0.0
    carried, need = _carried(bids, n, units, total, lowest), bids.needs[n]
    if carried > need and values > 0:  # units beyond the need have no value of their own
        values *= np.ceil(units * need / carried * _ENOUGH) / units
    return float(bids.weights[n] * min(carried, need) + values + bids.bonuses[n])


@leaf
def _lowest_but(bids: Bids, book: _Book, n: int, h: int) -> float:
    lowest = np.inf
    for other in range(len(book.free)):
        if other != h and book.grants[n, other]:
            lowest = min(lowest, bids.rates[n, other])
    return lowest


@leaf
def _change(bids: Bids, book: _Book, n: int, h: int, units: int) -> float:
    """What the arm's worth would gain by so many more units of h, or fewer."""
    sums, rate = book.sums[n], bids.rates[n, h]
    lowest = min(sums[2], rate) if sums[0] else rate
    if book.grants[n, h] == -units and bids.worst_unit[n] and rate == lowest:
        lowest = _lowest_but(bids, book, n, h)
    book.counters[2] += 1
    values = sums[3] + units * bids.values[n, h]
    return float(_worth(bids, n, sums[0] + units, sums[1] + units * rate, lowest, values) - sums[4])


@leaf
def _move(bids: Bids, book: _Book, n: int, h: int, units: int) -> float:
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
def _undo(bids: Bids, book: _Book, mark: int) -> None:
    for row in range(book.counters[1] - 1, mark - 1, -1):
        book.counters[1] = len(book.journal)
        _move(bids, book, book.journal[row, 0], book.journal[row, 1], -book.journal[row, 2])
    book.counters[1] = mark


@leaf
def _wants(bids: Bids, book: _Book, n: int, h: int, room: int) -> int:
    """How many of `room` more units of h the arm would fill; 1 if it can fill only a part of one, else 0."""
    sums, rate, need = book.sums[n], bids.rates[n, h], bids.needs[n]
    if room <= 0 or bids.values[n, h] == -np.inf:
        return 0
    if not bids.many[n]:
        return 0 if sums[0] else 1
    if _carried(bids, n, sums[0], sums[1], sums[2]) >= need * _ENOUGH:
        return 0
    if sums[0] == 0 and bids.bonuses[n] > 0:
        return 1
    if bids.worst_unit[n] and sums[0]:
        return int(max(min(need / min(rate, sums[2]) - sums[0], room), 1))
    return int(max(min((need - sums[1]) / rate, room), 1))


@leaf
def _best_free(bids: Bids, book: _Book, n: int) -> tuple[float, int, int]:
    """The arm's best gain for each unit from the free ones, with the resource and the units."""
    best, where, taken = 0.0, 0, 0
    for h in range(len(book.free)):
        units = _wants(bids, book, n, h, book.free[h])
        if units:
            gain = _change(bids, book, n, h, units) / units
            if gain > best:
                best, where, taken = gain, h, units
    return best, where, taken


@kernel
def _fill(bids: Bids, book: _Book, order: Ints, but: int) -> float:
    """Hand out the free units, the best gain first. An arm's gain only falls as others take theirs."""
    queue, gained, left = [(0.0, 0)][:0], 0.0, book.free.sum()
    for place in range(len(order) if left else 0):
        gain = _best_free(bids, book, order[place])[0]
        if gain > 0 and order[place] != but:
            queue.append((-gain, place))
    heapq.heapify(queue)
    while queue and left and (but == _NOBODY or book.counters[1] < len(book.journal) // 2):
        known, place = heapq.heappop(queue)
        gain, h, units = _best_free(bids, book, order[place])
        if gain >= -known:
            gained, left = gained + _move(bids, book, order[place], h, units), left - units
            gain = _best_free(bids, book, order[place])[0]
        if gain > 0:
            heapq.heappush(queue, (-gain, place))
    return gained


@leaf
def _cheapest(bids: Bids, book: _Book, n: int, lowest: float) -> tuple[float, int, int, int]:
    """The best purchase at a rate from `lowest` up: its net gain for each unit, seller, resource, units."""
    best, seller, where, taken = -np.inf, _NOBODY, 0, 0
    for h in range(len(book.free)):
        if bids.rates[n, h] < lowest or not _wants(bids, book, n, h, _ONE):
            continue
        for other in range(-1, book.counters[0]):
            m = _NOBODY if other < 0 else book.holders[other]
            room = book.free[h] if other < 0 else book.grants[m, h] * (m != n)
            if not room:
                continue
            most = _wants(bids, book, n, h, room)
            for units in (most, max(most - 1, 1), 1):
                gain = (
                    _change(bids, book, n, h, units)
                    + (_change(bids, book, m, h, -units) if other >= 0 else 0.0)
                ) / units
                if gain > best + 1e-12 * abs(gain):
                    best, seller, where, taken = gain, m, h, units
                if most == 1:
                    break
        book.counters[2] += book.counters[0] // 4
    return best, seller, where, taken


@leaf
def _next_lowest(bids: Bids, n: int, above: float) -> float:
    """The arm's rates in turn, from the highest, and then -1. Under per-unit coding only 0 is tried."""
    if not bids.worst_unit[n]:
        return 0.0 if above > 0 else -1.0
    lowest = -1.0
    for rate in bids.rates[n]:
        lowest = rate if lowest < rate < above else lowest
    return lowest


@kernel
def _rebid(bids: Bids, book: _Book, order: Ints, n: int, margin: float) -> bool:
    width = len(book.free)
    if book.sums[n, 0] == 0 and _cheapest(bids, book, n, 0.0)[0] <= -_REACH * bids.weights[n] * min(
        bids.rates[n].max(), bids.needs[n]
    ):
        return False
    book.counters[1], gained = 0, 0.0
    for h in range(width):
        if book.grants[n, h]:
            gained += _move(bids, book, n, h, -book.grants[n, h])
    gained += _fill(bids, book, order, n)
    mark = book.counters[1]
    lowest = _next_lowest(bids, n, np.inf)
    while lowest >= 0:
        # A purchase at a loss can pay through the next, as when it rids a seller of its lowest level.
        best, stop, total, losses = gained, mark, gained, 0
        while losses < 2 and book.counters[1] < len(book.journal) * 3 // 4:
            gain, seller, h, units = _cheapest(bids, book, n, lowest)
            if not units:
                break
            total += _move(bids, book, seller, h, -units) if seller != _NOBODY else 0.0
            total += _move(bids, book, n, h, units)
            losses += gain <= 0
            if total > best:
                best, stop, losses = total, book.counters[1], 0
        if best > margin:
            _undo(bids, book, stop)
            _trim(bids, book)
            _fill(bids, book, order, _NOBODY)
            return True
        _undo(bids, book, mark)
        lowest = _next_lowest(bids, n, lowest)
    _undo(bids, book, _START)
    return False


@kernel
def _swap(bids: Bids, book: _Book, order: Ints, margin: float) -> bool:
    held = [
        (n, h) for n in book.holders[: book.counters[0]] for h in range(len(book.free)) if book.grants[n, h]
    ]
    improved = False
    for place, (n, h) in enumerate(held):
        for m, g in held[:place]:
            book.counters[2] += 1
            better = bids.rates[n, g] > bids.rates[n, h] or bids.rates[m, h] > bids.rates[m, g]
            better |= bids.values[n, g] > bids.values[n, h] or bids.values[m, h] > bids.values[m, g]
            if n == m or not better or min(bids.values[n, g], bids.values[m, h]) == -np.inf:
                continue
            units = min(book.grants[n, h], book.grants[m, g])
            while units and book.counters[2] < _WORK:
                book.counters[1] = 0
                book.counters[2] += 2 * len(book.free)
                gain = _move(bids, book, n, h, -units) + _move(bids, book, m, g, -units)
                gain += _move(bids, book, n, g, units) + _move(bids, book, m, h, units)
                if gain > margin:
                    improved, units = True, min(units, book.grants[n, h], book.grants[m, g])
                else:
                    _undo(bids, book, _START)
                    units //= 2
        if book.counters[2] >= _WORK:
            break
    if improved:
        _trim(bids, book)
        _fill(bids, book, order, _NOBODY)
    return improved


@leaf
def _trim(bids: Bids, book: _Book) -> bool:
    """Take back the units that an arm can do without. True if there were any."""
    trimmed = False
    for n in book.holders[: book.counters[0]]:
        while bids.many[n] and book.sums[n, 0]:
            where, spare = 0, 0
            for h in range(len(book.free)):
                sums, rate, units = book.sums[n], bids.rates[n, h], book.grants[n, h]
                over = _carried(bids, n, sums[0], sums[1], sums[2]) - bids.needs[n] * _ENOUGH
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
            _move(bids, book, n, where, -spare)
            trimmed = True
    return trimmed
