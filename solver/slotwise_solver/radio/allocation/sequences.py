"""Where grants are runs: the best order of the buyers along the band, and where each run begins and ends.

The band is cut into pieces of whole resources. `worths` is [users, cuts, cuts]: that of a user's run from one
cut to a later one. For a given order the best runs follow by dynamic programming. Doing that from both ends
prices a newcomer at every place in the order at once. So users are added one by one, and then each in turn
gives way to the best newcomer, if it can.
"""

import numpy as np

from slotwise_solver.core.arrays import Floats, Ints
from slotwise_solver.core.jit import leaf, stage
from slotwise_solver.core.sorting import stable_order
from slotwise_solver.radio.allocation.market import NO, Market
from slotwise_solver.radio.allocation.run_worths import are_adjacent, run_worth, survey

_PIECES, _USERS = 32, 32  # The most of each that take part.
_WORK = 60_000  # Looks at `worths`, after which no user gives way any more.


@stage
def choose(m: Market) -> Ints:
    """Rows of a buyer, its first resource and the one after its last, for a market with all its lots free.

    A claim of less than half a piece would waste the rest, so it is left out, and keeps a grant for later.
    """
    state, buyers, grants = m.state, m.buyers, m.state.max_grants
    each = -(-state.lots // _PIECES)  # The lots in a piece.
    pieces, keys = -(-state.lots // each), np.empty(state.buyers)
    for b in range(state.buyers):
        is_small = buyers[b].claims > 0 and 2 * pieces * buyers[b].wanted < state.units
        keys[b], grants = 1.0 if is_small else -buyers[b].claims - buyers[b].alone, grants - is_small
    users = stable_order(keys)[: min(_USERS, state.buyers - state.max_grants + grants)]
    worths = np.full(len(users) * (pieces + 1) ** 2, -np.inf).reshape(len(users), pieces + 1, pieces + 1)
    for k, b in enumerate(users):
        _tabulate(m, b, each, worths[k])
    runs = _best_runs(worths, grants)
    for run in runs:
        last = min(run[2] * each, state.lots) - 1
        run[0], run[1], run[2] = users[run[0]], m.lots[run[1] * each].resource, m.lots[last].resource + 1
    return runs


@leaf
def _tabulate(m: Market, b: int, each: int, worths: Floats) -> None:
    lots, levels, count, n = m.lots, m.numbers[0], m.state.lots, m.arms[m.buyers[b].first]
    demand, values = survey(m, b, NO, levels), m.values[n]
    most = min(demand.most, demand.room)
    for first in range(len(worths) - 1):
        units, total, lowest, cut = 0, 0.0, np.inf, first + 1
        for i in range(first * each, count):
            if levels[i] < 0 or units >= most:
                break
            more = min(lots[i].units, most - units)
            units, total, lowest = units + more, total + more * levels[i], min(lowest, levels[i])
            carried = units * lowest if demand.worst_unit else total
            worths[first, cut] = run_worth(demand, carried, units, max(values[lots[i].resource], 0.0))
            cut += i + 1 == cut * each
            if carried >= demand.need or not are_adjacent(m, i, i + 1):
                break


@stage
def _best_runs(worths: Floats, most: int) -> Ints:
    """Rows of a user, its first cut and its last, from the left."""
    order, worth, work = np.empty(0, np.int64), 0.0, 0
    leaving, failures = 0, 0  # the place of the user that gives way; past the last, nobody does
    while failures <= len(order):
        adding = leaving >= len(order)
        if (adding and len(order) >= most) or (work > _WORK and not adding):
            leaving, failures = (leaving + 1) * (not adding), failures + 1
            continue
        rest, count = np.empty(len(order), np.int64), 0
        for place, user in enumerate(order):
            rest[count], count = user, count + (place != leaving)
        found, longer = _with_newcomer(worths, rest[:count])
        work += (len(worths) + 2 * count) * worths.shape[1] ** 2 // 2
        if found > worth * (1 + 1e-11):
            order, worth, failures = _runs(worths, longer)[:, 0].copy(), found, 0
            leaving = len(order) if adding else leaving + 1
        else:
            leaving, failures = (leaving + 1) * (not adding), failures + 1
    return _runs(worths, order)


@stage
def _from_the_left(worths: Floats, order: Ints) -> Floats:
    """[k, cut]: the most that the first k users make of the band before the cut."""
    cuts = worths.shape[1]
    best = np.zeros((len(order) + 1, cuts))
    for k, user in enumerate(order):
        before, after = best[k], best[k + 1]
        for a in range(cuts):
            after[a] = max(after[a], before[a], after[a - 1] if a else 0.0)
            row, start, ends = worths[user, a, a + 1 :], before[a], after[a + 1 :]
            for b in range(len(row)):
                ends[b] = start + row[b] if start + row[b] > ends[b] else ends[b]
    return best


@stage
def _with_newcomer(worths: Floats, order: Ints) -> tuple[float, Ints]:
    """The best order with one more user, and its worth."""
    cuts, count = worths.shape[1], len(order)
    left, right, around = _from_the_left(worths, order), np.zeros((count + 1, cuts)), np.zeros((cuts, cuts))
    for k in range(count, -1, -1):
        for a in range(cuts - 2, -1, -1):
            if k < count:
                best = max(right[k, a + 1], right[k + 1, a])
                row, after = worths[order[k], a, a + 1 :], right[k + 1, a + 1 :]
                for b in range(len(row)):
                    best = row[b] + after[b] if row[b] + after[b] > best else best
                right[k, a] = best
            start, after, both = left[k, a], right[k, a + 1 :], around[a, a + 1 :]
            for b in range(len(both)):
                both[b] = start + after[b] if start + after[b] > both[b] else both[b]
    placed, worth, newcomer, first, last = np.zeros(len(worths), np.bool_), 0.0, 0, 0, 0
    for user in order:
        placed[user] = True
    for user in range(len(worths)):
        for a in range((cuts - 1) * (not placed[user])):
            for b in range(a + 1, cuts):
                if worths[user, a, b] == -np.inf:
                    break
                if worths[user, a, b] + around[a, b] > worth * (1 + 1e-12):
                    worth, newcomer, first, last = worths[user, a, b] + around[a, b], user, a, b
    longer, place = np.empty(count + 1, np.int64), 0
    for k in range(count + 1):
        place = k if left[k, first] + right[k, last] > left[place, first] + right[place, last] else place
    for k in range(count + 1):
        longer[k] = newcomer if k == place else order[k - (k > place)]
    return worth, longer


@stage
def _runs(worths: Floats, order: Ints) -> Ints:
    """A user that adds nothing is left out."""
    best, runs = _from_the_left(worths, order), np.empty((len(order), 3), np.int64)
    end, first = worths.shape[1] - 1, len(order)
    for k in range(len(order) - 1, -1, -1):
        while end and best[k + 1, end - 1] >= best[k + 1, end]:
            end -= 1
        start, most = end, best[k, end]
        for a in range(end):
            if best[k, a] + worths[order[k], a, end] > most:
                start, most = a, best[k, a] + worths[order[k], a, end]
        if start < end:
            first -= 1
            runs[first, 0], runs[first, 1], runs[first, 2], end = order[k], start, end, start
    return runs[first:]
