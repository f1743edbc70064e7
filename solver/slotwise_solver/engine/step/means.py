"""What the ledger says so far: each arm's means, and how they compare with its promises."""

from dataclasses import dataclass

import numpy as np

from slotwise_solver.core.arrays import Bools, Floats, Ints
from slotwise_solver.core.cells.cell import Cell
from slotwise_solver.core.cells.promised import Promised
from slotwise_solver.core.memory import Memory
from slotwise_solver.core.promises.promise import Promise, Quantity
from slotwise_solver.core.report import NO_FEEDBACK, Feedback
from slotwise_solver.engine.step.flow_means import FlowMeans, unsent_part
from slotwise_solver.engine.step.observe.ledger import settle
from slotwise_solver.engine.step.policy import LivePlan
from slotwise_solver.engine.step.state import Clock, Earnings, FlowState, Ledger, Penalties, SliceUse, Totals
from slotwise_solver.radio.records import Admission


@dataclass(frozen=True)
class Means:
    """Means per slot up to and with the last decision; NaN where there is nothing to average.

    Attributes:
        reward, rate: Over the arm's available slots, and over all of the cell's.
        achieved, shortfalls: By the name of each kind of promise in the cell.
        cell_reward, objective: [R].
        slice_shares: [R, K]; the others are [R, N].
    """

    share: Floats
    reward: Floats
    rate: Floats
    penalty: Floats
    longest_wait: Ints
    achieved: dict[str, Floats]
    shortfalls: dict[str, Floats]
    violation: Floats
    flows: FlowMeans | None
    cell_reward: Floats
    objective: Floats
    slice_shares: Floats

    @classmethod
    def of(cls, plan: LivePlan, memory: Memory, feedback: Feedback = NO_FEEDBACK) -> "Means":
        """`feedback` is on the last slot."""
        cell, memory = plan.cell, memory.copy()
        if memory.slot is not None:
            settle(plan.over(memory), feedback)
        ledger, totals = memory[Ledger], memory[Totals]
        uses = memory.group("slices", cell.slices.names if cell.slices else ())[SliceUse]
        cell_reward = _mean(totals["reward"], slots := clock_slots(memory))
        return cls(
            share=_share(cell, memory),
            reward=_reward(cell, memory),
            rate=_mean(ledger["reward"], slots[:, None]),
            penalty=_penalty(memory),
            longest_wait=ledger["longest_wait"],
            achieved={p.promise.name: achieved(cell, memory, p.promise) for p in cell.promises},
            shortfalls={p.promise.name: shortfalls(cell, memory, p) for p in cell.promises},
            violation=violations(cell, memory),
            flows=FlowMeans.of(cell.flows, memory, cell.most_units, bool(cell.links)) if cell.flows else None,
            cell_reward=cell_reward,
            objective=objective(cell, memory) if cell.objective else cell_reward,
            slice_shares=_mean(uses["used"], uses["slots"] - uses["withheld"]),
        )


def achieved(cell: Cell, memory: Memory, promise: Promise) -> Floats:
    """[R, N]: what the settled slots gave of the promise's quantity. A flow's cap counts idle time too."""
    if promise.quantity == Quantity.WAIT:
        return memory[Ledger]["longest_wait"].astype(np.float64)
    if promise.quantity == Quantity.SHARE:
        return _share(cell, memory, promise.floor, not promise.floor)
    return (
        _reward(cell, memory, not promise.floor) if promise.quantity == Quantity.REWARD else _penalty(memory)
    )


def shortfalls(cell: Cell, memory: Memory, promised: Promised) -> Floats:
    """[R, N], in the promise's own unit. A flow's floor is short by at most the part that went unsent."""
    short = promised.shortfalls(achieved(cell, memory, promised.promise))
    if cell.flows and promised.promise.floor:
        return np.fmin(short, promised.values * unsent_part(cell.flows, memory))
    return short


def violations(cell: Cell, memory: Memory) -> Floats:
    """[R, N]: how far each arm's settled slots fall short of the promise that they keep worst."""
    worst = np.zeros(memory.shape)
    for promised in cell.promises:
        worst = np.maximum(worst, promised.violations(shortfalls(cell, memory, promised)))
    return worst


def objective(cell: Cell, memory: Memory) -> Floats:
    """[R]: its value on the arms' mean rewards so far."""
    assert cell.objective
    ages, earned = memory[Earnings]["age"], memory[Earnings]["earned"]
    return np.where(ages.any(axis=-1), cell.objective.value(_mean(earned, ages)), np.nan)


def suspended(plan: LivePlan, memory: Memory) -> Bools:
    """[N, 3], for the promises in `SUSPENSIBLE`, of the first run."""
    if not plan.uses_flow_rule:
        return np.zeros((len(plan.cell.ids), 3), bool)
    made = np.column_stack(
        [plan.fixed["radio_terms"][name] > 0 for name in ("min_rate", "min_share", "deadline")]
    )
    aside: Bools = made & (memory[Admission]["suspended"][0] > 0)
    return aside


def clock_slots(memory: Memory) -> Ints:
    """[R]: those that are settled, and in a cell with flows the skipped numbers too."""
    slots: Ints = memory[Totals]["slots"] + memory[Clock]["skipped"]
    return slots


def _reward(cell: Cell, memory: Memory, absences: bool = False) -> Floats:
    slots = memory[Ledger]["slots"] - memory[Ledger]["unrewarded"]
    if cell.flows:
        slots = slots + memory[FlowState]["skipped_slots"] + memory[FlowState]["absent_slots"] * absences
    return _mean(memory[Ledger]["reward"], slots)


def _share(cell: Cell, memory: Memory, owed: bool = False, absences: bool = False) -> Floats:
    """What is `owed` leaves out the slots in which a grant was of no use."""
    ledger = memory[Ledger]
    slots = ledger["slots"] - ledger["futile"] * owed
    if cell.flows:
        slots = slots - memory[FlowState]["withheld"] + memory[FlowState]["absent_offered"] * absences
    return _mean(np.maximum(ledger["served"] - ledger["unused"] - ledger["futile_served"] * owed, 0), slots)


def _penalty(memory: Memory) -> Floats:
    return _mean(memory[Penalties]["penalty"], memory[Penalties]["penalty_slots"])


def _mean(sums: Floats, counts: Ints | Floats) -> Floats:
    return np.where(counts > 1e-9, sums / np.maximum(counts, 1e-9), np.nan)
