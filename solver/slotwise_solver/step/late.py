"""Feedback on a slot that is already settled. The slot is settled again, and the difference entered.

So a value that comes twice counts once, and a cell that sends none late keeps nothing for it but its log.
A late ack changes every belief since its slot, and with them what the slots between were expected to earn.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from slotwise_solver.base.arrays import Bools, Ints
from slotwise_solver.cells.cell import Cell
from slotwise_solver.step import beliefs, fairness, ledger, slicing
from slotwise_solver.step.history import Logged, folded
from slotwise_solver.step.ledger import Outcome
from slotwise_solver.step.memory import Columns, Memory, Report
from slotwise_solver.step.observe import settle
from slotwise_solver.step.policy import LivePlan

_SUMS = {"served", "futile_served", "unused", "reward", "unrewarded", "penalty", "penalty_slots", "earned"}


def revise(
    plan: LivePlan, memory: Memory, report: Report, history: Sequence[Logged]
) -> tuple[Memory, Columns]:
    """The memory with `report.late` in it, and the changed beliefs for the log.

    `history` ends with the memory's slot. Feedback on a slot that is not in it is dropped.
    """
    cell, olds, late = plan.cell, folded(history), dict(report.late)
    amended = [place for place, logged in enumerate(olds[:-1]) if logged.report.slot in late]
    if not amended:
        return memory, {}
    news = folded([*history, Logged(report, olds[-1].actions, {})])[:-1]
    filtering = cell.states.hidden and "belief" in olds[amended[0]].kept
    changed: Columns = {}
    for place in range(amended[0], len(olds) - 1) if filtering else amended:
        old, new = (
            ledger.last_outcome(cell, s[place].waiting(), s[place + 1].report.feedback) for s in (olds, news)
        )
        memory = _corrected(plan, memory, old, new, age=len(olds) - 2 - place)
        if filtering:
            after = news[place + 1]
            belief = changed[f"belief@{after.report.slot}"] = beliefs.advance(
                cell, news[place].waiting(), after.report
            )["belief"]
            news[place + 1] = after._replace(kept=after.kept | {"belief": belief})
    if filtering:
        memory = memory.updated({"belief": news[-1].kept["belief"]})
    if any(feedback.applied is not None for feedback in late.values()):
        memory = _with_waits(cell, memory, olds, news)
    lateness = np.maximum(memory.total("lateness"), len(olds) - 1 - amended[0])
    return memory.updated({}, {"lateness": lateness}), changed


def _corrected(plan: LivePlan, memory: Memory, old: Outcome, new: Outcome, age: int) -> Memory:
    """`age` is how many slots were settled since."""
    cell = plan.cell
    was, now = (settle(cell, Memory(memory.shape), outcome) for outcome in (old, new))
    sums = {name: memory[name] + (now[name] - was[name]) for name in _SUMS & {*was.arms, *now.arms}}
    memory = memory.updated(
        sums, {"reward": memory.total("reward") + now.total("reward") - was.total("reward")}
    )
    if cell.objective:
        memory = fairness.revise(cell.objective, memory, old, new, age)
    if cell.slices:
        memory = slicing.revise(cell.slices, memory, old, new)
    if plan.guard and plan.guarded:
        memory = plan.guard.revise(memory, old, new)
    return plan.policy.revise(plan, memory, old, new, age) if cell.ids else memory


def _with_waits(cell: Cell, memory: Memory, olds: list[Logged], news: list[Logged]) -> Memory:
    """A longest wait can only rise: the log does not reach back to the one that it replaced."""
    was, now = _served(olds), _served(news)
    states = np.array([logged.report.states for logged in news[:-1]])
    usable = (states >= 0) & cell.states.usable[cell.states.base + np.clip(states, 0, cell.states.sizes - 1)]
    waited, wait, moved = _runs(now, np.ones_like(now)), _runs(now, usable), (was != now).any(axis=0)
    longest = np.maximum(memory["longest_wait"], wait.max(axis=0) * moved)
    waits = {
        name: np.where(moved, runs[-1], memory[name]) for name, runs in (("waited", waited), ("wait", wait))
    }
    return memory.updated(waits | {"longest_wait": longest})


def _served(slots: list[Logged]) -> Bools:
    applied = ((before, after.report.feedback.applied) for before, after in pairwise(slots))
    return np.array(
        [
            ((before.actions if told is None else told) > 0) & (before.report.states >= 0)
            for before, told in applied
        ]
    )


def _runs(served: Bools, counted: Bools) -> Ints:
    """[T, N]: the counted slots since the last service."""
    passed = np.cumsum(counted & ~served, axis=0)
    runs: Ints = passed - np.maximum.accumulate(passed * served, axis=0)
    return runs
