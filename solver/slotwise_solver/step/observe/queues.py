"""From a report to what each flow could send, and how long its data has waited.

Where a report has no delay, it is estimated. What a backlog has gained beyond what was sent is a new batch of
arrivals, and batches leave in order. A flow keeps a few; past that, the two nearest in time become one, at
the older time, so the estimate errs on the old side. Without a backlog, it is the time since the last grant.
"""

import numpy as np

from slotwise_solver.base.arrays import Floats
from slotwise_solver.base.jit import leaf, stage
from slotwise_solver.base.records import Rows
from slotwise_solver.cells.levels import Levels
from slotwise_solver.step.situation import Arrays
from slotwise_solver.step.state import Batch


@stage
def offer(s: Arrays, run: int, levels: Levels, backlogs: Floats, passed: int) -> None:
    """Fill in `rates` and `demands`."""
    rates, demands, ledger, terms, table, allowed = (
        s.rates[run],
        s.demands[run],
        s.ledger[run],
        s.terms,
        s.rewards,
        s.allowed,
    )
    slot_ms = s.settings[0].slot_ms
    for n in range(len(terms)):
        there, backlog = (
            terms[n].is_flow and ledger[n].state > 0,
            backlogs[run, n] if len(backlogs) else np.nan,
        )
        for h in range(rates.shape[1]):
            level = levels[run, n, h] if len(levels) else ledger[n].state - 1
            rates[n, h] = table[terms[n].base + max(level, 0), 1] if there and allowed[n, h] else 0.0
        demands[n].need = np.inf if np.isnan(backlog) else backlog / (125 * slot_ms)
        demands[n].delay = ledger[n].wait * slot_ms
        if len(backlogs) and s.flow_terms[n].deadline_ms > 0:
            batches, sent = s.batches[run, n], s.outcomes[run][n].reward * 125 * slot_ms
            _follow(batches, backlog if backlog > 0 else 0.0, sent, passed)
            demands[n].delay = batches[0].batch_age * slot_ms if backlog > 0 else demands[n].delay


@leaf
def _follow(batches: Rows[Batch], backlog: float, sent: float, passed: int) -> None:
    held, count = 0.0, 0
    for k in range(len(batches)):
        held += batches[k].batch_bytes
    gone, new = max(sent, held - backlog), backlog
    for k in range(len(batches)):
        size, age = batches[k].batch_bytes, batches[k].batch_age
        left, gone = size - gone, max(gone - size, 0.0)
        batches[k].batch_bytes = batches[k].batch_age = 0.0
        if left > 1e-6:
            batches[count].batch_bytes, batches[count].batch_age = left, age + passed
            count, new = count + 1, new - left
    if count == len(batches) and new > 1e-6:
        nearest, least, count = 0, np.inf, count - 1
        for k in range(count):
            gap = batches[k].batch_age - batches[k + 1].batch_age
            if gap < least:
                nearest, least = k, gap
        batches[nearest].batch_bytes += batches[nearest + 1].batch_bytes
        for k in range(nearest + 1, count):
            batches[k].batch_bytes, batches[k].batch_age = (
                batches[k + 1].batch_bytes,
                batches[k + 1].batch_age,
            )
    if new > 1e-6 or count == 0:
        batches[count].batch_bytes, batches[count].batch_age = new, 0.0
