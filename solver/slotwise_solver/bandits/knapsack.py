"""The 0-1 knapsack with a limit on the count, for any positive weights:

    maximise  values . x   such that   weights . x <= budget,   sum(x) <= count,   x in {0, 1}^N.

The LP relaxation gives a price for each of the two limits, and rounding it gives a first packing. An arm's
reduced value is its value less what it pays at those prices. A dynamic programme then extends the partial
packings that are neither dominated nor ruled out by the LP's bound. It is exact if it ends within `_WORK`
packings, as it always does for 16 arms. Otherwise the first packing is returned, which has at least half
the optimum and misses it by at most the largest value.
"""

import numpy as np

from slotwise_solver.core.arrays import Bools, Floats, Ints
from slotwise_solver.core.jit import kernel, leaf, stage
from slotwise_solver.core.sorting import nth_largest, stable_order

ROUNDING = 1e-12
"""A packing may pass the budget by this share of it, so that 0.1 and 0.2 fit in 0.3."""

_WORK = 2**17


def pack_runs(values: Floats, weights: Floats, budget: float, count: int, order: Ints) -> Ints:
    """[R, N], 1 where an arm is packed, for `values` [R, N] in R runs and `weights` [N].

    A value of minus infinity bars an arm. Ties go to the arm that comes first in `order` [R, N].
    """
    actions, ranked = np.empty(values.shape, np.int64), np.take_along_axis(values, order, axis=1)
    packed = _pack_each(ranked, weights[order], budget * (1 + ROUNDING), count)
    np.put_along_axis(actions, order, packed, axis=1)
    return actions


@kernel
def _pack_each(values: Floats, weights: Floats, budget: float, count: int) -> Ints:
    """Pack the arms of positive value. The others then fill the room that is left, highest value first."""
    actions, size = np.zeros(values.shape, np.int64), values.shape[1]
    arms, own, heavy = np.empty(size, np.int64), np.empty(size), np.empty(size)
    for run in range(len(values)):
        room, places, found = budget, count, 0
        for n in range(size):
            arms[found], own[found], heavy[found] = n, values[run, n], weights[run, n]
            found += values[run, n] > 0 and weights[run, n] <= budget
        for i, chosen in enumerate(_pack(own[:found], heavy[:found], budget, count)):
            actions[run, arms[i]], room, places = chosen, room - heavy[i] * chosen, places - chosen
        found = 0
        for n in range(size):
            arms[found], own[found], found = n, -values[run, n], found + (-np.inf < values[run, n] <= 0)
        for i in stable_order(own[:found]):
            if places > 0 and weights[run, arms[i]] <= room:
                actions[run, arms[i]], room, places = 1, room - weights[run, arms[i]], places - 1
    return actions


