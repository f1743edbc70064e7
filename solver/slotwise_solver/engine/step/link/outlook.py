"""Before scoring: each flow's `rates` become the goodput that a unit is expected to bring."""

from typing import Any

import numpy as np

from slotwise_solver.core.arrays import Floats
from slotwise_solver.core.cells.levels import Levels
from slotwise_solver.core.jit import kernel, leaf, stage
from slotwise_solver.engine.step.link import decoding, prediction
from slotwise_solver.engine.step.link.arrays import LinkArrays
from slotwise_solver.engine.step.situation import Arrays

_LEAST = 0.1  # of its lowest rate: what a unit always counts for, so that a deaf flow is charged, and tried
_HEARD, _FADE = 2.0, 0.7  # under this level, and this part of its usual one, a user may miss its grant
_STARVED, _PARDON = 0.2, 1.0  # seconds without a grant, and so without acks, after which an offset fades


@kernel
def foresee(s: Arrays, link: LinkArrays, levels: Levels, ages: Floats) -> None:
    """`levels` are [R, N, H], and negative for a flow that is not in the report."""
    system, lag_ms = np.empty((prediction.TAPS, prediction.TAPS + 1)), link.terms[0].lag_ms
    odds, second = np.empty((link.most_levels, link.needs.shape[1])), s.settings[0].second
    for run in range(len(levels)):
        passed = max(s.clock[run].passed, 1)
        for n in range(len(s.terms)):
            own, answers, now = link.reports[run][n], link.answers[run][n], link.predicted[run, n]
            own.report_age, highest = own.report_age + passed * s.settings[0].slot_ms, 0.0
            for h in range(len(now) * s.terms[n].is_flow):
                now[h].sent = max(levels[run, n, h], 0)
                highest = max(highest, s.rewards[s.terms[n].base + now[h].sent, 1] * (levels[run, n, h] >= 0))
            if not highest:  # that is no measurement: controllers also say so of a user who must wait
                continue
            age = ages[run, n] if len(ages) and ages[run, n] > 0 else 0.0
            changes, histories = link.changes[run, n], link.histories[:, run, n]
            amplitudes = link.amplitudes[s.terms[n].base : s.terms[n].base + s.terms[n].size]
            prediction.take_in(own, changes, histories, now, amplitudes, age, lag_ms)
            error = prediction.predict(own, changes, histories, now, amplitudes, answers, lag_ms, system)
            link.outlooks[run][n].error = error
            if s.ledger[run][n].wait > _STARVED * second and answers.level_offset < 0:
                answers.level_offset *= max(1 - passed / (_PARDON * second), 0.0)
            if s.arms[run][n].available:
                _expect(s, link, run, n, odds)


@stage
def _expect(s: Arrays, link: LinkArrays, run: int, n: int, odds: Floats) -> None:
    """Each unit is valued as a block by itself."""
    now, rates, demand, base = link.predicted[run, n], s.rates[run, n], s.demands[run][n], s.terms[n].base
    own, usual, choosing = link.outlooks[run][n], link.reports[run][n].usual_level, link.terms[0].choose_level
    spread, size = decoding.spread(own.error, 1), s.terms[n].size
    own.base, own.levels, own.layers = base, size, demand.layers
    own.usual, own.trust = usual, link.answers[run][n].trust
    own.lift = decoding.MARGIN + link.answers[run][n].level_offset
    own.loss = decoding.loss_cost(odds.shape[1], s.flow_terms[n].deadline_ms > 0)
    for level in range(size - 1, -1, -1):
        own.least = _LEAST * s.rewards[base + level, 1] or own.least
        decoding.in_odds(link.needs[base + level], usual + own.lift, spread, odds[level])
    if not s.flow_terms[n].deadline_ms > 0 and _in_deep_fade(now, usual):
        for h in range(len(rates)):
            rates[h] = 0.0
        return
    goodput, bits, arriving = 0.0, 0.0, 0.0
    for h in range(len(rates)):
        if not (rates[h] or (choosing and s.allowed[n, h])):
            continue
        first, later = decoding.channel(now[h].level - usual, spread, own.trust)
        best, held, arrives = own.least, own.least, own.least
        top = decoding.highest(now[h].level + own.lift, spread, size) if choosing else now[h].sent
        for level in range(top, -1 if choosing else top - 1, -1):
            rate = s.rewards[base + level, 1]
            if rate <= best:
                break
            part, each = decoding.fate(odds[level], first, later, own.loss)
            if rate * each > best:
                best, held, arrives = rate * each, rate, rate * part
        arriving += arrives
        rates[h], goodput, bits = best * demand.layers, goodput + best, bits + held
    demand.efficiency = goodput / bits if bits and not choosing else 1.0
    demand.transmissions = arriving / goodput if goodput else 1.0


@leaf
def _in_deep_fade(now: Any, usual: float) -> bool:
    """A missed grant is never sent again, and RLC then holds back the packets behind it."""
    mean = 0.0
    for h in range(len(now)):
        mean += now[h].level / len(now)
    return mean < min(_HEARD, _FADE * usual)
