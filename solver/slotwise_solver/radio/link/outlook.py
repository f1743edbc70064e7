"""Before the flow rule: each flow's `rates` become the goodput that a unit is expected to bring."""

from typing import Any, NamedTuple

import numpy as np

from slotwise_solver.core.arrays import Bools, Floats
from slotwise_solver.core.bundles import bundle
from slotwise_solver.core.cells.flows import Flows
from slotwise_solver.core.cells.levels import Levels
from slotwise_solver.core.cells.link import Links
from slotwise_solver.core.cells.states import StateTerms
from slotwise_solver.core.context import SlotContext
from slotwise_solver.core.jit import kernel, leaf, stage
from slotwise_solver.core.records import Rows
from slotwise_solver.core.state import Clock, Ledger
from slotwise_solver.radio.link import decoding, prediction
from slotwise_solver.radio.link.records import AckState, Change, Outlook, Predicted, ReportState
from slotwise_solver.radio.records import Demand

_LEAST = 0.1  # The part of its lowest rate that a unit always counts for, so that a deaf flow is still tried.
_HEARD, _FADE = 2.0, 0.7  # Under this level, and this part of its usual one, a user may miss its grant.
_STARVED_S = 0.2  # After so long without a grant, and so without acks, a negative offset starts to fade.
_PARDON_S = 1.0  # The time over which it fades.


class _Arrays(NamedTuple):
    run: int
    slot_ms: float
    second: float  # In slots.
    lag_ms: float
    choose_level: bool
    terms: Rows[StateTerms]
    has_deadline: Bools
    allowed: Bools
    rewards: Floats  # [rows, 1 + H]
    needs: Floats  # As in `Links`, like the next.
    amplitudes: Floats
    clock: Clock
    ledger: Rows[Ledger]
    reports: Rows[ReportState]
    acks: Rows[AckState]
    changes: Any  # [N, KEPT] of `Change`
    histories: Any  # [H, R, N] of `History`
    odds: Floats  # [levels, tries], scratch.
    predicted: Any  # [N, H] of `Predicted`
    outlooks: Rows[Outlook]
    demands: Rows[Demand]
    rates: Floats


def arrays(
    context: SlotContext, flows: Flows, links: Links, run: int, histories: Any, predicted: Any
) -> _Arrays:
    cell, memory = context.cell, context.memory
    return bundle(
        _Arrays(
            run=run,
            slot_ms=cell.slot_ms,
            second=cell.second,
            lag_ms=links.lag_ms,
            choose_level=links.choose_level,
            terms=cell.states.terms,
            has_deadline=flows.terms["deadline_ms"] > 0,
            allowed=cell.access.allowed,
            rewards=cell.payoffs.rewards,
            needs=links.needs,
            amplitudes=links.amplitudes,
            clock=memory[Clock][run],
            ledger=memory.runs(Ledger)[run],
            reports=memory.runs(ReportState)[run],
            acks=memory.runs(AckState)[run],
            changes=memory[Change][run],
            histories=histories,
            odds=np.empty((cell.states.sizes.max(), links.needs.shape[1])),
            predicted=predicted,
            outlooks=memory.runs(Outlook)[run],
            demands=memory.runs(Demand)[run],
            rates=context.rates[run],
        )
    )


@kernel
def predict_goodput(s: _Arrays, levels: Levels, ages: Floats) -> None:
    """`levels` is [R, N, H], and negative for a flow that is not in the report. `ages` is [R, N] or empty."""
    system, passed, run = np.empty((prediction.TAPS, prediction.TAPS + 1)), max(s.clock.passed, 1), s.run
    for n in range(len(s.terms)):
        terms, own, acks, now = s.terms[n], s.reports[n], s.acks[n], s.predicted[n]
        own.report_age, highest = own.report_age + passed * s.slot_ms, 0.0
        for h in range(len(now) * terms.is_flow):
            now[h].reported_level = level = max(levels[run, n, h], 0)
            highest = max(highest, s.rewards[terms.base + level, 1] * (levels[run, n, h] >= 0))
        if not highest:  # A rate of 0 is no measurement: controllers also report it of a user who must wait.
            continue
        age = ages[run, n] if len(ages) and ages[run, n] > 0 else 0.0
        changes, histories = s.changes[n], s.histories[:, run, n]
        amplitudes = s.amplitudes[terms.base : terms.base + terms.size]
        prediction.take_in(own, changes, histories, now, amplitudes, age, s.lag_ms)
        s.outlooks[n].error = prediction.predict(
            own, changes, histories, now, amplitudes, acks, s.lag_ms, system
        )
        if s.ledger[n].wait > _STARVED_S * s.second and acks.level_offset < 0:
            acks.level_offset *= max(1 - passed / (_PARDON_S * s.second), 0.0)
        if s.ledger[n].state > 0:
            _expect(s, n)


@stage
def _expect(s: _Arrays, n: int) -> None:
    """Fill in the flow's outlook and its rates. Each unit is valued as a block by itself."""
    now, rates, demand, own, odds = s.predicted[n], s.rates[n], s.demands[n], s.outlooks[n], s.odds
    base, size, usual, choosing = s.terms[n].base, s.terms[n].size, s.reports[n].usual_level, s.choose_level
    spread, rewards = decoding.spread(own.error, 1), s.rewards
    own.base, own.levels, own.layers = base, size, demand.layers
    own.usual, own.trust = usual, s.acks[n].trust
    own.lift = decoding.MARGIN + s.acks[n].level_offset
    own.loss = decoding.loss_cost(odds.shape[1], s.has_deadline[n])
    for level in range(size - 1, -1, -1):
        own.least = _LEAST * rewards[base + level, 1] or own.least
        decoding.fill_odds(s.needs[base + level], usual + own.lift, spread, odds[level])
    if not s.has_deadline[n] and _in_deep_fade(now, usual):
        for h in range(len(rates)):
            rates[h] = 0.0
        return
    goodput, bits, arriving = 0.0, 0.0, 0.0
    for h in range(len(rates)):
        if not (rates[h] or (choosing and s.allowed[n, h])):
            continue
        first, later = decoding.odds_factors(now[h].level - usual, spread, own.trust)
        best, held, arrives = own.least, own.least, own.least
        top = (
            decoding.highest_level(now[h].level + own.lift, spread, size)
            if choosing
            else now[h].reported_level
        )
        for level in range(top, -1 if choosing else top - 1, -1):
            rate = rewards[base + level, 1]
            if rate <= best:
                break
            part, each = decoding.harq_outcome(odds[level], first, later, own.loss)
            if rate * each > best:
                best, held, arrives = rate * each, rate, rate * part
        arriving += arrives
        rates[h], goodput, bits = best * demand.layers, goodput + best, bits + held
    demand.efficiency = goodput / bits if bits and not choosing else 1.0
    demand.transmissions = arriving / goodput if goodput else 1.0


@leaf
def _in_deep_fade(now: Rows[Predicted], usual: float) -> bool:
    """Such a flow waits. A grant that it misses is never sent again, and RLC holds back the later packets."""
    mean = 0.0
    for h in range(len(now)):
        mean += now[h].level / len(now)
    return mean < min(_HEARD, _FADE * usual)