@stage
def _pack(values: Floats, weights: Floats, budget: float, count: int) -> Bools:
    """[N], true where packed. All values are positive, and each arm fits by itself."""
    over, place_price = _largest(values, count)
    if _total(weights, over) <= budget:
        return over

    # The dual is convex and piecewise linear in the price of weight, with a line for each packing. Probe
    # where the lines cross of the latest packing `over` the budget and the latest one `within` it.
    within, price, net = np.zeros(len(values), np.bool_), 0.0, np.empty(len(values))
    for _ in range(100):
        gained = _total(values, over) - _total(values, within)
        price = gained / (_total(weights, over) - _total(weights, within))
        for i in range(len(net)):
            net[i] = values[i] - price * weights[i]
        found, place_price = _largest(net, count)
        if _total(net, found) <= _total(net, over) + 1e-13 * _total(values, over):
            break
        within, over = (found, over) if _total(weights, found) <= budget else (within, found)

    bound = price * budget + place_price * count
    for i in range(len(net)):
        net[i] -= place_price
        bound += max(net[i], 0.0)
    first = _round(values, weights, budget, count, over, within, net)
    for work in (_WORK // 64, _WORK):  # most searches are short, and a large pool is slow to set up
        best, exact = _improve(values, weights, budget, count, first, net, bound, work)
        if exact:
            break
    return best


@leaf
def _total(numbers: Floats, chosen: Bools) -> float:
    total = 0.0
    for i in range(len(numbers)):
        total += numbers[i] * chosen[i]
    return total


@stage
def _largest(net: Floats, count: int) -> tuple[Bools, float]:
    """Choose the `count` largest positive entries. The best one left out prices the count limit."""
    chosen, places = np.empty(len(net), np.bool_), count
    cut = max(nth_largest(net, count + 1), 0.0) if count < len(net) else 0.0
    for i in range(len(net)):
        chosen[i], places = net[i] > cut, places - (net[i] > cut)
    for i in range(len(net)):
        if places > 0 and net[i] == cut > 0:
            chosen[i], places = True, places - 1
    return chosen, cut


@stage
def _round(
    values: Floats, weights: Floats, budget: float, count: int, over: Bools, within: Bools, reduced: Floats
) -> Bools:
    """Round the LP's solution, which mixes the packings `within` and `over` the budget.

    Swap arms of `over` into `within` while the budget holds, then add others by reduced value. If the most
    valuable arm alone is worth more than the result, take it instead.
    """
    chosen, keys, room, places = within.copy(), np.empty(len(values)), budget - _total(weights, within), count
    leaver, best = len(values) - 1, 0
    for i in range(len(values)):
        keys[i], places, best = -reduced[i], places - within[i], i if values[i] > values[best] else best
    for i in range(len(values)):
        if over[i] and not within[i]:
            while leaver >= 0 and (over[leaver] or not within[leaver]):
                leaver -= 1
            if places > 0:
                if weights[i] <= room:
                    chosen[i], room, places = True, room - weights[i], places - 1
            elif leaver >= 0 and weights[i] - weights[leaver] <= room:
                chosen[i], chosen[leaver], room = True, False, room - weights[i] + weights[leaver]
                leaver -= 1
    for i in stable_order(keys):
        if not chosen[i] and places > 0 and weights[i] <= room:
            chosen[i], room, places = True, room - weights[i], places - 1
    if _total(values, chosen) < values[best]:
        for i in range(len(values)):
            chosen[i] = i == best
    return chosen


@stage
def _improve(
    values: Floats,
    weights: Floats,
    budget: float,
    count: int,
    first: Bools,
    reduced: Floats,
    bound: float,
    work: int,
) -> tuple[Bools, bool]:
    """The optimum and True, or `first` and False if `work` packings are too few. `bound` is the LP's."""
    target = _total(values, first) * (1 + 1e-12)
    if bound <= target:
        return first, True
    counted = 1 if count < len(values) else 0
    size = work + 4 * len(values)

    # Packings lie in one pool, a layer for each arm, sorted by count and then weight. A packing's
    # regret is what its choices have cost against the LP's bound.
    weight, value, regret = np.empty(size), np.empty(size), np.empty(size)
    used, parent, took = np.empty(size, np.int64), np.empty(size, np.int64), np.empty(size, np.bool_)
    weight[0], value[0], regret[0], used[0] = 0.0, 0.0, 0.0, 0
    start, end = 0, 1
    keys = np.empty(len(values))
    for arm in range(len(values)):
        keys[arm] = -abs(reduced[arm])
    arms = stable_order(keys)  # the clear cases first, while the layers are small
    for arm in arms:
        if end + 2 * (end - start) > size:
            return first, False
        skip, take, top = start, start, end
        while skip < end or take < end:
            taking = skip == end or (
                take < end
                and (used[take] + counted, weight[take] + weights[arm]) <= (used[skip], weight[skip])
            )
            source = take if taking else skip
            take, skip = take + taking, skip + (not taking)
            weight[top] = weight[source] + taking * weights[arm]
            value[top] = value[source] + taking * values[arm]
            used[top] = used[source] + taking * counted
            regret[top] = regret[source] + max(-reduced[arm] if taking else reduced[arm], 0.0)
            parent[top], took[top] = source, taking
            if weight[top] > budget or used[top] > count or bound - regret[top] <= target:
                continue
            if top > end and used[top] == used[top - 1]:
                if value[top] <= value[top - 1] + 1e-14 * target:
                    # Of equal packings keep the one without this arm, so that earlier arms win ties.
                    if weight[top] == weight[top - 1] and value[top] >= value[top - 1] - 1e-14 * target:
                        parent[top - 1], took[top - 1] = source, taking
                    continue
                if weight[top] == weight[top - 1]:
                    value[top - 1], regret[top - 1] = value[top], regret[top]
                    parent[top - 1], took[top - 1] = source, taking
                    continue
            top += 1
        start, end = end, top
        if start == end:
            return first, True
    best = start
    for packing in range(start, end):
        best = packing if value[packing] > value[best] else best
    if value[best] <= target:
        return first, True
    chosen = np.zeros(len(values), np.bool_)
    for layer in range(len(arms) - 1, -1, -1):
        chosen[arms[layer]], best = took[best], parent[best]
    return chosen, True
