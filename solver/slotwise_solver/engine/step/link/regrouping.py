"""After the auction, which values units one by one: moving them between blocks, by what whole blocks bring.

A wider block averages out more of the error. Where the MAC sends at the lowest reported level, one unit with
a low report can also bring a whole block down to a level that is decoded. Units move only between flows that
have a block and want more, so no grant is added and no queue that was emptied is touched.
"""

from typing import Any, NamedTuple

import numpy as np

from slotwise_solver.core.arrays import Floats, Ints
from slotwise_solver.core.jit import kernel, leaf
from slotwise_solver.core.records import Rows
from slotwise_solver.engine.step.link import decoding
from slotwise_solver.engine.step.link.arrays import LinkArrays
from slotwise_solver.engine.step.link.state import Outlook
from slotwise_solver.engine.step.situation import Arrays
from slotwise_solver.engine.step.state import FlowState
from slotwise_solver.radio.allocation.holdings import ENOUGH, Bid

_ROUNDS = 2
_NEAR = 0.8  # of the holder's bid: where we choose the level, a lower one is not tried


class _Blocks(NamedTuple):
    """Of one run. `rates`, `predicted` and `grants` are [N, H]."""

    bids: Rows[Bid]
    states: Rows[FlowState]
    outlooks: Rows[Outlook]
    rates: Floats
    predicted: Any
    grants: Ints
    worths: Floats
    table: Floats
    needs: Floats
    odds: Floats  # room for a level's
    choosing: bool


@kernel
def regroup(s: Arrays, link: LinkArrays, actions: Ints, grants: Ints, carried: Floats) -> None:
    (runs, size, width), choosing = grants.shape, link.terms[0].choose_level
    flows, worths, odds = np.empty(size, np.int64), np.empty(size), np.empty(link.needs.shape[1])
    for run in range(runs * (width > 1 and not s.settings[0].contiguous)):
        bids, states, own, count = s.bids[run], s.flows[run], grants[run], 0
        blocks = _Blocks(
            bids,
            states,
            link.outlooks[run],
            s.rates[run],
            link.predicted[run],
            own,
            worths,
            s.rewards,
            link.needs,
            odds,
            choosing,
        )
        for n in range(size):
            bid = bids[n]
            alone = bid.many and bid.sibling == n and (choosing or link.one_block[n])
            if alone and bid.units and not (bid.bonus or bid.claim) and bid.carried < bid.need * ENOUGH:
                flows[count], worths[n], count = n, _worth(blocks, n), count + 1
        for _ in range(_ROUNDS * (count > 1)):
            moved = False
            for h in range(width):
                for n in flows[:count]:
                    moved |= own[n, h] > 0 and _offer(blocks, n, h, flows[:count])
            if not moved:
                break
        for n in flows[:count]:
            actions[run, n] = s.ledger[run][n].action = np.argmax(own[n] > 0) + (states[n].units > 0)
            if not states[n].units:
                carried[run, n] = states[n].carried = 0.0


@leaf
def _offer(blocks: _Blocks, n: int, h: int, flows: Ints) -> bool:
    """Give flow n's units of h to the block that gains most by them, which may be its own."""
    bids, states, grants, worths = blocks.bids, blocks.states, blocks.grants, blocks.worths
    units, grants[n, h], taker, most = grants[n, h], 0, n, 0.0
    least = _NEAR * bids[n].weight * blocks.rates[n, h] * blocks.choosing
    for m in flows:
        fits = 0 < states[m].units <= bids[m].most - units and bids[m].slice == bids[n].slice
        if m != n and fits and blocks.rates[m, h] > 0 and bids[m].weight * blocks.rates[m, h] >= least:
            grants[m, h] += units
            gain = _worth(blocks, m) - worths[m]
            grants[m, h] -= units
            taker, most = (m, gain) if gain > most else (taker, most)
    without = _worth(blocks, n) if taker != n else 0.0
    if taker == n or without + most <= worths[n] + 1e-9 * abs(worths[n]):
        grants[n, h] = units
        return False
    grants[taker, h], worths[n], worths[taker] = grants[taker, h] + units, without, worths[taker] + most
    states[n].units, states[taker].units = states[n].units - units, states[taker].units + units
    return True


@leaf
def _worth(blocks: _Blocks, n: int) -> float:
    """At the flow's bid."""
    bid, own, choosing = blocks.bids[n], blocks.outlooks[n], blocks.choosing
    units, resources, predicted, top = 0, 0, 0.0, own.levels
    for h in range(blocks.grants.shape[1]):
        if blocks.grants[n, h]:
            now, more = blocks.predicted[n, h], blocks.grants[n, h]
            units, resources, predicted = units + more, resources + 1, predicted + more * now.level
            top = min(top, now.sent)
    if not units:
        return 0.0
    spread, best = decoding.spread(own.error, resources), own.least
    first, later = decoding.channel(predicted / units - own.usual, spread, own.trust)
    top = decoding.highest(predicted / units + own.lift, spread, own.levels) if choosing else top
    for level in range(top, -1 if choosing else top - 1, -1):
        rate = blocks.table[own.base + level, 1]
        if rate <= best:
            break
        decoding.in_odds(blocks.needs[own.base + level], own.usual + own.lift, spread, blocks.odds)
        best = max(best, rate * decoding.fate(blocks.odds, first, later, own.loss)[1])
    return float(bid.weight * min(best * units * own.layers, bid.need) + bid.values / bid.units * units)
