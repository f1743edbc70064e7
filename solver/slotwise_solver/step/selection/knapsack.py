"""The most valuable arms within a weight budget and a count. Weights may be any positive numbers.

The LP relaxation gives a price for weight and one for a place, and a first packing that loses at most
one arm's value. A dynamic programme then keeps the partial packings that are neither dominated nor
ruled out by those prices. It is exact if it ends within a fixed amount of work, as it always does for
16 arms. Otherwise the first packing stands: at least half the optimum, and within the largest value of it.
"""

import numpy as np

from slotwise_solver.base.arrays import Bools, Floats, Ints
from slotwise_solver.base.jit import kernel

ROUNDING = 1e-12
"""A packing may pass the budget by this share of it, so that 0.1 and 0.2 fit in 0.3."""

_WORK = 2**17


@kernel
def pack_runs(values: Floats, weights: Floats, budget: float, count: int, order: Ints) -> Ints:
    """[R, N], 1 where packed. Minus infinity bars an arm, and of equal arms the first in `order` wins.

    Arms of no value, or less, then take what room is left.
    """
    actions = np.zeros(values.shape, np.int64)
    budget *= 1 + ROUNDING
    for run in range(len(values)):
        arms = order[run]
        gaining = arms[(values[run][arms] > 0) & (weights[arms] <= budget)]
        chosen = gaining[_pack(values[run][gaining], weights[gaining], budget, count)]
        actions[run][chosen] = 1
        room, places = budget - weights[chosen].sum(), count - len(chosen)
        others = arms[(values[run][arms] <= 0) & (values[run][arms] > -np.inf)]
        for arm in others[_descending(values[run][others])]:
            if places > 0 and weights[arm] <= room:
                actions[run, arm], room, places = 1, room - weights[arm], places - 1
    return actions


@kernel
def _descending(values: Floats) -> Ints:
    return np.argsort(-values, kind="mergesort")


@kernel
def _pack(values: Floats, weights: Floats, budget: float, count: int) -> Bools:
    over, place_price = _best_at(values, count)
    if _total(weights, over) <= budget:
        return over

    # The dual is convex in the price of weight: probe where the lines of the last two packings cross.
    within, price = np.zeros(len(values), np.bool_), 0.0
    for _ in range(100):
        price = (_total(values, over) - _total(values, within)) / (
            _total(weights, over) - _total(weights, within)
        )
        net = values - price * weights
        found, place_price = _best_at(net, count)
        if _total(net, found) <= _total(net, over) + 1e-13 * _total(values, over):
            break
        if _total(weights, found) <= budget:
            within = found
        else:
            over = found

    reduced = values - price * weights - place_price
    first = _round(values, weights, budget, count, over, within, reduced)
    for work in (_WORK // 64, _WORK):  # most searches are short, and a large pool is slow to set up
        best, exact = _improve(values, weights, budget, count, first, reduced, price, place_price, work)
        if exact:
            break
    return best


@kernel
def _total(numbers: Floats, chosen: Bools) -> float:
    total = 0.0
    for i in range(len(numbers)):
        total += numbers[i] * chosen[i]
    return total


@kernel
def _best_at(net: Floats, count: int) -> tuple[Bools, float]:
    """The `count` largest positive entries, and the price of a place that this implies."""
    chosen = net > 0
    if chosen.sum() <= count:
        return chosen, 0.0
    cut = np.partition(net, len(net) - count - 1)[len(net) - count - 1]
    chosen = net > cut
    places = count - chosen.sum()
    for i in range(len(net)):
        if places > 0 and net[i] == cut:
            chosen[i], places = True, places - 1
    return chosen, cut


@kernel
def _round(
    values: Floats, weights: Floats, budget: float, count: int, over: Bools, within: Bools, reduced: Floats
) -> Bools:
    """Move from `within` toward `over`, both best at the LP's prices, while the budget holds; then top up."""
    chosen = within.copy()
    room, places = budget - _total(weights, chosen), count - chosen.sum()
    leaver = len(values) - 1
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
    for i in _descending(reduced):
        if not chosen[i] and places > 0 and weights[i] <= room:
            chosen[i], room, places = True, room - weights[i], places - 1
    if _total(values, chosen) < values.max():
        chosen[:] = False
        chosen[values.argmax()] = True
    return chosen


@kernel
def _improve(
    values: Floats,
    weights: Floats,
    budget: float,
    count: int,
    first: Bools,
    reduced: Floats,
    price: float,
    place_price: float,
    work: int,
) -> tuple[Bools, bool]:
    """The optimum and True, or `first` and False if the work runs out."""
    target = _total(values, first) * (1 + 1e-12)
    promise = price * budget + place_price * count + np.maximum(reduced, 0.0).sum()
    if promise <= target:
        return first, True
    counted = 1 if count < len(values) else 0
    size = work + 4 * len(values)

    # Packings lie in one pool, a layer for each arm, sorted by count and then weight. A packing's
    # regret is what its choices have cost against the LP's bound.
    weight, value, regret = np.empty(size), np.empty(size), np.empty(size)
    used, parent, took = np.empty(size, np.int64), np.empty(size, np.int64), np.empty(size, np.bool_)
    weight[0], value[0], regret[0], used[0] = 0.0, 0.0, 0.0, 0
    start, end = 0, 1
    arms = _descending(np.abs(reduced))  # the clear cases first, while the layers are small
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
            weight[top], value[top] = (
                weight[source] + taking * weights[arm],
                value[source] + taking * values[arm],
            )
            used[top] = used[source] + taking * counted
            regret[top] = regret[source] + max(-reduced[arm] if taking else reduced[arm], 0.0)
            parent[top], took[top] = source, taking
            if weight[top] > budget or used[top] > count or promise - regret[top] <= target:
                continue
            if top > end and used[top] == used[top - 1]:
                if value[top] <= value[top - 1] + 1e-14 * target:
                    # Of equal packings keep the one without this arm, which is the junior one.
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
    best = start + value[start:end].argmax()
    if value[best] <= target:
        return first, True
    chosen = np.zeros(len(values), np.bool_)
    for arm in arms[::-1]:
        chosen[arm], best = took[best], parent[best]
    return chosen, True
