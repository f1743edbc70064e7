"""A flow's time is the clock's: it passes in skipped slots, and in those without capacity."""

import numpy as np

from slotwise_solver.core.cells.flows import Flows
from slotwise_solver.core.jit import kernel, stage
from slotwise_solver.core.memory import Memory
from slotwise_solver.core.records import Rows
from slotwise_solver.core.running import toward
from slotwise_solver.engine.step.situation import Arrays
from slotwise_solver.engine.step.state import Outcome, Recent

_SUPPLY_S = 0.5  # The memory of the offered capacity, in seconds. It spans many TDD patterns.


@kernel
def note_capacity(s: Arrays) -> None:
    """Once the report's limits are in."""
    for run in range(len(s.clock)):
        s.clock[run].withholding = 1 - s.slot[0].part * s.capacities.sum() / max(s.full_capacities.sum(), 1)


@stage
def advance(s: Arrays, run: int, passed: int) -> None:
    """From the slot that waits to the next."""
    clock, second = s.clock[run], s.settings[0].second
    clock.passed, clock.offered, clock.withholding = passed, 1 - clock.withholding, 0.0
    longest = s.parameters[0].longest_step_s * second
    step = min(passed, longest)
    span = min(s.totals[run].slots + clock.skipped + step, _SUPPLY_S * second)
    clock.shortage = toward(clock.shortage, 1 - clock.offered / step, step / span)
    clock.skipped += passed - 1
    clock.dry = passed - 1 if clock.offered > 0 else clock.dry + passed
    clock.gap = max(toward(clock.gap, 0.0, step / second), min(clock.dry, longest))


@stage
def enter_flows(s: Arrays, run: int) -> None:
    flows, recent, outcomes = s.flows[run], s.recent[run], s.outcomes[run]
    terms, clock = s.flow_terms, s.clock[run]
    second = s.settings[0].second
    for n in range(len(terms)):
        flow, own, last = flows[n], recent[n], outcomes[n]
        if not terms[n].is_flow:
            continue
        # A grant is charged at once. If its bytes are reported with a later slot, they are not charged again.
        unconfirmed = toward(flow.unconfirmed, 0.0, clock.passed / second) + last.granted - last.reward
        flow.unconfirmed, last.charged = max(unconfirmed, 0.0), last.granted + max(-unconfirmed, 0.0)
        if last.available:
            flow.skipped_slots += clock.passed - 1
            flow.withheld += 1 - clock.offered
        else:
            flow.absent_slots += clock.passed
            flow.absent_offered += clock.offered
        own.recent_span = min(own.recent_span + clock.passed, max(terms[n].window / 2, 1.0))
        weight, each = clock.passed / own.recent_span, 1 / clock.passed
        own.recent_rate = toward(own.recent_rate, last.reward * each, weight)
        own.recent_units = toward(own.recent_units, last.units * each, weight)
        own.recent_offered = toward(own.recent_offered, clock.offered * each, weight)


def revise(flows: Flows, memory: Memory, old: Rows[Outcome], new: Rows[Outcome], age: int) -> None:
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
