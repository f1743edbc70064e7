"""From a report to what each flow could send, how long its data has waited, and what became of the rest.

What a backlog has gained beyond what was sent is a new batch of arrivals, and batches leave in order. A flow
keeps a few; past that, the two nearest in time become one. Bytes that are gone without having been delivered,
or that would be older than the reported delay, were dropped. Where a report has no delay, it is the oldest
batch's age, or without a backlog the time since the last grant. A buffer status report rounds a backlog up,
so bytes that vanish with a grant before their deadline were never there.

A controller that decides ahead takes a grant off the backlog at once, and reports it as delivered some slots
later. So bytes that go with a grant count as sent, and as dropped only if no report confirms them.
"""

import numpy as np

from slotwise_solver.core.arrays import Floats
from slotwise_solver.core.cells.levels import Levels
from slotwise_solver.core.jit import leaf, stage
from slotwise_solver.core.records import Rows
from slotwise_solver.core.running import toward
from slotwise_solver.engine.step.situation import Arrays
from slotwise_solver.engine.step.state import Queue, Recent
from slotwise_solver.radio.records import Batch

_CRUMB = 1e-6  # bytes that rounding leaves
_FLIGHT = 32  # slots; bytes have between one and two such periods to be confirmed


@stage
def offer(s: Arrays, run: int, levels: Levels, backlogs: Floats, delays: Floats) -> None:
    """Fill in `rates` and `demands`."""
    rates, demands, ledger, terms = s.rates[run], s.demands[run], s.ledger[run], s.terms
    queues, recent, outcomes, all_batches = s.queues[run], s.recent[run], s.outcomes[run], s.batches[run]
    table, allowed, slot_ms, passed = s.rewards, s.allowed, s.settings[0].slot_ms, max(s.clock[run].passed, 1)
    for n in range(len(terms)):
        demand, queue, own, there = demands[n], queues[n], recent[n], terms[n].is_flow and ledger[n].state > 0
        for h in range(rates.shape[1]):
            level = levels[run, n, h] if len(levels) else ledger[n].state - 1
            rates[n, h] = table[terms[n].base + max(level, 0), 1] if there and allowed[n, h] else 0.0
        backlog = backlogs[run, n] if len(backlogs) else np.nan
        delay = delays[run, n] if len(delays) else np.nan
        demand.need = np.inf if np.isnan(backlog) else backlog / (125 * slot_ms)
        demand.guessed, demand.arrivals, demand.silent = np.isnan(delay), 0.0, not (there or backlog >= 0)
        demand.max_units, demand.layers, demand.efficiency = np.inf, 1.0, 1.0
        demand.transmissions, demand.missed = 1.0, 0.0
        demand.delay = ledger[n].wait * passed * slot_ms if demand.guessed else delay
        if there or backlog >= 0:
            queue.queued = backlog >= 0
        if not (queue.queued or own.recent_sent or all_batches[n, 0].batch_bytes):
            continue
        batches, deadline = all_batches[n], s.flow_terms[n].deadline_ms / slot_ms
        delivered = _confirm(queue, outcomes[n].reward * 125 * slot_ms)
        sent, timely, aged = _take(batches, delivered, deadline)
        if demand.silent:  # Its data waits on, as under DRX.
            backlog, delay = _held(batches), np.nan
        backlog, room = backlog if backlog > 0 else 0.0, max(outcomes[n].granted * 125 * slot_ms - sent, 0.0)
        # A MAC that keeps late data drops none. Its oldest byte is younger after a grant, by who knows what.
        keeps = not delay / slot_ms <= deadline and sent + room > 0
        gone = _gone(batches, backlog, np.inf if keeps else delay / slot_ms - passed)
        if min(gone, room) > _CRUMB >= sent:
            flying, more_timely, more_aged = _take(batches, min(gone, room), deadline)
            sent, timely, aged, gone = sent + flying, timely + more_timely, aged + more_aged, gone - flying
            queue.flying += flying
        dropped = 0.0
        if gone > _CRUMB:
            removed, not_due, _ = _take(batches, gone, deadline - passed)
            dropped = removed - not_due * (outcomes[n].granted > 0 and deadline > 0)
        new = _follow(batches, backlog, delay / slot_ms, passed)
        demand.arrivals, queue.dropped = new / (125 * slot_ms), queue.dropped + dropped
        late = dropped + sent - timely
        demand.missed = late / (125 * slot_ms) * (late > _CRUMB)
        if demand.guessed and backlog > 0:
            demand.delay = batches[0].batch_age * slot_ms
        weight, each = passed / max(own.recent_span, 1.0), 1 / passed
        own.recent_sent = toward(own.recent_sent, sent * each, weight)
        own.recent_timely = toward(own.recent_timely, timely * each, weight)
        own.recent_age = toward(own.recent_age, aged * each, weight)
        own.recent_dropped = toward(own.recent_dropped, dropped * each, weight)
        if s.totals[run].slots % _FLIGHT == 0:
            _give_up(queue, own)


