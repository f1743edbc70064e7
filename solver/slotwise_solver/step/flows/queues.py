"""From a report to what each flow could send, and how long its data has waited.

Where a report has no delay, it is estimated. What a backlog has gained beyond what was sent is a new batch of
arrivals, and batches leave in order. A flow keeps a few; past that, the two nearest in time become one, at
the older time, so the estimate errs on the old side. Without a backlog, it is the time since the last grant.
"""

from typing import Any

import numpy as np

from slotwise_solver.base.arrays import Bools, Floats, Ints
from slotwise_solver.base.jit import kernel, leaf
from slotwise_solver.cells.cell import Cell
from slotwise_solver.cells.flows import Flows
from slotwise_solver.step.ledger import Outcome
from slotwise_solver.step.memory import Levels, Memory, Report
from slotwise_solver.step.situation import FlowSlot

_BATCHES = 6


def state_of(cell: Cell, levels: Levels) -> Ints:
    """[..., N]: the level on the first resource that carries anything. It is what is logged and learned."""
    states, layout = np.empty(levels.shape[:-1], np.int64), cell.states
    _first_open(states.ravel(), levels.ravel(), layout.base, layout.usable, cell.access.allowed)
    return states


@kernel
def _first_open(states: Ints, levels: Levels, base: Ints, usable: Bools, allowed: Bools) -> None:
    size, width = allowed.shape
    for i in range(len(states)):
        n, states[i] = i % size, levels[i * width]
        for h in range(width):
            if allowed[n, h] and usable[base[n] + max(levels[i * width + h], 0)]:
                states[i] = levels[i * width + h]
                break


def told_of(report: Report, memory: Memory, flows: Flows) -> tuple[Levels, Floats, Floats, Floats]:
    """The report's levels, backlogs and delays as `offer` takes them, and a copy of the batches."""
    levels = report.states[..., None] if report.levels is None else report.levels
    nothing = np.empty((*memory.shape[:-1], 0))
    batches = np.empty((*memory.shape, 0))
    if flows.any_timed and report.backlogs is not None:
        kept = memory.arms.get("batches")
        batches = np.zeros((*memory.shape, 2 * _BATCHES)) if kept is None else kept.copy()
    backlogs = nothing if report.backlogs is None else report.backlogs
    delays = nothing if report.delays is None else report.delays
    return np.ascontiguousarray(levels, np.int16), backlogs, delays, batches


def flow_slot(
    cell: Cell, flows: Flows, memory: Memory, report: Report, outcome: Outcome | None
) -> tuple[FlowSlot, Memory]:
    shape, passed = memory.shape, report.slot - (memory.slot or 0)
    slot = FlowSlot(np.empty((*shape, len(cell.resources))), np.empty(shape), np.empty(shape))
    told, sent = told_of(report, memory, flows), outcome.rewards if outcome else np.zeros(shape)
    tables = (flows, cell.states.base, cell.payoffs.rewards, cell.access.allowed)
    for run in np.ndindex(shape[:-1]):
        own: list[Any] = [each[run] for each in (*slot, report.states, *told, sent, memory["wait"])]
        own += [passed, *tables]
        offer(*own)
    return slot, memory.updated({"batches": told[-1]}) if told[-1].size else memory


@kernel
def offer(
    rates: Floats,
    needs: Floats,
    delays: Floats,
    states: Ints,
    levels: Levels,
    backlogs: Floats,
    told_delays: Floats,
    batches: Floats,
    sent: Floats,
    waits: Ints,
    passed: int,
    flows: Flows,
    base: Ints,
    table: Floats,
    allowed: Bools,
) -> None:
    """Fill in one run's `FlowSlot`. `sent` is the last slot's Mbit/s; an empty array was not given."""
    for n in range(len(states)):
        there = flows.is_flow[n] and states[n] >= 0
        for h in range(rates.shape[1]):
            level = levels[n, min(h, levels.shape[1] - 1)]
            rates[n, h] = table[base[n] + max(level, 0), 1] if there and allowed[n, h] else 0.0
        backlog = backlogs[n] if len(backlogs) else np.nan
        needs[n] = np.inf if np.isnan(backlog) else backlog / flows.bytes_per_mbps
        delays[n] = waits[n] * flows.slot_ms
        if batches.size and flows.timed[n] and backlog > 0:
            _follow(
                batches[n, :_BATCHES], batches[n, _BATCHES:], backlog, sent[n] * flows.bytes_per_mbps, passed
            )
            delays[n] = batches[n, _BATCHES] * flows.slot_ms
        elif batches.size:
            for k in range(2 * _BATCHES):
                batches[n, k] = 0.0
        if len(told_delays) and not np.isnan(told_delays[n]):
            delays[n] = told_delays[n]


@leaf
def _follow(sizes: Floats, ages: Floats, backlog: float, sent: float, passed: int) -> None:
    """`sizes` has the bytes of a flow's batches, oldest first, and `ages` their ages in slots."""
    gone, count = max(sent, sizes.sum() - backlog), 0
    for k in range(_BATCHES):
        left, gone = sizes[k] - gone, max(gone - sizes[k], 0.0)
        sizes[k] = 0.0
        if left > 1e-6:
            sizes[count], ages[count], count = left, ages[k] + passed, count + 1
    new = backlog - sizes.sum()
    if count == _BATCHES and new > 1e-6:
        nearest, count = 0, count - 1
        for k in range(1, count):
            nearest = k if ages[k] - ages[k + 1] < ages[nearest] - ages[nearest + 1] else nearest
        sizes[nearest] += sizes[nearest + 1]
        for later in range(nearest + 1, count):
            sizes[later], ages[later] = sizes[later + 1], ages[later + 1]
    if new > 1e-6 or count == 0:
        sizes[count], ages[count] = new, 0
