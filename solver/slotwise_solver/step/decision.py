"""The one decision step. The API and the simulator both call it, so a simulated figure is the served one."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from slotwise_solver.base.arrays import Floats, Ints, owned
from slotwise_solver.cells.cell import Cell
from slotwise_solver.cells.objective import Objective
from slotwise_solver.step import beliefs, fairness, ledger
from slotwise_solver.step.flows.grants import grant
from slotwise_solver.step.flows.queues import flow_slot
from slotwise_solver.step.history import Logged, worth_keeping
from slotwise_solver.step.late import revise
from slotwise_solver.step.memory import UNAVAILABLE, Columns, Memory, Report
from slotwise_solver.step.observe import observe
from slotwise_solver.step.policy import LivePlan
from slotwise_solver.step.selection import all_bids, bids, select
from slotwise_solver.step.selection.ties import seniority
from slotwise_solver.step.situation import Situation
from slotwise_solver.step.table_rows import TableRows


class Decision(NamedTuple):
    """Whom a slot serves, and why.

    Attributes:
        actions: [..., N]: 0 for an arm that is not served, else its first resource, counted from 1.
        scores: [..., N, H], the policy's own.
        boosts: [..., N, H], what the guard added to them.
        grants, carried: In a cell with flows, the units [..., N, H] and the flows' Mbit/s [..., N].
        revised: The earlier beliefs that late feedback changed.
    """

    actions: Ints
    scores: Floats
    boosts: Floats
    grants: Ints | None = None
    carried: Floats | None = None
    revised: Columns | None = None

    def kept(self, cell: Cell, memory: Memory) -> Columns:
        """For the log, given the memory after the slot."""
        kept = worth_keeping(cell, memory)
        return kept | self.revised if self.revised else kept


def decide(
    plan: LivePlan, memory: Memory, report: Report, history: Sequence[Logged] = ()
) -> tuple[Decision, Memory]:
    """A pure function: chance comes from the cell's seed and the slot's number alone.

    `history` is for a report with late feedback: the log from `first_needed` on.
    """
    if report.late:
        memory, revised = revise(plan, memory, report, history)
        decision, memory = decide(plan, memory, report._replace(late=()))
        return decision._replace(revised=revised), memory
    usual = memory.slot is not None and report.states.ndim == 1 and report.feedback.applied is None
    if usual and plan.fused and plan.fused.takes(report):
        actions, scores, boosts, grants, carried, memory = plan.fused.decide(memory, report)
        return Decision(actions, scores, boosts, grants, carried), memory
    cell, outcome = plan.cell, None

    # Observe: the previous slot's feedback is in, so that slot is settled.
    if memory.slot is not None:
        outcome, memory = observe(cell, memory, report.feedback)
        if cell.ids:
            memory = plan.policy.remember(plan, memory, outcome)
        if plan.guard:
            memory = plan.guard.observe(memory, outcome)
    if cell.states.hidden:
        memory = beliefs.advance(cell, memory, report)

    slot = None
    if cell.flows:
        slot, memory = flow_slot(cell, cell.flows, memory, report, outcome)

    # Score.
    seed, available = (cell.spec.seed, report.slot), report.states != UNAVAILABLE
    situation = Situation(
        TableRows.of(cell, memory, report.states), available, memory, seed, slot, report.capacities
    )
    scores = (
        plan.policy.score(plan, situation) if cell.ids else np.zeros((*memory.shape, len(cell.resources)))
    )
    if slot and cell.flows:
        weights = plan.own.weigh_flows(plan, situation, slot)[..., None]
        scores = np.where(
            cell.flows.is_flow[:, None],
            weights * (slot.rates > 0 if plan.own.by_unit else slot.rates),
            scores,
        )
    if cell.objective:
        scores = _weighed(plan, cell.objective, situation, scores)
    if not cell.access.allows_all:
        scores = np.where(cell.access.allowed, scores, -np.inf)

    # Guard.
    scores, prices = owned(scores), None
    if plan.guard and plan.guarded:
        prices, situation.memory = plan.guard.prices(situation, outcome, scores)

    # Select.
    memory, ranks = situation.memory, seniority(memory, *seed)
    capacities = cell.access.capacities if report.capacities is None else report.capacities
    if slot and cell.flows:
        grants, carried, boosts, memory = grant(
            plan, cell.flows, situation, slot, scores, prices, capacities, ranks
        )
        actions = ((grants > 0).argmax(axis=-1) + 1) * grants.any(axis=-1)
        return Decision(actions, scores, boosts, grants, carried), ledger.open_slot(memory, report, actions)
    boosts = (
        plan.guard.boosts(prices, situation, scores)
        if plan.guard and prices is not None
        else np.zeros(scores.shape)
    )
    if cell.spec.fill:
        totals = all_bids(cell, scores, boosts, available)
    else:
        totals = bids(scores, boosts, available, fills=plan.own.fills)
    actions = select(cell, totals, ranks, capacities)
    return Decision(actions, scores, boosts), ledger.open_slot(memory, report, actions)


def _weighed(plan: LivePlan, objective: Objective, situation: Situation, scores: Floats) -> Floats:
    """The scores times the objective's gradient. A newcomer's first mean goes to `situation.memory`."""
    cell, weights = plan.cell, objective.priorities
    if objective.common_alpha != 0 and plan.weighs_fairly:
        rates = situation.unit_rates(cell, cell.payoffs.rewards[:, 1:])
        weights, situation.memory = fairness.weights(
            objective, situation.memory, rates.mean(axis=-1), situation.available, cell.spec.total_capacity
        )
        scores = np.where(objective.fair[:, None], rates, scores)
    return scores * weights[..., None]
