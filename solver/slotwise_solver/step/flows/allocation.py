"""Who gets each unit of a slot. An arm's units are worth

    weight x min(need, what they carry) + the sum of their own values + a bonus if there are any.

They carry the sum of their rates or, under worst-unit coding, their count times the lowest. The best
allocation is NP-hard even without that coding. It is plain only if the highest bidders can fill whole
resources, as full buffers do. Otherwise we hand units out greedily, and then improve by two moves until
neither helps or a fixed amount of work is done. In a *rebid* an arm gives back all that it has, others take
what they want of that, and it buys anew from those who lose least, once for each level that could be its
lowest. In a *swap* two arms exchange units.
"""

import heapq

import numpy as np

from slotwise_solver.base.arrays import Floats, Ints
from slotwise_solver.base.jit import kernel, leaf
from slotwise_solver.step.flows.book import Bids, Book, carried_by, change, move, trim, undo, wants

_WORK = 100_000  # evaluations of a bid
_NOBODY, _ONE, _START = np.array([-1, 1, 0])  # for a plain number, numba would compile each callee once more
_REACH = 0.3  # an arm without units rebids if it is within this part of its bid from winning one


@kernel
def allocate(bids: Bids, capacities: Ints, order: Ints) -> tuple[Ints, Floats]:
    """The units [N, H] and what they carry [N]. Only the arms in `order` bid; of equals the first wins.

    No capacity is passed, and no arm has a unit without which its need would still be met.
    """
    count, width = bids.rates.shape
    grants, carried = np.zeros((count, width), np.int64), np.zeros(count)
    if _to_the_highest(bids, capacities, order, grants, carried):
        return grants, carried
    book = Book(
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
        if not trim(bids, book):
            break
        _fill(bids, book, order, _NOBODY)
    trim(bids, book)
    for n in order:
        for h in range(width):
            if not bids.many[n] and book.sums[n, 0] == 0 and book.free[h] > 0 and bids.values[n, h] > -np.inf:
                move(bids, book, n, h, _ONE)
    for n in order:
        carried[n] = min(
            carried_by(bids, n, book.sums[n, 0], book.sums[n, 1], book.sums[n, 2]), bids.needs[n]
        )
    return book.grants, carried


@leaf
def _to_the_highest(bids: Bids, capacities: Ints, order: Ints, grants: Ints, carried: Floats) -> bool:
    """Give each resource whole to its highest bid. True if all fill theirs, so that no way is better."""
    for n in order:
        gains_by_waste = bids.weights[n] < 0 and (bids.needs[n] < np.inf or bids.worst_unit[n])
        if bids.bonuses[n] or not bids.many[n] or gains_by_waste:
            return False
    for h in range(len(capacities)):
        winner, highest = _NOBODY, 0.0
        for n in order:
            bid = bids.values[n, h] + bids.weights[n] * bids.rates[n, h]
            if bid > highest:
                winner, highest = n, bid
        if winner != _NOBODY and capacities[h]:
            for g in range(h * bids.worst_unit[winner]):
                if grants[winner, g] and bids.rates[winner, g] != bids.rates[winner, h]:
                    return False
            grants[winner, h] = capacities[h]
            carried[winner] += capacities[h] * bids.rates[winner, h]
            if carried[winner] > bids.needs[winner]:
                return False
    return True


@leaf
def _best_free(bids: Bids, book: Book, n: int) -> tuple[float, int, int]:
    """The arm's best gain for each unit from the free ones, with the resource and the units."""
    best, where, taken = 0.0, 0, 0
    for h in range(len(book.free)):
        units = wants(bids, book, n, h, book.free[h])
        if units:
            gain = change(bids, book, n, h, units) / units
            if gain > best:
                best, where, taken = gain, h, units
    return best, where, taken


@kernel
def _fill(bids: Bids, book: Book, order: Ints, but: int) -> float:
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
            gained, left = gained + move(bids, book, order[place], h, units), left - units
            gain = _best_free(bids, book, order[place])[0]
        if gain > 0:
            heapq.heappush(queue, (-gain, place))
    return gained


@kernel
def _cheapest(bids: Bids, book: Book, n: int, lowest: float) -> tuple[float, int, int, int]:
    """The best purchase at a rate from `lowest` up: its net gain for each unit, seller, resource, units."""
    best, seller, where, taken = -np.inf, _NOBODY, 0, 0
    for h in range(len(book.free)):
        if bids.rates[n, h] < lowest or not wants(bids, book, n, h, _ONE):
            continue
        for other in range(-1, book.counters[0]):
            m = _NOBODY if other < 0 else book.holders[other]
            room = book.free[h] if other < 0 else book.grants[m, h] * (m != n)
            if not room:
                continue
            most = wants(bids, book, n, h, room)
            for units in (most, max(most - 1, 1), 1):
                gain = (
                    change(bids, book, n, h, units)
                    + (change(bids, book, m, h, -units) if other >= 0 else 0.0)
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
def _rebid(bids: Bids, book: Book, order: Ints, n: int, margin: float) -> bool:
    width = len(book.free)
    if book.sums[n, 0] == 0 and _cheapest(bids, book, n, 0.0)[0] <= -_REACH * bids.weights[n] * min(
        bids.rates[n].max(), bids.needs[n]
    ):
        return False
    book.counters[1], gained = 0, 0.0
    for h in range(width):
        if book.grants[n, h]:
            gained += move(bids, book, n, h, -book.grants[n, h])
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
            total += move(bids, book, seller, h, -units) if seller != _NOBODY else 0.0
            total += move(bids, book, n, h, units)
            losses += gain <= 0
            if total > best:
                best, stop, losses = total, book.counters[1], 0
        if best > margin:
            undo(bids, book, stop)
            trim(bids, book)
            _fill(bids, book, order, _NOBODY)
            return True
        undo(bids, book, mark)
        lowest = _next_lowest(bids, n, lowest)
    undo(bids, book, _START)
    return False


@kernel
def _swap(bids: Bids, book: Book, order: Ints, margin: float) -> bool:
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
                gain = move(bids, book, n, h, -units) + move(bids, book, m, g, -units)
                gain += move(bids, book, n, g, units) + move(bids, book, m, h, units)
                if gain > margin:
                    improved, units = True, min(units, book.grants[n, h], book.grants[m, g])
                else:
                    undo(bids, book, _START)
                    units //= 2
        if book.counters[2] >= _WORK:
            break
    if improved:
        trim(bids, book)
        _fill(bids, book, order, _NOBODY)
    return improved
