"""One round of learning, in the worker or in process: when it is due, and what it gives."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace

from msgspec import structs

from slotwise_solver.core.arrays import Floats
from slotwise_solver.core.cells.cell import Cell
from slotwise_solver.core.cells.learners import only_watched, split_learners
from slotwise_solver.core.history import Logged
from slotwise_solver.core.memory import Memory
from slotwise_solver.core.models.unknown import CONTEXT_MARK
from slotwise_solver.core.plan import Plan, purpose
from slotwise_solver.engine.learning import gate
from slotwise_solver.engine.learning.learner import Knowledge
from slotwise_solver.engine.learning.owners import counts_key
from slotwise_solver.engine.learning.register import (
    STEADY_PLANS,
    Entry,
    Register,
    digest,
    index_change,
    size_of,
)
from slotwise_solver.engine.plans import policy_of

ROUND_UPDATES = 200
"""The most gradient updates between two plans."""

_CHECKED_EVERY = 100  # the most slots between two looks for drift and outliers


@dataclass(frozen=True)
class Standing:
    """The plans that a new one is set against.

    Attributes:
        live, version: The plan that decides.
        before: The newest accepted plan, which is the live one unless another is pinned.
    """

    register: Register
    live: Plan | None
    version: int
    before: Plan | None


def learns(cell: Cell) -> bool:
    return cell.learns or bool(policy_of(cell.spec).round_updates)


def _is_urgent(cell: Cell) -> bool:
    """Whether what is learned can change the decisions much."""
    chosen = any(cohort.model.kind.learns and not only_watched(cohort) for cohort in cell.cohorts)
    return chosen or bool(policy_of(cell.spec).round_updates)


def period(cell: Cell, slots: int) -> int:
    """The slots between plans, after `slots` of a steady world. It grows, as new slots add less and less."""
    if not _is_urgent(cell):
        return min(max(slots // 2, 200), 3000)
    # Arms that have contexts are often short-lived, and many, so that a few slots teach a lot.
    brief = any(CONTEXT_MARK in (cohort.model.kind.learns_with or "") for cohort in cell.cohorts)
    return min(max(slots // 20, min(max(slots // 2, 3), 50) if brief else 50), 250)


def wait(cell: Cell, knowledge: Knowledge) -> int:
    """The slots until the next round. The time to a plan is split evenly, with a check after each part."""
    due = max(knowledge.due, 1)
    checks = (
        _is_urgent(cell) and not policy_of(cell.spec).replays_log
    )  # The fresh transitions are not stored.
    return math.ceil(due / math.ceil(due / _CHECKED_EVERY)) if checks else due


def only_checks(cell: Cell, knowledge: Knowledge) -> bool:
    """Whether a round that nobody asked for can end once it has counted the new slots."""
    policy = policy_of(cell.spec)
    return knowledge.due > _CHECKED_EVERY // 4 and not (policy.period or policy.replays_log)


def entry_of(cell: Cell, plan: Plan, before: Plan | None, visits: dict[str, Floats] | None = None) -> Entry:
    """The entry of a plan that has not been judged, and has no version yet."""
    return Entry(
        policy=plan.policy,
        time=round(time.time(), 3),
        settings=digest(cell.spec.model_dump_json()),
        purpose=digest(purpose(cell.spec)),
        size=size_of(plan),
        updates=plan.updates,
        index_change=index_change(plan, before, visits or {}),
        loss=plan.loss,
    )


def propose(
    cell: Cell,
    memory: Memory,
    knowledge: Knowledge,
    standing: Standing,
    recent: Sequence[Logged],
    updates: int | None,
) -> tuple[Plan, Entry, Knowledge]:
    """A new plan, its entry with the gate's verdict, and the knowledge after any training."""
    posteriors, slots = knowledge.posteriors(cell), period(cell, knowledge.steady)
    plan, knowledge = knowledge.plan(cell, memory, updates, posteriors)
    entry = entry_of(cell, plan, standing.before, _visits(cell, knowledge))
    if gate.can_judge(cell, posteriors):
        # The live plan is no choice for settings or arms that it was not made for.
        live, made = standing.live, standing.register.find(standing.version)
        fits = (
            live and made and made.settings == entry.settings and live.cohorts.keys() >= plan.cohorts.keys()
        )
        verdict = gate.Gate(cell, memory, knowledge, posteriors, recent).judge(
            plan, live if fits else None, slots
        )
        margin = max(verdict.margin, standing.register.usual_error()) + 1e-9 * abs(verdict.reward)
        if math.isfinite(margin):
            interval = verdict.reward - margin, verdict.reward + margin
            entry = structs.replace(
                entry, predicted_reward=verdict.reward, interval=interval, reason=verdict.objection
            )
    return plan, entry, replace(knowledge, due=slots)


def converged(cell: Cell, knowledge: Knowledge, register: Register) -> bool:
    """Plans that agree for want of data do not count, and neither do those from before a drift."""
    informed = not cell.learns or any(len(counts.places) for counts in knowledge.counts.values())
    since_drift = not knowledge.drifted or knowledge.steady >= STEADY_PLANS * period(cell, knowledge.steady)
    return informed and since_drift and register.converged()


def _visits(cell: Cell, knowledge: Knowledge) -> dict[str, Floats]:
    """By cohort key, the part of the time that was spent in each state."""
    found = {}
    for cohort in split_learners(cell).cohorts:
        counts = knowledge.counts.get(counts_key(cohort)) if cohort.model.kind.learns else None
        if counts and len(counts.places) and not cohort.model.hidden:
            found[cohort.key] = counts.state_moments()[0].sum(axis=0) / counts.weights.sum()
    return found
