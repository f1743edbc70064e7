"""From a report to what each flow could send, how long its data has waited, and what became of the rest.

Bytes that are gone without having been delivered, or that would be older than the reported delay, were
dropped. Where a report has no delay, it is the oldest batch's age, or without a backlog the time since the
last grant. A buffer status report rounds a backlog up, so bytes that vanish with a grant before their
deadline were never there.

A controller that decides ahead takes a grant off the backlog at once, and reports it as delivered some slots
later. So bytes that go with a grant count as sent, and as dropped only if no report confirms them.
"""

from typing import Any, NamedTuple

import numpy as np

from slotwise_solver.core.arrays import Bools, Floats
from slotwise_solver.core.bundles import bundle
from slotwise_solver.core.cells.flows import Flows
from slotwise_solver.core.cells.levels import Levels
from slotwise_solver.core.cells.terms import ArmTerms
from slotwise_solver.core.context import SlotContext
from slotwise_solver.core.jit import kernel, leaf
from slotwise_solver.core.records import Rows
from slotwise_solver.core.state import Clock, Ledger, Outcome, Totals
from slotwise_solver.radio import departures, waking
from slotwise_solver.radio.batches import CRUMB, Taken, follow, gone_bytes, held_bytes, take
from slotwise_solver.radio.records import Batch, Demand, Queue, Radio, Recent, Tally, awake

_FLIGHT = 32  # Slots. Bytes in flight have between one and two such periods to be confirmed.
_ROUNDING = 1 / 8  # A real block may be this part smaller than expected. The bytes that stay are no packet.


class _Arrays(NamedTuple):
    run: int
    slot_ms: float
    terms: Rows[ArmTerms]
    deadlines: Floats  # [N], in slots. NaN is none.
    allowed: Bools
    rewards: Floats  # [rows, 1 + H]
    clock: Clock
    totals: Totals
    ledger: Rows[Ledger]
    outcomes: Rows[Outcome]
    queues: Rows[Queue]
    batches: Any  # [N, some] of `Batch`
    recent: Rows[Recent]
    tallies: Rows[Tally]
    rates: Floats


def arrays(context: SlotContext, flows: Flows, run: int) -> _Arrays:
    cell, memory = context.cell, context.memory
    return bundle(
        _Arrays(
            run=run,
            slot_ms=cell.slot_ms,
            terms=cell.terms,
            deadlines=flows.terms["deadline_ms"] / cell.slot_ms,
            allowed=cell.access.allowed,
            rewards=cell.payoffs.rewards,
            clock=memory[Clock][run],
            totals=memory[Totals][run],
            ledger=memory.runs(Ledger)[run],
            outcomes=context.outcomes[run],
            queues=memory.runs(Queue)[run],
            batches=memory[Batch][run],
            recent=memory.runs(Recent)[run],
            tallies=memory.runs(Tally)[run],
            rates=context.rates[run],
        )
    )


@kernel
def take_report(
    s: _Arrays,
    radio: Radio,
    levels: Levels,
    backlogs: Floats,
    delays: Floats,
    layers: Floats,
    max_units: Floats,
) -> None:
    """Fill in `rates` and `demands`. The report's arrays are [R, N, H] and [R, N], or empty if not given."""
    terms, ledger, rates, table, allowed, run = s.terms, s.ledger, s.rates, s.rewards, s.allowed, s.run
    news, outcomes, traffic = np.empty(len(terms), np.bool_), s.outcomes, radio.traffic
    for n in range(len(terms)):
        is_silent = not _given(backlogs, run, n) >= 0
        was_served = outcomes[n].available or outcomes[n].reward != 0 or ledger[n].action > 0
        news[n] = ledger[n].state > 0 or was_served or is_silent != traffic[n].unreported
    waking.choose(radio, news, s.totals.slots)

    for n in awake(radio):
        demand, queue, there = radio.demands[n], s.queues[n], terms[n].is_flow and ledger[n].state > 0
        backlog, delay = _given(backlogs, run, n), _given(delays, run, n)
        demand.layers = np.fmax(_given(layers, run, n), 1.0)
        demand.max_units = np.fmin(_given(max_units, run, n), np.inf)
        for h in range(rates.shape[1]):
            rates[n, h] = 0.0
        all_levels, tally = 0, s.tallies[n]
        for h in range(rates.shape[1] * there):
            level = max(levels[run, n, h] if len(levels) else ledger[n].state - 1, 0)
            rates[n, h] = table[terms[n].base + level, 1] * demand.layers * allowed[n, h]
            all_levels += level
        tally.tally_level += all_levels / rates.shape[1]
        tally.tally_reports += there
        demand.need = np.inf if np.isnan(backlog) else backlog / (125 * s.slot_ms)
        demand.guessed, demand.arrivals, demand.silent = np.isnan(delay), 0.0, not (there or backlog >= 0)
        demand.efficiency, demand.transmissions, demand.missed, demand.retry = 1.0, 1.0, 0.0, 0.0
        demand.delay = ledger[n].wait * max(s.clock.passed, 1) * s.slot_ms if demand.guessed else delay
        if not demand.silent:
            queue.queued = backlog >= 0
        if queue.queued or s.recent[n].recent_sent or s.batches[n, 0].batch_bytes:
            _follow_queue(s, demand, n, backlog, delay / s.slot_ms)


