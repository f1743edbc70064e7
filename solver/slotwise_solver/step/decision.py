"""The one decision step. The API and the simulator both call it, so a simulated figure is the served one."""

from typing import NamedTuple

import numpy as np

from slotwise_solver.base.arrays import Floats, Ints
from slotwise_solver.step import beliefs, ledger
from slotwise_solver.step.memory import UNAVAILABLE, Memory, Report
from slotwise_solver.step.policy import LivePlan, Situation
from slotwise_solver.step.selection import bids, select
from slotwise_solver.step.selection.ties import seniority
from slotwise_solver.step.table_rows import TableRows


class Decision(NamedTuple):
    """Whom a slot serves, and why.

    Attributes:
        actions: [..., N]: 0 for an arm that is not served, else its resource, counted from 1.
        scores: [..., N, H], the policy's own.
        boosts: [..., N, H], what the guard added to them.
    """

    actions: Ints
    scores: Floats
    boosts: Floats


def decide(plan: LivePlan, memory: Memory, report: Report) -> tuple[Decision, Memory]:
    """A pure function: chance comes from the cell's seed and the slot's number alone."""
    cell, outcome = plan.cell, None

    # Observe: the previous slot's feedback is in, so that slot is settled.
    if memory.slot is not None:
        outcome = ledger.last_outcome(cell, memory, report.feedback)
        memory = ledger.close_slot(memory, outcome)
        if cell.ids:
            memory = plan.policy.remember(plan, memory, outcome)
        if plan.guard:
            memory = plan.guard.observe(memory, outcome)
    if cell.states.hidden:
        memory = beliefs.advance(cell, memory, report)

    # Score.
    seed = (cell.spec.seed, report.slot)
    available, at = report.states != UNAVAILABLE, TableRows.of(cell, memory, report.states)
    scores = boosts = np.zeros((*memory.shape, len(cell.resources)))
    if cell.ids:
        scores = plan.policy.score(plan, Situation(at, available, memory, seed))
        if not cell.access.allows_all:
            scores = np.where(cell.access.allowed, scores, -np.inf)

    # Guard.
    if plan.guard and cell.spec.guarded:
        boosts, memory = plan.guard.boosts(memory, outcome, scores, at, available)

    # Select.
    totals = bids(scores, boosts, available, fills=plan.fills)
    actions = select(cell, totals, seniority(memory, *seed))
    return Decision(actions, scores, boosts), ledger.open_slot(memory, report, actions)
