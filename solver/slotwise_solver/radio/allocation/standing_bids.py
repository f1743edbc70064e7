"""Which long queues share the band, and at which levels: a facility location problem.

A *standing bid* is a flow and a level. On each resource that reaches the level, it offers what a unit is then
worth. A resource earns its highest offer. Bids are added one at a time, each the one that gains most over
what the resources now earn. Then each in turn gives way to the best other, until none does.

A short queue cannot fill all that it would win, so it makes no standing bid. It only competes for a grant.
"""

import numpy as np

from slotwise_solver.core.arrays import Bools, Floats, Ints
from slotwise_solver.core.jit import leaf, stage
from slotwise_solver.core.records import Rows
from slotwise_solver.radio.allocation.market import NO, NOBODY, ROUNDING, Buyer, Market

_PASSES = 2  # The most times that the chosen bids are gone through.


@stage
def choose(m: Market) -> tuple[Ints, Floats]:
    """The buyers without a claim whose bids stand, and their levels. Claims and short queues keep grants."""
    buyers, levels, wanted, offers = _all_bids(m)
    sizes, earned, gains = np.zeros(len(offers)), np.zeros(len(offers)), np.empty(len(levels))
    for i in range(m.state.lots):
        sizes[m.lots[i].resource] += m.lots[i].units
    is_scarce, is_in = m.state.buyers > m.state.max_grants, np.zeros(m.state.buyers, np.bool_)
    chosen, count = np.empty(m.state.buyers, np.int64), 0
    stands, grants = True, m.state.max_grants
    for b in range(m.state.buyers):
        grants -= m.buyers[b].claims > 0
    for _ in range(min(grants, m.state.buyers)):
        if stands:
            _find_gains(offers, sizes, earned, gains)
        best, stands = _best(m.buyers, offers, sizes, earned, gains, wanted, buyers, is_in, is_scarce)
        if best == NOBODY:
            break
        chosen[count], is_in[buyers[best]], count = best, True, count + stands
        for h in range(len(earned) * stands):
            earned[h] = max(earned[h], offers[h, best])

    unchanged = 1  # The last one that was added is the best beside the others.
    for turn in range(_PASSES * count):
        place, unchanged = turn % count, unchanged + 1
        if unchanged > count:
            break
        for h in range(len(earned)):
            earned[h] = 0.0
            for other in range(count):
                earned[h] = max(earned[h], offers[h, chosen[other]] if other != place else 0.0)
        _find_gains(offers, sizes, earned, gains)
        is_in[buyers[chosen[place]]] = False
        best, _ = _best(m.buyers, offers, sizes, earned, gains, wanted, buyers, is_in, NO)
        if best != NOBODY and gains[best] > gains[chosen[place]] * (1 + 1e3 * ROUNDING):
            chosen[place], unchanged = best, 1
        is_in[buyers[chosen[place]]] = True

    for place in range(count):
        chosen[place], gains[place] = buyers[chosen[place]], levels[chosen[place]]
    return chosen[:count], gains[:count]


@leaf
def _all_bids(m: Market) -> tuple[Ints, Floats, Floats, Floats]:
    """For P bids: their buyers, their levels, the units that they could fill, and their offers [H, P].

    A flow has one bid for each of its levels if that choice matters, and else one at its rates as they are.
    """
    rates, values, bids, width, count = m.rates, m.values, m.bids, m.rates.shape[1], 0
    most = 1
    for place in range(m.buyers[m.state.buyers - 1].end):
        most += width if _has_levels(m, m.arms[place]) else 1
    arms, buyers, lowest = np.empty(most, np.uint64), np.empty(most, np.int64), np.empty(most)
    for b in range(m.state.buyers):
        for place in range(m.buyers[b].first, m.buyers[b].end * (not m.buyers[b].claims)):
            n, first = m.arms[place], count
            by_level = _has_levels(m, n)
            for h in range(width if by_level else 1):
                rate = rates[n, h] if by_level else bids[n].best_rate
                is_new = rate > 0
                for k in range(first, count):
                    is_new &= lowest[k] != rate
                arms[count], buyers[count], lowest[count], count = n, b, rate, count + is_new

    levels, wanted, offers = np.empty(count), np.empty(count), np.empty((width, count))
    for k in range(count):
        n, bid = arms[k], bids[arms[k]]
        levels[k], wanted[k] = (
            lowest[k] / bid.scale,
            min(bid.need / lowest[k], bid.most, m.allowed[bid.slice]),
        )
        flat = 0.0 if _has_levels(m, n) else 1.0
        weight, least = bid.weight, lowest[k] * (1 - flat)
        for h in range(width):
            offer = values[n, h] + weight * (least + rates[n, h] * flat)
            offers[h, k] = offer if rates[n, h] >= least else 0.0
    return buyers, levels, wanted, offers


@leaf
def _has_levels(m: Market, n: int) -> bool:
    """Whether the flow is under worst-unit coding, and could fill more than a mean resource."""
    bid = m.bids[n]
    return bid.worst_unit and bid.need * m.rates.shape[1] > bid.best_rate * m.state.units


@leaf
def _find_gains(offers: Floats, sizes: Floats, earned: Floats, gains: Floats) -> None:
    """What each bid would add. The bids lie along the last axis, so the processor takes several at once."""
    for k in range(len(gains)):
        gains[k] = 0.0
    for h in range(len(sizes)):
        size, earning = sizes[h], earned[h]
        for k in range(len(gains)):
            surplus = offers[h, k] - earning
            gains[k] += size * (surplus if surplus > 0 else 0.0)


@leaf
def _best(
    users: Rows[Buyer],
    offers: Floats,
    sizes: Floats,
    earned: Floats,
    gains: Floats,
    wanted: Floats,
    buyers: Ints,
    is_in: Bools,
    with_short: bool,
) -> tuple[int, bool]:
    """The bid that gains most, of a buyer that is not yet in, and whether it can fill all that it wins.

    A short queue is valued as if all the units that it wants were its best.
    """
    best, most, stands, units = NOBODY, 0.0, False, sizes.sum()
    for k in range(len(gains)):
        if min(gains[k], users[buyers[k]].alone) > most and not is_in[buyers[k]]:
            won, highest = 0.0, 0.0
            for h in range(len(sizes) * (wanted[k] < units)):
                surplus = offers[h, k] - earned[h] if sizes[h] else 0.0
                won, highest = won + sizes[h] * (surplus > 0), max(highest, surplus)
            gain = gains[k] if won <= wanted[k] else min(gains[k], highest * wanted[k]) * with_short
            if gain > most:
                best, most, stands = k, gain * (1 + ROUNDING), won <= wanted[k]
    return best, stands
