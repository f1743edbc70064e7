"""The flows' part in entering a slot: what each is charged, the time passed, and its recent means."""

from typing import Any, NamedTuple

from slotwise_solver.core.bundles import bundle
from slotwise_solver.core.cells.terms import ArmTerms
from slotwise_solver.core.context import SlotContext
from slotwise_solver.core.jit import kernel
from slotwise_solver.core.records import Rows, Runs
from slotwise_solver.core.running import late_weight, toward
from slotwise_solver.core.state import Clock, FlowTime, Outcome
from slotwise_solver.radio import departures
from slotwise_solver.radio.records import Batch, Queue, Recent, Tally


class _Arrays(NamedTuple):
    terms: Rows[ArmTerms]
    second: float  # In slots.
    bytes_per_mbps: float
    clock: Rows[Clock]
    outcomes: Runs[Outcome]
    queues: Runs[Queue]
    times: Runs[FlowTime]
    recent: Runs[Recent]
    tallies: Runs[Tally]
    batches: Any  # [R, N, some] of `Batch`


def arrays(context: SlotContext) -> _Arrays:
    cell, memory = context.cell, context.memory
    assert cell.flows
    return bundle(
        _Arrays(
            terms=cell.terms,
            second=cell.second,
            bytes_per_mbps=cell.flows.bytes_per_mbps,
            clock=memory[Clock],
            outcomes=context.outcomes,
            queues=memory.runs(Queue),
            times=memory.runs(FlowTime),
            recent=memory.runs(Recent),
            tallies=memory.runs(Tally),
            batches=memory[Batch],
        )
    )


@kernel
def enter(s: _Arrays) -> None:
    """Once the ledger has filled in the `outcomes`."""
    terms, batches = s.terms, s.batches
    for run in range(len(s.clock)):
        clock, outcomes, queues, times, recent = (
            s.clock[run],
            s.outcomes[run],
            s.queues[run],
            s.times[run],
            s.recent[run],
        )
        tallies = s.tallies[run]
        for n in range(len(terms)):
            last, queue, time, means = outcomes[n], queues[n], times[n], recent[n]
            if not terms[n].is_flow:
                continue
            # A grant is charged at once. Bytes that are reported with a later slot are not charged again.
            unconfirmed = toward(queue.unconfirmed, 0.0, clock.passed / s.second) + last.granted - last.reward
            queue.unconfirmed, last.charged = max(unconfirmed, 0.0), last.granted + max(-unconfirmed, 0.0)
            if last.available:
                time.skipped_slots += clock.passed - 1
                time.withheld += 1 - clock.offered
            else:
                time.absent_slots += clock.passed
                time.absent_offered += clock.offered
            means.recent_span = min(means.recent_span + clock.passed, max(terms[n].window / 2, 1.0))
            weight, each = clock.passed / means.recent_span, 1 / clock.passed
            means.recent_rate = toward(means.recent_rate, last.reward * each, weight)
            means.recent_units = toward(means.recent_units, last.units * each, weight)
            means.recent_offered = toward(means.recent_offered, clock.offered * each, weight)
            # Data also waits while it is not reported, and through skipped slots unless all was granted.
            had_data = last.available or batches[run, n, 0].batch_bytes > 0 or last.reward > 0
            busy = (each if last.drained else 1.0) * had_data
            means.recent_idle = toward(means.recent_idle, 1 - busy, weight)
            tallies[n].tally_rate += last.reward
            tallies[n].tally_units += last.units


@kernel
def revise(s: _Arrays, old: Runs[Outcome], new: Runs[Outcome], age: int) -> None:
    """Correct the means for a slot that was entered as `old`, `age` slots ago, and was really as `new`."""
    for n in range(len(s.terms)):
        recent, tally = s.recent[0][n], s.tallies[0][n]
        if s.terms[n].is_flow:
            rate, units = new[0][n].reward - old[0][n].reward, new[0][n].units - old[0][n].units
            weight = late_weight(recent.recent_span, s.terms[n].window / 2, age)
            recent.recent_rate = max(recent.recent_rate + weight * rate, 0.0)
            recent.recent_units = max(recent.recent_units + weight * units, 0.0)
            tally.tally_rate, tally.tally_units = tally.tally_rate + rate, tally.tally_units + units
            departures.count_as_lost(recent, tally, max(-rate, 0.0) * s.bytes_per_mbps, weight)
