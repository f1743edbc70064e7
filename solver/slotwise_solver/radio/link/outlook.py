"""Before the flow rule: each flow's `rates` become the goodput that a unit is expected to bring."""

from typing import Any, NamedTuple

import numpy as np

from slotwise_solver.core.arrays import Bools, Floats
from slotwise_solver.core.bundles import bundle
from slotwise_solver.core.cells.levels import Levels
from slotwise_solver.core.cells.link import Links
from slotwise_solver.core.cells.terms import ArmTerms
from slotwise_solver.core.context import SlotContext
from slotwise_solver.core.jit import kernel, leaf, stage
from slotwise_solver.core.records import Rows
from slotwise_solver.core.state import Clock, Ledger
from slotwise_solver.radio.link import decoding, prediction
from slotwise_solver.radio.link.records import AckState, Change, Outlook, Predicted, ReportState
from slotwise_solver.radio.records import Demand

_LEAST = 0.1  # The part of its lowest rate that a unit always counts for, so that a deaf flow is still tried.
_HEARD, _FADE = 2.0, 0.7  # Under this level, and this part of its usual one, a user may miss its grant.
_SAFER = 3  # Levels, for a last try. A prediction's errors have long tails in a fade.
_SAFE_PART = 0.5  # The most of the band that a block is widened to for that.
_STARVED_S = 0.2  # After so long without a grant, and so without acks, a negative offset starts to fade.
_PARDON_S = 1.0  # The time over which it fades.


class _Arrays(NamedTuple):
    run: int
    slot_ms: float
    second: float  # In slots.
    lag_ms: float
    choose_level: bool
    terms: Rows[ArmTerms]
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
    odds: Floats  # [levels, tries], scratch like the next two.
    has_odds: Bools  # [levels]
    knots: Floats  # [H, 2]
    predicted: Any  # [N, H] of `Predicted`
    outlooks: Rows[Outlook]
    demands: Rows[Demand]
    rates: Floats


