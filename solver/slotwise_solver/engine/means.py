"""What the ledger says so far: each arm's means, and how they compare with its promises."""

from dataclasses import dataclass

import numpy as np

from slotwise_solver.core.arrays import Floats, Ints
from slotwise_solver.core.cells.cell import Cell
from slotwise_solver.core.context import SlotContext
from slotwise_solver.core.means import achieved, clock_slots, mean_penalty, mean_reward, mean_share, ratio
from slotwise_solver.core.memory import Memory
from slotwise_solver.core.report import NO_FEEDBACK, Feedback
from slotwise_solver.core.state import Ledger, Lifetime, SliceUse, Totals
from slotwise_solver.engine import load, objective_span, promise_spans
from slotwise_solver.engine.live_plan import LivePlan
from slotwise_solver.engine.step import settle
from slotwise_solver.radio.means import FlowMeans, unsent_part


@dataclass(frozen=True)
class Means:
    """Means per slot up to and with the last decision; NaN where there is nothing to average.

    Attributes:
        reward, rate: The arm's reward per available slot, and per slot of the cell.
        achieved, shortfalls: By the name of each kind of promise in the cell, since the arm's was made.
        cell_reward, objective: [R].
        memory: The copy in which the pending slot was entered.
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
    memory: Memory

    @classmethod
    def of(cls, plan: LivePlan, memory: Memory, feedback: Feedback = NO_FEEDBACK) -> "Means":
        """Enter the pending slot, with `feedback`, in a copy of `memory`, and take the means from that."""
        cell, memory = plan.cell, memory.copy()
        if memory.slot is not None:
            settle(context := SlotContext(cell, memory), feedback)
            load.enter(context)
        promise_spans.follow(cell, memory)
        objective_span.follow(cell, memory)
        since = promise_spans.since_promised(cell, memory)
        short = shortfalls(cell, since)
        ledger, totals = memory[Ledger], memory[Totals]
        uses = memory.group("slices", cell.slices.names if cell.slices else ())[SliceUse]
        cell_reward = ratio(totals["reward"], slots := clock_slots(memory))
        return cls(
            share=mean_share(cell, memory),
            reward=mean_reward(cell, memory),
            rate=ratio(ledger["reward"], slots[:, None]),
            penalty=mean_penalty(memory),
            longest_wait=promise_spans.longest_wait(memory),
            achieved={p.promise.name: achieved(cell, since, p.promise) for p in cell.promises},
            shortfalls=short,
            violation=worst_violation(cell, memory.shape, short),
            flows=FlowMeans.of(cell.flows, memory, cell.most_units, bool(cell.links)) if cell.flows else None,
            cell_reward=cell_reward,
            objective=objective(cell, memory) if cell.objective else cell_reward,
            slice_shares=ratio(uses["used"], uses["slots"] - uses["withheld"]),
            memory=memory,
        )


def shortfalls(cell: Cell, memory: Memory) -> dict[str, Floats]:
    """[R, N] by promise, in its own unit. A flow's floor is short by at most floor x the unsent fraction."""
    found = {}
    for promised in cell.promises:
        short = promised.shortfalls(achieved(cell, memory, promised.promise))
        if cell.flows and promised.promise.floor:
            short = np.fmin(short, promised.values * unsent_part(cell.flows, memory))
        found[promised.promise.name] = short
    return found


def worst_violation(cell: Cell, shape: tuple[int, int], short: dict[str, Floats]) -> Floats:
    """[R, N]: each arm's largest violation over its promises, from its `shortfalls`."""
    worst = np.zeros(shape)
    for promised in cell.promises:
        worst = np.maximum(worst, promised.violations(short[promised.promise.name]))
    return worst


def violations(cell: Cell, memory: Memory) -> Floats:
    """[R, N]: each arm's largest violation, in the slots that have been entered since it was promised."""
    return worst_violation(cell, memory.shape, shortfalls(cell, promise_spans.since_promised(cell, memory)))


def objective(cell: Cell, memory: Memory) -> Floats:
    """[R]: the objective's value on the arms' mean rewards, over the slots of `objective_span`."""
    assert cell.objective
    ages, earned = memory[Lifetime]["age"], memory[Lifetime]["earned"]
    return np.where(ages.any(axis=-1), cell.objective.value(ratio(earned, ages)), np.nan)
