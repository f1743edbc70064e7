"""After the auction, which values units one by one: moving them between blocks, by what whole blocks bring.

A wider block averages out more of the error. Where the MAC sends at the lowest reported level, one unit with
a low report can also bring a whole block down to a level that is decoded. Units move only between flows that
have a block and want more, so no grant is added and no queue that was emptied is touched.
"""

import numpy as np

from slotwise_solver.assignment.holdings import ENOUGH
from slotwise_solver.base.arrays import Floats, Ints
from slotwise_solver.base.jit import kernel, stage
from slotwise_solver.step.link import decoding
from slotwise_solver.step.link.arrays import LinkArrays
from slotwise_solver.step.situation import Arrays

_ROUNDS = 2


@kernel
def regroup(s: Arrays, link: LinkArrays, actions: Ints, grants: Ints, carried: Floats) -> None:
    runs, size, width = grants.shape
    flows, worths, odds = np.empty(size, np.int64), np.empty(size), np.empty(link.needs.shape[1])
    for run in range(runs * (width > 1 and not s.settings[0].contiguous)):
        bids, own, count = s.bids[run], grants[run], 0
        for n in range(size):
            bid = bids[n]
            alone = bid.many and bid.sibling == n and (link.terms[0].choose_level or link.one_block[n])
            if alone and bid.units and not bid.bonus and bid.carried < bid.need * ENOUGH:
                flows[count], worths[n], count = n, _worth(s, link, run, n, own[n], odds), count + 1
        for _ in range(_ROUNDS * (count > 1)):
            moved = False
            for h in range(width):
                for n in flows[:count]:
                    if own[n, h]:
                        moved |= _offer(s, link, run, own, n, h, flows[:count], worths, odds)
            if not moved:
                break
        for n in flows[:count]:
            actions[run, n] = s.ledger[run][n].action = np.argmax(own[n] > 0) + (s.flows[run][n].units > 0)
            if not s.flows[run][n].units:
                carried[run, n] = s.flows[run][n].carried = 0.0


@stage
def _offer(
    s: Arrays,
    link: LinkArrays,
    run: int,
    grants: Ints,
    n: int,
    h: int,
    flows: Ints,
    worths: Floats,
    odds: Floats,
) -> bool:
    """Give flow n's units of h to the block that gains most by them, which may be its own."""
    bids, states, units = s.bids[run], s.flows[run], grants[n, h]
    grants[n, h] = 0
    without = _worth(s, link, run, n, grants[n], odds)
    taker, most = n, (worths[n] - without) + 1e-9 * abs(worths[n])
    for m in flows:
        fits = 0 < states[m].units <= bids[m].most - units and bids[m].slice == bids[n].slice
        if m != n and fits and s.rates[run, m, h] > 0:
            grants[m, h] += units
            gain = _worth(s, link, run, m, grants[m], odds) - worths[m]
            grants[m, h] -= units
            taker, most = (m, gain) if gain > most else (taker, most)
    grants[taker, h] += units
    if taker != n:
        worths[n], worths[taker] = without, worths[taker] + most
        states[n].units, states[taker].units = states[n].units - units, states[taker].units + units
    return taker != n


@stage
def _worth(s: Arrays, link: LinkArrays, run: int, n: int, grants: Ints, odds: Floats) -> float:
    """At the flow's bid."""
    bid, own, base, size = s.bids[run][n], link.outlooks[run][n], s.terms[n].base, s.terms[n].size
    units, resources, predicted, top, choosing = 0, 0, 0.0, size, link.terms[0].choose_level
    for h in range(len(grants)):
        if grants[h]:
            now = link.predicted[run, n, h]
            units, resources, predicted = units + grants[h], resources + 1, predicted + grants[h] * now.level
            top = min(top, now.sent)
    if not units:
        return 0.0
    usual, spread, best = link.reports[run][n].usual_level, decoding.spread(own.error, resources), own.least
    first, later = decoding.channel(predicted / units - usual, spread, link.answers[run][n].trust)
    top = decoding.highest(predicted / units + own.lift, spread, size) if choosing else top
    for level in range(top, -1 if choosing else top - 1, -1):
        if s.rewards[base + level, 1] <= best:
            break
        decoding.in_odds(link.needs[base + level], usual + own.lift, spread, odds)
        best = max(best, s.rewards[base + level, 1] * decoding.fate(odds, first, later, own.loss)[1])
    goodput = min(best * units * s.demands[run][n].layers, bid.need)
    return float(bid.weight * goodput + bid.values / bid.units * units)