def arrays(context: SlotContext, links: Links, run: int, histories: Any, predicted: Any) -> _Arrays:
    cell, memory = context.cell, context.memory
    return bundle(
        _Arrays(
            run=run,
            slot_ms=cell.slot_ms,
            second=cell.second,
            lag_ms=links.lag_ms,
            choose_level=links.choose_level,
            terms=cell.terms,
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
            has_odds=np.empty(cell.states.sizes.max(), bool),
            knots=np.empty((len(cell.resources), 2)),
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
        s.reports[n].report_age += passed * s.slot_ms
        if levels[run, n, 0] < 0 or not s.terms[n].is_flow:
            continue
        terms, own, acks, now, highest = s.terms[n], s.reports[n], s.acks[n], s.predicted[n], 0.0
        for h in range(len(now)):
            now[h].reported_level = levels[run, n, h]
            highest = max(highest, s.rewards[terms.base + levels[run, n, h], 1])
        if not highest:  # A rate of 0 is no measurement: controllers also report it of a user who must wait.
            continue
        age = ages[run, n] if len(ages) and ages[run, n] > 0 else 0.0
        changes, histories = s.changes[n], s.histories[:, run, n]
        amplitudes = s.amplitudes[terms.base : terms.base + terms.size]
        prediction.take_in(own, changes, histories, now, amplitudes, age, s.lag_ms)
        if s.ledger[n].wait > _STARVED_S * s.second and acks.level_offset < 0:
            acks.level_offset *= max(1 - passed / (_PARDON_S * s.second), 0.0)
        if s.ledger[n].state > 0:
            s.outlooks[n].error = prediction.predict(
                own, changes, histories, now, amplitudes, acks, s.lag_ms, system
            )
            _expect(s, n)


@stage
def _expect(s: _Arrays, n: int) -> None:
    """Fill in the flow's outlook and its rates. Each unit is valued as a block by itself."""
    now, rates, demand, own, terms = s.predicted[n], s.rates[n], s.demands[n], s.outlooks[n], s.terms[n]
    own.base, own.levels, own.layers = terms.base, terms.size, demand.layers
    own.usual, own.trust = s.reports[n].usual_level, s.acks[n].trust
    own.lift, has_deadline = decoding.MARGIN + s.acks[n].level_offset, terms.deadline_ms > 0
    own.loss = decoding.loss_cost(s.odds.shape[1], has_deadline)
    for level in range(terms.size - 1, -1, -1):
        own.least, s.has_odds[level] = _LEAST * s.rewards[terms.base + level, 1] or own.least, False
    if not has_deadline and _in_deep_fade(now, own.usual):
        for h in range(len(rates)):
            rates[h] = 0.0
        return
    lowest, highest, knots = np.inf, -np.inf, s.knots
    for h in range(len(rates)):
        lowest, highest = min(lowest, now[h].level), max(highest, now[h].level)
    # Where the cell chooses the levels, the goodput depends on the predicted level alone. So on many
    # resources it is found at knots that are one level apart, and interpolated.
    count = int(highest - lowest) + 2
    interpolates, chosen = s.choose_level and count < len(rates), 0
    for k in range(count * interpolates):
        knots[k, 0], knots[k, 1], _, chosen = _best_block(s, own, lowest + k, chosen, terms.size)

    goodput, bits, arriving = 0.0, 0.0, 0.0
    for h in range(len(rates)):
        if not (rates[h] or (s.choose_level and s.allowed[n, h])):
            continue
        if interpolates:
            k, beyond = int(now[h].level - lowest), now[h].level - lowest - int(now[h].level - lowest)
            best = knots[k, 0] + beyond * (knots[k + 1, 0] - knots[k, 0])
            arrives, held = knots[k, 1] + beyond * (knots[k + 1, 1] - knots[k, 1]), 0.0
        else:
            first, end = (
                (0, terms.size) if s.choose_level else (now[h].reported_level, now[h].reported_level + 1)
            )
            best, arrives, held, _ = _best_block(s, own, now[h].level, first, end)
        rates[h], goodput, bits, arriving = (
            best * demand.layers,
            goodput + best,
            bits + held,
            arriving + arrives,
        )
    demand.efficiency = goodput / bits if bits and not s.choose_level else 1.0
    demand.transmissions = arriving / goodput if goodput else 1.0
    demand.retry = s.acks[n].ack_lateness + 2.0
    slots_left = (terms.deadline_ms - demand.delay) / s.slot_ms
    if s.choose_level and 0 <= slots_left <= demand.retry * min(s.odds.shape[1], 2):
        demand.efficiency = _room_for_a_safer_level(s, n, highest)


@leaf
def _room_for_a_safer_level(s: _Arrays, n: int, predicted: float) -> float:
    """The factor on the units of a flow whose oldest data has no time for another try.

    HARQ repeats a block at its first level, so under HARQ that holds from the last try but one. The block is
    sent at the safest level at which its units hold the data. The flow's rates stay as they are, since its
    channel has not changed.
    """
    own, demand = s.outlooks[n], s.demands[n]
    goodput, _, _, level = _best_block(s, own, predicted, 0, own.levels)
    safe = max(s.rewards[own.base + max(level - _SAFER, 0), 1], own.least / _LEAST)
    affordable = _SAFE_PART * s.terms[n].units * goodput * demand.layers / demand.need
    return float(max(min(goodput / safe, affordable), 1.0))


@leaf
def _best_block(
    s: _Arrays, own: Outlook, predicted: float, first: int, end: int
) -> tuple[float, float, float, int]:
    """Of the levels from `first` to before `end`, the one with the best goodput for a unit.

    Returns that goodput, the rate that arrives, the rate that is sent, and the level.
    """
    spread, odds, rewards, needs = decoding.spread(own.error, 1), s.odds, s.rewards, s.needs
    now, later = decoding.odds_factors(predicted - own.usual, spread, own.trust)
    best, arrives, held, chosen = own.least, own.least, own.least, first
    for level in range(max(decoding.highest_level(predicted + own.lift, spread, end), first), first - 1, -1):
        rate = rewards[own.base + level, 1]
        if rate <= best:
            break
        if not s.has_odds[level]:
            decoding.fill_odds(needs[own.base + level], own.usual + own.lift, spread, odds[level])
            s.has_odds[level] = True
        part, each = decoding.harq_outcome(odds[level], now, later, own.loss)
        if rate * each > best:
            best, arrives, held, chosen = rate * each, rate * part, rate, level
    return best, arrives, held, chosen


@leaf
def _in_deep_fade(now: Rows[Predicted], usual: float) -> bool:
    """Such a flow waits. A grant that it misses is never sent again, and RLC holds back the later packets."""
    mean = 0.0
    for h in range(len(now)):
        mean += now[h].level / len(now)
    return mean < min(_HEARD, _FADE * usual)
