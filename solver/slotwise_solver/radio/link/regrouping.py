"""The allocator values units one by one. This moves them between blocks, by what whole blocks bring.

A wider block averages out more of the error. Where the MAC sends at the lowest reported level, one unit with
a low report can also bring a whole block down to a level that is decoded. Units move only between flows that
have a block and want more, so no grant is added and no queue that was emptied is touched.
"""

import numpy as np

from slotwise_solver.core.arrays import Floats, Ints
from slotwise_solver.core.jit import kernel, leaf, stage
from slotwise_solver.radio.allocation.market import ENOUGH
from slotwise_solver.radio.link import decoding
from slotwise_solver.radio.link.blocks import Blocks
from slotwise_solver.radio.records import Radio, awake

_NEAR = 0.8  # Where the cell chooses the levels, a bid under this part of the holder's is not tried.


@kernel
def regroup(s: Blocks, radio: Radio) -> None:
    (size, width), units, count = s.units.shape, s.units, 0
    flows, worths = np.empty(radio.slot.awake, np.int64), np.empty(size)
    for n in awake(radio):
        bid, terms = s.bids[n], s.flows[n]
        alone = terms.is_flow and terms.sibling == n and (s.choose_level or terms.one_block)
        if alone and bid.units and not (bid.bonus or bid.claim) and bid.carried < bid.need * ENOUGH:
            flows[count], worths[n], count = n, _worth(s, n), count + 1
    for h in range(width * (count > 1)):
        for n in flows[:count]:
            if units[n, h]:
                _offer(s, n, h, flows[:count], worths)
    for n in flows[:count]:
        s.grants[n].carried *= s.grants[n].units > 0


@leaf
def _offer(s: Blocks, n: int, h: int, flows: Ints, worths: Floats) -> None:
    """Give flow n's units of h to the block that gains most by them, which may be its own."""
    bids, grants, units = s.bids, s.grants, s.units
    count, units[n, h], taker, most = units[n, h], 0, n, 0.0
    least = _NEAR * bids[n].weight * s.rates[n, h] * s.choose_level
    for m in flows:
        fits = 0 < grants[m].units <= bids[m].most - count and bids[m].slice == bids[n].slice
        if m != n and fits and s.rates[m, h] > 0 and bids[m].weight * s.rates[m, h] >= least:
            units[m, h] += count
            gain = _worth(s, m) - worths[m]
            units[m, h] -= count
            taker, most = (m, gain) if gain > most else (taker, most)
    without = _worth(s, n) if taker != n else 0.0
    if taker == n or without + most <= worths[n] + 1e-9 * abs(worths[n]):
        units[n, h] = count
        return
    units[taker, h], worths[n], worths[taker] = units[taker, h] + count, without, worths[taker] + most
    grants[n].units, grants[taker].units = grants[n].units - count, grants[taker].units + count


@stage
def _worth(s: Blocks, n: int) -> float:
    """The expected goodput of the flow's block at its best level, times the flow's weight."""
    bid, own, choosing, odds = s.bids[n], s.outlooks[n], s.choose_level, s.odds[0]
    count, resources, predicted, top = 0, 0, 0.0, own.levels
    for h in range(s.units.shape[1]):
        if s.units[n, h]:
            now, more = s.predicted[n, h], s.units[n, h]
            count, resources, predicted = count + more, resources + 1, predicted + more * now.level
            top = min(top, now.reported_level)
    if not count:
        return 0.0
    spread, best = decoding.spread(own.error, resources), own.least
    first, later = decoding.odds_factors(predicted / count - own.usual, spread, own.trust)
    top = decoding.highest_level(predicted / count + own.lift, spread, own.levels) if choosing else top
    for level in range(top, -1 if choosing else top - 1, -1):
        rate = s.rewards[own.base + level, 1]
        if rate <= best:
            break
        decoding.fill_odds(s.needs[own.base + level], own.usual + own.lift, spread, odds)
        best = max(best, rate * decoding.harq_outcome(odds, first, later, own.loss)[1])
    return float(bid.weight * min(best * count * own.layers, bid.need) + bid.unit_value * count)
