"""The best order of users along the band, and where each one's run begins and ends.

`worths` is [users, cuts, cuts]: that of a user's run from one cut to a later one. For a given order the best
runs follow by dynamic programming. Doing that from both ends prices a newcomer at every place in the order at
once. So users are added one by one, and then each in turn gives way to the best newcomer, if it can.
"""

import numpy as np

from slotwise_solver.core.arrays import Floats, Ints
from slotwise_solver.core.jit import stage

_WORK = 400_000  # looks at `worths`, after which no user gives way any more


@stage
def best_runs(worths: Floats, most: int) -> Ints:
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
