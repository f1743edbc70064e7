"""Late feedback: correcting a slot that is already in the ledger.

The slot is entered into two blank memories, with the old feedback and with the new, and their difference is
added to the cell's. So a value that is sent twice counts once, and nothing but the log has to be kept. A late
ack also changes every belief since its slot, and with them the expected rewards of the slots between.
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
from slotwise_solver.engine import load
from slotwise_solver.engine.live_plan import LivePlan
from slotwise_solver.engine.step import settle, step_of
from slotwise_solver.radio import accounts, link

_SUMS = {"served", "futile_served", "unused", "reward", "unrewarded", "penalty", "penalty_slots", "earned"}


def revise(plan: LivePlan, memory: Memory, report: Report, history: Sequence[Logged]) -> Columns:
    """Enter `report.late`, and return the changed beliefs for the log.

    `history` ends with the memory's slot. Feedback on a slot that is not in it is dropped.
    """
    cell, old_log, late = plan.cell, folded(history), dict(report.late)
    amended = [place for place, logged in enumerate(old_log[:-1]) if logged.report.slot in late]
    if not amended:
        return {}
    memory[Totals]["lateness"] = np.maximum(memory[Totals]["lateness"], len(old_log) - 1 - amended[0])
    for place in amended if cell.links else ():
        known = old_log[place + 1].report.feedback.acks
        link.take_late_acks(
            memory,
            old_log[place],
            late[old_log[place].report.slot].acks,
            known,
            report.slot - old_log[place].report.slot - 1,
        )
    if not cell.states.hidden and all(feedback.given().keys() <= {"acks"} for feedback in late.values()):
        return {}
    new_log = folded([*history, Logged(report, old_log[-1].actions, {})])[:-1]
    filtering = cell.states.hidden and "belief" in old_log[amended[0]].kept
    changed: Columns = {}
    for place in range(amended[0], len(old_log) - 1) if filtering else amended:
        was, now, after = old_log[place].waiting(), new_log[place].waiting(), new_log[place + 1]
        as_entered, as_known = SlotContext(cell, was), SlotContext(cell, now)
        settle(as_entered, old_log[place + 1].report.feedback)
        settle(as_known, after.report.feedback)
        correct(plan, memory, as_entered, as_known, age=len(old_log) - 2 - place)
        if filtering:
            beliefs.advance(cell, now, after.report)
            belief = changed[f"belief@{after.report.slot}"] = now[Belief]["belief"][0].copy()
            new_log[place + 1] = replace(after, kept=after.kept | {"belief": belief})
    if filtering:
        memory[Belief]["belief"] = new_log[-1].kept["belief"]
    if any(feedback.applied is not None for feedback in late.values()):
        _count_waits(cell, memory, old_log, new_log)
    return changed


def correct(plan: LivePlan, memory: Memory, as_entered: SlotContext, as_known: SlotContext, age: int) -> None:
    """Add to `memory` the difference between one slot as now known and as entered, `age` slots ago."""
    was, now = as_entered.memory, as_known.memory
    cell, old, new = plan.cell, was[Outcome], now[Outcome]
    for kind in (Ledger, Totals, Penalties, Lifetime):
        for field in _SUMS.intersection(kind.dtype.names or ()):
            if (more := now[kind][field] - was[kind][field]).any():
                memory[kind][field] += more
    if cell.has_bandits and cell.objective:
        fairness.revise(cell, memory, old, new, age)
    step = step_of(plan, memory)
    if cell.flows:
        accounts.revise(step.context.once(accounts.arrays), as_entered.outcomes, as_known.outcomes, age)
    load.revise(step.context, as_entered.outcomes, as_known.outcomes, age)
    for rule in step.rules:
        rule.revise(old, new, age)
    if cell.slices:
        more = as_known.slice_uses["used"] - as_entered.slice_uses["used"]
        memory.group("slices", cell.slices.names)[SliceUse]["used"] += more
    if cell.has_bandits and plan.guard.on:
        plan.guard.revise(memory, was, now)
    if cell.ids:
        plan.policy.revise(plan, memory, as_entered, as_known, age)


def _count_waits(cell: Cell, memory: Memory, old_log: list[Logged], new_log: list[Logged]) -> None:
    """Recount the waits after a late `applied`. `longest_wait` can only rise, as its past is not logged."""
    was, now, ledger = _served(old_log), _served(new_log), memory[Ledger]
    states = np.array([logged.report.states for logged in new_log[:-1]])
    usable = (states >= 0) & cell.states.usable[cell.states.base + np.clip(states, 0, cell.states.sizes - 1)]
    waited, wait, moved = _waits(now, np.ones_like(now)), _waits(now, usable), (was != now).any(axis=0)
    ledger["longest_wait"] = np.maximum(ledger["longest_wait"], wait.max(axis=0) * moved)
    ledger["waited"] = np.where(moved, waited[-1], ledger["waited"])
    ledger["wait"] = np.where(moved, wait[-1], ledger["wait"])


def _served(slots: list[Logged]) -> Bools:
    """[T, N]: whether each arm was really served, in every slot of the log but the last."""
    pairs = ((before, after.report.feedback.applied) for before, after in pairwise(slots))
    return np.array(
        [((b.actions if real is None else real) > 0) & (b.report.states >= 0) for b, real in pairs]
    )


def _waits(served: Bools, counted: Bools) -> Ints:
    """[T, N]: after each slot, the number of `counted` slots since the arm was last served."""
    passed = np.cumsum(counted & ~served, axis=0)
    runs: Ints = passed - np.maximum.accumulate(passed * served, axis=0)
    return runs
