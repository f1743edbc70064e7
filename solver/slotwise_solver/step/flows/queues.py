"""From a report to what each flow could send, and how long its data has waited.

Where a report has no delay, it is estimated. What a backlog has gained beyond what was sent is a new batch of
arrivals, and batches leave in order. A flow keeps a few; past that, the two nearest in time become one, at
the older time, so the estimate errs on the old side. Without a backlog, it is the time since the last grant.
"""

import numpy as np

from slotwise_solver.base.arrays import Floats, Ints
from slotwise_solver.base.jit import kernel
from slotwise_solver.cells.cell import Cell
from slotwise_solver.cells.flows import Flows
from slotwise_solver.step.ledger import Outcome
from slotwise_solver.step.memory import Memory, Report
from slotwise_solver.step.situation import FlowSlot

_BATCHES = 6


def state_of(cell: Cell, levels: Ints) -> Ints:
    """[..., N]: the level on the first resource that carries anything. It is what is logged and learned."""
    open_to = cell.states.usable[cell.states.base[:, None] + np.maximum(levels, 0)] & cell.access.allowed
    return np.take_along_axis(levels, open_to.argmax(axis=-1)[..., None], -1)[..., 0]


def flow_slot(
    cell: Cell, flows: Flows, memory: Memory, report: Report, outcome: Outcome | None
) -> tuple[FlowSlot, Memory]:
    levels = report.states[..., None] if report.levels is None else report.levels
    rows = cell.states.base[:, None] + np.maximum(levels, 0)
    rates = cell.payoffs.rewards[rows, 1] * (
        cell.access.allowed & (flows.is_flow & (report.states >= 0))[..., None]
    )
    needs, delays = np.full(memory.shape, np.inf), memory["wait"] * flows.slot_ms
    if report.backlogs is not None:
        needs = np.fmin(report.backlogs / flows.bytes_per_mbps, needs)
        if flows.timed.any():
            batches = np.array(memory.arms.get("batches", np.zeros((*memory.shape, 2 * _BATCHES))), order="C")
            sent = outcome.rewards * flows.bytes_per_mbps if outcome else np.zeros(memory.shape)
            backlogs = np.where(flows.timed, report.backlogs, np.nan)
            _follow(
                batches.reshape(-1, 2, _BATCHES),
                backlogs.ravel(),
                sent.ravel(),
                report.slot - (memory.slot or 0),
            )
            delays = np.where(backlogs > 0, batches[..., _BATCHES] * flows.slot_ms, delays)
            memory = memory.updated({"batches": batches})
    if report.delays is not None:
        delays = np.where(np.isnan(report.delays), delays, report.delays)
    return FlowSlot(rates, needs, delays), memory


@kernel
def _follow(batches: Floats, backlogs: Floats, sent: Floats, passed: int) -> None:
    """`batches` [flows, 2, K] has the bytes of each, oldest first, and then their ages in slots."""
    for n in range(len(backlogs)):
        sizes, ages = batches[n, 0], batches[n, 1]
        if not backlogs[n] > 0:
            batches[n] = 0.0
            continue
        gone, count = max(sent[n], sizes.sum() - backlogs[n]), 0
        for k in range(_BATCHES):
            left, gone = sizes[k] - gone, max(gone - sizes[k], 0.0)
            sizes[k] = 0.0
            if left > 1e-6:
                sizes[count], ages[count], count = left, ages[k] + passed, count + 1
        new = backlogs[n] - sizes.sum()
        if count == _BATCHES and new > 1e-6:
            k, count = int(np.argmin(ages[:-1] - ages[1:])), count - 1
            sizes[k] += sizes[k + 1]
            for later in range(k + 1, count):
                sizes[later], ages[later] = sizes[later + 1], ages[later + 1]
        if new > 1e-6 or count == 0:
            sizes[count], ages[count] = new, 0
