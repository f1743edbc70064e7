"""The one decision step. The API and the simulator both call it, so a simulated figure is the served one."""

from dataclasses import dataclass

import numpy as np

from slotwise_solver import beliefs, ledger
from slotwise_solver.arrays import Floats, Ints
from slotwise_solver.memory import UNAVAILABLE, Memory, Report
from slotwise_solver.policy import LivePlan, Situation
from slotwise_solver.position import Position
from slotwise_solver.selection import select
from slotwise_solver.selection.ties import seniority


@dataclass(frozen=True)
class Decision:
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
    if cell.hidden:
        memory = beliefs.advance(cell, memory, report)

    # Score.
    seed = (cell.spec.seed, report.slot)
    available, position = report.states != UNAVAILABLE, Position.of(cell, memory, report.states)
    scores = boosts = np.zeros((*memory.shape, len(cell.resources)))
    if cell.ids:
        scores = plan.policy.score(plan, Situation(position, available, memory, seed))
        if not cell.allows_all:
            scores = np.where(cell.allowed, scores, -np.inf)

    # Guard. Even a policy that fills its capacity leaves out an arm that the guard has pushed below zero.
    if plan.guard and cell.spec.guarded:
        boosts, memory = plan.guard.boosts(memory, outcome, scores, position, available)
    totals = scores + boosts
    eligible = (totals >= 0) | ((boosts >= 0) & (totals > -np.inf)) if plan.fills else totals >= 0

    # Select.
    actions = select(cell, totals, eligible & available[..., None], seniority(memory, *seed))
    return Decision(actions, scores, boosts), ledger.open_slot(memory, report, actions)
