"""Feedback on a slot that is already entered. The slot is entered again apart, and the difference added.

So a value that comes twice counts once, and a cell that sends none late keeps nothing for it but its log.
A late ack changes every belief since its slot, and with them what the slots between were expected to earn.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from msgspec.structs import replace

from slotwise_solver.bandits import fairness
from slotwise_solver.core import beliefs
from slotwise_solver.core.arrays import Bools, Ints
from slotwise_solver.core.cells.cell import Cell
from slotwise_solver.core.context import SlotContext
from slotwise_solver.core.history import Logged, folded
from slotwise_solver.core.memory import Columns, Memory
from slotwise_solver.core.report import Report
from slotwise_solver.core.state import Belief, Ledger, Lifetime, Outcome, Penalties, SliceUse, Totals
from slotwise_solver.engine.live_plan import LivePlan
from slotwise_solver.engine.step import settle, step_of
from slotwise_solver.radio import accounts, link

_SUMS = {"served", "futile_served", "unused", "reward", "unrewarded", "penalty", "penalty_slots", "earned"}


def revise(plan: LivePlan, memory: Memory, report: Report, history: Sequence[Logged]) -> Columns:
    """Enter `report.late`, and return the changed beliefs for the log.

    `history` ends with the memory's slot. Feedback on a slot that is not in it is dropped.
    """
    cell, olds, late = plan.cell, folded(history), dict(report.late)
    amended = [place for place, logged in enumerate(olds[:-1]) if logged.report.slot in late]
    if not amended:
        return {}
    memory[Totals]["lateness"] = np.maximum(memory[Totals]["lateness"], len(olds) - 1 - amended[0])
    for place in amended if cell.links else ():
        known = olds[place + 1].report.feedback.acks
        link.take_late_acks(memory, olds[place], late[olds[place].report.slot].acks, known)
    if not cell.states.hidden and all(feedback.given().keys() <= {"acks"} for feedback in late.values()):
        return {}
    news = folded([*history, Logged(report, olds[-1].actions, {})])[:-1]
    filtering = cell.states.hidden and "belief" in olds[amended[0]].kept
    changed: Columns = {}
    for place in range(amended[0], len(olds) - 1) if filtering else amended:
        was, now, after = olds[place].waiting(), news[place].waiting(), news[place + 1]
        as_entered, as_known = SlotContext(cell, was), SlotContext(cell, now)
        settle(as_entered, olds[place + 1].report.feedback)
        settle(as_known, after.report.feedback)
        _correct(plan, memory, as_entered, as_known, age=len(olds) - 2 - place)
        if filtering:
            beliefs.advance(cell, now, after.report)
            belief = changed[f"belief@{after.report.slot}"] = now[Belief]["belief"][0].copy()
            news[place + 1] = replace(after, kept=after.kept | {"belief": belief})
    if filtering:
        memory[Belief]["belief"] = news[-1].kept["belief"]
    if any(feedback.applied is not None for feedback in late.values()):
        _count_waits(cell, memory, olds, news)
    return changed


def _correct(
    plan: LivePlan, memory: Memory, as_entered: SlotContext, as_known: SlotContext, age: int
) -> None:
    """Add the difference between two memories that hold one slot alone. `age` slots were entered since."""
    was, now = as_entered.memory, as_known.memory
    cell, old, new = plan.cell, was[Outcome], now[Outcome]
    for kind in (Ledger, Totals, Penalties, Lifetime):
        for field in _SUMS.intersection(kind.dtype.names or ()):
            if (more := now[kind][field] - was[kind][field]).any():
                memory[kind][field] += more
    if cell.objective and cell.has_bandits:
        fairness.revise(cell, memory, old, new, age)
    if cell.flows:
        accounts.revise(cell.flows, memory, old, new, age)
    for rule in step_of(plan, memory).rules:
        rule.revise(old, new, age)
    if cell.slices:
        more = as_known.slice_uses["used"] - as_entered.slice_uses["used"]
        memory.group("slices", cell.slices.names)[SliceUse]["used"] += more
    if plan.guard.on:
        plan.guard.revise(memory, was, now)
    if cell.ids:
        plan.policy.revise(plan, memory, as_entered, as_known, age)


def _count_waits(cell: Cell, memory: Memory, olds: list[Logged], news: list[Logged]) -> None:
    """A longest wait can only rise: the log does not reach back to the one that it replaced."""
    was, now, ledger = _served(olds), _served(news), memory[Ledger]
    states = np.array([logged.report.states for logged in news[:-1]])
    usable = (states >= 0) & cell.states.usable[cell.states.base + np.clip(states, 0, cell.states.sizes - 1)]
    waited, wait, moved = _runs(now, np.ones_like(now)), _runs(now, usable), (was != now).any(axis=0)
    ledger["longest_wait"] = np.maximum(ledger["longest_wait"], wait.max(axis=0) * moved)
    ledger["waited"] = np.where(moved, waited[-1], ledger["waited"])
    ledger["wait"] = np.where(moved, wait[-1], ledger["wait"])


def _served(slots: list[Logged]) -> Bools:
    pairs = ((before, after.report.feedback.applied) for before, after in pairwise(slots))
    return np.array(
        [((b.actions if real is None else real) > 0) & (b.report.states >= 0) for b, real in pairs]
    )


def _runs(served: Bools, counted: Bools) -> Ints:
    """[T, N]: the counted slots since the last service."""
    passed = np.cumsum(counted & ~served, axis=0)
    runs: Ints = passed - np.maximum.accumulate(passed * served, axis=0)
    return runs
