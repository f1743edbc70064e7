"""What the ledger says so far: each arm's means, and how they compare with its promises."""

from dataclasses import dataclass

import numpy as np

from slotwise_solver.base.arrays import Floats, Ints
from slotwise_solver.cells.cell import Cell
from slotwise_solver.promises.promise import Promise, Quantity
from slotwise_solver.step.memory import Memory
from slotwise_solver.step.observe.ledger import settle
from slotwise_solver.step.policy import LivePlan
from slotwise_solver.step.report import NO_FEEDBACK, Feedback
from slotwise_solver.step.state import Earnings, Ledger, Penalties, SliceUse, Totals


@dataclass(frozen=True)
class Means:
    """Means per slot up to and with the last decision; NaN where there is nothing to average.

    Attributes:
        reward, rate: Over the arm's available slots, and over all of the cell's.
        achieved: By the name of each kind of promise in the cell.
        cell_reward, objective: [R].
        slice_shares: [R, K]; the others are [R, N].
    """

    share: Floats
    reward: Floats
    rate: Floats
    penalty: Floats
    longest_wait: Ints
    achieved: dict[str, Floats]
    violation: Floats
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
        cell_reward = _mean(totals["reward"], totals["slots"])
        return cls(
            share=_mean(np.maximum(ledger["served"] - ledger["unused"], 0), ledger["slots"]),
            reward=_reward(memory),
            rate=_mean(ledger["reward"], totals["slots"][:, None]),
            penalty=_penalty(memory),
            longest_wait=ledger["longest_wait"],
            achieved={p.promise.name: achieved(memory, p.promise) for p in cell.promises},
            violation=violations(cell, memory),
            cell_reward=cell_reward,
            objective=objective(cell, memory) if cell.objective else cell_reward,
            slice_shares=_mean(uses["used"], uses["slots"]),
        )


def achieved(memory: Memory, promise: Promise) -> Floats:
    """[R, N]: what the settled slots gave of the promise's quantity."""
    ledger, owed = memory[Ledger], promise.owes_service
    if promise.quantity == Quantity.WAIT:
        return ledger["longest_wait"].astype(np.float64)
    if promise.quantity == Quantity.SHARE:
        served = ledger["served"] - ledger["unused"] - ledger["futile_served"] * owed
        return _mean(np.maximum(served, 0), ledger["slots"] - ledger["futile"] * owed)
    return _reward(memory) if promise.quantity == Quantity.REWARD else _penalty(memory)


def violations(cell: Cell, memory: Memory) -> Floats:
    """[R, N]: how far each arm's settled slots fall short of the promise that they keep worst."""
    worst = np.zeros(memory.shape)
    for promised in cell.promises:
        worst = np.maximum(worst, promised.violations(achieved(memory, promised.promise)))
    return worst


def objective(cell: Cell, memory: Memory) -> Floats:
    """[R]: its value on the arms' mean rewards so far."""
    assert cell.objective
    ages, earned = memory[Earnings]["age"], memory[Earnings]["earned"]
    return np.where(ages.any(axis=-1), cell.objective.value(_mean(earned, ages)), np.nan)


def _reward(memory: Memory) -> Floats:
    return _mean(memory[Ledger]["reward"], memory[Ledger]["slots"] - memory[Ledger]["unrewarded"])


def _penalty(memory: Memory) -> Floats:
    return _mean(memory[Penalties]["penalty"], memory[Penalties]["penalty_slots"])


def _mean(sums: Floats, counts: Ints) -> Floats:
    return np.where(counts > 0, sums / np.maximum(counts, 1), np.nan)
