"""After the auction: the level of each block, what it is expected to deliver, and the forecast for its ack.

A block is a flow's units, or under worst-unit coding those of all such flows of its user.
"""

import numpy as np

from slotwise_solver.core.arrays import Floats, Ints
from slotwise_solver.core.cells.users import MOST_FLOWS
from slotwise_solver.core.jit import kernel, stage
from slotwise_solver.engine.step.link import decoding
from slotwise_solver.engine.step.link.arrays import LinkArrays
from slotwise_solver.engine.step.situation import Arrays
from slotwise_solver.radio.allocation.holdings import ENOUGH


@kernel
def send(s: Arrays, link: LinkArrays, grants: Ints, carried: Floats) -> Ints:
    """Returns the levels [R, N], with -1 for an arm that has no block. Corrects `carried`."""
    levels, block = np.full(carried.shape, -1), np.empty(MOST_FLOWS, np.int64)
    odds = np.empty((link.most_levels, link.needs.shape[1]))
    for run in range(len(levels)):
        for n in range(len(s.terms)):
            link.answers[run][n].forecast = link.answers[run][n].tilt = 0.0
        for n in range(len(s.terms)):
            if s.terms[n].is_flow and s.flows[run][n].units and levels[run, n] < 0:
                block[0], count, m = n, 1, s.users[n].next
                while m != n:
                    if link.one_block[n] and link.one_block[m] and s.flows[run][m].units:
                        block[count], count = m, count + 1
                    m = s.users[m].next
                level = _send(s, link, run, block[:count], grants[run], odds)
                for m in block[:count]:
                    levels[run, m], carried[run, m] = level, s.flows[run][m].carried
    return levels


@stage
def _send(s: Arrays, link: LinkArrays, run: int, flows: Ints, grants: Ints, odds: Floats) -> int:
    units, resources, predicted, lift, error, usual, top = 0, 0, 0.0, 0.0, 0.0, 0.0, link.most_levels
    loss, choosing, base = 0.0, link.terms[0].choose_level, s.terms[flows[0]].base
    for n in flows:
        own, outlook = s.flows[run][n].units, link.outlooks[run][n]
        for h in range(grants.shape[1]):
            if grants[n, h]:
                now = link.predicted[run, n, h]
                predicted, resources = predicted + grants[n, h] * now.level, resources + 1
                top = min(top, s.terms[n].size - 1 if choosing else now.sent)
        units, usual = units + own, usual + own * outlook.usual
        lift, error, loss = lift + own * outlook.lift, error + own * outlook.error, max(loss, outlook.loss)
    spread, trust = decoding.spread(error / units, resources), link.outlooks[run][flows[0]].trust
    first, later = decoding.channel((predicted - usual) / units, spread, trust)
    for level in range(s.terms[flows[0]].size):
        decoding.in_odds(link.needs[base + level], (usual + lift) / units, spread, odds[level])
    top = decoding.highest((predicted + lift) / units, spread, top + 1) if choosing else top
    chosen, best = top, 0.0
    for level in range(top * choosing, -1, -1):  # with room to spare, a lower level holds as much
        bits = 0.0
        for n in flows:
            bits += min(
                _room(s, run, n, s.rewards[s.terms[n].base + level, 1]), s.bids[run][n].need * s.slot[0].part
            )
        goodput = bits * max(decoding.fate(odds[level], first, later, loss)[1], 1e-9 * 0.5**level)
        chosen, best = (level, goodput) if choosing and goodput > best else (chosen, best)
    for n in flows:
        flow, answers, need = s.flows[run][n], link.answers[run][n], s.demands[run][n].need
        room, arriving, failing = 0.0, 0.0, 0.0
        for h in range(grants.shape[1]):
            if grants[n, h]:
                now, level = link.predicted[run, n, h], chosen
                if not (choosing or link.one_block[n]):
                    level = now.sent
                    first, later = decoding.channel(now.level - usual / units, spread, trust)
                bits = _room(s, run, n, s.rewards[s.terms[n].base + level, 1]) * grants[n, h] / flow.units
                room, arriving = (
                    room + bits,
                    arriving + bits * decoding.fate(odds[level], first, later, loss)[0],
                )
                failing += decoding.at_first(odds[level, 0] * first) * grants[n, h] / flow.units
        flow.carried = max(
            min(room, need) * arriving / room, min(_room(s, run, n, link.outlooks[run][n].least), need)
        )
        flow.drains, answers.forecast = room >= need * ENOUGH, max(failing, 1e-9)
        answers.forecast_offset, answers.forecast_spread = answers.level_offset, spread
        answers.tilt = (predicted - usual) / units / np.sqrt(1 + link.reports[run][n].level_variance)
        answers.tilt /= max(1 - answers.doubt, 0.2)
    return chosen


@stage
def _room(s: Arrays, run: int, n: int, rate: float) -> float:
    return rate * s.flows[run][n].units * s.demands[run][n].layers * s.slot[0].part