@leaf
def _given(column: Floats, run: int, n: int) -> float:
    return float(column[run, n]) if len(column) else np.nan


@leaf
def _follow_queue(s: _Arrays, demand: Demand, n: int, backlog: float, delay: float) -> None:
    """Bring the flow's batches to the reported backlog and delay, in bytes and slots. NaN is not given."""
    queue, recent, last, batches = s.queues[n], s.recent[n], s.outcomes[n], s.batches[n]
    slot_ms, deadline, passed = s.slot_ms, s.deadlines[n], max(s.clock.passed, 1) * demand.stride
    sent = take(batches, _confirm(queue, last.reward * 125 * slot_ms), deadline)
    if demand.silent:  # Its data waits on, as under DRX.
        backlog, delay = held_bytes(batches), np.nan
    backlog, room = backlog if backlog > 0 else 0.0, max(last.granted * 125 * slot_ms - sent.size, 0.0)

    # A MAC that keeps late data drops none. After a grant its oldest byte is younger, by an unknown time.
    keeps_late_data = not delay <= deadline and sent.size + room > 0
    missing = gone_bytes(batches, backlog, np.inf if keeps_late_data else delay - passed)
    if min(missing, room) > CRUMB >= sent.size:
        flying = take(batches, min(missing, room), deadline)
        sent, missing = departures.together(sent, flying), missing - flying.size
        queue.flying += flying.size
    gone = Taken(0.0, 0.0, 0.0, 0.0, 0.0)
    if missing > CRUMB:
        gone = take(batches, missing, deadline - passed if last.granted > 0 and deadline > 0 else -np.inf)

    new = follow(batches, backlog, delay, passed, max(_ROUNDING * sent.size, 1.0 - CRUMB))
    dropped = gone.size - gone.timely
    late = dropped + sent.size - sent.timely
    demand.arrivals, queue.dropped = new / (125 * slot_ms), queue.dropped + dropped
    demand.missed = late / (125 * slot_ms) * (late > CRUMB)
    if demand.guessed and backlog > 0:
        demand.delay = batches[0].batch_age * slot_ms
    departures.count(recent, s.tallies[n], sent, gone, passed)
    s.tallies[n].tally_backlog += backlog * passed
    if s.totals.slots % _FLIGHT < demand.stride:
        _give_up(queue, recent, s.tallies[n])


@leaf
def _confirm(queue: Queue, delivered: float) -> float:
    """Take delivered bytes off those in flight. Returns the rest, which were still in the queue."""
    older = min(queue.flown, delivered)
    newer = min(queue.flying, delivered - older)
    queue.flown, queue.flying = queue.flown - older, queue.flying - newer
    return delivered - older - newer


@leaf
def _give_up(queue: Queue, recent: Recent, tally: Tally) -> None:
    """Count the bytes that were never confirmed as dropped. They had been counted as sent."""
    if queue.flown > CRUMB:
        queue.dropped += queue.flown
        departures.count_as_lost(recent, tally, queue.flown, 1 / max(recent.recent_span, 1.0))
    queue.flown, queue.flying = queue.flying, 0.0
