"""The flows' part in entering a slot: what each is charged, the time passed, and its recent means."""

from typing import NamedTuple

import numpy as np

from slotwise_solver.core.bundles import bundle
from slotwise_solver.core.cells.flows import Flows
from slotwise_solver.core.cells.terms import ArmTerms
from slotwise_solver.core.context import SlotContext
from slotwise_solver.core.jit import kernel
from slotwise_solver.core.memory import Memory
from slotwise_solver.core.records import Rows, Runs
from slotwise_solver.core.running import toward
from slotwise_solver.core.state import Clock, FlowTime, Outcome
from slotwise_solver.radio.records import Queue, Recent


class _Arrays(NamedTuple):
    terms: Rows[ArmTerms]
    second: float  # In slots.
    clock: Rows[Clock]
    outcomes: Runs[Outcome]
    queues: Runs[Queue]
    times: Runs[FlowTime]
    recent: Runs[Recent]


def arrays(context: SlotContext) -> _Arrays:
    cell, memory = context.cell, context.memory
    assert cell.flows
    kept = memory.runs(Queue), memory.runs(FlowTime), memory.runs(Recent)
    return bundle(_Arrays(cell.terms, cell.second, memory[Clock], context.outcomes, *kept))


@kernel
def enter(s: _Arrays) -> None:
    """Once the ledger has filled in the `outcomes`."""
    terms = s.terms
    for run in range(len(s.clock)):
        clock, outcomes, queues, times, recent = (
            s.clock[run],
            s.outcomes[run],
            s.queues[run],
            s.times[run],
            s.recent[run],
        )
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


def revise(flows: Flows, memory: Memory, old: Rows[Outcome], new: Rows[Outcome], age: int) -> None:
    """Correct the means for a slot that was entered as `old`, `age` slots ago, and was really as `new`."""
    recent = memory[Recent]
    span = np.maximum(recent["recent_span"], 1)
    weight = np.where(span < flows.terms["window"] / 2, 1.0, (1 - 1 / span) ** age) / span * flows.is_flow
    for mean, seen in (("recent_rate", "reward"), ("recent_units", "units")):
        recent[mean] = np.maximum(recent[mean] + weight * (new[seen] - old[seen]), 0.0)
    # The bytes that turn out not to have arrived were counted as sent, as much in time as the others.
    lost = weight * (old["reward"] - new["reward"]) * flows.bytes_per_mbps
    lost = np.clip(lost, 0.0, recent["recent_sent"])
    kept = 1 - lost / np.maximum(recent["recent_sent"], 1e-300)
    recent["recent_dropped"] += lost
    for name in ("recent_sent", "recent_timely", "recent_age"):
        recent[name] *= kept