@leaf
def _confirm(queue: Queue, delivered: float) -> float:
    """Returns the bytes that were still in the queue."""
    older = min(queue.flown, delivered)
    newer = min(queue.flying, delivered - older)
    queue.flown, queue.flying = queue.flown - older, queue.flying - newer
    return delivered - older - newer


@leaf
def _give_up(queue: Queue, recent: Recent) -> None:
    """The bytes that were never confirmed had been counted as sent, as much in time as the others."""
    if queue.flown > _CRUMB:
        lost = min(queue.flown / max(recent.recent_span, 1.0), recent.recent_sent)
        kept = 1 - lost / max(recent.recent_sent, 1e-300)
        queue.dropped, recent.recent_dropped = queue.dropped + queue.flown, recent.recent_dropped + lost
        recent.recent_sent *= kept
        recent.recent_timely *= kept
        recent.recent_age *= kept
    queue.flown, queue.flying = queue.flying, 0.0


@leaf
def older_part(age: float, span: float, limit: float) -> float:
    """The part of a batch's bytes that are older than `limit`. They came in whole slots."""
    if not age > limit + 1e-9:
        return 0.0
    return float(min(np.ceil(age - limit - 1e-9) / (span + 1), 1.0))


@leaf
def _take(batches: Rows[Batch], wanted: float, limit: float) -> tuple[float, float, float]:
    """Remove the oldest bytes. Returns how many, those no older than `limit`, and the sum of their ages."""
    taken, timely, aged = 0.0, 0.0, 0.0
    for k in range(len(batches)):
        batch = batches[k]
        size = min(batch.batch_bytes, wanted - taken)
        if size > 0:
            late = batch.batch_bytes * older_part(batch.batch_age, batch.batch_span, limit)
            younger = min(size / batch.batch_bytes * (batch.batch_span + 1), batch.batch_span)
            taken, timely = taken + size, timely + max(size - late, 0.0)
            aged += size * (batch.batch_age - younger / 2)
            batch.batch_bytes -= size
            batch.batch_age, batch.batch_span = batch.batch_age - younger, batch.batch_span - younger
    return taken, timely, aged


@leaf
def _held(batches: Rows[Batch]) -> float:
    held = 0.0
    for k in range(len(batches)):
        held += batches[k].batch_bytes
    return held


@leaf
def _gone(batches: Rows[Batch], backlog: float, oldest: float) -> float:
    """The bytes that the queue no longer has, by its backlog and by the age that its `oldest` had then."""
    too_old = 0.0
    for k in range(len(batches)):
        batch = batches[k]
        if batch.batch_bytes:
            too_old += batch.batch_bytes * older_part(batch.batch_age, batch.batch_span, oldest + 0.5)
    return max(too_old, _held(batches) - backlog)


@leaf
def _follow(batches: Rows[Batch], backlog: float, delay: float, passed: int) -> float:
    """Bring the batches to this slot's backlog and delay, in slots. Returns the new bytes."""
    new, count = backlog, 0
    for k in range(len(batches)):
        size, age, span = batches[k].batch_bytes, batches[k].batch_age, batches[k].batch_span
        _put(batches[k], 0.0, 0.0, 0.0)
        if size > _CRUMB:
            _put(batches[count], size, age + passed, span)
            new, count = new - size, count + 1
    if new > _CRUMB:
        if count == len(batches):
            count -= 1
            _merge(batches)
        _put(batches[count], new, 0.0, 0.0)
    if backlog > 0 and delay >= 0:
        oldest = batches[0]
        span = max(oldest.batch_span + delay - oldest.batch_age, 0.0) if oldest.batch_span else 0.0
        _put(oldest, oldest.batch_bytes, delay, span)
    return new * (new > _CRUMB)


@leaf
def _merge(batches: Rows[Batch]) -> None:
    """Free the last, by making one of the two neighbours that together span the least time."""
    nearest, least = 0, np.inf
    for k in range(len(batches) - 1):
        span = batches[k].batch_age - batches[k + 1].batch_age + batches[k + 1].batch_span
        if span < least:
            nearest, least = k, span
    batches[nearest].batch_bytes += batches[nearest + 1].batch_bytes
    batches[nearest].batch_span = max(least, 0.0)
    for k in range(nearest + 1, len(batches) - 1):
        _put(batches[k], batches[k + 1].batch_bytes, batches[k + 1].batch_age, batches[k + 1].batch_span)


@leaf
def _put(batch: Batch, size: float, age: float, span: float) -> None:
    batch.batch_bytes, batch.batch_age, batch.batch_span = size, age, span
